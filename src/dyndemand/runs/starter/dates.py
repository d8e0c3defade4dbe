"""Dates that a file spreads over several columns, such as the year and the week."""

import numpy as np
import pandas as pd

from dyndemand.errors import require
from dyndemand.panel.calendar import WEEK, is_dated
from dyndemand.readers.tables.times.headers import is_year, period_named
from dyndemand.runs.starter.files import File
from dyndemand.runs.starter.profiles import Column, times_among

_MOST_DAYS, _MOST_MONTHS = 31, 12


def join_dates(file: File) -> None:
    """The day alone would pass for the time, and put all months on top of each other."""
    if any(column.is_dated for column in times_among(file.columns)):
        return
    numeric = [column for column in file.columns if column.is_numeric and column.is_id]
    years = [c for c in numeric if is_year(c.header)]
    months = [c for c in numeric if period_named(c.header) == "month"]
    months = [c for c in months if not (c.numbers > _MOST_MONTHS).any()]
    days = [c for c in numeric if c.says("day") and WEEK < np.nanmax(c.numbers) <= _MOST_DAYS]
    if not (months and days):
        return
    require(
        years,
        f"{file.path} has {months[0].header} and {days[0].header}, but no year. Add a column of "
        "years or of dates.",
    )
    year, month, day = years[0], months[0], days[0]
    parts = {"year": year.numbers + 2000 * (year.numbers < 100), "month": month.numbers}
    dates = pd.to_datetime(pd.DataFrame({**parts, "day": day.numbers}), errors="coerce")
    of = f"{year.header}, {month.header} and {day.header}"
    file.table.check(day.header, dates.notna().to_numpy(), f"{of} make no date. Correct the row.")
    file.add("date", dates.to_numpy(), f"is made of {of}", [year, month, day])


def date_weeks(file: File, like: Column) -> None:
    """A single year's weeks stay numbers by themselves, but the receipts' time `like` has dates."""
    time, dates = file.roles["time"], like.table.times(like.header)
    if not is_dated(dates) or is_dated(file.table.times(time.header)):
        return
    own = file.table.beside(dates).times(time.header, local=True)
    if is_dated(own):
        what = f"is the first day of each {time.header}, since the receipts have dates"
        file.roles["time"] = file.add("date", own.to_numpy(), what, [time, *years_beside(file)])


def years_beside(file: File) -> list[Column]:
    """The columns that tell the reader in which year the file's weeks or months lie."""
    time = file.roles.get("time")
    if time is None or time.is_dated or time.is_year_and_week:
        return []
    return [column for column in file.free if is_year(column.header)]
