"""The step of sales: its fast copy against its definition, and that against exact results."""

from dataclasses import replace

import jax
import numpy as np
import pandas as pd
import pytest
from markets import EVERY_TERM, PLAIN, hard_panel, known_fit

import dyndemand as dd
from dyndemand.engines.sales import Course, cohort_of
from dyndemand.engines.sales.fused import FusedCohort
from dyndemand.engines.sales.plain import PlainCohort
from dyndemand.panel.traits import Traits
from dyndemand.posterior.demand import draws_for, markets
from dyndemand.spec.bounds import flattened
from dyndemand.spec.chain import Chain
from dyndemand.spec.sales.amounts import Amounts, Sizes
from dyndemand.spec.sales.offers import Offered, Reach
from dyndemand.spec.sales.step import Buyers, Pantry, State, Stretch, is_last_choice, step

SIZE = 6  # products
PANEL = hard_panel(sizes=(1, SIZE))
BRANDS = pd.DataFrame({"brand": [*"aaabbbc"]})
PANEL = replace(PANEL, attributes=replace(Traits.none(len(BRANDS)), raw=BRANDS))


class Cheap(dd.Term):
    def value(self, state, shelf):
        return 1 / (1 + shelf.price)


class Spent(dd.Term):
    def update(self, state, trip):
        return 0.5 * state + trip.bought * trip.shelf.price


class WithShelfTerm(dd.Logit):
    history_terms = (*dd.Logit().history_terms, Cheap("cheap"))


class WithOwnHabit(dd.Logit):
    history_terms = (Spent("spent"),)


MODELS = {
    "no habit": dd.Logit(inertia=False),
    "nested chain": dd.MixedLogit(nests="brand"),
    "every habit": EVERY_TERM,
    "default": dd.HierarchicalFactor(2, nests="brand"),
    "made from price": dd.HierarchicalFactor(2, price_covariates=["promo:log"], **PLAIN),
    "outside term": WithShelfTerm(),
}


def buyers_of(model, lanes=3):
    fitted = known_fit(PANEL, model, spread=0.2, draws=lanes)._fitted
    (market,), rng = markets(fitted, [1]), np.random.default_rng(0)
    count, each = len(market.consumer), np.ones(SIZE)

    def one(draw):
        shoppers = market.shoppers(draw.choice)
        states = [
            s / s.sum(axis=1, keepdims=True).clip(1) if is_last_choice(term) else s
            for term, s in zip(shoppers.choice.terms, shoppers.states, strict=True)
        ]
        shoppers = shoppers._replace(states=states, trips=np.arange(count))
        some = rng.uniform(0.1, 0.9, (7, count))
        sizes = Sizes(rng.normal(size=SIZE), 2 * each, 0.3 * each, {"promo": 0.2 * each})
        amounts = Amounts(
            each, rng.uniform(1, 2, SIZE), sizes, some[0], each, some[1], 1, (-1, 1), 0.7
        )
        reach = Reach(1.5 * each, {"promo": (0 * each, 0.5 * each)}, 0.3 * each, 0.7 * each)
        usual = shoppers.rule.inclusive_value(shoppers.utility(market.seen(market.offer)))
        start = State(shoppers, some[2] - 0.5, some[0] - 0.5, some[3] - 0.5)
        needs = 3 * some[4], some[5], 4 * some[6]
        return Buyers(start, usual, *needs, 0.6, Pantry(0.6, 0.2, 0.4), amounts, reach, 2.0)

    return market, [one(draw) for draw in draws_for(fitted, lanes)]


def wild_course(market, lanes=1):
    """Five stretches in four weeks, with prices far outside the data and an empty shelf."""
    rng, shape = np.random.default_rng(1), (5, len(market.met), SIZE)
    price, regular, before = rng.lognormal(0.7, 0.7, (3, np.prod(shape), lanes)).astype("f4")
    available = rng.random(shape) < 0.8
    available[3, 0] = False
    values = {"price": price, "promo": rng.random((len(price), 1), "f4")}
    offered = Offered(dd.Shelf(values, available.reshape(-1, 1)), regular, before)
    cell = np.arange(len(price)).reshape(shape)
    cell[2] = cell[1]
    stretches = np.array([0, 1, 1, 2, 3]), np.array([1, 0.3, 0.7, 1, 1])
    trend = rng.normal(0, 0.2, (5, SIZE))
    return Course(
        offered, rng.random((len(price), 1)), cell.ravel() % SIZE, cell, *stretches, trend
    )


