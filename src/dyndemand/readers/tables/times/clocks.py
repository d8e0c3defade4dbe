"""Dates in text, with a time of day and a zone if they have them."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from dyndemand.readers.tables.format import Unreadable, insist
from dyndemand.readers.tables.times.days import TIME_REMEDY, read_days
from dyndemand.readers.tables.times.reading import Clues, Reading
from dyndemand.readers.tables.times.zones import with_offsets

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
_DATE = (
    r"\d\d?([-/.] ?)\d\d?([-/.] ?)(\d\d|\d{4})|(19|20)\d\d[-/. ]?[0-5]\d|[0-5]?\d[-/.](19|20)\d\d"
)


def times_from_text(text: pd.Index, clues: Clues) -> Reading:
    """Raises Unreadable."""
    values = pa.array(text)
    with suppress(pa.ArrowInvalid):  # Not all are ISO dates without a zone.
        return Reading(pd.DatetimeIndex(values.cast(pa.timestamp("us")).to_numpy()), "dates")
    parts = pc.extract_regex(values, _SPLIT)
    day, clock, tight = (_field(parts, name) for name in ("day", "clock", "tight"))
    day_code, days = day.factorize()
    clock_code, clocks = (clock + tight).factorize()
    with_clock, offset = (part[clock_code] for part in _clocks(clocks))
    try:
        reading = read_days(days, clues, years=clues.calendar.dated)
    except Unreadable as error:
        raise Unreadable(error.valid[day_code], error.remedy) from None
    insist(~np.isnat(with_clock), f"{TIME_REMEDY[:-1]} 09:30, with any zone as in 09:30+01:00.")
    zoned = ~np.isnan(offset)
    insist(zoned | ~zoned.any(), "Give all times a zone, or none.")
    after = None if reading.after is None else reading.after[day_code]
    reading = replace(reading, clock=reading.clock[day_code] + with_clock, after=after)
    return with_offsets(reading, offset) if zoned.any() else reading


def open_dates(text: pd.Index) -> pd.Index:
    """If most values are dates such as 01/02/2024 or 2024-05, these without their times of day."""
    days = _field(pc.extract_regex(pa.array(text), _SPLIT), "day")
    found = np.asarray(days.str.fullmatch(f"(?:{_DATE})"), dtype=bool)
    return days[found & (2 * found.sum() >= len(days))].unique()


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
    since = np.where(valid, since, np.timedelta64("NaT", "us"))
    return since, np.where(sign == "", 60 * named, ahead)


def _field(parts: pa.StructArray, name: str) -> pd.Index:
    return pd.Index(pc.struct_field(parts, name).fill_null(""), dtype="str")
