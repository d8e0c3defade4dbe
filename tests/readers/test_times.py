"""Columns of times: inclusive ends, years with weeks or months, and the shop's clock."""

import numpy as np
import pandas as pd
import pytest

from dyndemand.errors import InputError
from dyndemand.panel.calendar import days_of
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