@pytest.mark.parametrize("price_lists", [1, 3])
@pytest.mark.parametrize("name", MODELS)
def test_the_fast_copy_gives_what_the_definition_gives(name, price_lists):
    market, lanes = buyers_of(MODELS[name])
    rows = np.arange(len(market.shelf))
    weight = np.random.default_rng(2).random((5, len(rows), 3))
    given = wild_course(market, price_lists), market.shelf, rows % 2, weight
    assert isinstance(cohort_of(lanes), FusedCohort)
    for fast, slow in zip(
        cohort_of(lanes).run(*given), PlainCohort(lanes).run(*given), strict=True
    ):
        assert np.abs(slow).max() > 0.1
        np.testing.assert_allclose(fast, slow, rtol=2e-4, atol=2e-5)  # float32, over four weeks


def test_both_take_the_push_of_personal_offers():
    market, lanes = buyers_of(MODELS["no habit"])
    count, course = len(market.shelf), wild_course(market)
    pushed = course._replace(push=np.random.default_rng(3).random((5, count, 3)))
    given = market.shelf, 0 * market.shelf, np.ones((1, count, 1))
    fast, slow = (kind(lanes).run(pushed, *given)[0] for kind in (FusedCohort, PlainCohort))
    np.testing.assert_allclose(fast, slow, rtol=2e-4, atol=2e-5)
    assert fast[0, 0].sum() > 1.05 * FusedCohort(lanes).run(course, *given)[0][0, 0].sum()


def weeks_of(market, buyers, count, factor=1.0):
    shelf = market.seen(market.offer)
    shelf = shelf.priced(shelf.price * factor)
    week = [Stretch(Offered(shelf, shelf.price, shelf.price), 1.0, np.zeros(SIZE))]
    state, found = buyers.start, []
    for _ in range(count):
        state, (sold,) = step(state, week, buyers)
        found.append((state, sold))
    return found


def unbounded(buyers):
    return buyers._replace(reach=Reach(np.zeros(SIZE), {}, np.ones(SIZE), np.ones(SIZE)))


def test_its_long_run_is_the_exact_steady_state_of_the_last_choice():
    market, (buyers, _) = buyers_of(dd.MixedLogit(), 2)
    shoppers, shelf = buyers.start.shoppers, market.seen(market.offer)
    exact = Chain(shoppers.base_utility(shelf), shoppers.repeat_utility(shelf, shelf))
    buyers = unbounded(buyers)._replace(trips=9 + buyers.trips, pantry=Pantry(0, 0.2))
    bought = weeks_of(market, buyers, 60)[-1][1].purchases
    shares = bought / bought.sum(axis=1, keepdims=True)
    np.testing.assert_allclose(shares, exact.steady_shares(), atol=1e-4)


def test_a_habit_from_outside_moves_by_its_expectation():
    market, lanes = buyers_of(WithOwnHabit(), 2)
    assert isinstance(cohort_of(lanes), PlainCohort)
    buyers = unbounded(lanes[0])
    ((state, sold),) = weeks_of(market, buyers, 1)
    bought = sold.purchases / (1 + buyers.start.phase[:, None])
    total, before = bought.sum(axis=1, keepdims=True), buyers.start.shoppers.states[-1]
    after = 0.5 * before + bought / total * market.seen(market.offer).price
    expected = before + (1 - np.exp(-total)) * (after - before)
    np.testing.assert_allclose(state.shoppers.states[-1], expected, rtol=1e-4)


