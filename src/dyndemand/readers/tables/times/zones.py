"""Whose clock counts. Weekdays, weeks and deals go by that of the shop."""

from contextlib import suppress
from dataclasses import replace
from datetime import timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pandas as pd

from dyndemand.readers.tables.times.reading import Reading

# One for each rule of daylight saving time that is in wide use.
_CHANGING = (
    *("America/New_York", "America/Chicago", "America/Denver", "America/Los_Angeles"),
    *("America/Anchorage", "America/Halifax", "America/St_Johns", "America/Santiago"),
    *("Europe/London", "Europe/Berlin", "Europe/Athens", "Asia/Jerusalem", "Africa/Cairo"),
    *("Australia/Sydney", "Australia/Adelaide", "Pacific/Auckland"),
)
_SAMPLE = 1000
_IN_UTC = (
    "has times in UTC, so days and weeks begin at midnight in UTC. Name the shops' zone, as in "
    "data.format.zone=America/Los_Angeles, or set data.format.zone=UTC if that is their clock."
)


def with_offsets(reading: Reading, minutes: np.ndarray) -> Reading:
    """Clock times that are so far ahead of UTC, in a zone that shows them, or else in UTC."""
    instants = (reading.clock - minutes.astype("timedelta64[m]")).tz_localize("UTC")
    if np.ptp(minutes) == 0:
        zone: tzinfo | None = timezone(timedelta(minutes=minutes[0]))
    else:
        zone = _zone_showing(instants, reading.clock)
    return replace(reading, instants=instants.tz_convert(zone or "UTC"))


def on_local_clock(reading: Reading, named: str | None, beside: tzinfo | None) -> Reading:
    """With the `named` zone, or else their own. Times in UTC take that of the data `beside` them.

    A column of midnights in UTC holds dates, as databases export them.
    """
    clock, instants = reading.clock, reading.instants
    if not isinstance(clock, pd.DatetimeIndex):
        return reading
    has_one_zone = instants is not None and _shows(instants, clock)
    in_utc = has_one_zone and instants is not None and _is_utc(instants.tz)
    if instants is None or (in_utc and clock.is_normalized):
        return replace(reading, instants=_localized(clock, named) if named else None)
    if named:
        return _converted(reading, instants.tz_convert(ZoneInfo(named)))
    if in_utc and beside is not None and not _is_utc(beside):
        # A fixed offset may be another in summer.
        reading = _converted(reading, instants.tz_convert(beside))
        remark = f"has times in UTC, which are read as {beside}, like the other data."
        return replace(reading, remark=f"{remark} If that is wrong, set data.format.zone.")
    if in_utc:
        return replace(reading, remark=_IN_UTC, is_warning=True)
    if has_one_zone:
        return reading
    has_utc = bool((instants.tz_localize(None) == clock).any())
    remark = (
        f"has times of several zones{', UTC among them' if has_utc else ''}, and each keeps its "
        "own clock. To put all on one clock, set data.format.zone."
    )
    return replace(reading, instants=None, remark=remark, is_warning=has_utc)


def _converted(reading: Reading, instants: pd.DatetimeIndex) -> Reading:
    how = f"{reading.how}, by the clock of {instants.tz}"
    return replace(
        reading, clock=instants.tz_localize(None), instants=instants, how=how, after=None
    )


def _localized(clock: pd.DatetimeIndex, zone: str) -> pd.DatetimeIndex:
    summer = np.ones(len(clock), dtype=bool)
    return clock.tz_localize(ZoneInfo(zone), ambiguous=summer, nonexistent="shift_forward")


def _zone_showing(instants: pd.DatetimeIndex, clock: pd.DatetimeIndex) -> tzinfo | None:
    some = slice(None, None, len(clock) // _SAMPLE + 1)
    for name in _CHANGING:
        with suppress(ZoneInfoNotFoundError):
            local = instants.tz_convert(zone := ZoneInfo(name))
            if _shows(local[some], clock[some]) and _shows(local, clock):
                return zone
    return None


def _shows(instants: pd.DatetimeIndex, clock: pd.DatetimeIndex) -> bool:
    return bool((instants.tz_localize(None) == clock).all())


def _is_utc(zone: tzinfo) -> bool:
    return zone.utcoffset(None) == timedelta(0)
