"""The days on which each row of a table of promotions holds."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from dyndemand.errors import require
from dyndemand.panel.calendar import WEEK, WEEKDAYS, days_of, is_dated
from dyndemand.readers.bounds import with_bounds
from dyndemand.readers.tables import Table

# What such tables call their times, if `data.columns` has no name that they use.
_HEADERS = {
    "time": "time|week|week_no|week_number|date|day|week_start|week_starting|period|month",
    "week_end": "week_end|week_ending|week_end_date",
}
_LONGEST_PERIOD = 31  # days


class Spells(NamedTuple):
    begin: Float[np.ndarray, "rows"]
    end: Float[np.ndarray, "rows"]  # the first day after it
    reading: str


def with_time_headers(table: Table) -> Table:
    named = {ours: f"{table.renamed.get(ours, ours)}|{usual}" for ours, usual in _HEADERS.items()}
    table = replace(table, renamed={**table.renamed, **named})
    return with_bounds(table, "start", "end", known=_HEADERS)


def spells_in(table: Table, bought: Table) -> Spells:
    """`bought` has the lines of all categories, which show what a week's number stands for."""
    column = next((name for name in ("start", "time", "week_end") if name in table), None)
    if column is None:
        table.refuse_missing("time", " Or give it the columns start and end.")
    like = bought.times("time")
    if dated := is_dated(like):
        table = table.beside(like, bought.spelling("time"))
    times = table.times(column, local=True)
    if dated and not is_dated(times):
        begin, end = _numbered(table, column, bought)
        if "end" in table:
            end = _numbered(table, "end", bought)[1]
        return _checked(table, begin, end, f"on the days that have its number in {bought.name}")
    require(
        dated == is_dated(times),
        f"Times are dates in {table.name} and numbers in {bought.name}. Use one kind in both.",
    )
    begin = np.floor(days_of(times))
    if column == "week_end":
        return Spells(begin + 1 - WEEK, begin + 1, "for the week that ends on its date")
    if "end" in table:
        end = np.ceil(table.ends("end", like))
        return _checked(table, begin, end, "from its start to its end, inclusive")
    table.check(
        column,
        np.full(len(table), column == "time"),
        "A promotion with a start needs its last day, in a column end. If that goes by another "
        "name, set data.columns.end=NAME.",
    )
    return _periods(table, times, begin)


def _periods(table: Table, times: pd.Index, begin: np.ndarray) -> Spells:
    """A single date stands for its week or month if all the dates are a week's or month's first."""
    end, header = np.ceil(table.ends("time", times)), str(table["time"].name).lower()
    if not is_dated(times) or (end - begin > 1).any():
        return Spells(begin, end, "for the period that it names")
    days = np.unique(begin)
    if (times.day == 1).all() and (len(days) > 2 or "month" in header):
        return Spells(begin, begin + times.days_in_month.to_numpy(), "for its month")
    if len(np.unique(days % WEEK)) == 1 and (len(days) > 2 or "week" in header):
        first = WEEKDAYS[int(days[0] % WEEK)].title()
        return Spells(begin, begin + WEEK, f"for the week that begins on its {first}")
    if "week" in header:
        return Spells(begin, begin + WEEK, "for the seven days from its date")
    return Spells(begin, end, "for its day alone. For longer, give it a column end")


def _numbered(table: Table, column: str, bought: Table) -> tuple[np.ndarray, np.ndarray]:
    """The first day of each numbered week and the day after it, or NaN if no receipt has it."""
    headers = (str(table[column].name), _HEADERS["time"].removeprefix("time|"))
    header = next((each for each in headers if bought.has_header(each)), "time")
    numbers = replace(bought, renamed={"time": header}).times("time")
    if is_dated(numbers):
        table.refuse(
            0,
            column,
            f"It is a number, and {bought.name} has dates and no column of such numbers. Write "
            "the date on which the week begins, or the year and week, as in 2024-W05.",
        )
    day = pd.Series(np.floor(days_of(bought.times("time", local=True))))
    spans = day.groupby(numbers.to_numpy()).agg(["min", "max"])
    spans = spans.reindex(table.times(column))
    table.check(
        column,
        ~(spans["max"] - spans["min"] >= _LONGEST_PERIOD).to_numpy(),
        f"In {bought.name}, that number has days that lie over a month apart. Write the date on "
        "which the week begins, or the year and week, as in 2024-W05.",
    )
    return spans["min"].to_numpy(), spans["max"].to_numpy() + 1


def _checked(table: Table, begin: np.ndarray, end: np.ndarray, reading: str) -> Spells:
    if "end" in table:
        table.check("end", ~(end <= begin), "It lies before the start. Correct one of the two.")
    return Spells(begin, end, reading)
