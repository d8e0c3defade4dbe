"""Regular prices, and the partial period at the end of the data."""

import numpy as np
import pandas as pd
import pytest

import dyndemand as dd
from dyndemand.panel.calendar import days_of
from dyndemand.panel.diagnosis.regular import last_whole_shelves, regular_at, regular_values

MONDAY = pd.Timestamp("2024-01-01")


def receipts(weekly, extra=()):
    """Seventy households buy on each day, at product a's price of that week or b's of 3."""
    day, consumer = np.indices((7 * len(weekly), 70)).reshape(2, -1)
    is_a = np.random.default_rng(0).random(len(day)) < 0.5
    lines = {"consumer": consumer, "time": MONDAY + pd.to_timedelta(day, "D")}
    lines |= {
        "product": np.where(is_a, "a", "b"),
        "price": np.where(is_a, np.take(weekly, day // 7), 3),
    }
    return pd.concat([pd.DataFrame(lines), pd.DataFrame(extra)]).assign(category="cola")


def last_and_regular(lines):
    panel = dd.read_transactions(lines, split="none")
    shelf = last_whole_shelves(panel)[:1]
    last = panel.shelves.values[0, panel.shelves.start[shelf[0]]]
    return last, regular_values(panel, 0, shelf).values[0, 0, 0]


@pytest.mark.parametrize(
    ("weekly", "regular"),
    [
        ([4] * 12 + [3], 4),  # a deal in the last week
        ([4, 3, 3] * 5, 4),  # on deal more often than not
        ([4] * 11 + [4.5] * 2, 4.5),  # a rise
        ([4] * 11 + [9, 4], 4),  # a slip
        ([4] * 9 + [3.5] * 4, 4),  # a long deal
        ([4] * 6 + [3.5] * 7, 3.5),  # a lasting cut
        ([5] * 20 + [4] * 12 + [3], 4),  # an old price
        ([4] * 11 + [3.9] * 2, 3.9),  # too small a cut for a deal
        ([4] * 11 + [5.3] * 2, 4),  # a leap
        ([4] * 8 + [2] * 10, 4),  # half price for a season
        ([4] * 8 + [2] * 13, 2),
        ([4] * 11 + [5.3] * 3, 5.3),
    ],
)
def test_the_regular_price(weekly, regular):
    assert last_and_regular(receipts(weekly)) == pytest.approx((weekly[-1], regular))


def by_week(panel, weeks, store=0):
    days = days_of(pd.date_range(MONDAY, periods=weeks, freq="7D")) + 3
    return regular_at(panel, 0, np.full(weeks, store), days)[:, 0]


def test_each_past_week_has_the_regular_price_that_held_then():
    regular = np.repeat([4, 4.4, 3.8], [9, 8, 11])
    on_deal = np.isin(np.arange(28), [0, 1, 5, 11, 12, 13, 22, 27])
    panel = dd.read_transactions(receipts(np.where(on_deal, 3, regular)), split="none")
    np.testing.assert_array_equal(by_week(panel, 28), regular)


def test_with_few_receipts_and_coupons_it_is_still_a_price_that_was_paid():
    rng = np.random.default_rng(1)
    lines = receipts([1.09, 1.09, 1.09, 0.79] * 6).sample(frac=0.1, random_state=0)
    lines["store"] = lines["consumer"] % 20
    lines["price"] *= np.where(rng.random(len(lines)) < 0.1, rng.uniform(0.5, 0.9, len(lines)), 1)
    panel = dd.read_transactions(lines, split="none")
    assert {price for store in range(20) for price in by_week(panel, 24, store)} == {1.09}


def price_file(weekly, **columns):
    time = pd.date_range(MONDAY, periods=len(weekly), freq="7D")
    rows = pd.DataFrame({"product": "a", "time": time, "price": weekly, **columns})
    rival = pd.DataFrame({"product": ["b"], "time": MONDAY, "price": 3, "available": 1})
    return pd.concat([rows, rival]).fillna({"available": 1}).assign(category="cola")


def test_a_stated_regular_price_is_believed():
    lines = receipts([3] * 6)
    stated = lines.assign(regular_price=lines["price"] + 1)
    discounted = lines.assign(price=lines["price"] + 1, off=1)
    for panel in (
        dd.read_transactions(lines, price_file([3] * 6, regular_price=4)),
        dd.read_transactions(stated),
        dd.read_transactions(discounted, columns={"line_discount": "off"}),
    ):
        np.testing.assert_array_equal(by_week(panel, 6), 4)
    assert dd.read_transactions(stated, covariates="regular_price").shelves.regular is None


def test_swapped_columns_are_refused():
    with pytest.raises(dd.InputError, match="two columns are not swapped"):
        dd.read_transactions(receipts([3] * 3), price_file([4] * 3, regular_price=[4, 3, 4]))


def is_listed(panel):
    return regular_values(panel, 0, last_whole_shelves(panel)[:1]).listed[0, 0]


@pytest.mark.parametrize(("unsold", "listed"), [(1, True), (2, True), (3, False)])
def test_a_short_time_without_a_sale_delists_nothing(unsold, listed):
    lines = receipts([4] * 12)
    gone = (lines["product"] == "a") & (lines["time"] >= MONDAY + pd.Timedelta(weeks=12 - unsold))
    assert is_listed(dd.read_transactions(lines[~gone], split="none")) == listed


def test_a_price_file_delists_at_once():
    prices = price_file([4] * 12, available=[1] * 11 + [0])
    assert not is_listed(dd.read_transactions(receipts([4] * 12), prices, split="none"))


def test_a_few_hours_of_a_new_week_set_no_price():
    when = MONDAY + pd.Timedelta(weeks=13, hours=4)
    lines = receipts(
        [4.19] * 13, {"consumer": range(8), "time": when, "product": "a", "price": 3.3}
    )
    assert last_and_regular(lines) == pytest.approx((4.19, 4.19))


def test_a_scenario_starts_from_the_last_whole_week_and_warns_of_its_deals(caplog):
    when = MONDAY + pd.Timedelta(weeks=15, hours=4)
    lines = receipts(
        [4, 4, 3] * 5, {"consumer": range(8), "time": when, "product": "a", "price": 2}
    )
    fit = dd.fit(dd.read_transactions(lines, split="none"), dd.Logit(), dd.SVI(draws=10))
    same = fit.scenario(pd.DataFrame({"category": ["cola"], "product": "a", "price": 3}), trips=1)
    assert same["share_change"].to_numpy() == pytest.approx(0, abs=1e-6)
    assert "The last price is a deal for 1 product (cola/a): 3 for 4." in caplog.text
