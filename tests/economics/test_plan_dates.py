"""A forecast gives one answer, however the dates of its plan or its price list are written."""

import pandas as pd
import pytest

import dyndemand as dd
from dyndemand.datasets.households import Households

WORLD = Households(seed=1, consumers=80, categories=1, products=3, weeks=16, stores=1)
FIRST = WORLD.day(7 * WORLD.weeks)
FEW = {"draws": 2, "periods": 4}
ITEM = {"category": 1, "product": 1}


@pytest.fixture(scope="module")
def fit():
    model = dd.Logit(incidence=True, quantity=True, inertia=False)
    return dd.fit(dd.read_transactions(**WORLD.tables()), model, dd.SVI(draws=10))


def day(number):
    return FIRST + pd.Timedelta(days=number)


def test_a_plan_in_weeks_is_the_plan_in_days(fit):
    cut = pd.DataFrame([ITEM]).assign(price_factor=0.8)
    in_days = fit.forecast(cut.assign(start=day(7), end=day(20)), **FEW)
    weeks = {"from": f"{day(7):%G-W%V}", "valid_to": f"{day(14):%G-W%V}"}
    pd.testing.assert_frame_equal(fit.forecast(cut.assign(**weeks), **FEW), in_days)


@pytest.mark.parametrize(("start", "end"), [("valid_from", "valid_to"), ("start", "end")])
def test_after_a_listed_price_ends_the_earlier_one_holds_again(fit, start, end):
    usual = 1.1 * WORLD.regular[0, 0]
    steps = {"time": [day(0), day(7), day(14)], "price": [usual, 0.7 * usual, usual]}
    spans = {start: [day(0), day(7)], end: ["9999-12-31", f"{day(13):%Y-%m-%d}"]}
    right = fit.forecast(prices=pd.DataFrame(ITEM | steps), **FEW)
    found = fit.forecast(prices=pd.DataFrame(ITEM | spans).assign(price=steps["price"][:2]), **FEW)
    pd.testing.assert_frame_equal(found, right)
