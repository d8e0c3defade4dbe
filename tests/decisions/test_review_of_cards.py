"""The review of purchases with cards, from a price file and from receipts alone."""

import numpy as np
import pandas as pd
import pytest

import dyndemand as dd
from dyndemand.datasets.households import Households

pytestmark = pytest.mark.slow

WORLD = Households(seed=3, consumers=900, categories=1, products=4, weeks=40)
TABLES = WORLD.tables()
MODEL = dd.MixedLogit(incidence=True, quantity=True)
WEEKEND = WORLD.day(7 * 20 + 4), WORLD.day(7 * 20 + 6)


def fitted(**tables):
    return dd.fit(dd.read_transactions(**tables), MODEL, inference=dd.SVI(draws=48))


def depths(table):
    """By week and product, on each Monday."""
    found = np.zeros((WORLD.weeks, WORLD.products))
    mondays = WORLD.day(7 * np.arange(WORLD.weeks))
    for row in table.itertuples():
        found[(mondays >= row.start) & (mondays <= row.end), row.product - 1] = row.depth
    return found


def true_depths():
    return 1 - WORLD._prices[:, 0, 0] / WORLD.regular[0]


def test_a_price_file_gives_every_deal_to_the_day_and_its_baseline():
    product = 1 + int(np.flatnonzero(~true_depths()[20:22].any(axis=0))[0])
    weekend = {"time": WEEKEND[0], "price": round(0.8 * WORLD.regular[0, product - 1], 2)}
    prices = pd.concat(
        [TABLES["prices"], pd.DataFrame([{"category": 1, "product": product, **weekend}])]
    )
    table = fitted(**TABLES | {"prices": prices}).planner(prepare=False).review()
    assert depths(table) == pytest.approx(true_depths(), abs=0.005)
    (row,) = table[table["start"] == WEEKEND[0]].to_dict("records")
    assert (row["product"], row["end"]) == (product, WEEKEND[1])

    bought = TABLES["purchases"]
    week = (bought["time"] - WORLD.day(0)).dt.days // 7
    sold = bought.groupby([week, "product"])["quantity"].sum().unstack().to_numpy()
    on_deal = true_depths() > 0.05
    ordinary = np.nanmean(np.where(on_deal, np.nan, sold), axis=0)
    whole = table[table["start"] != WEEKEND[0]]
    assert whole["units"].sum() == sold[on_deal].sum()
    assert whole["baseline"].sum() == pytest.approx(ordinary @ on_deal.sum(axis=0), rel=0.15)
    assert whole["later_weeks"].sum() > 0.1 * whole["lift"].sum()


def test_a_delisted_product_needs_no_cost_for_its_past_deals():
    gone = {
        name: TABLES[name]["product"].eq(4) & TABLES[name]["time"].ge(WORLD.day(7 * 30))
        for name in ("purchases", "prices")
    }
    prices = TABLES["prices"].assign(available=1 * ~gone["prices"])
    fit = fitted(
        **TABLES | {"purchases": TABLES["purchases"][~gone["purchases"]], "prices": prices}
    )
    costs = pd.DataFrame({"category": 1, "product": range(1, 5), "cost": 0.6 * WORLD.regular[0]})
    whole, lacking = (fit.planner(costs=each, prepare=False) for each in (costs, costs[:3]))
    assert (lacking.review()["product"] == 4).any()
    expected = list(whole.review()["margin_change"])
    assert list(lacking.review()["margin_change"]) == pytest.approx(expected, abs=0.01)
    assert "Delisted products without a cost" in lacking._reviewed().warnings[-1].message


def test_receipts_show_the_deals_and_a_coupon_is_none():
    bought = TABLES["purchases"]
    has_coupon = np.random.default_rng(0).random(len(bought)) < 0.03
    bought = bought.assign(price=(bought["price"] * np.where(has_coupon, 0.7, 1)).round(2))
    fit = fitted(purchases=bought, trips=TABLES["trips"], attributes=TABLES["attributes"])
    planner = fit.planner(prepare=False)
    assert depths(planner.review()) == pytest.approx(true_depths(), abs=0.02)
    assert planner._reviewed().warnings[0].kind == "imputed_prices"
