"""The step of a store against slow references, and its fused copy against the step."""

from types import SimpleNamespace

import jax
import numpy as np
import pytest
from scipy import stats
from scipy.special import gammaln
from store_world import PRODUCTS, StoreWorld

import dyndemand as dd
from dyndemand.engines.stores import fused, plain
from dyndemand.engines.stores.weeks import Series
from dyndemand.inference.stores.whitening import cross_products
from dyndemand.models.stores.levels import Path
from dyndemand.panel.deals.marking import with_deal_terms
from dyndemand.spec.form import Form
from dyndemand.spec.rules import NestedLogit
from dyndemand.spec.sales.baseline import Drift, Spectrum, log_density_of_counts, waves
from dyndemand.spec.sales.calendar import calendar_terms
from dyndemand.spec.sales.stores import Clock, Conduct, Offering, Usual, chain_depth, store_step

ROUNDING = 1e-4  # relative, for sums in float32
NEST = np.array([0, 0, 1, 1, 1, 2])


def stepped(units, utility, member, conduct, available=1.0, depth=0.0):
    """For one store. `utility` has a column for each week."""
    cells = [(each + 0 * utility)[:, None] for each in (utility, depth, available)]
    usual = Usual(units[:, None, None], np.ones((len(units), 1, 1)), member)
    return store_step(usual, Offering(*cells), conduct, Clock.weekly(utility.shape[1]))[0][:, 0]


def test_with_one_attribute_it_is_the_nested_logit_of_the_cards():
    rng, rule = np.random.default_rng(0), NestedLogit(Form(nest=NEST, nesting=0.6))
    base, moved = rng.normal(size=(2, 6))
    units, member = 100 * rule.probabilities(base), np.eye(3)[NEST]
    found = stepped(units, moved[:, None], member, Conduct(0.6, 0.3, 0, 0, 0.5))[:, 0]
    gain = rule.inclusive_value(base + moved) - rule.inclusive_value(base)
    assert found == pytest.approx(100 * np.exp(0.3 * gain) * rule.probabilities(base + moved))


@pytest.mark.parametrize("seed", range(20))
def test_a_better_offer_takes_from_every_rival_and_adds_to_the_category(seed):
    rng = np.random.default_rng(seed)
    units, member = rng.lognormal(0, 2, 6), rng.dirichlet(np.full(4, 0.3), 6)
    conduct = Conduct(rng.uniform(0.2, 1), rng.uniform(0.01, 0.99), 0, 0, 0.5)
    utility = rng.normal(size=(6, 1)) + [0, 0.1] * np.eye(6)[:, :1]
    change = np.diff(stepped(units, utility, member, conduct))[:, 0]
    assert (change[1:] < 0).all()
    assert change[0] > change.sum() > 0


def test_without_expansion_the_buyers_of_a_missing_product_all_switch():
    units, available = np.arange(1.0, 7), np.array([[0, 1, 1, 1, 1, 0]]).T
    conduct = Conduct(0.5, 0, 0, 0, 0.5)
    found = stepped(units, np.zeros((6, 1)), np.eye(3)[NEST], conduct, available)[:, 0]
    assert found.sum() == pytest.approx(units.sum())
    assert found[1] / units[1] > found[2] / units[2] > 1


def test_later_weeks_lose_the_payback_of_a_small_deal():
    depth = np.zeros((6, 60))
    depth[0, 0] = 0.01
    conduct = Conduct(0.7, 0.3, 1.0, payback=0.4, pace=0.3)
    gain = (stepped(np.ones(6), 3 * depth, np.eye(3)[NEST], conduct, depth=depth) - 1).sum(axis=0)
    assert gain[1:].sum() / gain[0] == pytest.approx(-0.4, rel=0.01)


def test_memory_moves_at_the_end_of_each_week_however_that_is_cut_up():
    clock, values = Clock(np.array([0, 0, 1, 2]), np.array([0.25, 0.75, 1, 1])), np.r_[4.0, 8, 1, 3]
    states = [2.0]
    for week in (7.0, 1.0, 3.0):
        states.append(states[-1] + 0.3 * (week - states[-1]))
    assert clock.memory(values, 0.3, 2.0) == pytest.approx([2.0, *states], rel=ROUNDING)


def test_a_deal_in_one_store_of_twenty_is_no_deal_of_the_chain():
    available, depth = np.ones((1, 20, 2)), np.zeros((1, 20, 2))
    depth[0, 0, 0] = depth[0, :, 1] = 0.3
    alone, everywhere = chain_depth(depth, available).ravel()
    assert everywhere == pytest.approx(0.3)
    assert 19 * alone < 0.01 * 0.3


