"""Calendar days in their many spellings. The whole column decides what 01/02/2024 means."""

import re
import unicodedata
from collections.abc import Callable
from datetime import date

import numpy as np
import pandas as pd

from dyndemand.readers.tables.format import DATE_ORDERS, insist

TIME_REMEDY = "Write a number, or a date such as 2024-01-31."

# English, German, French, Spanish, Italian, Portuguese and Dutch. A name may be cut short.
_MONTHS = (
    "january januar janvier enero gennaio janeiro januari janner",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_FILLER = re.compile(
    r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(st|nd|rd|th|er)\b|\b(of|de)\b|[年月日]"
)
_MOST_YEARS = 15
_WEEK = "(?:w|wk|week|kw|cw)"


def read_days(text: pd.Index, option: str | None) -> tuple[np.ndarray, str]:
    """The days as datetime64, and how they were read. A week is its Monday. Raises Unreadable."""
    words = [_words(day) for day in text]
    shapes = pd.Index([" ".join(day) for day in words])
    # 2024-05 is a month, unless the column goes on to 2024-13.
    weekly = option == "week" or shapes.str.fullmatch(r"\d{4} (1[3-9]|[2-5]\d)").any()
    readings = {
        order: np.array([_day(day, order, weekly) for day in words], dtype="datetime64[D]")
        for order in DATE_ORDERS
    }
    insist(np.any([~np.isnat(days) for days in readings.values()], axis=0), TIME_REMEDY)
    as_text = np.array([days.astype(str) for days in readings.values()])
    by_order = (as_text != as_text[0]).any(axis=0)
    if not by_order.any():
        weeks = weekly or shapes.str.contains(rf"\b{_WEEK}\b").any()
        return readings["day_first"], "ISO weeks" if weeks else "dates"

    order = option if option in readings else _only_order(readings)
    how = order.replace("_", " ")
    insist(
        ~np.isnat(readings[order]),
        f"The column is read {how}, as data.format.time or its other dates say. "
        "Write all its dates one way.",
    )
    if (~by_order).any() and pd.DatetimeIndex(readings[order][~by_order]).day.max() <= 12:
        insist(
            by_order | ~shapes.str.fullmatch(r"\d{4} \d+ \d+") | _any_open(readings, by_order),
            "Other dates of the column are written another way. A spreadsheet leaves this mix when "
            "it swaps day and month wherever it can. Export the dates again, as in 2024-01-31.",
        )
    return readings[order], f"dates, {how}"


def _any_open(readings: dict[str, np.ndarray], rows: np.ndarray) -> bool:
    return bool((~np.isnat(readings["day_first"]) & ~np.isnat(readings["month_first"]))[rows].any())


def _only_order(readings: dict[str, np.ndarray]) -> str:
    """The order that reads the most dates. Raises Unreadable if two read them differently."""
    read = {order: np.count_nonzero(~np.isnat(days)) for order, days in readings.items()}
    best = [order for order in readings if read[order] == max(read.values())]
    if best[1:] and best[-1] == "year_first":
        # Nearly any 31.01.24 can be read year first, but then a month spreads over decades.
        years = [np.ptp(pd.DatetimeIndex(readings[order]).dropna().year) for order in best]
        best = best[:-1] if years[-1] > min(years[:-1]) + _MOST_YEARS else best
    first = readings[best[0]]
    if not np.isnat(first).any():
        insist(
            np.all([readings[order] == first for order in best], axis=0),
            "No date in the column shows which number is the day. Set "
            + " or ".join(f"data.format.time={order}" for order in best)
            + ".",
        )
    return best[0]


def _words(day: str) -> list[str]:
    plain = "".join(c for c in unicodedata.normalize("NFKD", day) if not unicodedata.combining(c))
    return re.findall(r"[0-9]+|[^\W0-9_]+", _FILLER.sub(" ", plain.lower()))


def _day(words: list[str], order: str, weekly: bool) -> date | None:
    """The day that these words name, if the column has this order."""
    shape = " ".join(words)
    numbers = [word for word in words if word.isascii() and word.isdigit()]
    if found := re.fullmatch(rf"(\d{{4}}) {_WEEK} (\d\d?)(?: ([1-7]))?", shape):
        return _valid(date.fromisocalendar, found[1], found[2], found[3] or 1)
    if found := re.fullmatch(rf"{_WEEK} (\d\d?) (\d{{4}})", shape):
        return _valid(date.fromisocalendar, found[2], found[1], 1)
    if found := re.fullmatch(r"(\d{4})(\d\d)(\d\d)", shape):
        return _valid(date, *found.groups())
    if re.fullmatch(r"\d{4} \d\d?|\d\d? \d{4}", shape):
        part, year = sorted(numbers, key=len)
        return _valid(date.fromisocalendar if weekly else date, year, part, 1)
    if len(words) == len(numbers) + 1:
        month = _month(next(word for word in words if word not in numbers))
        if [len(number) for number in numbers] == [4]:
            return _valid(date, numbers[0], month, 1)
        if len(numbers) == 2:
            leads = len(numbers[0]) == 4 or (order == "year_first" and len(numbers[1]) < 4)
            day, year = numbers[::-1] if leads and words[0] in numbers else numbers
            return _valid(date, year, month, day)
    if len(words) == len(numbers) == 3:
        first, second, third = numbers
        if len(first) == 4 or order == "year_first":
            return _valid(date, first, second, third)
        return _valid(date, third, *((second, first) if order == "day_first" else (first, second)))
    return None


def _month(word: str) -> int:
    """Its number, or 0."""
    fitting = [n for n, names in enumerate(_MONTHS, start=1) if f" {word}" in f" {names}"]
    return fitting[0] if len(fitting) == 1 and len(word) >= 3 else 0


def _valid(make: Callable[[int, int, int], date], year: str, *rest: str | int) -> date | None:
    century = {2: 1900 if year >= "69" else 2000, 4: 0}.get(len(year))  # as strptime has it
    try:
        return None if century is None else make(century + int(year), *map(int, rest))
    except (ValueError, OverflowError):
        return None
