"""Price rows whose dates are not the first days on which they hold."""

import numpy as np
import pandas as pd
import pytest
from shop import assert_alike, both, clean, days, finding, findings, in_weeks, read, shop, spent

import dyndemand as dd


def moved(prices, by):
    return prices.assign(time=prices["time"] + days(by))


def test_prices_dated_by_the_last_day_of_their_week_hold_from_its_first():
    lines, prices = shop()
    assert_alike(panel := read(lines, moved(prices, 6)), clean())
    assert "6 days before their dates, which are their periods' last days" in finding(panel)


@pytest.mark.slow
def test_prices_dated_by_the_last_day_of_their_week_give_the_true_slope():
    lines, prices = shop()
    panel = read(lines, moved(prices, 6))
    slope = dd.fit(panel, dd.Logit()).coefficients().query("term == 'price'")["mean"].mean()
    assert slope == pytest.approx(-1.5, abs=0.2)


@pytest.mark.parametrize("by", [1, 7, 14, -2])
def test_other_shifts_are_found_from_amounts_with_coupons(by):
    lines, prices = shop(1)
    coupon = np.random.default_rng(0).random(len(lines)) < 0.1
    lines = spent(lines.assign(price=lines["price"] * np.where(coupon, 0.75, 1)))
    assert_alike(read(lines, moved(prices, by)), read(lines, prices))


def test_a_shift_is_found_among_numbered_weeks():
    lines, prices = map(in_weeks, shop())
    assert_alike(read(lines, prices.assign(time=prices["time"] + 1)), read(lines, prices))


def test_a_shift_is_found_beside_clock_times_in_a_zone():
    lines, prices = shop()
    hour = pd.to_timedelta(np.random.default_rng(0).integers(4, 24, len(lines)), "h")
    lines["time"] = (lines["time"] + hour).dt.tz_localize("Europe/Berlin")
    late = moved(prices, 6)
    for table in (late, late.assign(time=late["time"].dt.tz_localize("Europe/Berlin"))):
        assert_alike(read(lines, table), read(lines, prices))


def test_a_shift_is_found_beside_grams():
    lines, prices = shop()
    grams = spent(lines).assign(quantity=1000 * lines["quantity"])
    assert_alike(panel := read(grams, moved(prices, 6)), clean())
    assert len(findings(panel)) == 2


def test_a_log_of_changes_may_be_dated_by_their_last_days():
    lines, prices = shop()
    last = prices[prices["price"] != prices.groupby("product")["price"].shift(-1)]
    panel = read(lines, moved(last, 6))
    assert_alike(panel, clean())
    assert "dated by the last day" in finding(panel)


@pytest.mark.parametrize("choice", ["last_day", -6])
def test_the_user_says_it_where_the_receipts_show_no_price(choice):
    lines, prices = shop()
    panel = read(lines.drop(columns="price"), moved(prices, 6), price_dates=choice)
    assert_alike(panel, clean())


def test_the_header_is_a_doubt_where_the_receipts_show_no_price():
    lines, prices = shop()
    late = moved(prices, 6).rename(columns={"time": "week_ending"})
    panel = read(lines.drop(columns="price"), late, {"columns": {"time": "time|week_ending"}})
    assert "data.reconcile.price_dates=last_day" in finding(panel)


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_no_shift_is_taken_for_a_table_that_is_simply_wrong(seed):
    assert "paid other prices" in finding(read(shop()[0], shop(seed)[1]))


def test_dates_that_are_kept_leave_a_warning():
    lines, prices = shop()
    assert "paid other prices" in finding(read(lines, moved(prices, 6), price_dates="keep"))


@pytest.mark.parametrize("column", ["category", "store"])
def test_a_shift_in_one_part_stops_with_the_choices(column):
    lines, prices = shop(1, **{column: "second"})
    with pytest.raises(dd.InputError, match=r"price_dates=-6 .*price_dates=keep"):
        read(*both(shop(**{column: "first"}), (lines, moved(prices, 6))))


def test_a_wrong_choice_is_refused():
    with pytest.raises(dd.InputError, match=r"price_dates is 'sunday'. Set it to auto"):
        read(*shop(), price_dates="sunday")
    with pytest.raises(dd.InputError, match=r"data\.reconcile\.units"):
        read(*shop(), units="grams")
