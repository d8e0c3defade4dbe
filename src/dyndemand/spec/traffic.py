"""Shopping trips on the calendar, and the trends of recent weeks.

A consumer's trips on a day have the mean rate × weekday × season, until the consumer leaves.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Float, Int

_HARMONICS = (1, 2)
_MOST_CHANGE = 1 / 3  # of the crowd, however long it grows or shrinks


def harmonics(share_of_year: Float[np.ndarray, "times"]) -> dict[str, Float[np.ndarray, "times"]]:
    angle = 2 * np.pi * share_of_year
    waves = {"sin": np.sin, "cos": np.cos}
    return {f"season_{w}_{n}": wave(n * angle) for n in _HARMONICS for w, wave in waves.items()}


@dataclass(frozen=True, eq=False)
class Rhythm:
    weekday: Float[np.ndarray, "7"]  # factors, which are all 1 if times are numbers
    season: Float[np.ndarray, "4"]  # of the `harmonics`, in the log
    year: Float[Any, ""]

    def on(self, day: Int[np.ndarray, "days"]) -> Float[np.ndarray, "days"]:
        season = self.season @ list(harmonics(day / self.year).values())
        return self.weekday[day % len(self.weekday)] * np.exp(season)


@dataclass(frozen=True, eq=False)
class Traffic:
    """From the day after the data end."""

    first: Int[Any, ""]  # that day
    rhythm: Rhythm
    echo: Float[np.ndarray, "lags"]  # the factor on the rate, on each of the days after a trip
    rate: Float[np.ndarray, "consumers"]  # a rare shopper's includes their like who are yet unseen
    present: Float[np.ndarray, "consumers"]  # the chance that the consumer has not left
    leaving: Float[Any, ""]  # the share of the consumers per day
    joining: Float[Any, ""]  # newcomers' trips per day, as a share of the first day's
    error: Float[Any, ""]  # of the log of all trips, as the data's own weeks show it

    def crowd(self, day: Int[np.ndarray, "days"]) -> Float[np.ndarray, "days"]:
        """Those who stay and those who join, who are taken to be like them.

        It starts at 1 and at the pace of joining less leaving, and levels off within a third.
        """
        change = (self.joining - self.leaving) * joined(self.leaving, day - self.first)
        return 1 + _MOST_CHANGE * np.tanh(change / _MOST_CHANGE)


@dataclass(frozen=True, eq=False)
class Trend:
    """Of each category's purchases, or of each product's share of them."""

    level: Float[np.ndarray, "series"]  # the log of all sales over the model's without its shocks
    gap: Float[np.ndarray, "series"]  # what recent sales add to that
    lasting: Float[Any, ""]  # the share of it that is left a week later
    error: Float[Any, ""]  # of the log level, as earlier forecasts show it

    def drawn(self, series: slice, noise: np.ndarray) -> Float[np.ndarray, "series"]:
        """The level under one draw."""
        return self.level[series] + self.error * (noise - self.error / 2)

    def recent(self, series: slice, weeks: np.ndarray) -> Float[np.ndarray, "weeks series"]:
        """What is left of the gap so many weeks ahead."""
        return self.gap[series] * self.lasting ** weeks[:, None]


def stayed(leaving: np.ndarray | float, ahead: np.ndarray) -> np.ndarray:
    return np.exp(-leaving * (ahead + 0.5))


def joined(leaving: np.ndarray | float, ahead: np.ndarray) -> np.ndarray:
    """Of one newcomer a day, those who are still there."""
    return (1 - stayed(leaving, ahead)) / leaving
