"""Spans with far fewer trips than the weeks around them: holidays, and files that lack a part.

The last days are also held against a rush, since nothing shows yet that it lasts.
"""

from typing import NamedTuple

import numpy as np
import scipy
from jaxtyping import Float, Int

from dyndemand.inference.quantity.exposure.silences import routine
from dyndemand.inference.quantity.exposure.visits import Span, sums_between

_LEAST_DROP = 0.15
_CLEAR, _CLEAR_AT_THE_END = 4.5, 3.5  # standard errors. Few spans are tried at the end.
_FLANK, _LONGEST = 5, 26  # weeks
_ABRUPT = 0.7  # the share of a drop that comes at once, which a season's does not
_LEAST_NOISE, _UNKNOWN_NOISE = 0.02, 0.1  # of a week's trips, beyond the Poisson's


class Series(NamedTuple):
    """The open days, of which a `week` has so many."""

    trips: Int[np.ndarray, "days"]
    exposed: Float[np.ndarray, "days"]
    week: int

    def level(self, begin: np.ndarray, end: np.ndarray) -> np.ndarray:
        """The trips for each unit of exposure. It is NaN outside the data."""
        trips, exposed = (sums_between(each, begin, end) for each in (self.trips, self.exposed))
        return trips / np.where(exposed > 0, exposed, np.nan)

    def before(self, place: np.ndarray, weeks: int) -> np.ndarray:
        """The level of the median week, for places after the first."""
        end = place - self.week * np.arange(weeks)[:, None]
        return np.nanmedian(self.level(end - self.week, end), axis=0)

    def shortfall(self, begin: np.ndarray, end: np.ndarray, usual: np.ndarray) -> np.ndarray:
        """Below the `usual` level, in standard errors of a Poisson count, whose root's is 1/2."""
        trips, exposed = (sums_between(each, begin, end) for each in (self.trips, self.exposed))
        return 2 * (np.sqrt(usual * exposed) - np.sqrt(trips))

    def steps_at(self, place: np.intp) -> bool:
        """Whether the levels on its two sides are far apart."""
        edges = place + _FLANK * self.week * np.array([-1, 0, 1])
        sides = self.level(edges[:-1], edges[1:])
        return bool(sides.min() < (1 - _LEAST_DROP) * sides.max())

    def since(self, place: int) -> "Series":
        return Series(self.trips[place:], self.exposed[place:], self.week)

    def reversed(self) -> "Series":
        return Series(self.trips[::-1], self.exposed[::-1], self.week)

    def noise(self, length: int) -> float:
        """The variance of the log trips in so many days, beyond the Poisson's."""
        begin = np.arange(0, len(self.trips) - length + 1, length)
        if len(begin) < _FLANK:
            return _UNKNOWN_NOISE**2
        trips, exposed = (sums_between(x, begin, begin + length) for x in self[:2])
        logs = np.log((trips + 0.5) / exposed)
        moves = np.append(logs[1:] - logs[:-1], logs[2:] - logs[:-2])
        spread = scipy.stats.median_abs_deviation(moves, scale="normal")
        return max(spread**2 / 2 - 1 / (np.median(trips) + 0.5), _LEAST_NOISE**2)


def dips(series: Series) -> list[Span]:
    """Those with usual days on both sides."""
    days, week = len(series.trips), series.week
    inner, noise = np.arange(1, days), _Noise.of(series)
    left = np.append(np.nan, series.before(inner, _FLANK))
    right = np.append(np.nan, series.reversed().before(inner, _FLANK))[::-1]  # after each day
    found = []
    for length in range(1, min(_LONGEST * week, days - 2) + 1):
        begin = np.arange(1, days - length)
        end, edge = begin + length, min(length, 2 * week)
        usual = np.minimum(left[begin], right[end - 1])
        middle = series.level(begin + length // 3, end - length // 3)
        flank = np.minimum(np.minimum(begin, days - end), _FLANK * week)
        fall = series.level(begin - edge, begin) - series.level(begin, begin + edge)
        rise = series.level(end, end + edge) - series.level(end - edge, end)
        abrupt = np.minimum(fall, rise) >= np.maximum(
            _ABRUPT * (usual - middle), _LEAST_DROP * usual
        )
        clear = np.flatnonzero(abrupt & (noise.clarity(begin, end, usual, flank) > _CLEAR))
        depth = series.shortfall(begin, end, usual)
        found += [(depth[n], Span(int(begin[n]), int(end[n]))) for n in clear]

    taken, kept = np.zeros(days, bool), []
    for _, span in sorted(found, reverse=True):
        if not taken[span.begin - 1 : span.end + 1].any():
            taken[span.places] = True
            kept.append(span)
    usual_ones = set(routine(sorted(kept)))
    return sorted(set(kept) - usual_ones)


def thin_end(series: Series, longest: int) -> list[Span]:
    """The last days, up to so many, if they have far fewer trips than those before."""
    return _unusual_end(series, longest, 1)


def busy_end(series: Series, longest: int) -> list[Span]:
    """The same, if they have far more."""
    return _unusual_end(series, longest, -1)


def _unusual_end(series: Series, longest: int, sign: int) -> list[Span]:
    days = len(series.trips)
    begin = np.arange(max(days - longest, series.week), days)
    if not len(begin):
        return []
    # The half year is asked too, so that a return to the usual level is not unusual.
    levels = np.array([series.before(begin, weeks) for weeks in (1, _FLANK, _LONGEST)])
    usual, end = sign * np.min(sign * levels, axis=0), np.full(len(begin), days)
    flank = np.minimum(begin, _FLANK * series.week)
    clear = sign * _Noise.of(series).clarity(begin, end, usual, flank) > _CLEAR_AT_THE_END
    depth = np.where(clear, sign * series.shortfall(begin, end, usual), 0)
    return [Span(int(begin[depth.argmax()]), days)] if clear.any() else []


class _Noise(NamedTuple):
    series: Series
    daily: float
    weekly: float

    @classmethod
    def of(cls, series: Series) -> "_Noise":
        return cls(series, series.noise(1), series.noise(series.week))

    def clarity(
        self, begin: np.ndarray, end: np.ndarray, usual: np.ndarray, flank: np.ndarray
    ) -> np.ndarray:
        """By how many standard errors a span is below a level that `flank` days have shown.

        It is 0 unless the gap is large too.
        """
        trips, exposed = (sums_between(each, begin, end) for each in self.series[:2])
        expected = usual * exposed
        beyond = self._over(end - begin) + self._over(flank)
        variance = 1 + (end - begin) / flank + expected * beyond
        large = np.minimum(trips, expected) < (1 - _LEAST_DROP) * np.maximum(trips, expected)
        return large * self.series.shortfall(begin, end, usual) / np.sqrt(variance)

    def _over(self, days: np.ndarray) -> np.ndarray:
        """Neighbouring weeks are alike, so their noise averages out slowly."""
        weeks = np.maximum(days / self.series.week, 1)
        return np.maximum(self.daily / days, self.weekly / np.sqrt(weeks))
