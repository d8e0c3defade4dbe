"""Times that lie far from all others."""

import numpy as np
import pandas as pd
import pytest
from shop import MONDAY, assert_alike, both, days, finding, findings, in_weeks, read, shop

import dyndemand as dd


def mistyped(table, date, rows=1000):
    table = table.copy()
    table.loc[rows, "time"] = pd.Timestamp(date)
    return table


@pytest.mark.parametrize(
    ("date", "with_table"),
    [
        ("2042-03-04", False),
        ("2025-03-04", True),
        ("2024-11-03", False),
        ("2023-03-04", True),
        ("1970-01-01", False),
    ],
)
def test_one_mistyped_date_is_dropped_and_named(date, with_table):
    lines, prices = shop()
    prices = prices if with_table else None
    panel = read(mistyped(lines, date), prices)
    assert_alike(panel, read(lines.drop(1000), prices))
    assert f"far from the rest: 1, such as {date} in the purchases" in finding(panel)


@pytest.mark.parametrize("date", ["2204-03-04", "0224-03-04", "9999-12-31"])
def test_a_date_from_a_file_is_named_with_its_row(tmp_path, date):
    lines, _ = shop()
    lines["time"] = lines["time"].dt.strftime("%F").mask(lines.index == 1000, date)
    lines.to_csv(tmp_path / "lines.csv", index=False)
    try:
        said = finding(read(tmp_path / "lines.csv"))
    except dd.InputError as error:
        said = str(error)
    assert date in said
    assert "row 1002" in said


def test_dates_at_both_ends_are_dropped():
    lines, _ = shop()
    wrong = mistyped(mistyped(mistyped(lines, "2042-01-01", 5), "2014-01-01", 6), "2025-02-02", 7)
    assert_alike(read(wrong), read(lines.drop([5, 6, 7])))


def test_a_mistyped_number_of_a_week_is_dropped():
    lines = in_weeks(shop()[0])
    wrong = lines.assign(time=lines["time"].mask(lines.index == 9, 210))
    assert_alike(read(wrong), read(lines.drop(9)))


def test_a_mistyped_trip_goes_with_its_line():
    lines, _ = shop()
    wrong = mistyped(lines, "2042-03-04")
    panel = read(wrong, None, {"trips": wrong[["consumer", "time"]]})
    assert panel.shopping.trips.time.max() == lines["time"].max()


def test_many_far_rows_stop_with_the_choices():
    lines, _ = shop()
    far = lines.index % 10 == 0
    wrong = lines.assign(time=lines["time"].mask(far, lines["time"] + pd.DateOffset(years=18)))
    with pytest.raises(dd.InputError, match=r"2042.*far_dates=drop.*far_dates=keep"):
        read(wrong)
    assert_alike(read(wrong, far_dates="drop"), read(lines[~far]))
    assert len(read(wrong, far_dates="keep").purchases) == len(lines)


def test_trade_that_resumes_after_a_pause_is_kept():
    lines, prices = shop()
    paused = lines[~lines["time"].between("2024-05-01", "2024-07-24")]
    assert not findings(read(paused, prices))


def test_other_categories_vouch_for_a_purchase_out_of_season():
    lines, prices = both(shop(weeks=12), shop(1, category="coffee"))
    lines = mistyped(lines, MONDAY + days(200), 0)
    panel = read(lines, prices, {"only_categories": ["tea"]})
    assert len(panel.purchases) == (lines["category"] == "tea").sum()


@pytest.mark.parametrize("date", ["2042-03-04", "2004-03-04"])
def test_a_mistyped_price_row_is_a_warning(date):
    lines, prices = shop()
    said = findings(read(lines.drop(columns="price"), mistyped(prices, date, 40)))
    assert f"Price rows are dated far from the rest: 1, such as {date}" in said[0]


def test_choices_in_the_other_layouts_are_dropped_too():
    lines = mistyped(shop()[0].head(1200), "2042-03-04")
    wide = lines[["consumer", "time"]].assign(choice=lines["product"])
    wide = wide.assign(**{f"price.{name}": np.arange(1200) % 3 + 1 for name in "abcd"})
    long = wide.reset_index(names="occasion").merge(pd.DataFrame({"product": [*"abcd"]}), "cross")
    long = long.assign(chosen=long["choice"] == long["product"], price=long["price.a"])
    for panel in (dd.read_wide(wide), dd.read_long(long)):
        assert len(panel.purchases) == 1199
        assert "2042-03-04" in finding(panel)
