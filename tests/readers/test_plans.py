"""The dates, headers and factors of plans and price lists, as retailers write them."""

import numpy as np
import pandas as pd
import pytest

from dyndemand.errors import InputError
from dyndemand.panel.calendar import days_of
from dyndemand.readers.changes import read_changes, read_dated_changes, read_together
from dyndemand.readers.costs import read_dated_costs
from dyndemand.readers.dialect import Dialect
from dyndemand.readers.layouts.transactions import read_transactions
from dyndemand.readers.plans import read_price_list
from dyndemand.readers.upcoming import upcoming

MONDAYS = pd.date_range("2024-08-05", periods=8, freq="7D")


def panel_with(times, **format):
    item = {"category": "tea", "product": ["a", "b"]}
    lines = pd.DataFrame({"consumer": 7, "time": times}).merge(pd.DataFrame(item), how="cross")
    prices = pd.DataFrame({"time": times[0], "price": 2.0, **item})
    return read_transactions(lines, prices, split="none", format=format)


@pytest.fixture(scope="module")
def panel():
    return panel_with(MONDAYS)


def day(text):
    return days_of(pd.DatetimeIndex([text]))[0]


FIRST = int(day("2024-09-30"))


def plan(**columns):
    return pd.DataFrame({"product": ["a"], "price_factor": 0.8} | columns)


def change_in(panel, **columns):
    (change,), _ = read_dated_changes(plan(**columns), panel, Dialect(), FIRST)
    return change


def span(panel, **columns):
    change = change_in(panel, **columns)
    return change.first, change.last


@pytest.mark.parametrize(
    ("start", "end", "first", "last"),
    [
        ("2024-W41", "2024-W42", "2024-10-07", "2024-10-20"),
        (202441, 202442, "2024-10-07", "2024-10-20"),
        ("2024-11", "2024-11", "2024-11-01", "2024-11-30"),
        ("2024-Q4", "2024-Q4", "2024-10-01", "2024-12-31"),
        (2025, 2025, "2025-01-01", "2025-12-31"),
        ("04/07/2025", "04/20/2025", "2025-04-07", "2025-04-20"),
        ("28.03.25", "04.04.25", "2025-03-28", "2025-04-04"),
        ("2024-10-07 06:00", "2024-10-20 23:59:59", "2024-10-07", "2024-10-20"),
    ],
)
def test_a_plan_runs_from_its_first_day_to_its_last(panel, start, end, first, last):
    assert span(panel, start=start, end=end) == (day(first), day(last))


@pytest.mark.parametrize(
    "headers",
    [
        *("start_date,end_date", "from,to", "Valid From,Valid To", "STARTDATE,ENDDATE"),
        *("start,until", "promoStart,promoEnd", "effective_date,expiry_date", "von,bis"),
        *("week_start,week_end", "first_day,last_day"),
    ],
)
def test_other_names_for_start_and_end(panel, headers):
    columns = dict(zip(headers.split(","), ("2024-10-07", "2024-10-20"), strict=True))
    (change,), notes = read_dated_changes(plan(**columns), panel, Dialect(), FIRST)
    assert change[3:5] == (day("2024-10-07"), day("2024-10-20"))
    assert change.is_deal
    assert not notes


def test_weeks_beside_a_year(panel):
    found = span(panel, year=2024, start_week=41, end_week=42)
    assert found == (day("2024-10-07"), day("2024-10-20"))


@pytest.mark.parametrize(
    "columns",
    [
        {"start": "2024-10-07", "duration": 14},
        {"start": "2024-10-07", "weeks": 2},
        {"start": "2024-10-07", "runs out": "20 Oct 2024"},
        {"launch": pd.Timestamp("2024-10-07"), "end": "2024-10-20"},
        {"Zeitraum": "07.10.-20.10.2024"},
        {"week_commencing": "2024-10-07"},
        {"week_ending": "2024-10-13"},
        {"month": 11},
        {"valid_to": "2024-10-20", "expires": "2024-10-27"},
    ],
)
def test_no_other_column_of_times_makes_a_deal_last(panel, columns):
    with pytest.raises(InputError, match="in the columns start and end"):
        change_in(panel, **columns)


def test_beside_start_and_end_another_date_is_only_named(panel):
    table = plan(start="2024-10-07", end=None, approved="2024-09-01")
    (change,), (note,) = read_dated_changes(table, panel, Dialect(), FIRST)
    assert change.last == np.inf
    assert "are not used: approved" in note


def test_an_end_week_that_is_a_date_is_refused(panel):
    with pytest.raises(InputError, match="on that day, or with that week"):
        change_in(panel, start_week="2024-10-07", end_week="2024-10-14")


def test_a_scenario_refuses_dates_under_any_name(panel):
    with pytest.raises(InputError, match=r"'end_date'.*from_trip and to_trip"):
        read_changes(plan(end_date="2024-10-20"), panel, Dialect())


@pytest.mark.parametrize("end", ["9999-12-31", "31/12/2999", 20991231])
def test_a_far_end_is_a_lasting_change(panel, end):
    change = change_in(panel, end=end)
    assert (change.last, change.is_deal) == (np.inf, False)


