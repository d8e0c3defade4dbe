"""Forecasts against households of another form than the model's, and against plain arithmetic."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import dyndemand as dd
from dyndemand.datasets.households import Households, sources

pytestmark = pytest.mark.slow

WORLD = Households(seed=2, consumers=600, categories=1, products=3, weeks=60)
MODEL = dd.MixedLogit(incidence=True, quantity=True)
DEFAULT = dd.HierarchicalFactor(incidence=True, quantity=True, nests="none")


def fitted(tables, model=MODEL):
    return dd.fit(dd.read_transactions(**tables, split="none"), model, dd.SVI(draws=40))


@pytest.mark.parametrize("world", [WORLD, replace(WORLD, pantry=0)], ids=["pantry", "none"])
def test_the_lift_and_its_sources(world):
    """The tolerances are the errors that docs/forecasting.md reports for these households."""
    before, after = (world.future(factor, futures=6) for factor in (1, 0.75))
    total, truth = (
        fitted(world.tables(), DEFAULT).promotion(world.cut()).iloc[-1],
        sources(before, after),
    )
    assert total["units_before"] == pytest.approx(before.sum(), rel=0.05)
    assert total["lift"] == pytest.approx(truth.pop("lift"), rel=0.15)
    assert total[list(truth)].tolist() == pytest.approx(list(truth.values()), abs=0.12)
    assert (total["later_weeks_share"] > 0.15) == bool(world.pantry)


def test_receipts_alone_give_the_lift_of_the_price_file():
    tables = WORLD.tables()
    listed = fitted(tables).promotion(WORLD.cut(), draws=8)["lift"].iloc[-1]
    del tables["prices"]
    assert fitted(tables).promotion(WORLD.cut(), draws=8)["lift"].iloc[-1] == pytest.approx(
        listed, rel=0.05
    )


def test_with_most_prices_imputed_the_forecast_starts_from_the_true_regular_ones(caplog):
    tables = replace(WORLD, stores=100).tables()
    del tables["prices"]
    week = fitted(tables, dd.Logit(incidence=True, quantity=True)).forecast(periods=1, draws=2)
    price = week["revenue_before"] / week["units_before"]
    assert price.to_numpy() == pytest.approx(WORLD.regular[0], rel=0.02)
    assert "pool_stores=true" in caplog.records[-1].message


def test_too_many_imputed_prices_are_refused_until_the_stores_are_pooled():
    tables = replace(WORLD, stores=3000).tables()
    del tables["prices"]
    with pytest.raises(dd.InputError, match=r"Beyond 97%.*pool_stores=true"):
        fitted(tables)
    assert dd.read_transactions(**tables, shelves={"pool_stores": True}).imputed < 0.01


def test_weights_and_numbered_weeks_give_the_mean_of_a_steady_shop():
    """Every week, 300 households each buy with a chance of 0.4, and 0.6 kg on average."""
    rng = np.random.default_rng(0)
    trips = pd.DataFrame(np.indices((300, 40)).reshape(2, -1).T, columns=["consumer", "time"])
    lines = trips[rng.random(len(trips)) < 0.4].assign(category="fruit")
    lines = lines.assign(
        product=rng.integers(2, size=len(lines)), quantity=rng.gamma(4, 0.15, len(lines))
    )
    prices = pd.DataFrame(np.indices((2, 40)).reshape(2, -1).T, columns=["product", "time"])
    prices = prices.assign(category="fruit", price=rng.choice([2.0, 2.0, 2.0, 1.6], len(prices)))
    fit = fitted(
        {"purchases": lines, "prices": prices, "trips": trips},
        dd.Logit(incidence=True, quantity=True),
    )
    assert "Products sold by weight: 2." in fit.panel.notes
    weekly = fit.forecast(periods=4, draws=10).groupby("time")["units_before"].sum()
    assert weekly.index.tolist() == [40, 41, 42, 43]
    assert weekly.to_numpy() == pytest.approx(300 * 0.4 * 0.6, rel=0.06)  # four standard errors


@pytest.mark.parametrize("support", [0.0, 0.8])
def test_displays_that_no_column_records_are_kept_out_of_a_cuts_lift(support):
    """Utility is −price, and half of the deals have a display of that utility. All trips buy."""
    rng, weeks, size, regular = np.random.default_rng(1), 150, 4, 3.0
    off = (rng.random((weeks, size)) < 0.25) * rng.uniform(0.1, 0.4, (weeks, size))
    price = (regular * (1 - off)).round(2)
    utility = -price + support * (off > 0) * (rng.random(off.shape) < 0.5)
    time, consumer = np.indices((weeks, 200)).reshape(2, -1)
    product = (utility[time] + rng.gumbel(size=(len(time), size))).argmax(axis=1)
    lines = pd.DataFrame({"consumer": consumer, "time": time, "category": 1, "product": product})
    lines = lines.assign(price=price[time, product], quantity=1)
    fit = fitted({"purchases": lines}, dd.Logit(incidence=True, quantity=True))
    cut = pd.DataFrame({"category": [1], "product": [0], "price_factor": [0.75]})
    bare, usual = (fit.promotion(cut, periods=1, supported=s).iloc[-1] for s in (False, True))
    truth = 100 * (size / (1 + (size - 1) * np.exp(-0.25 * regular)) - 1)
    assert bare["lift_percent_lower"] < truth < bare["lift_percent_upper"]
    assert (usual["lift_percent"] > 1.3 * truth) == bool(support)
    assert any("more than their depth explains" in each for each in fit.warnings()) == bool(support)
