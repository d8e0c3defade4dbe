"""Calendar days in their many spellings. The whole column decides what 01/02/2024 means."""

import re
import unicodedata
from collections.abc import Callable
from datetime import date

import numpy as np
import pandas as pd

from dyndemand.readers.tables.format import DATE_ORDERS, insist
from dyndemand.readers.tables.times.reading import Clues, Reading

TIME_REMEDY = "Write a number, or a date such as 2024-01-31."
PERIODS = ("week", "month")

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
_TWO_NUMBERS = r"\d{4} \d\d?|\d\d? \d{4}"
_PAST_DECEMBER = r"(19|20)\d\d ?(1[3-9]|[2-4]\d|5[0-3])|(1[3-9]|[2-4]\d|5[0-3]) (19|20)\d\d"
_QUARTER = r"(\d{4}) q ([1-4])|q ([1-4]) (\d{4})"
_AS_ELSEWHERE = "is read as {}, as the other data are written. If that is wrong, write 2024-01-31."


def read_days(text: pd.Index, clues: Clues, *, years: bool = False) -> Reading:
    """A week, a month, a quarter or, with `years`, a year is its first day. Raises Unreadable."""
    shapes = _shapes(text)
    if years:
        text = text.where(~shapes.str.fullmatch(r"(?:19|20)\d\d"), text + "-01-01")
    period, is_borrowed = None, False
    if shapes.str.fullmatch(_TWO_NUMBERS).any():
        period, is_borrowed = _period(text, clues)
    readings = _readings(text, weekly=period == "week")
    insist(np.any([~np.isnat(days) for days in readings.values()], axis=0), TIME_REMEDY)
    as_text = np.array([days.astype(str) for days in readings.values()])
    by_order = (as_text != as_text[0]).any(axis=0)
    spelling: str | None
    if by_order.any():
        spelling, is_borrowed = _order(readings, clues)
        _require_one_order(readings, spelling, shapes, by_order)
        days, how = readings[spelling], f"dates, {spelling.replace('_', ' ')}"
    else:
        spelling, days, how = period, readings["day_first"], "months" if period else "dates"
        if period == "week" or shapes.str.contains(rf"\b{_WEEK}\b").any():
            how = "ISO weeks"
    after = [_after(day, shape, period == "week") for day, shape in zip(days, shapes, strict=True)]
    remark = _AS_ELSEWHERE.format(how) if is_borrowed else ""
    clock = pd.DatetimeIndex(days).as_unit("us")
    return Reading(clock, how, spelling, np.array(after, "datetime64[D]"), remark=remark)


def weeks_in(text: pd.Index) -> bool:
    """2024-05 is a month, unless other values go on to 2024-13."""
    return bool(_shapes(text).str.fullmatch(f"(?:{_PAST_DECEMBER})").any())


def _period(text: pd.Index, clues: Clues) -> tuple[str, bool]:
    """What 2024-05 is, and whether only other data say so."""
    if clues.option in PERIODS:
        return str(clues.option), False
    if weeks_in(text):
        return "week", False
    if clues.period:
        return clues.period, False
    if weeks_in(clues.siblings()):
        return "week", False
    return ("week", True) if clues.calendar.spelling == "week" else ("month", False)


def _order(readings: dict[str, np.ndarray], clues: Clues) -> tuple[str, bool]:
    """Which number is the day, and whether only other data say so. Raises Unreadable."""
    if clues.option in readings:
        return str(clues.option), False
    best = _best_orders(readings)
    first = readings[best[0]]
    alike = np.all([readings[order] == first for order in best], axis=0)
    if len(best) == 1 or np.isnat(first).any():
        return best[0], False
    others = _readings(clues.siblings(), weekly=True)
    valid = np.any([~np.isnat(days) for days in others.values()], axis=0)
    pooled = {order: np.append(readings[order], others[order][valid]) for order in best}
    fitting = [order for order in _best_orders(pooled) if not np.isnat(pooled[order]).any()]
    if len(fitting) == 1:
        return fitting[0], False
    if clues.calendar.spelling in fitting:
        return str(clues.calendar.spelling), not alike.all()
    insist(
        alike,
        "No date in the column shows which number is the day. Set "
        + " or ".join(f"data.format.time={order}" for order in best)
        + ".",
    )
    return best[0], False


def _require_one_order(
    readings: dict[str, np.ndarray], order: str, shapes: pd.Index, by_order: np.ndarray
) -> None:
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


def _any_open(readings: dict[str, np.ndarray], rows: np.ndarray) -> bool:
    return bool((~np.isnat(readings["day_first"]) & ~np.isnat(readings["month_first"]))[rows].any())


def _best_orders(readings: dict[str, np.ndarray]) -> list[str]:
    """Those that read the most dates."""
    read = {order: np.count_nonzero(~np.isnat(days)) for order, days in readings.items()}
    best = [order for order in readings if read[order] == max(read.values())]
    if best[1:] and best[-1] == "year_first":
        # Nearly any 31.01.24 can be read year first, but then a month spreads over decades.
        years = [np.ptp(pd.DatetimeIndex(readings[order]).dropna().year) for order in best]
        best = best[:-1] if years[-1] > min(years[:-1]) + _MOST_YEARS else best
    return best


def _readings(text: pd.Index, weekly: bool) -> dict[str, np.ndarray]:
    words = [_words(day) for day in text]
    return {
        order: np.array([_day(day, order, weekly) for day in words], dtype="datetime64[D]")
        for order in DATE_ORDERS
    }


def _shapes(text: pd.Index) -> pd.Index:
    return pd.Index([" ".join(_words(day)) for day in text], dtype="str")


def _after(first: np.datetime64, shape: str, weekly: bool) -> np.datetime64:
    """The day after the period that these words name."""
    has_two_numbers = re.fullmatch(_TWO_NUMBERS, shape)
    if re.fullmatch(rf"\d+ {_WEEK} \d+|{_WEEK} \d+ \d+", shape) or (has_two_numbers and weekly):
        return first + np.timedelta64(7, "D")
    if has_two_numbers or re.fullmatch(r"\D+ \d{4}|\d{4} \D+", shape):
        months = 1
    elif re.fullmatch(_QUARTER, shape):
        months = 3
    elif re.fullmatch(r"\d{4}", shape):
        months = 12
    else:
        return first + np.timedelta64(1, "D")
    return (first.astype("datetime64[M]") + np.timedelta64(months, "M")).astype("datetime64[D]")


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
    if re.fullmatch(_QUARTER, shape):
        quarter, year = sorted(numbers, key=len)
        return _valid(date, year, 3 * int(quarter) - 2, 1)
    if re.fullmatch(_TWO_NUMBERS, shape):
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
