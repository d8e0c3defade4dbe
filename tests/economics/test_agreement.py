"""Every command gives the same sales for the same prices."""

import numpy as np
import pandas as pd
import pytest

import dyndemand as dd
from dyndemand.datasets.households import Households

WORLD = Households(seed=3, consumers=400, categories=1, products=5, weeks=40)
PRODUCTS = pd.DataFrame({"category": 1, "product": [1, 2, 3, 4, 5]})
REGULAR = WORLD.regular[0]
AGREE = 0.05


@pytest.fixture(scope="module")
def fit():
    """Its data end in a deal with a display."""
    tables = WORLD.tables()
    prices = tables["prices"]
    prices["display"] = 1 * (np.random.default_rng(0).random(len(prices)) < 0.1)
    prices.loc[prices["time"] == prices["time"].max(), "price"] = REGULAR
    last = (prices["time"] == prices["time"].max()) & (prices["product"] == 1)
    prices.loc[last, ["price", "display"]] = 0.75 * REGULAR[0], 1
    model = dd.HierarchicalFactor(incidence=True, quantity=True, nests="none")
    return dd.fit(dd.read_transactions(**tables, covariates=["display"]), model)


@pytest.fixture(scope="module")
def planner(fit):
    return fit.planner(costs=PRODUCTS.assign(cost=0.5 * REGULAR), periods=26)


def weekly(planner, plan, horizon="long_run"):
    """By product: the mean of weeks 14 to 26, or the first week."""
    table = planner.evaluate(plan).forecast.groupby("product")
    weeks = table.tail(13) if horizon == "long_run" else table.head(1)
    return weeks.groupby("product").mean(numeric_only=True)


@pytest.mark.parametrize("horizon", ["long_run", "next_trip"])
def test_optimal_prices_promise_what_a_forecast_of_them_gives(fit, planner, horizon):
    costs = PRODUCTS.assign(cost=0.5 * REGULAR, lower=0.7 * REGULAR, upper=1.3 * REGULAR)
    best = fit.optimize_prices(costs, horizon)
    assert best.prices["price_before"].to_numpy() == pytest.approx(REGULAR)
    weeks = weekly(planner, PRODUCTS.assign(price=best.prices["price_after"]), horizon)
    for name in ("units_before", "units_after"):
        assert best.prices[name].to_numpy() == pytest.approx(WORLD.weeks * weeks[name], rel=AGREE)
    gain = WORLD.weeks * weeks["margin_change"].sum()
    assert best.gains["profit_change"].iloc[-1] == pytest.approx(gain, rel=AGREE)
    assert best.gains["converged"].all()


def test_no_small_move_improves_on_the_optimal_prices(fit, planner):
    costs = PRODUCTS.assign(cost=0.5 * REGULAR, lower=0.5 * REGULAR, upper=3 * REGULAR)
    costs = costs.head(1)
    best = np.append(fit.optimize_prices(costs).prices["price_after"], REGULAR[1:])
    gains = [
        weekly(planner, PRODUCTS.assign(price=best * [f, 1, 1, 1, 1]))["margin_change"].iloc[0]
        for f in (0.93, 1, 1.07)
    ]
    assert np.argmax(gains) == 1


def test_pricing_can_start_from_the_last_prices(fit):
    costs = PRODUCTS.assign(cost=1.0, fixed=1)
    usual, last = (fit.optimize_prices(costs, start_from=s, draws=9) for s in (None, "last"))
    assert last.prices["price_before"][0] == pytest.approx(0.75 * REGULAR[0])
    assert last.prices["units_before"][0] > 1.5 * usual.prices["units_before"][0]
    assert any("is a deal" in each for each in last.warnings)
    assert not any("is a deal" in each for each in usual.warnings)


def test_elasticities_are_those_of_a_forecast_of_a_small_lasting_change(fit, planner):
    def elasticity(before, after):
        return np.log(after / before) / np.log(1.01)

    every = weekly(planner, PRODUCTS.assign(price_factor=1.01)).sum()
    expected = elasticity(every["units_before"], every["units_after"])
    assert fit.category_elasticities()["mean"].item() == pytest.approx(expected, rel=AGREE)
    table = fit.long_run_elasticities().query("price_of == 1")
    for horizon, column in (("next_trip", "short_run"), ("long_run", "mean")):
        one = weekly(planner, PRODUCTS.head(1).assign(price_factor=1.01), horizon)
        expected = elasticity(one["units_before"], one["units_after"]).to_numpy()
        assert table[column].to_numpy() == pytest.approx(expected, rel=AGREE)
    regular = fit.deal_elasticities().query("product == 1 and kind == 'regular'")
    assert regular["mean"].item() == pytest.approx(table["mean"].iloc[0])


def test_a_deals_elasticity_is_that_of_a_forecast_of_it(fit, planner):
    row = fit.deal_elasticities().query("product == 1 and kind == 'deal'").iloc[0]
    week = weekly(planner, WORLD.cut(1 - row["depth"], weeks=1), "next_trip").iloc[0]
    expected = (1 - row["depth"]) ** row["mean"]
    assert week["units_after"] / week["units_before"] == pytest.approx(expected, rel=AGREE)


def test_by_a_forecast_no_owner_gains_from_leaving_a_mergers_prices(fit):
    owners = PRODUCTS.assign(owner=[*"abcde"])
    merger = fit.merger(owners, owners.head(2).assign(owner="a"), "long_run", draws=8)
    assert merger.totals["solved"].item() >= 0.75  # demand is inelastic under a few draws
    price = merger.prices["price_after"].to_numpy()
    assert (price[:2] > 1.02 * REGULAR[:2]).all()
    planner = fit.planner(
        costs=PRODUCTS.assign(cost=merger.costs["cost"].clip(0)), periods=26, draws=8
    )
    profits = [
        weekly(planner, PRODUCTS.assign(price=price * [f, f, 1, 1, 1]))["margin_after"]
        .head(2)
        .sum()
        for f in (0.85, 1, 1.15)
    ]
    assert np.argmax(profits) == 1
