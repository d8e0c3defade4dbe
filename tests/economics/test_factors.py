"""Factors and loadings against known coefficients, however an estimate is turned."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from markets import known_fit
from scipy.spatial.distance import pdist
from scipy.stats import ortho_group

import dyndemand as dd
from dyndemand.economics.estimates.factors import tastes
from dyndemand.inference.base import Estimate, Posterior

PANEL = dd.simulate(consumers=30, categories=2, products=4, trips=6, split="none")
MODEL = dd.DynamicFactor(2, anchor=False)


def with_posterior(panel, model, draws, **posterior):
    return dd.Fit(panel, model, dd.SVI(draws=draws), 0, Estimate(Posterior(**posterior), {}))


def arrays(fit, column="mean"):
    """[consumers, factors] and [products, terms, factors]."""
    factors, loadings = fit.factors(), fit.loadings()
    count, products = factors["factor"].max(), len(fit.panel.catalog.products)
    return (
        factors[column].to_numpy().reshape(-1, count),
        loadings[column].to_numpy().reshape(products, -1, count),
    )


def test_factors_times_loadings_are_each_consumers_own_coefficients():
    fit = known_fit(PANEL, MODEL)
    latent = fit._estimate.posterior.loc
    factors, loadings = fit.factors(), fit.loadings()
    assert list(factors) == ["consumer", "factor", "mean", "lower", "upper"]
    assert list(loadings) == ["category", "product", "term", "factor", "mean", "lower", "upper"]
    both = factors.merge(loadings, on="factor").eval("own = mean_x * mean_y")
    own = both.groupby(["term", "consumer", "category", "product"])["own"].sum()
    average = fit.coefficients().set_index(["term", "category", "product"])["mean"]
    gamma = latent["gamma"].reshape(2, 4, 2)
    gamma = (gamma - gamma.mean(axis=1, keepdims=True)).reshape(8, 2)
    for term, loading in {
        "intercept": gamma,
        "price": -latent["lambda"],
        "inertia": latent["rho"],
    }.items():
        found = own[term].to_numpy().reshape(30, 8) + average[term].to_numpy()
        np.testing.assert_allclose(found, latent["theta"] @ loading.T, atol=1e-5)
    np.testing.assert_allclose(np.cov(arrays(fit)[0].T, ddof=0), np.eye(2), atol=1e-5)


@pytest.mark.parametrize("draws", [3, 40])
def test_draws_that_turn_as_those_of_nuts_give_the_same_tables(draws):
    rng, centre = np.random.default_rng(1), known_fit(PANEL, MODEL)._estimate.posterior.loc
    still = {k: v + rng.normal(0, 0.1, (draws, *v.shape)) for k, v in centre.items()}
    turn = ortho_group.rvs(2, draws, random_state=2) * rng.uniform(0.5, 2, (draws, 1, 2))
    back = np.linalg.inv(turn).swapaxes(1, 2)
    turned = {name: each @ (turn if name == "theta" else back) for name, each in still.items()}
    first, second = (
        with_posterior(PANEL, MODEL, draws, joint={k: np.float32(v) for k, v in joint.items()})
        for joint in (still, turned)
    )
    pd.testing.assert_frame_equal(first.factors(), second.factors(), atol=1e-4)
    pd.testing.assert_frame_equal(first.loadings(), second.loadings(), atol=1e-4)
    assert (first.factors().eval("upper - lower") > 0.01).all()


def test_prices_in_cents_change_only_the_unit_of_their_loadings():
    fit = known_fit(PANEL, MODEL)
    cents = replace(PANEL, shelves=replace(PANEL.shelves, values=100 * PANEL.shelves.values))
    other = known_fit(cents, MODEL, **{"lambda": fit._estimate.posterior.loc["lambda"] / 100})
    (factors, loadings), (in_cents, per_cent) = arrays(fit), arrays(other)
    np.testing.assert_allclose(in_cents, factors, atol=1e-4)
    np.testing.assert_allclose(per_cent * [[1], [100], [1]], loadings, atol=1e-4)


def test_a_curved_prices_loading_is_the_slope_of_the_coefficient_itself():
    panel = dd.simulate(consumers=2000, categories=1, products=3, trips=2, split="none")
    fit = known_fit(panel, dd.HierarchicalFactor(1, inertia=False, nests="none"))
    draw = next(fit._fitted.batches(1)).draw(0)
    own = -np.exp(draw.mean[:, 1] + draw.theta @ draw.loading[:, 1].T)
    factors, loadings = arrays(fit)
    slope = np.polyfit(factors[:, 0], own, 1)[0]
    np.testing.assert_allclose(loadings[:, 1, 0], slope, rtol=0.03)


def test_a_maps_distances_are_how_much_consumers_disagree():
    fit = known_fit(PANEL, MODEL)
    latent, usual = fit._estimate.posterior.loc, fit._fitted.design.centre[:4, 1, None]
    utility = latent["theta"] @ (latent["gamma"][:4] - usual * latent["lambda"][:4]).T
    expected = pdist(utility.T, lambda a, b: np.std(a - b))
    np.testing.assert_allclose(pdist(tastes(fit._fitted)[:4]), expected, rtol=1e-4)


@pytest.mark.parametrize("model", [dd.Logit(), dd.MixedLogit(), dd.HierarchicalFactor(0)], ids=type)
@pytest.mark.parametrize("method", ["factors", "loadings"])
def test_a_model_without_factors_says_so(model, method):
    with pytest.raises(dd.InputError, match=f"{model.name} has no factors. Fit hierarchical"):
        getattr(known_fit(PANEL, model), method)()


class TwoTastes:
    """Shoppers who differ much in their taste for a brand, and less in that for a size."""

    theta = np.random.default_rng(0).normal(size=(200, 2))
    loading = np.column_stack([np.tile([1.5, 1.5, -1.5, -1.5], 2), np.tile([0.8, -0.8], 4)])

    def panel(self):
        rng = np.random.default_rng(1)
        price = rng.uniform(1, 2, (20, 2, 4))
        utility = (self.theta @ self.loading.T).reshape(-1, 1, 2, 4) - 2 * price
        choice = (utility + rng.gumbel(size=utility.shape)).argmax(axis=-1)
        bought = zip(("consumer", "time", "category"), np.indices(choice.shape), strict=True)
        listed = zip(("time", "category", "product"), np.indices(price.shape), strict=True)
        tables = dict(bought, product=choice), dict(listed, price=price)
        frames = (pd.DataFrame({k: v.ravel() for k, v in each.items()}) for each in tables)
        return dd.read_transactions(*frames, split="none")


def test_seeds_agree_with_each_other_and_with_the_truth():
    world, model = TwoTastes(), dd.HierarchicalFactor(4, inertia=False, shocks=False)
    panel = world.panel()
    for seed in (0, 1):
        fit = dd.fit(panel, model, dd.SVI(draws=80), seed=seed)
        (factors, loadings), lower, upper = (
            arrays(fit),
            *(arrays(fit, e)[0] for e in ("lower", "upper")),
        )
        assert factors.shape[1] == 2
        np.testing.assert_allclose(loadings[:, 0], world.loading, atol=0.25)
        truth = (world.theta - world.theta.mean(axis=0)) / world.theta.std(axis=0)
        assert np.diag(np.corrcoef(factors.T, truth.T), 2).min() > 0.88
        assert 0.88 < np.mean((lower < truth) & (truth < upper)) < 0.99
