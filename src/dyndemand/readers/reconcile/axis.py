"""Calendar arithmetic on the moments of a price log."""

from datetime import tzinfo
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from dyndemand.panel.calendar import days_of, is_dated, times_of

_SECONDS = 86_400  # of a day
_DAY = _SECONDS * 10**6  # microseconds


class Axis(NamedTuple):
    """Moments are microseconds for dates. For numbers they are the times, and a day is 1."""

    dated: bool
    zone: tzinfo | None = None  # if the moments are instants, and not clock times

    @classmethod
    def of(cls, time: pd.Index) -> "Axis":
        return cls(is_dated(time), getattr(time, "tz", None))

    @property
    def day(self) -> int:
        return _DAY if self.dated else 1

    def moments(self, time: pd.Index) -> np.ndarray:
        """A time without a zone is read in that of the axis."""
        if not self.dated:
            return time.to_numpy()
        if self.zone is None:
            time = time.tz_localize(None)
        elif time.tz is None:
            time = time.tz_localize(self.zone, np.ones(len(time), bool), "shift_forward")
        return time.as_unit("us").asi8

    def days(self, moment: np.ndarray) -> Float[np.ndarray, "moments"]:
        """As `days_of` counts them."""
        return days_of(self._clock(moment))

    def at(self, days: np.ndarray) -> np.ndarray:
        """The reverse, to the second for dates."""
        if not self.dated:
            return days if (days % 1 != 0).any() else days.astype(np.int64)
        midnight = times_of(np.floor(days), pd.DatetimeIndex([]))
        return self.moments(midnight + pd.to_timedelta(np.round(days % 1 * _SECONDS), "s"))

    def later(self, moment: np.ndarray, days: float) -> np.ndarray:
        """By the clock, so that a midnight stays one when summer time begins."""
        if self.zone is None:
            step = days * self.day
            return moment + (int(step) if self.dated or step % 1 == 0 else step)
        return self.moments(self._clock(moment) + pd.Timedelta(days=days))

    def _clock(self, moment: np.ndarray) -> pd.Index:
        if not self.dated:
            return pd.Index(moment)
        time = pd.DatetimeIndex(moment.astype("datetime64[us]"))
        if self.zone is None:
            return time
        return time.tz_localize("UTC").tz_convert(self.zone).tz_localize(None)
