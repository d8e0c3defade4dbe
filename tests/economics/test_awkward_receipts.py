"""Launches, gaps and a last deal's surprise leave the forecast at the true level."""

import numpy as np
import pandas as pd
import pytest

import dyndemand as dd

pytestmark = pytest.mark.slow

REGULAR = np.array([2.0, 2.5, 3.0, 2.2])
UNITS = 1.4  # of a purchase
RIGHT = 0.15  # the relative error that a forecast may have


class Shop:
    """Shoppers with tastes of their own, whose chance of buying rises with the shelf's appeal."""

    def __init__(self, weeks, visits):
        self.rng, self.visits = np.random.default_rng(5), visits
        self.price = (REGULAR * np.where(self.rng.random((weeks, 4)) < 0.15, 0.8, 1)).round(2)
        self.appeal = np.zeros((weeks, 4))  # which the data do not show
        self.taste = self.rng.normal(0, 1, (len(visits), 4))

    def chance(self, price=REGULAR, appeal=0):
        odds = np.exp(self.taste - 2 * np.log(price / REGULAR) + appeal)
        gain = odds.sum(axis=1) / np.exp(self.taste).sum(axis=1)
        return odds / odds.sum(axis=1, keepdims=True) / (1 + 2 * gain**-0.7)[:, None]

    def truth(self):
        return UNITS * self.visits @ self.chance()

    def fit(self, missing=()):
        rng = self.rng
        week, who = np.nonzero(rng.random((len(self.price), len(self.visits))) < self.visits)
        week, who = (each[~np.isin(week, missing)] for each in (week, who))
        chance = np.array(
            [self.chance(*pair) for pair in zip(self.price, self.appeal, strict=True)]
        )
        product = (rng.random((len(week), 1)) > chance[week, who].cumsum(axis=1)).sum(axis=1)
        day = pd.to_timedelta(7 * week + rng.integers(7, size=len(week)), "D")
        trips = pd.DataFrame({"consumer": who, "time": pd.Timestamp("2024-01-01") + day})
        bought = product < 4
        lines = trips[bought].assign(
            category="cola",
            product=product[bought],
            quantity=1 + rng.poisson(UNITS - 1, bought.sum()),
            price=self.price[week[bought], product[bought]],
        )
        model = dd.HierarchicalFactor(incidence=True, quantity=True)
        return dd.fit(dd.read_transactions(lines, trips=trips), model)


def weekly(outcome):
    return outcome.forecast.pivot(index="time", columns="product", values="units_before").to_numpy()


def test_a_product_launched_on_deal_is_forecast_at_its_regular_price_and_named():
    shop = Shop(30, np.full(1500, 0.7))
    shop.appeal[:27, 3] = -np.inf
    shop.price[27:, 3] = 1.65, 2.2, 1.65
    outcome = shop.fit().planner(periods=3).evaluate()
    assert weekly(outcome).mean(axis=0) == pytest.approx(shop.truth(), rel=RIGHT)
    assert [each.product for each in outcome.warnings if each.kind == "new_product"] == [3]


@pytest.mark.parametrize("missing", [range(10, 23), range(34, 37)], ids=["fitted", "held out"])
def test_weeks_without_receipts_move_neither_the_forecast_nor_the_backtest(missing):
    shop = Shop(40, np.full(600, 0.7))
    fit = shop.fit(missing)
    totals = weekly(fit.planner(periods=8).evaluate()).sum(axis=1)
    assert totals == pytest.approx(shop.truth().sum(), rel=RIGHT)
    backtest = fit.backtest()
    assert backtest["forecast"].sum() == pytest.approx(backtest["actual"].sum(), rel=RIGHT)


def test_a_deal_that_surprises_rare_shoppers_in_the_last_weeks_is_no_new_level():
    shop = Shop(17, np.random.default_rng(6).gamma(1, 0.25, 6000).clip(0, 0.9))
    shop.price[:, 0] = REGULAR[0]
    shop.price[-2:, 0], shop.appeal[-2:, 0] = 1.1, 1.5
    units = weekly(shop.fit().planner(periods=8).evaluate())[:, 0]
    assert units.mean() == pytest.approx(shop.truth()[0], rel=RIGHT)
    assert units[-1] < 1.05 * units[0]


def test_regular_prices_that_never_moved_leave_a_deals_lift_within_bounds():
    shop = Shop(30, np.full(600, 0.7))
    deal = pd.DataFrame(
        {"category": "cola", "product": [0], "price_factor": 0.8, "end": "2024-08-04"}
    )
    outcome = shop.fit().planner(periods=1, start="2024-07-29").evaluate(deal)
    cut = REGULAR * [0.8, 1, 1, 1]
    lift = UNITS * shop.visits @ shop.chance(cut)[:, 0] - shop.truth()[0]
    found = outcome.deals.iloc[0]
    assert 0 < found["lift_lower"] < lift < found["lift_upper"] < 3 * lift