@pytest.mark.parametrize("shape", [0.3, 4.0, 400.0])
def test_the_density_is_the_negative_binomial(shape):
    count, mean = np.array([0.0, 1, 2, 30, 5000]), np.array([2.0, 0.1, 3, 20, 4000])
    found = log_density_of_counts(count, mean, shape + 0 * mean, gammaln(shape))
    true = stats.nbinom.logpmf(count, shape, shape / (shape + mean))
    assert found - gammaln(count + 1) == pytest.approx(true, abs=0.002)


def test_the_waves_make_a_drift_that_fades_as_it_does_ahead():
    weeks, prior = 400, Spectrum(0.0, 0.05, 0.9)
    covariance = waves(weeks, weeks).T * prior.of_drift(weeks, weeks) @ waves(weeks, weeks)
    middle = covariance[200, [200, 203]] + 0.05**2 / 0.1**2 / weeks  # with the constant wave
    mean, variance = Drift(*np.array([1.0, 0, 0, 0.05, 0.9])).ahead(np.array([3, 1000]))
    assert middle == pytest.approx([variance[1], variance[1] * mean[0]], rel=0.01)


def test_a_holiday_falls_in_its_week_and_its_run_up_may_begin_in_the_one_before():
    monday = 7 * 1194 + 7 * np.arange(6)  # from 20 November 2023
    terms = calendar_terms(monday, None, "US")
    assert terms["after Thanksgiving Day"].tolist() == [1, 0, 0, 0, 0, 0]
    assert terms["before Christmas Day"].tolist() == [0, 0, 0, 0, 1, 0]
    assert "after Thanksgiving Day" not in calendar_terms(monday, None, "de-by")
    with pytest.raises(dd.InputError, match="such as US"):
        dd.StoreFactor(holidays="Atlantis")


def test_the_fused_likelihood_and_its_gradient_are_those_of_the_step():
    """With ragged categories, gaps, products that are missing, and weeks that are held out."""
    rng, sales = np.random.default_rng(0), StoreWorld(stores=3, weeks=21).sales()
    sales["units"] //= 20
    sales = sales.assign(category=np.where(sales["product"] < "e", "tea", "jam"))
    sales = sales[(rng.random(len(sales)) < 0.9) & (sales.index // 6 != 7)]
    how = {"weekly": {"missing_rows": "not_stocked"}, "covariates": ["display"]}
    panel = dd.read_sales(sales, attributes=PRODUCTS.drop(columns="category"), **how)
    model = dd.StoreFactor(free_nests=2)
    weeks = model.weeks(panel := with_deal_terms(panel), model.training_design(panel))
    level = np.dstack([21**0.5 * weeks.rough_level, rng.normal(size=(6, 3, 3))])
    series = Series(
        rng.normal(0, 0.7, (6, 3, weeks.cells.shape[2] - 2)),
        level,
        *(rng.normal(0, 0.3, shape) for shape in ((6, 21), (2, 3, 21))),
        rng.lognormal(2, 1, (6, 3)),
        rng.dirichlet(np.ones(3), 6),
        Conduct(*rng.uniform(0.3, 0.9, (5, 2))),
    )
    copy, true = (
        jax.jit(jax.value_and_grad(e.log_likelihood, 1))(weeks, series) for e in (fused, plain)
    )
    for ours, theirs in zip(*map(jax.tree.leaves, (copy, true)), strict=True):
        assert np.abs(ours - theirs).max() < ROUNDING * np.abs(theirs).max()


def test_the_cross_products_are_those_of_generalised_least_squares():
    rng, shape = np.random.default_rng(1), (3, 4, 12)
    priors = {"product": Spectrum(0.2, 0.05, 0.9), "category": Spectrum(0.1, 0.03, 0.8)}
    paths = {
        name: Path(prior._replace(shock_sd=np.full((3, 1, 1), prior.shock_sd)), np.zeros(shape))
        for name, prior in priors.items()
    }
    at = SimpleNamespace(
        unknowns=SimpleNamespace(levels=SimpleNamespace(paths=paths)),
        weeks=SimpleNamespace(products=lambda _: slice(0, 3)),
        deal_variance=rng.uniform(0, 0.1, (3, 12)),
    )
    columns = rng.normal(size=(2, 3, 1, 12)) + 0.3 * rng.normal(size=(2, *shape))
    weight = rng.uniform(5, 50, (3, 4, 1)) * np.ones(12)
    own, shared = (
        waves(12, 12).T * each.of_both(12, 12) @ waves(12, 12) for each in priors.values()
    )
    j, s, t = (each[:, None] for each in np.indices(shape).reshape(3, -1))
    covariance = np.diag(1 / weight.ravel()) + shared[t, t.T] + 1e4 * (j == j.T) * (s == s.T)
    covariance += (j == j.T) * (own[t, t.T] + (t == t.T) * at.deal_variance[j, t])
    rows = columns.reshape(2, -1)
    true = rows @ np.linalg.solve(covariance, rows.T)
    assert cross_products(columns, weight, at, 0).sum(axis=0) == pytest.approx(true, rel=1e-3)
