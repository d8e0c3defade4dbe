"""Columns of times: inclusive ends, years with weeks or months, and the shop's clock."""

import numpy as np
import pandas as pd
import pytest

from dyndemand.errors import InputError
from dyndemand.panel.calendar import days_of
from dyndemand.panel.diagnosis import warnings_in
from dyndemand.readers.layouts.transactions import read_transactions
from dyndemand.readers.tables import Format, Table

DATES, NUMBERS = pd.DatetimeIndex(["2024-01-01"]), pd.Index([1, 2])


def table_of(format=None, **columns):
    return Table.read(pd.DataFrame(columns), "prices", {}, Format(**format or {}))


def days(*times):
    return list(days_of(pd.DatetimeIndex([pd.Timestamp(time) for time in times])))


@pytest.mark.parametrize(
    ("end", "over"),
    [
        *[(end, "2024-12-01") for end in ("2024-11-30", "30.11.2024", 20241130, 45626)],
        *[(end, "2024-12-01") for end in ("2024-11", "11/2024", "11.2024", "Nov 2024")],
        *[(end, "2024-10-21") for end in ("2024-W42", "KW 42/2024", "2024-42", 202442, "42.2024")],
        *[(end, "2025-01-01") for end in ("2024-Q4", "Q4 2024", "2024", 2024, "2024-12")],
        ("2024-W42-3", "2024-10-17"),
        ("2024-02", "2024-03-01"),
        (pd.Timestamp("2024-11-30"), "2024-12-01"),
        (pd.Period("2024-11"), "2024-12-01"),
        ("2024-11-30T00:00:00Z", "2024-12-01"),
        ("2024-11-30 18:00", "2024-11-30 18:00"),
        ("2024-11-30 18:00-08:00", "2024-11-30 18:00"),
    ],
)
def test_an_inclusive_end_lasts_through_its_period(end, over):
    assert list(table_of(end=[end, None]).ends("end", DATES)) == [*days(over), np.inf]


@pytest.mark.parametrize(
    "never",
    [
        *("9999-12-31", "31.12.9999", "12/31/2999", "2099-12-31 23:59:59+00:00", "31-Dec-4712"),
        *("99991231", "31129999", "999952", "2958465", "0000-00-00", "9999-W52", "NULL"),
        pd.Timestamp.max,
    ],
)
def test_a_far_end_is_none_and_is_counted(never):
    table = table_of(end=[never, "2024-W42"])
    assert list(table.ends("end", DATES)) == [np.inf, *days("2024-10-21")]
    assert table.origin.remarks()[0].endswith(f"'{never}': 1.")


def test_ends_that_are_numbers():
    table = table_of(end=["5", "5.5", "", "9999", "9999-12-31", "3000"])
    assert list(table.ends("end", NUMBERS)) == [6, 5.5, np.inf, np.inf, np.inf, 3001]
    with pytest.raises(InputError, match=r"holds '5'. The data's times are dates"):
        table_of(end=[5]).ends("end", DATES)


def test_any_date_column_settles_the_order():
    table = table_of(start=["04/07/2025", None], end=[None, "04/20/2025"])
    assert list(table.starts("start", DATES)) == [*days("2025-04-07"), -np.inf]
    table = table_of(start=["04/07/2025"], end=["31/12/9999"])
    assert list(table.starts("start", DATES)) == days("2025-07-04")
    table = table_of(start=["2025-11"], end=["2025-14"])
    assert list(table.starts("start", DATES)) == days("2025-03-10")


def test_columns_that_disagree_on_the_order_settle_nothing():
    table = table_of(start=["04/07/2025"], end=["04/20/2025"], made=["20/03/2025"])
    with pytest.raises(InputError, match="which number is the day"):
        table.starts("start", DATES)


@pytest.mark.parametrize(
    ("header", "values", "option", "times"),
    [
        ("time", [202053, 202101], None, ["2020-12-28", "2021-01-04"]),
        ("time", [202012, 202101], None, ["2020-12-01", "2021-01-01"]),
        ("time", [20201231, 20210101], None, ["2020-12-31", "2021-01-01"]),
        ("time", [202103, 202203], "month", ["2021-03-01", "2022-03-01"]),
        ("YearWeek", [202103, 202203], None, ["2021-01-18", "2022-01-17"]),
        ("yearmonth", [202103, 202203], None, ["2021-03-01", "2022-03-01"]),
    ],
)
def test_a_year_and_its_week_or_month_as_one_number(header, values, option, times):
    table = table_of({"time": option}, **{header: values})
    assert list(table.times(header)) == list(map(pd.Timestamp, times))
    assert "data.format.time=number" in table.origin.remarks()[0]


@pytest.mark.parametrize(
    "values", [[1, 53, 54], [1990, 2020], [200000, 200001], [202053, 202054, 202099], [100101]]
)
def test_plain_period_numbers_stay_numbers(values):
    table = table_of(time=values)
    assert list(table.times("time")) == values
    assert not table.origin.remarks()


def test_weeks_or_months_that_nothing_settles_are_asked_for():
    with pytest.raises(InputError, match=r"time=week, data.format.time=month or"):
        table_of(time=[202103, 202203]).times("time")
    with pytest.raises(InputError, match=r"row 2.*202200.*no such week"):
        table_of(time=[202152, 202200]).times("time")
    within_a_year = table_of(time=[202103, 202104])
    assert list(within_a_year.times("time")) == [202103, 202104]
    assert "data.format.time=month" in warnings_in(within_a_year.origin.account())[0]


