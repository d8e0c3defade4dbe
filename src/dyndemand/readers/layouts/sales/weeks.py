"""The weeks of a table of sales, whose rows may be of days or of weeks."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from dyndemand.errors import require
from dyndemand.panel.calendar import WEEK, WEEKDAYS, day_in_words, days_of, is_dated, times_of
from dyndemand.panel.ragged import changes, first_rows, order_by, ranks
from dyndemand.readers.layouts.sales.lines import Lines
from dyndemand.readers.layouts.sales.options import Weekly
from dyndemand.readers.notes import Notes
from dyndemand.readers.tables import Table
from dyndemand.readers.tables.rows import words_of
from dyndemand.readers.tables.times.headers import names_the_end, period_named

_BY_WEEK = "Export the sales by week or by day."
_MOST_WEEKS, _MOST_YEARS = 5_000, 5
_ENOUGH = 2_000_000  # rows, to see on which day prices change
_WHOLE = 0.97  # of a week's usual trade, which its days must cover
_MOST_OF_IT = 0.6  # the same for a store's week, in which a holiday may close it
_BUSY = 10  # rows with a sale on a store's usual day, so that a day without any is no chance


class Calendar(NamedTuple):
    first: int  # the day on which week 0 begins
    like: pd.Index  # of the kind of the times
    weekday: Float[np.ndarray, "7"] | None = None  # each day's share of the units, from Monday on
    label: int = 0  # days from a week's first to the date that the table gives it

    @property
    def length(self) -> int:
        return WEEK if is_dated(self.like) else 1

    def days(self, week: np.ndarray) -> np.ndarray:
        return self.first + self.length * week

    def times(self, week: np.ndarray) -> pd.Index:
        return times_of(self.days(week), self.like)

    def in_words(self, week: int) -> str:
        return day_in_words(self.first + self.length * week, self.like)


def days_in(table: Table) -> Int[np.ndarray, "rows"]:
    time = table.times("time", local=True)
    day = days_of(time)
    if not is_dated(time):
        is_whole = (day % 1 == 0) & (np.abs(day) < 2**31)
        table.check("time", is_whole, "Write a date, or the number of the week.")
    return np.floor(day).astype(np.int32)


def in_weeks(table: Table, lines: Lines, options: Weekly, notes: Notes) -> tuple[Lines, Calendar]:
    """The lines with their weeks as `time`, without those of partial weeks."""
    like, daily = table.times("time", local=True)[:0], False
    if is_dated(like):
        daily = _is_daily(table, lines, options)
        calendar = (_of_days if daily else _of_weeks)(table, lines, options, notes)
    else:
        _require_week_numbers(table, lines, options)
        calendar = Calendar(int(lines.time.min()), like)
    # A week's date may be a little off, as it is after a holiday.
    margin = WEEK // 2 - calendar.label if is_dated(like) and not daily else 0
    week = (lines.time - calendar.first + margin) // calendar.length
    require(
        week.max() < _MOST_WEEKS,
        f"The times of {table.name} span {week.max():,} weeks. Write dates, or number the weeks "
        "one by one. If the numbers stand for dates, set data.format.time to week or excel.",
    )
    kept = np.ones(len(week), bool)
    if options.partial_weeks == "auto":
        partial = _partial_days if daily else _partial_weeks
        kept = ~partial(lines, week, calendar, notes)
        require(kept.any(), f"The sales in {table.name} cover no whole week. Give more days.")
    if daily:
        calendar = calendar._replace(weekday=_weekdays(lines.time[kept], lines.units[kept]))
    first = int(week[kept].min())
    calendar = calendar._replace(first=calendar.first + calendar.length * first)
    return replace(lines, time=week - first).take(kept), calendar


def _require_week_numbers(table: Table, lines: Lines, options: Weekly) -> None:
    header, gaps = str(table["time"].name), np.diff(np.unique(lines.time))
    require(
        options.period != "day" and options.week_start == "auto",
        f"Days and weekdays need dates, and the times in {table.name} are numbers. Write dates, "
        "or leave data.weekly.period and data.weekly.week_start at auto.",
    )
    if options.period == "week":
        return
    overrule = "If they do count weeks, set data.weekly.period=week."
    if period_named(header) == "month":
        table.refuse(0, "time", f"Months hide a week's deal. {_BY_WEEK} {overrule}")
    if {"day", "tag"}.intersection(words_of(header)) or (len(gaps) > 1 and gaps.min() > 1):
        table.refuse(
            0, "time", f"These numbers seem not to count weeks. Write dates instead. {overrule}"
        )
    if _starts_anew(lines, gaps):
        table.refuse(
            int(lines.time.argmin()),
            "time",
            "These weeks seem to start anew each year. Add a column of years, or write each as in "
            "2024-W05. If they count on from the first, set data.weekly.period=week.",
        )


def _starts_anew(lines: Lines, gaps: np.ndarray) -> bool:
    """Weeks from 1 to 52 that leave out a season, come in another order, or come twice."""
    if lines.time.min() != 1 or lines.time.max() not in (52, 53):
        return False
    steps = np.diff(pd.unique(lines.time))
    is_rotated = np.count_nonzero(steps != 1) == 1 and steps.min() < -50
    sold = lines.units > 0
    count = np.bincount(ranks(lines.store[sold], lines.product[sold], lines.time[sold]))
    are_twice = np.mean(count > 1) > 0.1 and count.max() <= _MOST_YEARS
    return bool(gaps.max() > 4 or is_rotated or are_twice)


def _is_daily(table: Table, lines: Lines, options: Weekly) -> bool:
    if options.period != "auto":
        return options.period == "day"
    days = np.unique(lines.time)
    if table.spelling("time") == "month" or (len(days) > 1 and np.diff(days).min() > WEEK + 3):
        apart = f"The dates lie {np.median(np.diff(days)):.0f} days apart. " * (len(days) > 1)
        table.refuse(
            0,
            "time",
            f"{apart}Sales by month, or by any period above a week, mix deals with regular "
            f"prices. {_BY_WEEK} If each row is one week's, set data.weekly.period=week.",
        )
    first = first_rows(ranks(lines.store, lines.time))
    gaps = np.diff(lines.time[first])[~changes(lines.store[first])[1:]]
    return bool(len(gaps) and np.mean(gaps < WEEK - 2) > 0.25)


def _of_weeks(table: Table, lines: Lines, options: Weekly, notes: Notes) -> Calendar:
    usual = int(np.bincount(lines.time % WEEK).argmax())
    ends = options.dated_by == "last_day"
    if options.dated_by == "auto" and table.spelling("time") != "week":
        ends = names_the_end(str(table["time"].name))
    label = (WEEK - 1) * ends
    if options.week_start != "auto":
        label = (usual - WEEKDAYS.index(options.week_start)) % WEEK
        require(
            options.dated_by == "auto" or label == (WEEK - 1) * ends,
            f"The weeks of {table.name} are dated on {WEEKDAYS[usual].title()}s, which "
            "data.weekly.week_start and data.weekly.dated_by contradict. Set only one of them.",
        )
    said = f"The weeks of {table.name} begin on {WEEKDAYS[(usual - label) % WEEK].title()}"
    if label == WEEK - 1:
        notes.append(f"{said}, as each is dated by its last day.")
    elif options.dated_by == options.week_start == "auto" and table.spelling("time") != "week":
        notes.append(f"{said}. If a date is its week's last, set data.weekly.dated_by=last_day.")
    else:
        notes.append(f"{said}.")
    off = lines.time % WEEK != usual
    notes.tally(off, "Rows dated on another weekday, which count for the nearest week")
    earliest = int(lines.time.min()) + WEEK // 2
    first = earliest - (earliest - usual) % WEEK - label
    return Calendar(first, table.times("time", local=True)[:0], label=label)


def _of_days(table: Table, lines: Lines, options: Weekly, notes: Notes) -> Calendar:
    if options.week_start != "auto":
        start, why = WEEKDAYS.index(options.week_start), "."
    elif (found := _day_of_changes(lines)) is not None:
        start, why = found, ", when most prices change. data.weekly.week_start sets another day."
    else:
        start, why = 0, ". No weekday stands out for new prices. data.weekly.week_start sets one."
    notes.append(
        f"The days of {table.name} are summed to weeks that begin on {WEEKDAYS[start].title()}{why}"
    )
    earliest = int(lines.time.min())
    return Calendar(earliest - (earliest - start) % WEEK, table.times("time", local=True)[:0])


def _day_of_changes(lines: Lines) -> int | None:
    series = ranks(lines.store, lines.product)
    rows = np.flatnonzero((lines.price > 0) & (series % (len(series) // _ENOUGH + 1) == 0))
    rows = rows[order_by(series[rows], lines.time[rows])]
    day, price = lines.time[rows], lines.price[rows]
    slack = np.zeros(len(rows)) if lines.slack is None else lines.slack[rows]
    follows = (np.diff(ranks(day)) == 1) & (np.diff(series[rows]) == 0)
    moves = np.abs(np.diff(price)) > 0.03 * price[1:] + slack[1:] + slack[:-1]
    count = np.bincount(day[1:][follows & moves] % WEEK, minlength=WEEK)
    usual = np.median(count)
    return int(count.argmax()) if count.max() > 1.5 * usual + 2 * np.sqrt(usual) + 1 else None


def _weekdays(day: np.ndarray, units: np.ndarray) -> Float[np.ndarray, "7"]:
    """From the mean day of each kind, so that a part of a week does not count for a whole."""
    total = np.bincount(day % WEEK, np.where(units > 0, units, 0), WEEK)
    mean = total / np.bincount(np.arange(day.min(), day.max() + 1) % WEEK, minlength=WEEK).clip(1)
    return mean / mean.sum() if mean.any() else np.full(WEEK, 1 / WEEK)


def _partial_days(
    lines: Lines, week: np.ndarray, calendar: Calendar, notes: Notes
) -> Bool[np.ndarray, "rows"]:
    """The first and last week if the data cut them, and a store's week that lacks many days."""
    days = calendar.first + np.arange(WEEK * (week.max() + 1))
    share = _weekdays(lines.time, lines.units)[days % WEEK]
    inside = (days >= lines.time.min()) & (days <= lines.time.max())
    is_short = np.ptp(lines.time) < WEEK - 2
    cut = (((share * inside).reshape(-1, WEEK).sum(axis=1) < _WHOLE) | is_short)[week]
    _tally_partial(cut, "the partial weeks at the ends of the data", notes)
    cell = lines.store.astype(np.int64) * len(days) + lines.time - calendar.first
    stores = int(lines.store.max()) + 1
    sales = np.bincount(cell, lines.units > 0, stores * len(days)).reshape(stores, -1, WEEK)
    is_busy = sales.sum(axis=(1, 2)) >= _BUSY * (sales > 0).sum(axis=(1, 2))
    covered = ((sales > 0) * share.reshape(-1, WEEK)).sum(axis=2)
    short = is_busy[:, None] & (covered < _MOST_OF_IT * covered.max(axis=1, keepdims=True))
    lacking = short[lines.store, week] & ~cut
    _tally_partial(lacking, "weeks in which their store has sales on only a few days", notes)
    return cut | lacking


def _partial_weeks(
    lines: Lines, week: np.ndarray, calendar: Calendar, notes: Notes
) -> Bool[np.ndarray, "rows"]:
    """A first or last week in which a store sold under half as much as in any week near it."""
    stores = np.bincount(week[first_rows(ranks(week, lines.store))])
    weeks = np.flatnonzero(stores)
    units = np.bincount(week, np.where(lines.units > 0, lines.units, 0))[weeks]
    mean, cut = units / stores[weeks], np.zeros(len(week), bool)
    for end, near in ((0, slice(1, 14)), (-1, slice(-14, -1))):
        is_clear = len(weeks) >= 8 and units[near].min() >= 100
        if is_clear and mean[end] < min(mean[near].min(), np.median(mean[near]) * 0.9) / 2:
            rows = week == weeks[end]
            said = f"the week of {calendar.in_words(weeks[end])}, which sold too little to be whole"
            _tally_partial(rows, said, notes)
            cut |= rows
    return cut


def _tally_partial(rows: np.ndarray, what: str, notes: Notes) -> None:
    notes.tally(rows, f"Dropped rows of {what} (data.weekly.partial_weeks=keep keeps them)")
