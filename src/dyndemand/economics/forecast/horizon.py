"""The periods of a forecast."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral

import numpy as np
import pandas as pd
from jaxtyping import Int

from dyndemand.errors import InputError, require
from dyndemand.panel.calendar import WEEK, day_in_words, days_of, is_dated, times_of
from dyndemand.readers.changes import Change

_MOST_DAYS = 1100  # after the data end


@dataclass(frozen=True, eq=False)
class Horizon:
    """Period p has the days `bounds[p]:bounds[p + 1]`. Those before it are lived through unseen."""

    first: int  # the day after the data end, or the start if that is their last day
    bounds: Int[np.ndarray, "periods+1"]
    like: pd.Index  # the data's times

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
        return cls(min(first, start), bounds, like)

    def __len__(self) -> int:
        return len(self.bounds) - 1

    def in_weeks(self, weeks: int) -> "Horizon":
        """So many from the same start."""
        return Horizon.of(self.first, self.bounds[0], weeks, "week", self.like)

    def periods_through(self, day: float, period: str | int) -> int:
        """How many of them it takes to reach this day, and at least those that there are."""
        count = len(self)
        require(
            day - self.first < _MOST_DAYS,
            "The plan's counted_until lies too long after the data end. Correct or remove it.",
        )
        end = self.bounds[-1]
        while end <= day:
            count += 1
            end = Horizon.of(self.first, self.bounds[0], count, period, self.like).bounds[-1]
        return count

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

    def require_overlap(self, changes: Sequence[Change]) -> None:
        start, end = self.bounds[[0, -1]]
        for each in changes:
            if each.last < self.first:
                raise InputError(
                    f"The change in {each.where} ends before the forecast can begin, on "
                    f"{day_in_words(self.first, self.like)}. Give it later dates."
                )
        if not any(each.first < end and each.last >= start for each in changes):
            first, last = min(each.first for each in changes), max(each.last for each in changes)
            raise InputError(
                f"The changes begin on {day_in_words(first, self.like)}, and none falls within the "
                f"forecast, {self.in_words()}. Set start to that day"
                + (", or raise periods." if last >= start else ".")
            )

    def table(self) -> pd.DataFrame:
        return pd.DataFrame({"start": self.times, "end": times_of(self.bounds[1:] - 1, self.like)})

    def in_words(self) -> str:
        ends = self.bounds[0], self.bounds[-1] - 1
        return " to ".join(dict.fromkeys(day_in_words(day, self.like) for day in ends))
