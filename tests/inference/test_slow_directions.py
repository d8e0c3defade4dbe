"""Where gradients alone would creep, or end in the wrong place."""

from dataclasses import replace

import jax
import numpy as np
import pytest
from scipy.optimize import minimize

import dyndemand as dd

pytestmark = pytest.mark.slow


def near_zero(model, design, spread=1.0):
    rng = np.random.default_rng(0)
    return {name: rng.normal(0, spread, site.shape) for name, site in model.sites(design).items()}


def by_consumer(model, design, latents):
    drawn = model.at(design, jax.device_put(dict(latents)))
    return np.einsum("ik,jfk->ijf", drawn.theta, drawn.loading)


@pytest.mark.parametrize("anchor", [True, False])
def test_balancing_keeps_every_coefficient_and_finds_the_sizes_nearest_to_the_prior(anchor):
    model = dd.DynamicFactor(factors=3, prior_scale=2, anchor=anchor)
    design = model.design(dd.simulate(consumers=40, categories=2, products=3))
    loc = near_zero(model, design)
    moved, scale = model.balanced(loc, {name: 0.2 + each**2 / 10 for name, each in loc.items()})
    before, after = (by_consumer(model, design, each) for each in (loc, moved))
    np.testing.assert_allclose(after, before, atol=1e-5)

    def divergence(log_size):
        total = 0
        for name in moved:
            size = np.exp(log_size if name == "theta" else -log_size)
            total += np.sum((moved[name] ** 2 + scale[name] ** 2) * size**2 / 8 - np.log(size))
        return total

    np.testing.assert_allclose(minimize(divergence, np.ones(3)).x, 0, atol=1e-4)


def test_a_step_of_a_slope_leaves_the_differences_in_utility_at_the_means():
    panel = dd.simulate(consumers=40, categories=1, products=4)
    values = np.vstack([panel.shelves.values, panel.shelves.values[:, ::-1] ** 2])
    panel = replace(panel, shelves=replace(panel.shelves, names=("price", "size"), values=values))
    model = dd.StaticFactor(factors=2, anchor=False)
    design = model.design(panel)
    steps = near_zero(model, design) | {"gamma": np.zeros((4, 2))}
    coefficient = by_consumer(model, design, model.moved(design, steps))
    utility = coefficient[..., 0] + (coefficient * design.centre).sum(axis=-1)
    assert np.abs(coefficient[..., 1:]).mean() > 0.5
    np.testing.assert_allclose(np.ptp(utility, axis=1), 0, atol=1e-3)


def test_the_papers_model_gets_to_the_true_elasticity():
    """Plain Adam stopped 22% short here, after 2,200 steps. The prior leaves about 5%."""
    panel = dd.simulate(consumers=1000, trips=5)
    fit = dd.fit(panel, dd.DynamicFactor(), dd.SVI(draws=20))
    table = fit.elasticities(truth=True).query("kind == 'average'")
    assert table["mean"].mean() == pytest.approx(table["truth"].mean(), rel=0.12)
    assert len(fit.trace) <= 1500


def test_no_product_can_turn_the_belief_about_taste_into_a_habit_of_its_own():
    model = dd.HierarchicalFactor(nests="none")
    design = model.design(dd.simulate(consumers=40, categories=1, products=6))
    latents = near_zero(model, design)
    mean = model.at(design, latents | {"product_scale": 0 * latents["product_scale"] + 10}).mean
    assert np.ptp(mean[:, design.place("taste_belief")]) <= 1
    assert np.ptp(mean[:, design.place("inertia")]) > 2
