"""The periods of a forecast."""

from dataclasses import dataclass
from numbers import Integral

import numpy as np
import pandas as pd
from jaxtyping import Int

from dyndemand.errors import require
from dyndemand.panel.calendar import WEEK, day_in_words, days_of, is_dated, times_of

_MOST_DAYS = 1100  # after the data end


@dataclass(frozen=True, eq=False)
class Horizon:
    """Period p has the days `bounds[p]:bounds[p + 1]`. Those before it are lived through unseen."""

    first: int  # the day after the data end, or the start if that is their last day
    bounds: Int[np.ndarray, "periods+1"]
    like: pd.Index  # the data's times
    period: str  # what one is called

    @classmethod
    def of(
        cls, first: int, start: int | None, periods: int, period: str | int, like: pd.Index
    ) -> "Horizon":
        """Where times are numbers, a week is one of their units. Data often end early on
        the first day of a week, so a forecast may start on their last date."""
        require(
            isinstance(periods, Integral) and 1 <= periods <= _MOST_DAYS,
            f"periods is {periods!r}. Set it to a whole number from 1 to {_MOST_DAYS:,}.",
        )
        start, dated = first if start is None else start, is_dated(like)
        require(
            start >= first - dated,
            f"The forecast is to start on {day_in_words(start, like)}, but the data run to "
            f"{day_in_words(first - 1, like)}. Start later, or fit on data that end earlier.",
        )
        named = {"day": 1, "week": WEEK, "month": None} if dated else {"week": 1}
        require(
            period in list(named) or (str(period).isdecimal() and 0 < int(period) <= _MOST_DAYS),
            f"period is {period!r}. Set it to "
            + (
                "day, week, month or a number of days."
                if dated
                else "a number of the times' units."
            ),
        )
        if period == "month":
            day = times_of(np.array([start]), like)[0]
            months = [day + pd.DateOffset(months=n) for n in range(periods + 1)]
            bounds = days_of(pd.DatetimeIndex(months)).astype(int)
        else:
            bounds = start + (named.get(str(period)) or int(period)) * np.arange(periods + 1)
        require(
            bounds[-1] - first <= _MOST_DAYS,
            f"The forecast would run to {day_in_words(bounds[-1] - 1, like)}, over {_MOST_DAYS:,} "
            f"{'days' if dated else 'units'} after the data end. Lower periods, or start earlier.",
        )
        return cls(
            min(first, start), bounds, like, str(period) if dated and period in named else "period"
        )

    def __len__(self) -> int:
        return len(self.bounds) - 1

    @property
    def days(self) -> Int[np.ndarray, "days"]:
        return np.arange(self.first, self.bounds[-1])

    @property
    def period_of_day(self) -> Int[np.ndarray, "days"]:
        """-1 before the start."""
        return np.searchsorted(self.bounds, self.days, side="right") - 1

    @property
    def times(self) -> pd.Index:
        return times_of(self.bounds[:-1], self.like)

    def in_words(self, first: float | None = None, last: float | None = None) -> str:
        """These days, or else the whole horizon."""
        ends = (
            self.bounds[0] if first is None else first,
            self.bounds[-1] - 1 if last is None else last,
        )
        return " to ".join(dict.fromkeys(day_in_words(day, self.like) for day in ends))
