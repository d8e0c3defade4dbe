"""Regular prices, and the partial period at the end of the data."""

import numpy as np
import pandas as pd
import pytest

import dyndemand as dd
from dyndemand.panel.diagnosis.regular import last_whole_shelves, regular_values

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
    ],
)
def test_the_regular_price(weekly, regular):
    assert last_and_regular(receipts(weekly)) == pytest.approx((weekly[-1], regular))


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
