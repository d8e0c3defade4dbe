"""Weeks or months that start again each year, beside a column of years."""

from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd
from jaxtyping import Int

from dyndemand.readers.tables.format import Unreadable, insist
from dyndemand.readers.tables.times.days import PERIODS, read_days
from dyndemand.readers.tables.times.reading import Clues, Reading

_COUNT_ON = "Give dates, or count the periods on from year to year."
_MOST_IN_A_MONTH = 6  # weeks


def restarts(year: Int[np.ndarray, "pairs"], number: Int[np.ndarray, "pairs"]) -> bool:
    spans = pd.Series(number).groupby(year).agg(["min", "max"])
    return bool((spans["min"] < spans["max"].shift()).any())


def with_years(
    year: Int[np.ndarray, "pairs"], number: Int[np.ndarray, "pairs"], clues: Clues, header: str
) -> Reading:
    """`header` is that of the years. Raises Unreadable."""
    period = _period_of(year, number, clues)
    insist(
        np.full(len(year), period is not None),
        f"It counts within the year of column {header!r}, and nothing shows that it counts weeks "
        f"or months. If it does, set data.format.time=week or data.format.time=month. {_COUNT_ON}",
    )
    if period == "week":
        year = _iso_years(year, number)
    text = pd.Index([f"{y}-{n:02}" for y, n in zip(year, number, strict=True)])
    try:
        reading = read_days(text, Clues(period))
    except Unreadable as error:
        remedy = f"By the ISO calendar, the year in column {header!r} has no such {period}."
        raise Unreadable(error.valid, f"{remedy} {_COUNT_ON}") from None
    return replace(
        reading,
        how=f"{reading.how} (with {header})",
        remark=f"is joined with column {header!r}, and read as {reading.how} from "
        f"{reading.clock.min():%Y-%m-%d}. To keep the numbers, set data.format.time=number.",
    )


def _period_of(year: np.ndarray, number: np.ndarray, clues: Clues) -> str | None:
    if clues.option in PERIODS:
        return clues.option
    if restarts(year, number) and number.max() <= _MOST_IN_A_MONTH:
        return None
    if clues.period:
        return clues.period
    if clues.calendar.spelling in PERIODS:
        return clues.calendar.spelling
    return {12: "month", 52: "week", 53: "week"}.get(int(number.max()))


def _iso_years(year: np.ndarray, week: np.ndarray) -> np.ndarray:
    """The first days of 2021 lie in week 53, which is that of 2020."""
    is_long = np.array([date(each, 12, 28).isocalendar().week == 53 for each in year])
    return year - ((week == 53) & ~is_long & ~np.isin(year, year[week == 52]))