@pytest.mark.parametrize(
    ("header", "years", "numbers", "times"),
    [
        ("week", [2020, 2020, 2021], [52, 53, 1], ["2020-12-21", "2020-12-28", "2021-01-04"]),
        ("week", [2020, 2021, 2021], [52, 53, 1], ["2020-12-21", "2020-12-28", "2021-01-04"]),
        ("time", [23, 24], ["W52", "W1"], ["2023-12-25", "2024-01-01"]),
        ("month", [2023, 2024], [11, 2], ["2023-11-01", "2024-02-01"]),
    ],
)
def test_numbers_that_restart_are_joined_with_their_year(header, years, numbers, times):
    frame = pd.DataFrame({"Year": years, header: numbers})
    table = Table.read(frame, "purchases", {"time": header}).only(["time"])
    assert list(table.times("time")) == list(map(pd.Timestamp, times))
    assert "joined with column 'Year'" in table.origin.remarks()[0]


def test_a_year_changes_nothing_where_numbers_count_on_or_it_describes_products():
    assert list(table_of(year=[1, 1], time=[52, 1]).times("time")) == [52, 1]
    assert list(table_of(year=[2020, 2021], time=[53, 54]).times("time")) == [53, 54]
    wines = table_of(product=[*"aaaabbbb"], year=[2018] * 4 + [2019] * 4, time=[1, 2, 3, 52] * 2)
    assert list(wines.times("time")) == [1, 2, 3, 52] * 2


def test_periods_that_restart_and_are_neither_weeks_nor_months_are_refused():
    with pytest.raises(InputError, match="counts within the year"):
        table_of(year=[2020, 2021], time=[13, 1]).times("time")


def evenings(zone="America/Los_Angeles"):
    """Saturdays at 19:00, which are Sundays in UTC, across both changes of the clock."""
    return pd.date_range("2024-01-06 19:00", periods=50, freq="7D").tz_localize(zone)


@pytest.mark.parametrize("zone", ["America/Los_Angeles", "Europe/Berlin", "Australia/Sydney"])
@pytest.mark.parametrize("written", [lambda t: t, lambda t: t.map(pd.Timestamp.isoformat)])
def test_times_keep_their_clock_and_their_instants(zone, written):
    table = table_of(time=written(evenings(zone)))
    assert list(days_of(table.times("time"))) == list(days_of(evenings(zone)))
    assert list(table.times("time")) == list(evenings(zone))
    assert not table.origin.remarks()


def test_stores_in_several_zones_keep_their_own_clocks():
    times = [time.isoformat() for time in (*evenings(), *evenings("America/New_York"))]
    table = table_of(time=times)
    assert list(days_of(table.times("time"))) == 2 * list(days_of(evenings()))
    assert "several zones" in table.origin.remarks()[0]


def test_times_in_utc_get_a_warning_and_a_zone_converts_them():
    in_utc = evenings().tz_convert("UTC")
    for times in (in_utc, in_utc.strftime("%Y-%m-%dT%H:%M:%SZ")):
        (table := table_of(time=times)).times("time")
        assert "data.format.zone=" in warnings_in(table.origin.account())[0]
        table = table_of({"zone": "America/Los_Angeles"}, time=times)
        assert list(days_of(table.times("time"))) == list(days_of(evenings()))
        assert not table.origin.remarks()


@pytest.mark.parametrize("zone", ["Los Angeles", "PST", "", "America", 8])
def test_an_unknown_zone_is_refused(zone):
    with pytest.raises(InputError, match="IANA"):
        Format(zone=zone)


@pytest.mark.parametrize(
    ("zone", "bought", "listed", "priced"),
    [
        (None, "offsets", "offsets", "%Y-%m-%d"),
        (None, "offsets", "offsets", "%Y-%m-%dT00:00:00Z"),
        ("America/Los_Angeles", "utc", "naive", "%Y-%m-%d"),
        ("America/Los_Angeles", "naive", "utc", "%Y-%m-%dT00:00:00Z"),
    ],
)
def test_purchases_prices_and_trips_share_one_clock(zone, bought, listed, priced):
    """Each Sunday evening still has the old week's price, though it is Monday in UTC."""
    sundays = evenings() + pd.DateOffset(days=1)
    written = {
        "offsets": sundays.map(pd.Timestamp.isoformat),
        "utc": sundays.tz_convert("UTC"),
        "naive": sundays.tz_localize(None),
    }
    item, price = {"category": "tea", "product": "a"}, 1.0 + np.arange(50)
    mondays = pd.date_range("2024-01-01", periods=50, freq="7D").strftime(priced)
    panel = read_transactions(
        pd.DataFrame({"consumer": 7, "time": written[bought], **item}),
        pd.DataFrame({"time": mondays, "price": price, **item}),
        trips=pd.DataFrame({"consumer": 7, "time": written[listed]}),
        format={"zone": zone},
        split="none",
    )
    assert list(days_of(panel.purchases.time)) == list(days_of(sundays))
    assert list(panel.shelves.values[0, panel.shelves.start[panel.purchases.shelf]]) == list(price)
    assert "Shopping trips: 50." in panel.notes
