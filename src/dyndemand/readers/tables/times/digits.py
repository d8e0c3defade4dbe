"""Times that are numbers, and numbers that stand for dates: 45322, 20240131 and 202405."""

from dataclasses import replace

import numpy as np
import pandas as pd

from dyndemand.readers.tables.format import Unreadable, insist
from dyndemand.readers.tables.numbers import look_numeric
from dyndemand.readers.tables.times.days import PERIODS, read_days, weeks_in
from dyndemand.readers.tables.times.reading import Clues, Reading

_UNIT = r"(?i)^(?:week|wk|kw|cw|w|day|period)[ ._-]*"
_EXCEL_EPOCH = np.datetime64("1899-12-30", "us")
_EXCEL_2000_TO_2050 = (36526, 54789)
_DAYS = {
    r"((?:19|20)\d\d)(0[1-9]|1[0-2])([0-3]\d)": r"\1-\2-\3",
    r"([0-3]?\d)([0-3]\d)((?:19|20)\d\d)": r"\1/\2/\3",
}
_YEAR_AND_PART = r"(?:19|20)\d\d(?:[0-4]\d|5[0-3])"
_SET_PERIOD = "Set data.format.time=week, data.format.time=month or data.format.time=number."


def bare_numbers(text: pd.Index) -> pd.Index | None:
    """The values without a word such as "week", if most are numbers and so no dates."""
    if text.str.match(r"\d{4}-\d").all():
        return None
    sample = text[:: len(text) // 1000 + 1]
    if sample.str.fullmatch(r"[0-5]?\d\.20\d\d").all():  # 03.2024 is a month, and 40.2024 a week
        return None
    if look_numeric(sample.str.replace(_UNIT, "", regex=True)).mean() < 0.5:
        return None
    insist(~text.str.fullmatch(r"0\d\.\d\d\.?"), "A date needs its year, as in 2024-01-31.")
    return text.str.replace(_UNIT, "", regex=True)


def times_from_numbers(numbers: pd.Index, clues: Clues) -> Reading:
    """Raises Unreadable."""
    if numbers.dtype.kind == "f" and (numbers % 1 == 0).all() and abs(numbers).max() < 2**53:
        numbers = numbers.astype("int64")
    low, high, plain = numbers.min(), numbers.max(), Reading(numbers, "numbers")
    if clues.option == "number":
        return plain
    if clues.option == "excel" or _EXCEL_2000_TO_2050[0] <= low <= high < _EXCEL_2000_TO_2050[1]:
        insist((numbers > 60) & (numbers < 10**5), "This is no serial date of Excel's. Correct it.")
        seconds = np.round(numbers.to_numpy(float) * 86400).astype("timedelta64[s]")
        return _announced(Reading(pd.DatetimeIndex(_EXCEL_EPOCH + seconds), "Excel's serial dates"))
    if numbers.dtype.kind != "i" or high >= 10**8:
        return plain
    if clues.calendar.dated and 1970 <= low <= high < 2100:
        return read_days(numbers.astype("str"), clues, years=True)
    if low < 10**5:
        return plain
    text = numbers.astype("str")
    for digits, spelled in _DAYS.items():
        if text.str.fullmatch(digits).all():
            return _as_digits(read_days(text.str.replace(digits, spelled, regex=True), clues))
    if high < 10**6 and (clues.option in PERIODS or text.str.fullmatch(_YEAR_AND_PART).all()):
        return _periods(numbers, clues)
    return plain


def _periods(numbers: pd.Index, clues: Clues) -> Reading:
    """202405 is a week or a month. Within one year, such numbers also count periods rightly."""
    year, part = np.divmod(numbers.to_numpy(), 100)
    is_one_year = np.ptp(year) == 0
    period = clues.option if clues.option in PERIODS else _period_of(year, part, clues)
    if period is None:
        remedy = f"It may be a year with a week or with a month. {_SET_PERIOD}"
        insist(np.full(len(year), is_one_year and not clues.calendar.dated), remedy)
        remark = f"may hold a year with a week or with a month, as in {numbers[0]}, and is read as"
        return Reading(
            numbers, "numbers", remark=f"{remark} plain numbers. {_SET_PERIOD}", is_warning=True
        )
    text = pd.Index([f"{y}-{p:02}" for y, p in zip(year, part, strict=True)])
    try:
        return _as_digits(read_days(text, Clues(period)))
    except Unreadable as error:
        if is_one_year and clues.option is None and not clues.calendar.dated:
            return Reading(numbers, "numbers")
        raise Unreadable(
            error.valid,
            f"The column seems to hold a year and a {period}, but the ISO calendar has no such "
            f"{period}. Write the date on which each {period} begins, or count them on from year "
            "to year.",
        ) from None


def _period_of(year: np.ndarray, part: np.ndarray, clues: Clues) -> str | None:
    if part.max() > 12 or part.min() == 0:
        return "week"
    if np.isin(year[part == 12] + 1, year[part == 1]).any():  # as weeks, 40 would be left out
        return "month"
    if clues.period:
        return clues.period
    if weeks_in(clues.siblings()):
        return "week"
    return clues.calendar.spelling if clues.calendar.spelling in PERIODS else None


def _as_digits(reading: Reading) -> Reading:
    return _announced(replace(reading, how=f"{reading.how} (written as digits)"))


def _announced(reading: Reading) -> Reading:
    return replace(
        reading,
        remark=f"is read as {reading.how}, from {reading.clock.min():%Y-%m-%d}. To keep the "
        "numbers, set data.format.time=number.",
    )
