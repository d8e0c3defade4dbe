"""The plain comparison and the update of a posterior, each against an exact answer."""

import numpy as np
import pytest
from scipy import stats
from tested_world import WorldWithATest

import dyndemand as dd
from dyndemand.decisions.price_tests.power import power_of
from dyndemand.decisions.price_tests.strata import drawn_arms
from dyndemand.economics.experiments.trials import trials_of
from dyndemand.inference.experiments import conditioning
from dyndemand.inference.experiments.lots import LEVEL, Lots, Sold


def lots_of(stores, treated, rng):
    return Lots.of(drawn_arms(rng.normal(size=(stores, 2)), np.ones(stores, bool), treated, rng))


@pytest.mark.parametrize(("stores", "treated"), [(12, 6), (30, 15), (25, 5)])
def test_false_claims_and_power_are_as_stated(stores, treated):
    rng, tests = np.random.default_rng(stores), 1000
    lots, expected = lots_of(stores, treated, rng), np.full((stores, tests), 100.0)
    sold = Sold(rng.poisson(expected * rng.gamma(100, 0.01, expected.shape)), expected)
    assert 0.03 <= np.mean(lots.p_value(sold) <= LEVEL) <= 0.08
    error = np.sqrt(np.mean(lots.gaps(sold) ** 2))
    raised = sold._replace(units=sold.units * np.exp(2.5 * error * lots.arms.treated[:, None]))
    stated = power_of(np.array(2.5), lots.freedom)
    assert np.mean(lots.p_value(raised) <= LEVEL) == pytest.approx(stated, abs=0.1)


def test_six_stores_can_show_nothing():
    lots = lots_of(6, 3, np.random.default_rng(0))
    sold = Sold(100.0 + 900 * lots.arms.treated[:, None], np.ones((6, 1)))
    assert not lots.can_show
    assert lots.interval(sold).ravel().tolist() == [-np.inf, np.inf]


def test_stores_are_paired_with_their_like():
    size = np.random.default_rng(0).permutation(20)
    arms = drawn_arms((size // 2)[:, None] * 1.0, np.ones(20, bool), 10, np.random.default_rng(1))
    assert len(set(zip(arms.stratum, size // 2, strict=True))) == 10
    assert np.bincount(arms.stratum, arms.treated).tolist() == [1] * 10


def test_the_comparison_finds_the_true_effect_though_a_store_strays():
    world = WorldWithATest(strays=(0,))
    trial, _ = trials_of(dd.read_sales(world.sales(), tests=world.plan()))
    true, rows = world.effect() * 7 / 8, trial.rows
    assert trial.effect == pytest.approx(true, abs=0.1)
    assert (rows["change_lower"] < np.expm1(true)).all()
    assert (rows["change_upper"] > np.expm1(true)).all()
    assert (rows["p_value"] < LEVEL).all()
    assert trial.move.log_factor[::2] == pytest.approx(
        np.log([0.88, 1.12, 0.88]) * 7 / 8, abs=0.025
    )


@pytest.mark.parametrize(("history", "sd"), [(1.5, 0.3), (6.0, 0.06), (3.0, 0.06)])
def test_the_update_is_that_of_importance_sampling(history, sd):
    rng, tested = np.random.default_rng(0), 3

    def drawn(count, sd):
        return np.log(history) + sd * (rng.normal(size=(count, 1)) + rng.normal(size=(count, 8)))

    weights, noise = 0.15 * np.eye(tested), 0.06**2 * np.eye(tested)
    shown = conditioning.Shown(0, np.arange(tested), weights, np.full(tested, 0.45), noise)
    logs, biased = conditioning.conditioned(drawn(2000, sd), np.zeros(8, int), shown, rng)
    total = rng.choice(conditioning._ERROR_SD, (400_000, 1), p=conditioning._CHANCE) / np.sqrt(2)
    prior = np.exp(drawn(len(total), total.clip(sd)))[:, :tested]
    weight = stats.multivariate_normal(shown.effect, noise).pdf(prior @ weights)
    levels = [0.025, 0.5, 0.975]
    exact = np.quantile(prior[:, 0], levels, weights=weight, method="inverted_cdf")
    assert np.quantile(np.exp(logs[:, 0]), levels) == pytest.approx(exact, rel=0.07)
    assert biased == pytest.approx(np.average(total[:, 0] > sd, weights=weight), abs=0.1)
