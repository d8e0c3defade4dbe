"""Endogenous prices against known truths and two-stage least squares."""

from dataclasses import replace

import jax
import numpy as np
import pandas as pd
import pytest
import reference
from reference import ALL_TERMS, ragged_panel, random_coefficients

import dyndemand as dd
from dyndemand.engines.layout import lay_out
from dyndemand.engines.selection import log_likelihood, observe
from dyndemand.models.pricing_equation import PricingEquation
from dyndemand.spec.choice import Choice
from dyndemand.spec.terms import ShelfValue

# All consumers are alike and have no habit, so the logit is the true model, with a slope of -1.
PLAIN = {"theta": (1, 1), "factors": 1, "price_loading": (1, 1), "inertia_loading": (0, 0)}
PLAIN |= {"categories": 1, "products": 5, "price_level": (5, 5), "basket_share": (1, 1)}
PLAIN |= {"split": "none"}
PRICED = {"cost_shock_sd": 0.3, "demand_shock_sd": 0.5, "endogeneity": 0.4, "price_shock_sd": 0.15}
MODEL = dd.Logit(inertia=False, instruments=["cost"])


@pytest.fixture(scope="module")
def fit():
    return dd.fit(dd.simulate(consumers=600, trips=100, **PLAIN, **PRICED), MODEL)


def price(fit):
    return fit.coefficients().query("term == 'price'").iloc[0]


def within(values):
    table = values.reshape(100, 5)
    return (table - table.mean(0) - table.mean(1, keepdims=True) + table.mean()).ravel()


@pytest.mark.parametrize("kernel", ["fused", "jax"])
def test_a_shock_acts_as_a_covariate_with_the_coefficient_one(kernel):
    panel = ragged_panel()
    terms = ALL_TERMS
    unit = panel.purchases.consumer[panel.purchases.run_start[:-1]]
    at, shock = random_coefficients(panel, terms), np.float32(panel.shelves.values[1])
    observed = observe(lay_out(panel, Choice(tuple(terms)), unit), kernel)
    value, by_cell = jax.jit(jax.value_and_grad(log_likelihood, argnums=2))(observed, at, shock)
    mean = np.pad(at.mean, ((0, 0), (0, 1)), constant_values=1)
    wider = at._replace(mean=mean, loading=np.pad(at.loading, ((0, 0), (0, 1), (0, 0))))
    expected, by = reference.value_and_gradient(panel, (*terms, ShelfValue("promo")), wider)
    assert value == pytest.approx(expected, rel=1e-5)
    for x, column in ((1, 0), (shock, -1)):
        by_product = np.bincount(panel.product_of_cell, by_cell * x)
        np.testing.assert_allclose(by_product, by.mean[:, column], atol=1e-4)


def test_it_agrees_with_two_stage_least_squares_on_log_shares(fit):
    """Berry (1994). With 600 buyers at a shelf, nearly all of the error is the shocks'."""
    panel = fit.panel
    y = within(np.log(np.bincount(panel.chosen_cell)))
    p, z = within(panel.shelves.values[0]), within(panel.instruments["cost"])
    slope = z @ y / (z @ p)
    error = np.sqrt(((y - slope * p) ** 2).sum() / (500 - 105) * (z @ z)) / (z @ p)
    assert price(fit)["mean"] == pytest.approx(slope, abs=error / 3)
    assert price(fit)["sd"] == pytest.approx(error, rel=0.15)
    assert price(fit)["lower"] < -1 < price(fit)["upper"]


def test_the_plain_fit_is_biased_and_sure_of_itself(fit):
    plain = price(dd.fit(fit.panel, dd.Logit(inertia=False)))
    assert plain["lower"] > -0.6
    assert plain["sd"] < price(fit)["sd"] / 3


def test_the_strength_and_the_shocks_are_reported(fit):
    p, z = within(fit.panel.shelves.values[0]), within(fit.panel.instruments["cost"])
    row, r2 = fit.instruments().iloc[0], np.corrcoef(p, z)[0, 1] ** 2
    assert row["partial_r2"] == pytest.approx(r2)
    assert row["f_statistic"] == pytest.approx(r2 / (1 - r2) * 395, rel=0.25)  # ours is robust
    # The residual is 0.4 ξ + noise, with a deviation of 0.25. So 80% of ξ's 0.5 is priced.
    assert row["priced_shock_lower"] < 0.4 < row["priced_shock_upper"]
    assert row["unpriced_shock"] == pytest.approx(0.3, rel=0.15)
    assert np.corrcoef(within(fit._estimate.shock), within(fit.panel.truth.shock))[0, 1] > 0.95
    assert fit.warnings() == []


def test_a_weak_instrument_gets_a_warning_and_a_wide_interval(fit):
    noise = np.random.default_rng(0).normal(size=500)
    weak = dd.fit(replace(fit.panel, instruments={"cost": noise}), MODEL)
    assert "instruments are weak" in weak.warnings()[0]
    assert price(weak)["sd"] > 3 * price(fit)["sd"]


@pytest.mark.parametrize("useless", ["constant", "by shelf", "by product"])
def test_an_instrument_that_moves_no_relative_price_has_no_strength(fit, useless):
    cell = np.arange(500.0)
    values = {"constant": 0 * cell + 3, "by shelf": cell // 5, "by product": cell % 5}[useless]
    equation = PricingEquation.of(replace(fit.panel, instruments={"z": values}), ("z",))
    assert equation.strength[0] == 0
    assert all(np.isfinite(array).all() for array in equation.pricing)


def test_a_saved_model_predicts_with_the_shocks_that_it_has_seen(fit, tmp_path):
    fit.save(tmp_path / "model")
    loaded = dd.load(tmp_path / "model")
    pd.testing.assert_frame_equal(loaded.instruments(), fit.instruments())
    for seed, correlation in ((0, 0.97), (1, 0.6)):  # the fitted shelves, then new ones
        panel = dd.simulate(consumers=3, trips=100, seed=seed, **PLAIN, **PRICED)
        if seed == 0:
            few = fit.panel.purchases.take(fit.panel.purchases.consumer < 3)
            truth = replace(fit.panel.truth, probability=fit.panel.truth.probability[:1500])
            panel = replace(fit.panel, purchases=few, truth=truth)
        found = loaded.predict(panel)["probability"]
        assert np.corrcoef(found, panel.truth.probability)[0, 1] > correlation


def test_a_scenario_holds_the_shocks_fixed(fit):
    change = pd.DataFrame({"category": [1], "product": [1], "price_factor": [0.9]})
    table = fit.scenario(change, trips=1, draws=40)
    truth = fit.panel.truth.probability[495:500]
    np.testing.assert_allclose(table["share_before"], truth, atol=0.05)
    odds = table["share_after"] / table["share_before"]
    cut = 0.1 * fit.panel.shelves.values[0, 495]
    assert np.log(odds[0] / odds[1]) == pytest.approx(-price(fit)["mean"] * cut, rel=0.03)


def test_a_missing_instrument_is_named():
    with pytest.raises(dd.InputError, match="no instrument 'cost'"):
        dd.fit(dd.simulate(consumers=5), MODEL)
