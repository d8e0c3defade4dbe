"""The level of all trips where the data end, its season and its growth.

A week's log trips for each unit of exposure are the sum of a level that walks, a steady growth, a
season, the steps that the exposure allows, a surprise that passes, and noise. That is a Gaussian
process. It is averaged over a grid of their sizes, so growth is believed only as far as a walk or a
passing surprise does not explain it.
"""

import itertools
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.linalg import cho_factor, cho_solve
from scipy.special import softmax

from dyndemand.inference.quantity.exposure import Exposure
from dyndemand.panel.calendar import WHOLE_YEAR
from dyndemand.spec.traffic import harmonics

# Standard deviations in the log, each with its prior chance. Those of change are for a week.
_WALK = {0.0: 0.5, 0.005: 0.3, 0.015: 0.15, 0.05: 0.04, 0.15: 0.01}
_GROWTH = {0.0: 0.8, 0.004: 0.15, 0.02: 0.05}
_SURPRISE = {0.0: 0.3, 0.03: 0.3, 0.08: 0.25, 0.25: 0.15}
_NOISE = {0.0: 0.4, 0.025: 0.3, 0.07: 0.2, 0.25: 0.1}
_SEASON_SD, _LEVEL_SD = 0.1, 3.0
_LASTING = 0.6  # the share of a surprise that is left a week later
_AHEAD = 8  # weeks, for whose mean the error is given
_MOST_PERIODS, _FEWEST_TRIPS = 120, 20  # weeks are joined to keep within these


class Level(NamedTuple):
    trips: float  # on the day after the data, at a weekday and season of 1
    growth: float  # of their log, per day
    season: Float[np.ndarray, "4"]
    error: float  # of the log of the coming weeks' trips


class _Periods(NamedTuple):
    trips: Float[np.ndarray, "periods"]
    exposed: Float[np.ndarray, "periods"]
    day: Float[np.ndarray, "periods"]  # its middle

    @classmethod
    def of(cls, exposure: Exposure) -> "_Periods":
        """Whole weeks back from the last day, which are also cut at each step."""
        days = np.flatnonzero(exposure.total)
        trips, exposed = exposure.trips[days], exposure.total[days]
        periods = np.clip(trips.sum() / _FEWEST_TRIPS, 1, _MOST_PERIODS)
        length = exposure.week * int(np.ceil(len(days) / exposure.week / periods))
        cuts = np.searchsorted(days, list(exposure.steps)), np.arange(len(days), 0, -length)
        begin = np.unique(np.concatenate([[0], *cuts]).astype(int))
        sums = np.add.reduceat([trips, exposed, exposed * days], begin[begin < len(days)], axis=1)
        return cls(sums[0], sums[1], sums[2] / sums[1])


def level_of(exposure: Exposure, start: int, week: int, year: float | None) -> Level:
    """`start` is the data's first day, and `week` and `year` are lengths in days."""
    periods, end = _Periods.of(exposure), len(exposure.trips)
    mean = periods.trips.sum() / periods.exposed.sum()
    y = np.log((periods.trips + 0.5) / (periods.exposed * mean))
    ago = (end - periods.day) / week

    waves = np.zeros((len(y), 4))
    if year and np.ptp(np.flatnonzero(exposure.total)) + week >= WHOLE_YEAR * year:
        waves = np.column_stack([*harmonics((start + periods.day) / year).values()])
    steps = (periods.day[:, None] < [*exposure.steps]) * [*exposure.steps.values()]
    # Every term but the season and the noise is 0 on the day after the data, so the constant is
    # the level then.
    fixed = _LEVEL_SD**2 + _SEASON_SD**2 * waves @ waves.T + steps @ steps.T
    fixed += np.diag(1 / (periods.exposed * mean))
    parts = np.array(
        [
            np.minimum.outer(ago, ago),
            np.outer(ago, ago),
            _LASTING ** np.abs(np.subtract.outer(ago, ago)),
            np.eye(len(y)),
        ]
    )
    evidence, found = [], []
    for grid in itertools.product(*(x.items() for x in (_WALK, _GROWTH, _SURPRISE, _NOISE))):
        sds, chances = np.array(grid).T
        walk, growth, surprise, noise = variances = sds**2
        factor = cho_factor(fixed + np.tensordot(variances, parts, 1), check_finite=False)
        ahead = _LEVEL_SD**2 - growth * ago * _AHEAD / 2  # its covariance with each period
        weights, shares = cho_solve(factor, np.c_[y, ahead], check_finite=False).T
        evidence.append(
            np.log(chances).sum() - np.log(factor[0].diagonal()).sum() - y @ weights / 2
        )
        doubt = _LEVEL_SD**2 + growth * (_AHEAD / 2) ** 2 - ahead @ shares
        doubt += walk * _AHEAD / 3 + (surprise * (1 + _LASTING) / (1 - _LASTING) + noise) / _AHEAD
        level = _LEVEL_SD**2 * weights.sum() + noise / 2  # the log of a mean
        slope = -growth * ago @ weights
        found.append([level, slope, doubt, *_SEASON_SD**2 * weights @ waves])
    chance, each = softmax(evidence), np.array(found)
    level, slope, doubt, *season = chance @ each
    doubt += chance @ ((each[:, :2] - [level, slope]) @ [1, _AHEAD / 2]) ** 2
    highest = np.max(periods.trips / periods.exposed / np.exp(waves @ season))
    return Level(min(mean * np.exp(level), highest), slope / week, np.array(season), np.sqrt(doubt))