@pytest.mark.parametrize("payback", [0.0, 0.3, 0.9])
def test_the_pantry_takes_back_its_share_of_a_small_extra_purchase(payback):
    pantry, rate, stock, skipped = Pantry(payback, 0.2), np.array([0.3]), np.array([1e-4]), 0
    for _ in range(200):
        odds = rate / (1 - rate) * np.exp(-pantry.pull(rate) * stock)
        bought = odds / (1 + odds) / rate
        stock, skipped = pantry.after(stock, bought), skipped + 1 - bought
    assert skipped / 1e-4 == pytest.approx(payback, abs=1e-3)


def test_no_price_sells_more_than_the_bounds_allow():
    market, (buyers, _) = buyers_of(MODELS["default"], 2)
    amounts = jax.tree.map(np.asarray, buyers.amounts)
    most = (1 + 2 * amounts.most_products) * (amounts.least + 2 * amounts.most_units).max()
    for factor in (0.0, 1e-6, 1e6):
        sold = weeks_of(market, buyers, 1, factor)[0][1]
        assert (sold.units.sum(axis=1) <= buyers.trips * (1 + buyers.start.phase) * most).all()
        assert (sold.units >= 0).all()


def test_flattening_leaves_the_range_alone_and_never_uses_up_its_room():
    value = np.linspace(-50, 50, 2001)
    bent = flattened(value, -1, 2, 0.5)
    within = (value >= -1) & (value <= 2)
    assert (bent[within] == value[within]).all()
    assert (np.diff(bent) > 0).all()
    assert -1.5 < bent.min() < bent.max() < 2.5


@pytest.mark.parametrize("opening", [1.0, 0.25])
def test_extra_units_may_wait_and_are_paid_back_all_the_same(opening):
    market, (buyers, _) = buyers_of(MODELS["no habit"], 2)
    buyers = unbounded(buyers)._replace(
        pantry=Pantry(0.6, 0.25, opening), rate=0.3 + 0 * buyers.rate
    )
    none = 0 * buyers.start.stock
    buyers = buyers._replace(start=buyers.start._replace(stock=none, reserve=none, phase=none))
    amounts, (_, sold) = buyers.amounts, weeks_of(market, buyers, 1)[0]
    buyers = buyers._replace(size=sold.units @ amounts.volume / sold.purchases.sum(axis=1))
    stocked = buyers._replace(start=buyers.start._replace(reserve=none + 0.01))
    usual, after = (
        np.array([sold.purchases.sum(axis=1) for _, sold in weeks_of(market, each, 60)])
        for each in (buyers, stocked)
    )
    skipped = (1 - after / usual).mean(axis=1) / 0.01
    assert skipped.sum() == pytest.approx(0.6, abs=0.01)
    assert skipped[1] == pytest.approx(0.6 * 0.25 * opening, rel=0.02)


def test_a_habit_for_a_delisted_product_passes_to_another():
    """In the long run they buy as often as those who had that other habit from the start."""
    market, (buyers, _) = buyers_of(dd.Logit(), 2)
    shoppers, shelf = buyers.start.shoppers, market.seen(market.offer)
    shelf = shelf._replace(available=0 * shelf.available + np.arange(SIZE) == 1)
    week = [Stretch(Offered(shelf, shelf.price, shelf.price), 1.0, np.zeros(SIZE))]
    coefficient = [*shoppers.coefficient[:-1], 1 + 0 * shoppers.shock]
    buyers = unbounded(buyers)._replace(trips=9 + buyers.trips, pantry=Pantry(0, 0.2))

    def purchases(last):
        states = [*shoppers.states[:-1], np.eye(SIZE)[last] + 0 * shoppers.shock]
        start = shoppers._replace(states=states, coefficient=coefficient)
        state = buyers.start._replace(shoppers=start, phase=0 * buyers.start.phase)
        own, found = buyers._replace(start=state), []
        for _ in range(40):
            state, (sold,) = step(state, week, own)
            found.append(sold.purchases.sum())
        return found

    lost, kept = purchases(0), purchases(1)
    assert lost[0] < 0.9 * kept[0]
    assert lost[-1] == pytest.approx(kept[-1], rel=0.01)
