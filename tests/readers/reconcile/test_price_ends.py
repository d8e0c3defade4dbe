"""Price rows that say until when they hold."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from shop import (
    MONDAY,
    NAMES,
    REGULAR,
    assert_alike,
    clean,
    days,
    finding,
    findings,
    in_weeks,
    met,
    read,
    regular,
    shop,
)

import dyndemand as dd
from dyndemand.panel.price_log import PriceLog
from dyndemand.readers.reconcile.intervals import overlaid
from dyndemand.readers.reconcile.lines import Listing


def with_deals(prices, length=6, never="2099-12-31", written="%Y-%m-%d", since=-31):
    """Standing prices, and the deals that lie over them."""
    standing = pd.DataFrame({"category": "tea", "product": NAMES, "price": REGULAR})
    standing = standing.assign(time=MONDAY + days(since), valid_to=never)
    deals = prices[prices["price"] < regular(prices)]
    deals = deals.assign(valid_to=(deals["time"] + days(length)).dt.strftime(written))
    return pd.concat([standing, deals], ignore_index=True)


def test_a_deal_ends_and_the_standing_price_holds_again():
    lines, prices = shop()
    table = with_deals(prices)
    panel = read(lines, table.assign(valid_to=pd.to_datetime(table["valid_to"])))
    assert_alike(panel, clean())
    assert "'valid_to', including that day" in finding(panel)


@pytest.mark.parametrize(
    ("never", "written"),
    [
        ("9999-12-31", "%Y-%m-%d"),
        (None, "%Y-%m-%d"),
        ("1900-01-01", "%Y-%m-%d"),
        ("2030-12-31", "%Y-%m-%d 23:59:59"),
        ("31.12.9999", "%d.%m.%Y"),
        ("12/31/2999", "%m/%d/%Y"),
        ("99991231", "%Y%m%d"),
        ("", "%G-W%V"),
    ],
)
def test_ends_are_read_from_a_file_however_they_are_written(tmp_path, never, written):
    lines, prices = shop()
    with_deals(prices, never=never, written=written).to_csv(tmp_path / "prices.csv", index=False)
    assert_alike(read(lines.drop(columns="price"), tmp_path / "prices.csv"), clean())


@pytest.mark.parametrize("header", ["end", "End Date", "effective_to", "gültig_bis"])
def test_the_column_is_found_under_its_usual_names(header):
    lines, prices = shop()
    table = with_deals(prices).rename(columns={"valid_to": header})
    assert_alike(read(lines, table), clean())


def test_any_other_name_can_be_given():
    lines, prices = shop()
    table = with_deals(prices).rename(columns={"valid_to": "datbi"})
    assert_alike(read(lines, table, {"columns": {"valid_to": "datbi"}}), clean())
    with pytest.raises(dd.InputError, match=r"no column 'datbi' in the prices"):
        read(lines, prices, {"columns": {"valid_to": "datbi"}})


def test_ends_under_an_unknown_name_leave_a_warning_with_the_key():
    lines, prices = shop()
    table = with_deals(prices).rename(columns={"valid_to": "datbi"})
    assert "data.columns.valid_to" in finding(read(lines, table))


def test_two_such_columns_stop_with_the_choices():
    lines, prices = shop()
    table = with_deals(prices).rename(columns={"valid_to": "until"})
    with pytest.raises(
        dd.InputError, match=r"until, promo_end\. Name one in data\.columns\.valid_to"
    ):
        read(lines, table.assign(promo_end=table["until"]))


def test_rows_that_have_only_an_end_hold_until_then():
    lines, prices = shop()
    table = prices.assign(valid_to=prices["time"] + days(6)).drop(columns="time")
    assert_alike(read(lines, table, {"columns": {"time": "valid_to"}}), clean())


def test_a_flag_for_the_end_of_an_aisle_is_no_end():
    lines, prices = shop()
    assert not findings(read(lines, prices.assign(end=prices.index % 2)))


def test_the_receipts_show_that_an_end_is_exclusive():
    lines, prices = shop()
    panel = read(lines, with_deals(prices, length=7))
    assert_alike(panel, clean())
    assert "excluding that day" in finding(panel)


def test_the_user_says_it_where_the_receipts_show_no_price():
    lines, prices = shop()
    panel = read(lines.drop(columns="price"), with_deals(prices, 7), price_ends="exclusive")
    assert_alike(panel, clean())


@pytest.mark.parametrize("length", [6, 7])
def test_rows_that_end_where_the_next_begins_need_no_finding(length):
    lines, prices = shop()
    panel = read(lines, prices.assign(valid_to=prices["time"] + days(length)))
    assert_alike(panel, clean())
    assert not findings(panel)


def test_a_deal_may_begin_with_its_standing_price():
    lines, prices = shop()
    prices.loc[0, "price"] = 1.5
    lines = lines.drop(columns="price")
    assert_alike(read(lines, with_deals(prices, since=0)), read(lines, prices))


def test_ends_may_be_numbered_weeks():
    lines, prices = shop()
    table = with_deals(prices, never="2030-01-01")
    table = in_weeks(table.assign(valid_to=pd.to_datetime(table["valid_to"])), "valid_to")
    assert_alike(read(in_weeks(lines), table), read(in_weeks(lines), in_weeks(prices)))


def test_an_end_is_a_midnight_on_the_clock_of_the_shop():
    lines, prices = shop()
    hour = pd.to_timedelta(np.random.default_rng(0).choice([0.5, 23.5], len(lines)), "h")
    lines["time"] = (lines["time"] + hour).dt.tz_localize("America/Los_Angeles")
    table = with_deals(prices)
    table["time"] = table["time"].dt.tz_localize("America/Los_Angeles")
    assert_alike(read(lines, table), read(lines, prices))


def test_a_product_whose_last_price_has_ended_is_off_the_shelf():
    lines, prices = shop()
    table, last = with_deals(prices[prices["product"] != "d"]), pd.Timestamp("2024-05-31")
    table.loc[table["product"] == "d", "valid_to"] = f"{last:%F}"
    lines = lines[(lines["product"] != "d") | (lines["time"] <= last)].drop(columns="price")
    panel = read(lines, table)
    np.testing.assert_array_equal(met(panel)[:, 3] > 0, panel.purchases.time <= last)


def test_prices_that_end_long_before_the_next_stop_with_the_choices():
    lines, prices = shop()
    table = prices.assign(valid_to=prices["time"] + days(3))
    with pytest.raises(dd.InputError, match=r"had ended.*price_ends=ignore.*price_ends=inclusive"):
        read(lines, table)
    assert_alike(read(lines, table, price_ends="ignore"), clean())


@pytest.mark.parametrize(("end", "why"), [("2023-01-01", "ends before it begins"), ("soon", "")])
def test_a_wrong_end_is_refused_with_its_row(end, why):
    lines, prices = shop()
    table = with_deals(prices)
    table.loc[7, "valid_to"] = end
    with pytest.raises(dd.InputError, match=f"row 8.*{end}.*{why}.*price_ends=ignore"):
        read(lines, table)


@settings(max_examples=60, deadline=None)
@given(
    st.lists(st.tuples(st.integers(0, 12), st.integers(0, 6)), min_size=1, max_size=8, unique=True)
)
def test_the_shortest_row_holds_on_each_day(rows):
    """A length of 0 stands for no end."""
    start, length = np.array(rows).T
    zeros, price = np.zeros(len(rows), int), np.arange(1.0, len(rows) + 1)
    log = PriceLog(zeros, zeros, start, zeros == 0, ("price",), price[None])
    listing, expected = Listing(overlaid(log, start + length, length > 0, np.inf)[0]), []
    for day in range(20):
        holding = [
            (days or np.inf, -first, own)
            for first, days, own in zip(start, length, price, strict=True)
            if first <= day < first + (days or np.inf)
        ]
        expected.append(min(holding)[2] if holding else np.nan)
    asked = np.zeros(20, int)
    np.testing.assert_array_equal(listing.prices(asked, asked, np.arange(20)), expected)
