"""The calendar and the new prices for card holders, and in weeks that are numbers."""

import numpy as np
import pandas as pd
import pytest
from shop import NAMES, REGULAR, in_weeks, read, shop

import dyndemand as dd
from dyndemand.economics.forecast.screening import Screen, unseen_draws
from dyndemand.report.decisions.calendar_page import calendar_page
from dyndemand.report.decisions.reprice_page import reprice_page

pytestmark = pytest.mark.slow

TEA = pd.DataFrame({"category": "tea", "product": NAMES})
COSTS = TEA.assign(cost=0.5 * REGULAR)
FIRST = 31  # the week after the data
RULES = {"depths": [0.2], "lengths": [1], "most_at_once": 1, "rest_weeks": 1, "funding": 0.9}


@pytest.fixture(scope="module")
def fit():
    lines, prices = map(in_weeks, shop(households=400))
    return dd.fit(read(lines, prices), dd.Logit(incidence=True, quantity=True))


def deal(product, week, factor=0.8):
    return {
        "product": product,
        "price_factor": factor,
        "start": week,
        "end": week,
    }


def test_the_screen_expects_what_a_forecast_does(fit):
    """They share no draw, and the screen's lanes hold plans where the forecast's hold draws."""
    planner = fit.planner(costs=COSTS, start=FIRST + 1, periods=6)
    plans = [
        pd.DataFrame([deal("a", FIRST + 1), deal("d", FIRST + 3, 0.7)]).assign(funding=0.5),
        TEA[1:2].assign(price_factor=1.1),
        TEA[2:3].assign(available=0),
    ]
    planning = planner._planning
    (market,) = planning.markets([0])
    screen = Screen(planning, market, planning.horizon, unseen_draws(planning))
    laid_out = [planning.plan(market, planning.read(plan)[0]) for plan in [None, *plans]]
    nothing, *sold = (each[:3].sum(axis=(1, 2, 3)) for each in screen.sold(laid_out))
    wanted = planner.compare(plans)
    for place, measure in enumerate(planner.measures):
        mean, lower, upper = (wanted[f"{measure}_change{end}"] for end in ("", "_lower", "_upper"))
        assert all(abs((np.array(sold) - nothing)[:, place] - mean) < (upper - lower) / 4)


def test_the_calendar_is_as_good_as_the_best_of_all(fit):
    planner, weeks = fit.planner(costs=COSTS, periods=3), range(FIRST, FIRST + 3)
    calendar = planner.calendar(RULES | {"caution": 0})
    every = [
        pd.DataFrame(map(deal, (a, b, c), weeks)).assign(funding=0.9, counted_until=FIRST + 10)
        for a in NAMES
        for b in NAMES
        for c in NAMES
        if a != b != c
    ]
    best = planner.compare(every)["margin_change"].max()
    assert calendar.promotion["margin_change"].iloc[-1] >= 0.98 * best > 0
    assert "Week" in calendar_page(fit, calendar, [], False)


def test_the_calendar_heeds_a_new_cost_a_delisting_and_a_launch(fit):
    """Each product but the first is barred from some weeks, by what else is known of them."""
    dear = pd.concat([COSTS.assign(time=1), COSTS[1:2].assign(cost=2.45, time=FIRST + 2)])
    gone = [{"product": "c", "available": 0, "start": FIRST + 4}]
    listed = TEA[3:].assign(price=3.5, available=0, time=FIRST, end=FIRST + 3)
    planner = fit.planner(costs=dear, prices=listed, periods=8)
    plan = planner.calendar(RULES | {"most_at_once": 3, "fixed": gone}).plan
    weeks = plan.dropna(subset="price_factor").groupby("product")["start"]
    assert weeks.max().get("b", 0) < FIRST + 2
    assert weeks.max()["c"] < FIRST + 4
    assert weeks.min()["d"] > FIRST + 3


def test_a_year_keeps_within_its_budget_and_uses_it(fit):
    planner = fit.planner(costs=COSTS, periods=52, draws=32)
    free = planner.calendar(RULES).totals.iloc[0]
    held = planner.calendar(RULES | {"budget": free["spend"] / 2}).totals.iloc[0]
    assert 0.45 * free["spend"] < held["spend"] <= 0.5 * free["spend"]
    assert held["margin_change"] > 0.45 * free["margin_change"]


def test_new_prices_are_those_of_the_unconstrained_solver(fit):
    """Without rules that bind, `optimize_prices` finds them by gradients."""
    new = fit.planner(costs=COSTS, periods=26).reprice({"most_change": 0.6, "keep": ["a", "b"]})
    bounds = COSTS.assign(fixed=[1, 1, 0, 0], lower=0.4 * REGULAR, upper=1.6 * REGULAR)
    best = fit.optimize_prices(bounds, horizon="long_run").prices.set_index("product")[
        "price_after"
    ]
    assert new.plan["price"].tolist() == pytest.approx(best[NAMES].tolist(), rel=0.02)
    assert "store" not in new.plan
    assert "The prices" in reprice_page(fit, new, new.rule_costs, [], False)
