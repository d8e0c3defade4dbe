"""Futures among shoppers who keep a part of their noise."""

from dataclasses import replace

import numpy as np
import pytest
from markets import known_fit, with_incidence

import dyndemand as dd
from dyndemand.posterior.demand import Demand, markets, posterior_draws, unlearnt
from dyndemand.spec.rules import Response

CONSUMERS = 4000


def demand_of(fit):
    return Demand(*markets(fit._fitted, [0]), next(posterior_draws(fit._fitted, 1))[0])


@pytest.fixture(scope="module")
def fit():
    panel = dd.simulate(consumers=CONSUMERS, categories=1, products=4, trips=3, split="none")
    return known_fit(panel, dd.HierarchicalFactor(0, shocks=False, taste=False), lasting=1)


def test_they_choose_as_the_true_shoppers_do_on_average(fit):
    demand = demand_of(fit)
    shelf = demand.market.seen(demand.market.offer)
    shoppers, scale = unlearnt.with_lasting_noise(demand.shoppers, shelf, [0])
    assert 0.3 < scale < 0.8
    gap = shoppers.rule.probabilities(shoppers.utility(shelf))
    gap -= demand.next_purchase(demand.market.offer)
    assert (np.abs(gap.mean(axis=0)) < 4 * gap.std(axis=0) / np.sqrt(CONSUMERS)).all()
    assert gap.std() > 0.05  # but not one by one


@pytest.mark.parametrize("incidence", [False, True])
def test_a_lasting_change_ends_at_the_long_run_elasticity(fit, incidence):
    if incidence:
        plan = {"consumers": 1000, "categories": 1, "products": 4, "trips": 8, "split": "none"}
        fit = with_incidence(known_fit(dd.simulate(**plan, incidence=True), fit.model), 0)
    demand = demand_of(fit)
    demand = Demand(replace(demand.market, trips=1 + 0 * demand.market.trips), demand.draw)
    usual = demand.market.offer
    offers = [usual.priced(usual.price * np.exp([step, 0, 0, 0])) for step in (-0.1, 0.1)]
    cheap, dear = (demand.path([offer], np.zeros(60, int)).sum(axis=1) for offer in offers)
    slope = np.log(dear[30:].sum(axis=0) / cheap[30:].sum(axis=0)) / 0.2
    long_run = demand.long_run(usual)
    # The long run's slope has a simulation error of about 3%.
    assert slope[0] == pytest.approx(long_run.slope[0, 0] / long_run.demand[0], rel=0.1)
    np.testing.assert_allclose(dear[0], demand.next_trip(offers[1]).sum(axis=0), rtol=1e-3)


def test_the_combined_slopes_are_the_derivatives_of_the_combined_demand():
    rng = np.random.default_rng(0)
    demand, slope = rng.uniform(0.5, 1, (3, 4)), rng.normal(size=(3, 4, 4))
    up, down = (unlearnt.combined(*demand[:, None] + h * slope.mT) for h in (1e-6, -1e-6))
    found = unlearnt.combined_response(list(map(Response, demand, slope)))
    np.testing.assert_allclose(found.slope, (up - down).T / 2e-6, atol=1e-7)