def test_one_plan_does_not_settle_the_dates_of_another(panel):
    plans = [plan(start="04/07/2025", end="04/08/2025"), plan(start="20/04/2025", end="21/04/2025")]
    with pytest.raises(InputError, match="which number is the day"):
        read_together(plans, panel, Dialect(), FIRST)


def test_a_plan_in_utc_follows_the_clock_of_the_data():
    zoned = panel_with(MONDAYS, zone="America/Los_Angeles")
    found = span(zoned, start="2024-10-07T07:00:00Z", end="2024-10-21T06:59:59Z")
    assert found == (day("2024-10-07"), day("2024-10-20"))


def test_a_plan_for_data_with_plain_numbers_has_plain_numbers():
    numbered = panel_with([202052, 202053, 202101], time="number")
    assert span(numbered, start=202102, end=202103) == (202102, 202103)


@pytest.mark.parametrize(
    ("written", "factor"), [("80%", 0.8), ("-20%", 0.8), ("+20%", 1.2), (0.2, 0.2), ("500%", 5)]
)
def test_factors(panel, written, factor):
    assert change_in(panel, price_factor=written).value == pytest.approx(factor)


@pytest.mark.parametrize("written", ["$1.99", "1,99 €", "EUR 2", "20%", -20, "+0.1", "-0.2"])
def test_what_may_be_a_price_or_a_discount_is_no_factor(panel, written):
    with pytest.raises(InputError, match=r"column 'price_factor' holds .*(-15%|-20%) for"):
        change_in(panel, price_factor=written)


def test_a_huge_factor_is_taken_as_written_and_remarked_on(panel):
    (change,), (remark,) = read_dated_changes(plan(price_factor=80), panel, Dialect(), FIRST)
    assert change.value == 80
    assert "80 times as high" in remark


def test_money_is_no_share_of_funding(panel):
    with pytest.raises(InputError, match=r"'funding' holds '\$0.50'. That is an amount of money"):
        change_in(panel, funding="$0.50")


def test_price_lists_and_costs_have_dates_under_other_names(panel):
    prices = pd.DataFrame({"product": ["a"], "valid_from": "2024-11", "valid_to": "2024-11"})
    listed, notes = read_price_list(prices.assign(price=1.5), panel, Dialect(), ())
    assert (*listed.log.moment, *listed.last) == (day("2024-11-01"), day("2024-11-30"))
    assert not notes
    costs = pd.DataFrame({"product": ["a"], "effective_date": "2024-11-01", "cost": 1.0})
    assert list(read_dated_costs(costs, panel, Dialect()).day) == [day("2024-11-01")]
    with pytest.raises(InputError, match="in a column time"):
        read_price_list(plan(price=1.5, date="2024-11-01"), panel, Dialect(), ())


def test_after_a_cost_ends_the_one_that_still_holds_takes_over(panel):
    rows = [("a", "2024-01-01", "9999-12-31", 1.2), ("a", "2024-10-07", "2024-10-20", 0.9)]
    rows += [("b", "2024-01-01", "2024-10-06", 1.0), ("b", "2024-10-07", "2024-10-20", 1.1)]
    table = pd.DataFrame(rows, columns=["product", "valid_from", "valid_to", "cost"])
    costs = read_dated_costs(table, panel, Dialect())
    found = [list(costs.on(day(f"2024-10-{n}"), slice(0, 2))) for n in ("06", "20", "21")]
    assert found == [[1.2, 1.0], [0.9, 1.1], [1.2, 1.1]]
    assert "not used" not in " ".join(costs.notes)
    with pytest.raises(InputError, match="before the row's start"):
        read_dated_costs(table.assign(valid_to="2024-10-06"), panel, Dialect())


@pytest.mark.parametrize("slip", ["tea.", "Teas"])
def test_a_cost_under_a_misspelt_category_is_refused(panel, slip):
    costs = pd.DataFrame({"category": ["tea", slip], "product": ["a", "b"], "cost": 1.2})
    with pytest.raises(InputError, match=f"holds '{slip}'.*The closest: tea"):
        read_dated_costs(costs, panel, Dialect())


@pytest.mark.parametrize(("category", "product"), [("teas", "z"), ("tea2", "b"), ("jam", "b")])
def test_a_cost_in_another_category_is_left_out(panel, category, product):
    costs = pd.DataFrame({"category": ["tea", category], "product": ["a", product], "cost": 1.2})
    found = read_dated_costs(costs, panel, Dialect())
    assert list(found.product) == [0]
    assert f"their category, such as '{category}': 1" in found.notes[0]


def test_a_repeated_row_with_a_fixed_cost_is_named(panel):
    _, (note,) = read_dated_changes(
        plan(product=["a", "a"], fixed_cost=50), panel, Dialect(), FIRST
    )
    assert "its fixed_cost counts twice" in note


def test_a_price_that_has_ended_is_not_the_next_one(panel):
    rows = [("a", "2024-01-01", "9999-12-31", 2.0), ("a", "2024-09-02", "2024-09-08", 1.0)]
    rows += [("b", "2024-01-01", None, 3.0)]
    prices = pd.DataFrame(rows, columns=["product", "valid_from", "valid_to", "price"])
    assert list(upcoming(prices, Dialect(), [panel], None).shelves.values[0]) == [2.0, 3.0]
