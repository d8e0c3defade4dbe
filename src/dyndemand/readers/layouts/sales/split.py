"""Choosing the weeks that are held out."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Float, Int

from dyndemand.errors import require
from dyndemand.panel import Panel, Role
from dyndemand.panel.split import Split

_USUAL_SHARE, _MOST_WEEKS = 0.1, 13


class Cuts(NamedTuple):
    """The first week that is for validation, for the test, and left out."""

    validation: int
    test: int
    end: int

    def apply(self, panel: Panel) -> Panel:
        week = panel.purchases.trip
        role = np.where(week < self.validation, np.int8(Role.TRAIN), np.int8(Role.TEST))
        marked = (week >= self.validation) & (week < self.test)
        validation = marked if self.validation < self.test else None
        return replace(panel, purchases=replace(panel.purchases, role=role, validation=validation))


@dataclass(frozen=True)
class WeekSplit:
    """As `Split`, with shares of the weeks. Without a `test_fraction` it is a tenth, up to 13."""

    method: str = "time"
    test_fraction: float | None = None
    validation_fraction: float | None = None
    fold: int | None = None

    def __post_init__(self) -> None:
        require(
            self.method != "random",
            "Sales are held out by whole weeks, since a week's products and stores share its luck. "
            "Set data.split.method to time, column or none.",
        )
        share = _USUAL_SHARE if self.test_fraction is None else self.test_fraction
        Split(self.method, share, None, self.validation_fraction, self.fold)  # checks the values

    @classmethod
    def of(cls, split: Split) -> Self:
        require(
            not split.per_consumer,
            "Sales are held out by whole weeks, for all stores at once. Leave per_consumer out.",
        )
        return cls(split.method, split.test_fraction, split.validation_fraction, split.fold)

    def cuts(self, week: Int[np.ndarray, "rows"], marked: Float[np.ndarray, "rows"]) -> Cuts:
        """`marked` is 1 for a split column's test, and 0 for train. Only weeks with rows count."""
        weeks = np.flatnonzero(np.bincount(week))
        count = len(weeks)
        end, test = count, count - self._test_weeks(weeks, week, marked)
        size = max(round(self.validation_fraction * count), 1) if self.validation_fraction else 0
        if self.fold:
            end = test = test - (self.fold - 1) * size
        require(
            test - size > 0,
            f"No week is left for training, as the sales cover {count:,} in all. Use more weeks, "
            "hold out fewer, or set data.split.method=none.",
        )
        bounds = np.append(weeks, weeks[-1] + 1)
        return Cuts(*bounds[[test - size, test, end]].tolist())

    def _test_weeks(self, weeks: np.ndarray, week: np.ndarray, marked: np.ndarray) -> int:
        if self.method == "time":
            if self.test_fraction is None:
                return min(max(round(_USUAL_SHARE * len(weeks)), 1), _MOST_WEEKS)
            return max(round(self.test_fraction * len(weeks)), 1)
        if self.method == "none" or not (marked == 1).any():
            return 0
        first = week[marked == 1].min()
        require(
            (marked[week >= first] != 0).all(),
            "Sales are held out by whole weeks, and the split column has train in or after the "
            "first week with test. Mark all rows of the last weeks as test, or set "
            "data.split.method=time.",
        )
        return int(np.count_nonzero(weeks >= first))
