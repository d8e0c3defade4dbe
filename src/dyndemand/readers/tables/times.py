"""Columns of times: numbers, numbers that stand for dates, and dates with a clock and a zone."""

from contextlib import suppress
from datetime import timedelta, timezone

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from dyndemand.readers.tables.days import TIME_REMEDY, read_days
from dyndemand.readers.tables.format import Unreadable, insist
from dyndemand.readers.tables.numbers import look_numeric

_SPLIT = r"^(?P<day>.*?)(?:(?:[ ,:_]+|T| at )(?P<clock>\d\d?:\d\d.*)|T(?P<tight>\d{4}.*))?$"
_CLOCK = (
    r"(?i)^(?P<hour>\d\d?):?(?P<minute>\d\d)(?::?(?P<second>\d\d(?:[.,]\d+)?))?"
    r"[\s\pZ]*(?:(?P<half>[AP])\.?M\.?)? ?(?P<zone>Z|[A-Z]{3,4})?"
    r" ?(?:(?P<sign>[+-])(?P<hours>\d\d?)(?::?(?P<minutes>\d\d))?)?$"
)
# Names such as CST, IST and BST stand for several zones each.
_ZONES = {
    **{"Z": 0, "UTC": 0, "GMT": 0, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3, "JST": 9},
    **{"EST": -5, "EDT": -4, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7},
}
_UNIT = r"(?i)^(?:week|wk|kw|cw|w|day|period)[ ._-]*"
_EXCEL_EPOCH = np.datetime64("1899-12-30", "us")
_EXCEL_2000_TO_2050 = (36526, 54789)


def bare_numbers(text: pd.Index) -> pd.Index | None:
    """The values without a word such as "week", if most are numbers and so no dates."""
    if text.str.match(r"\d{4}-\d").all():
        return None
    sample = text[:: len(text) // 1000 + 1]
    if sample.str.fullmatch(r"[01]?\d\.20\d\d").all():  # 03.2024 is a month
        return None
    if look_numeric(sample.str.replace(_UNIT, "", regex=True)).mean() < 0.5:
        return None
    insist(~text.str.fullmatch(r"0\d\.\d\d\.?"), "A date needs its year, as in 2024-01-31.")
    return text.str.replace(_UNIT, "", regex=True)


def times_from_numbers(numbers: pd.Index, option: str | None) -> tuple[pd.Index, str]:
    """Distinct numbers as times, and how they were read. Raises Unreadable."""
    if numbers.dtype.kind == "f" and (numbers % 1 == 0).all() and abs(numbers).max() < 2**53:
        numbers = numbers.astype("int64")
    low, high, whole = numbers.min(), numbers.max(), numbers.dtype.kind == "i"
    if option == "number":
        return numbers, "numbers"
    if option == "excel" or _EXCEL_2000_TO_2050[0] <= low <= high < _EXCEL_2000_TO_2050[1]:
        insist((numbers > 60) & (numbers < 10**5), "This is no serial date of Excel's. Correct it.")
        seconds = np.round(numbers.to_numpy(float) * 86400).astype("timedelta64[s]")
        return pd.DatetimeIndex(_EXCEL_EPOCH + seconds), "Excel's serial dates"
    spellings = {
        r"((?:19|20)\d\d)(0[1-9]|1[0-2])([0-3]\d)": r"\1-\2-\3",
        r"([0-3]?\d)([0-3]\d)((?:19|20)\d\d)": r"\1/\2/\3",
        **({r"(\d{4})(\d\d)": r"\1-W\2"} if option == "week" else {}),
    }
    if whole and 10**5 <= low <= high < 10**8:
        text = numbers.astype("str")
        for digits, spelled in spellings.items():
            if text.str.fullmatch(digits).all():
                days, how = read_days(text.str.replace(digits, spelled, regex=True), option)
                return pd.DatetimeIndex(days).as_unit("us"), f"{how} (written as digits)"
    return numbers, "numbers"


def times_from_text(text: pd.Index, option: str | None, local: bool) -> tuple[pd.Index, str]:
    """Distinct dates, and how they were read. Raises Unreadable.

    Times with several UTC offsets come in UTC. `local` gives clock times, without their zone.
    """
    values = pa.array(text)
    with suppress(pa.ArrowInvalid):  # Not all are ISO dates without a zone.
        return pd.DatetimeIndex(values.cast(pa.timestamp("us")).to_numpy()), "dates"
    parts = pc.extract_regex(values, _SPLIT)
    day, clock, tight = (_field(parts, name) for name in ("day", "clock", "tight"))
    day_code, days = day.factorize()
    clock_code, clocks = (clock + tight).factorize()
    with_clock, offset = (part[clock_code] for part in _clocks(clocks))
    try:
        days, how = read_days(days, option)
    except Unreadable as error:
        raise Unreadable(error.valid[day_code], error.remedy) from None
    insist(~np.isnat(with_clock), f"{TIME_REMEDY[:-1]} 09:30, with any zone as in 09:30+01:00.")
    times, zoned = pd.DatetimeIndex(days[day_code] + with_clock), ~np.isnan(offset)
    insist(zoned | ~zoned.any(), "Give all times a zone, or none.")
    if local or not zoned.any():
        return times, how
    instants = (times - offset.astype("timedelta64[m]")).tz_localize("UTC")
    if np.ptp(offset) == 0:
        return instants.tz_convert(timezone(timedelta(minutes=offset[0]))), how
    return instants, how


def _clocks(text: pd.Index) -> tuple[np.ndarray, np.ndarray]:
    """The time since midnight or NaT, and the minutes ahead of UTC or NaN."""
    parts = pc.extract_regex(pa.array(text.where(text != "", "00:00")), _CLOCK)

    def number(name: str) -> np.ndarray:
        digits = "0" + _field(parts, name).str.replace(",", ".")
        return pa.array(digits).cast(pa.float64()).to_numpy()

    hour, minute, second = number("hour"), number("minute"), number("second")
    half, zone, sign = (_field(parts, name).str.upper() for name in ("half", "zone", "sign"))
    named = zone.map(_ZONES).to_numpy(float, na_value=np.nan)
    valid = (_field(parts, "hour") != "") & ((zone == "") | ~np.isnan(named))
    valid &= (hour < np.where(half == "", 24, 13)) & (minute < 60) & (second < 60)
    valid &= number("hours") < 24
    hour = np.where(half == "", hour, hour % 12 + 12 * (half == "P"))
    since = np.round((3600 * hour + 60 * minute + second) * 1e6).astype("timedelta64[us]")
    ahead = np.where(sign == "-", -1, 1) * (60 * number("hours") + number("minutes"))
    return np.where(valid, since, np.timedelta64("NaT")), np.where(sign == "", 60 * named, ahead)


def _field(parts: pa.StructArray, name: str) -> pd.Index:
    return pd.Index(pc.struct_field(parts, name).fill_null(""), dtype="str")
