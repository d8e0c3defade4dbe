"""The geometry of the report's charts. Templates draw them as SVG, far faster than matplotlib."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from dyndemand.panel.calendar import YEAR, is_dated, times_of
from dyndemand.report.formats import number, percent


@dataclass(frozen=True, eq=False)
class Axis:
    """A linear axis from its first tick to its last."""

    ticks: np.ndarray
    is_share: bool = False

    @classmethod
    def over(cls, values: ArrayLike, *, steps: int = 5, is_share: bool = False) -> "Axis":
        """With round ticks that enclose the values."""
        locator = MaxNLocator(steps, steps=[1, 2, 5, 10])
        ends = locator.nonsingular(np.nanmin(values), np.nanmax(values))
        return cls(np.asarray(locator.tick_values(*ends)), is_share)

    def at(self, value: float, length: float = 100) -> float:
        """How far along an axis of this length the value lies."""
        return round(float((value - self.ticks[0]) / np.ptp(self.ticks) * length), 1)

    def labelled(self) -> list[tuple[float, str]]:
        step = (self.ticks[1] - self.ticks[0]) * (100 if self.is_share else 1)
        decimals = max(0, int(np.ceil(-np.log10(step) - 1e-6)))
        write = percent if self.is_share else number
        return [(tick, write(tick, decimals)) for tick in self.ticks]


@dataclass(frozen=True, eq=False)
class Histogram:
    x: Axis
    y: Axis
    bars: list[tuple[float, float, float]]  # left, right, and the share of all values
    beyond: int  # the values that are off the axis

    @classmethod
    def of(cls, values: ArrayLike) -> "Histogram":
        """The axis holds at least the central 99%, so that a few outliers cannot squash it."""
        values = np.asarray(values, dtype=float)
        x = Axis.over([0, *np.quantile(values, [0.005, 0.995], method="nearest")])
        per_step = 10 if len(values) >= 500 and len(x.ticks) <= 5 else 5
        counts, edges = np.histogram(
            values, per_step * (len(x.ticks) - 1), (x.ticks[0], x.ticks[-1])
        )
        shares = counts / len(values)
        bars = [bar for bar in zip(edges[:-1], edges[1:], shares, strict=True) if bar[2]]
        y = Axis.over([0, shares.max()], steps=4, is_share=True)
        return cls(x, y, bars, len(values) - int(counts.sum()))


class Series(NamedTuple):
    label: str
    style: str  # its class in the style sheet
    day: np.ndarray
    value: np.ndarray
    lower: np.ndarray | None = None
    upper: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class DayAxis(Axis):
    """From the first day to the last, with a few of them named."""

    like: Any = None  # the data's times

    def labelled(self) -> list[tuple[float, str]]:
        times = times_of(self.ticks, self.like)
        if not is_dated(times):
            return list(zip(self.ticks, map(str, times), strict=True))
        year = " %Y" * bool(np.ptp(self.ticks) > YEAR)
        return [(day, f"{t.day} {t:%b{year}}") for day, t in zip(self.ticks, times, strict=True)]


@dataclass(frozen=True, eq=False)
class Paths:
    """Units over time."""

    title: str
    x: DayAxis
    y: Axis
    lines: list[Series]

    @classmethod
    def of(cls, title: str, lines: list[Series], like: Any) -> "Paths":
        days = np.unique(np.concatenate([line.day for line in lines]))
        named = days[np.abs(days - np.linspace(days[0], days[-1], 4)[:, None]).argmin(axis=1)]
        ticks = np.unique(named) if len(days) > 1 else days + np.array([-1, 0, 1])
        tops = [
            np.max(a, initial=0)
            for line in lines
            for a in (line.value, line.upper)
            if a is not None
        ]
        return cls(title, DayAxis(ticks, like=like), Axis.over([0, *tops], steps=4), lines)
