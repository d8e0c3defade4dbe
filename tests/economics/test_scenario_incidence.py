"""Scenarios and the long run where a trip may go without a purchase."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from markets import EVERY_TERM, PLAIN, Shopper, hard_panel, known_fit, with_incidence
from scipy.integrate import quad
from scipy.special import expit, logsumexp, softmax
from test_scenarios import CHANGES, offers_of

import dyndemand as dd
from dyndemand.cli.scenario import write_scenario
from dyndemand.engines.engine import Future
from dyndemand.engines.fused.futures import FUTURES, Settled
from dyndemand.posterior.demand import Demand, each_draw, markets, posterior_draws

OLDER = dd.HierarchicalFactor(2, taste=False, **PLAIN)
LAST = replace(OLDER, lags=1, stock=False)
CUT = pd.DataFrame({"product": [1], "price_factor": [0.7], "to_trip": [2]})


@pytest.fixture(scope="module")
def panel():
    plan = {"consumers": 8, "products": 3, "categories": 1, "trips": 6, "purchase_rate": 0.15}
    panel = dd.simulate(**plan, incidence=True, price_level=(1, 1), split="none")
    assert 2 < len(set(panel.purchases.consumer)) < 8
    return panel


def certain(panel, model, level, draws=2):
    """Every draw is the same, also of the consumers whose θ would come from the prior."""
    fit = with_incidence(known_fit(panel, model, draws=draws), level)
    fit._fitted.known["unit"] = np.arange(len(panel.consumers))
    return fit


def buying(fit, consumer, category, gain, gap):
    fitted = fit._fitted.incidence
    drawn = fitted.coefficients[0, category]
    pause = np.interp(np.log1p(gap), np.log1p(fitted.knots), np.cumsum([0, *drawn[1:]]))
    return expit(fitted.level[consumer, category] + drawn[0] * gain + pause)


def go_shopping(fit, factors, futures):
    """Purchases per consumer [trip, consumer, product], of shoppers who make real choices."""
    panel, fitted, rng = fit.panel, fit._fitted.incidence, np.random.default_rng(2)
    theta, mean, loading, decay, _ = (array[0] for array in next(fit._fitted.batches(1)))
    intercept, slope, *habit = np.moveaxis(mean + np.einsum("ik,jfk->ijf", theta, loading), 2, 0)
    everyone, same = np.arange(len(theta)), np.eye(3)

    def remember(memory, choice):
        last, lag, stock = memory
        moved = np.broadcast_arrays(choice, last, decay * stock + (1 - decay) * lag)
        return np.where(last.any(axis=-1, keepdims=True), moved, choice)

    def utility(price, memory):
        return intercept + slope * price + sum(b * x for b, x in zip(habit, memory, strict=False))

    memory = np.zeros((3, futures, len(theta), 3))
    for consumer, choice in zip(panel.purchases.consumer, panel.purchases.choice, strict=True):
        memory[:, :, consumer] = remember(memory[:, :, consumer], same[choice])
    reference = logsumexp(utility(fit._fitted.design.centre[:, 1], memory), axis=-1)
    gap, sold = np.tile(fitted.gap[:, 0], (futures, 1)), []
    for factor in factors:
        now = utility(panel.shelves.values[0, -3:] * factor, memory)
        chance = buying(fit, everyone, 0, np.log(np.exp(now).sum(axis=-1)) - reference, gap)
        buys, choice = rng.random(gap.shape) < chance, (now + rng.gumbel(size=now.shape)).argmax(-1)
        memory = np.where(buys[..., None], remember(memory, same[choice]), memory)
        gap = np.where(buys, 0, gap) + fitted.spacing
        sold.append((buys[..., None] * same[choice]).mean(axis=0))
    return np.array(sold)


@pytest.mark.parametrize("model", [LAST, OLDER])
def test_paths_match_shoppers_who_make_real_choices(panel, model):
    fit, futures = certain(panel, model, level=-1.5, draws=20), 8000
    table = fit.scenario(CUT, 6)
    expected = go_shopping(fit, [[0.7, 1, 1]] * 2 + [1] * 4, futures).mean(axis=1)
    error = np.sqrt(expected * (1 - expected) * (1 / (8 * futures) + 1 / (20 * FUTURES)))
    assert (np.abs(table["share_after"].to_numpy().reshape(3, 6).T - expected) < 4 * error).all()
    assert expected.sum(axis=1).max() < 0.7
    assert set(table["trip_unit"]) == {"shopping trip"}


def test_paths_match_a_sum_over_all_sequences_with_every_term():
    fit, trips, draws = known_fit(hard_panel(), EVERY_TERM), 3, 40
    bought, shoppers = fit.panel.purchases, Shopper.all_of(fit, 1)
    who = [bought.consumer[shopper.rows[0]] for shopper in shoppers]
    level, store = np.full((5, 3), np.nan), np.zeros(5, int)
    level[who, 1], store[who] = -0.5, [fit.panel.shelves.store[s.shelf] for s in shoppers]
    fit = with_incidence(fit, level, store=store)
    fitted, expected = fit._fitted.incidence, np.zeros((trips, 3))
    for consumer, shopper in zip(who, shoppers, strict=True):
        usual, offers = shopper.values.copy(), offers_of(shopper, trips)
        usual[0] = fit._fitted.design.centre[1:4, 1]
        reference = logsumexp(shopper.utility([], [(usual, shopper.available)]))
        branches = [(1 / len(who), [], [], fitted.gap[consumer, 1])]
        for trip, offer in enumerate(offers):
            later, spacing = [], fitted.spacing[consumer]
            for weight, choices, met, gap in branches:
                utility = shopper.utility(choices, [*met, offer])
                chance = buying(fit, consumer, 1, logsumexp(utility) - reference, gap)
                expected[trip] += (sold := weight * chance * softmax(utility))
                later.append((weight * (1 - chance), choices, met, gap + spacing))
                later += [(w, [*choices, j], [*met, offer], spacing) for j, w in enumerate(sold)]
            branches = later
    found = fit.scenario(CHANGES, trips, draws=draws)["share_after"]
    # Four standard errors of a mean of probabilities, whose deviation is at most a half.
    np.testing.assert_allclose(found, expected.T.ravel(), atol=2 / np.sqrt(draws * FUTURES))


@pytest.mark.parametrize("model", [LAST, OLDER])
def test_the_long_run_is_where_those_shoppers_end_up(panel, model):
    fit = certain(panel, model, level=-1.0)
    found = each_draw(
        fit._fitted, markets(fit._fitted, [0]), 4, lambda b: b.settled(b.market.offer).demand
    )[0].mean(axis=(0, 1))
    stretches = go_shopping(fit, [1] * 400, 400)[80:].reshape(16, 20, 8, 3).mean(axis=(1, 2))
    error = stretches.std(axis=0, ddof=1) / 4
    assert (np.abs(found - stretches.mean(axis=0)) < 4 * error).all()
    assert error.max() < 0.002


def test_elasticities_are_the_slopes_of_demand(panel):
    fit = certain(panel, LAST, level=-1.0)
    (market,) = markets(fit._fitted, [0])
    demand, table = (
        Demand(market, next(posterior_draws(fit._fitted, 1))[0]),
        fit.long_run_elasticities(),
    )
    demands = {"mean": lambda offer: demand.settled(offer).demand, "short_run": demand.next_trip}
    for column, of in demands.items():
        up, down = (
            np.log([market.trips @ of(market.offer.priced(market.offer.price * f)) for f in fs])
            for fs in (np.exp(1e-2 * np.eye(3)), np.exp(-1e-2 * np.eye(3)))
        )
        np.testing.assert_allclose(
            table[column], (up - down).T.ravel() / 2e-2, rtol=2e-3, atol=2e-4
        )

    # The simulation, on a model whose long run is known exactly.
    shelf, weight = market.seen(market.offer), market.trips / market.trips.sum()
    futures = [Future(demand.shoppers, demand.timing, [seed]) for seed in range(16)]
    slopes = [Settled(future, shelf, shelf).response(weight).slope for future in futures]
    exact, error = demand.long_run(market.offer).slope, np.std(slopes, axis=0, ddof=1) / 4
    assert (np.abs(np.mean(slopes, axis=0) - exact) < 4.5 * error).all()
    assert error.max() < 0.02 * np.abs(exact).max()


def test_surplus_is_the_area_beside_demand(panel):
    fit = with_incidence(known_fit(panel, dd.Logit(), beta=[-0.4, 1]), level=-1.0)
    last = float(panel.shelves.values[0, -3])

    def share(price):
        changes = pd.DataFrame({"product": [1], "price": [price]})
        return fit.scenario(changes, 1)["share_after"][0]

    area = quad(share, 0.7 * last, last, epsrel=1e-3)[0]
    assert fit.surplus(CUT)["mean"][0] == pytest.approx(area, rel=1e-3)


def test_the_summary_says_what_a_trip_is(panel, tmp_path):
    fit = with_incidence(known_fit(panel, LAST), level=-1.0)
    summary = write_scenario(fit, CUT, 3, tmp_path)
    assert "A trip is a shopping trip" in summary
    assert "8 consumers" in summary
    assert len(set(fit.consumers()["consumer"])) == len(set(panel.purchases.consumer))
