"""Times on one axis: days by the local clock for dates, and their own unit for numbers."""

import numpy as np
import pandas as pd
from jaxtyping import Float

WEEK, YEAR = 7, 365.25  # days
WHOLE_YEAR = 0.98  # of a year: with less, a season cannot be told from a trend
WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_FIRST_MONDAY = pd.Timestamp(2001, 1, 1)  # day 0


def is_dated(time: pd.Index) -> bool:
    return isinstance(time, pd.DatetimeIndex)


def days_of(time: pd.Index) -> Float[np.ndarray, "times"]:
    """For dates, the whole part modulo 7 is the place among the `WEEKDAYS`."""
    if is_dated(time):
        time = (time.tz_localize(None) - _FIRST_MONDAY) / pd.Timedelta(days=1)
    return time.to_numpy(float)


def times_of(days: np.ndarray, like: pd.Index) -> pd.Index:
    """The reverse, for whole days. Dates have no zone."""
    days = np.asarray(days, np.int64)
    return _FIRST_MONDAY + pd.to_timedelta(days, "D") if is_dated(like) else pd.Index(days)


def day_in_words(day: float, like: pd.Index) -> str:
    time = times_of(np.floor([day]), like)[0]
    return f"{time.day} {time:%B %Y}" if is_dated(like) else f"time {time}"


def share_seen(days: Float[np.ndarray, "sales"], began: Float[np.ndarray, "sales"]) -> float:
    """How much of a usual period's trade the last period holds. `began` starts each sale's period.

    It is the share of the earlier periods' sales that had been made by the same point. So a week
    is whole on its first day if nobody ever shops on the others.
    """
    last, offset = began == began.max(), days - began
    return float(np.mean(offset[~last] <= offset[last].max())) if (~last).any() else 1.0
