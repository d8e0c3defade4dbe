"""Each consumer's rate of trips, and the chance that they have left.

A rate has a gamma prior, and older trips count for less. A silence that is long for the consumer
speaks for having left, as in the Pareto/NBD model (Schmittlein, Morrison and Colombo, 1987). The
four numbers behind this are those that would have forecast the data's own last stretches best.
Time passes for a consumer only as far as the data could have shown their trips.
"""

import itertools
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy
from jaxtyping import Float, Int
from scipy.optimize import minimize
from scipy.special import xlogy

from dyndemand.inference.quantity.exposure import Departure
from dyndemand.panel.ragged import changes
from dyndemand.spec.traffic import stayed

_STRETCHES, _STRETCHES_IN_ALL = 4, 7  # that are forecast, and that the data are cut into
_MOST_CONSUMERS = 3000  # from which the four numbers are learnt
_FEW_GONE = 0.02  # the share of the consumers that may leave at once in a stretch that is forecast
_FEW_PAIRS = 30  # that are as common as chance has them, beside those in the data


class Hyperparameters(NamedTuple):
    shape: float  # of the prior of a rate
    mean: float
    fading: float  # of a trip's weight, per day
    leaving: float


@dataclass(frozen=True, eq=False)
class Record:
    """Trips in order of consumer and day. Days count from the first."""

    consumer: Int[np.ndarray, "trips"]
    day: Int[np.ndarray, "trips"]
    group: Int[np.ndarray, "consumers"]
    busy: Float[np.ndarray, "groups days"]
    departures: list[Departure]

    def sample(self) -> "Record":
        every = -(-len(self.group) // _MOST_CONSUMERS)
        kept = self.consumer % every == 0
        if not kept.any():
            return self
        consumer, group = self.consumer[kept] // every, self.group[::every]
        return replace(self, consumer=consumer, day=self.day[kept], group=group)

    def before(self, end: int) -> "Record":
        kept, departures = self.day < end, [each for each in self.departures if each.day < end]
        return Record(
            self.consumer[kept], self.day[kept], self.group, self.busy[:, :end], departures
        )

    def echo(self, lags: int) -> Float[np.ndarray, "lags"]:
        """How common a trip is so many days after another, against the three stretches beyond.

        It is below 1 for those who shop at regular intervals.
        """
        every, busy = np.arange(1, 4 * lags + 1), self.busy[0]
        keys = self.consumer.astype(np.int64) * (len(busy) + every[-1]) + self.day
        pairs = np.array(
            [
                (keys.searchsorted(keys + n, "right") - keys.searchsorted(keys + n)).sum()
                for n in every
            ]
        )
        chance = np.array([busy[n:] @ busy[:-n] for n in every])
        usual = chance[:lags] * pairs[lags:].sum() / (chance[lags:].sum() + 1e-30)
        return ((pairs[:lags] + _FEW_PAIRS) / (usual + _FEW_PAIRS)).astype(np.float32)

    @cached_property
    def _histories(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, Any]:
        """Who has a trip, their first and last days, and their trips by the days before that last.

        The first trip only shows that the consumer exists, and is not among those.
        """
        starts = changes(self.consumer)
        row, last = np.cumsum(starts) - 1, self.day[np.roll(starts, -1)]
        trips, shape = (
            (1.0 - starts, (row, last[row] - self.day)),
            (len(last), self.busy.shape[1] + 1),
        )
        return self.consumer[starts], self.day[starts], last, scipy.sparse.csr_array(trips, shape)

    def rates(self, given: Hyperparameters) -> tuple[np.ndarray, np.ndarray]:
        """On the day after: each rate, and the chance of being there. Both 0 without a trip."""
        end, (who, first, last, by_age) = self.busy.shape[1], self._histories
        kept, group = np.exp(-given.fading * np.arange(end + 1)), self.group[who]
        seen = scipy.signal.lfilter([1], [1, -kept[1]], self.busy)
        trips = by_age @ kept
        time = seen[group, last] - seen[group, first] * kept[last - first]
        prior, since = given.shape / given.mean, kept[end - 1 - last]
        later = seen[group, -1] - seen[group, last] * since
        rate = (given.shape + trips * since) / (prior + time * since + later)

        clock, shape, scale = np.cumsum(self.busy, axis=1), given.shape + trips, prior + time
        silence = clock[group, -1] - clock[group, last]
        gone = np.expm1(np.minimum(shape * np.log1p(silence / scale) + given.leaving * silence, 50))
        gone *= given.leaving / (given.leaving + shape / scale)
        for day, share in self.departures:
            own = np.flatnonzero((last < day) & (share[group] > 0))
            after = clock[group[own], -1] - clock[group[own], day - 1]
            unlikely = -shape[own] * np.log1p(-after / (scale + silence)[own])
            gone[own] += (share / (1 - share))[group[own]] * np.exp(np.minimum(unlikely, 50))
        size = len(self.group)
        return np.bincount(who, rate, size), np.bincount(who, 1 / (1 + gone), size)


def learnt_from(record: Record) -> Hyperparameters:
    """The stretches are of equal exposure. Nothing could foresee one with a departure."""
    clock, consumers = np.cumsum(record.busy[0]), len(record.group)
    shares = 1 - np.arange(_STRETCHES + 1) / _STRETCHES_IN_ALL
    bounds = np.unique(np.searchsorted(clock, shares * clock[-1]) + 1).tolist()
    tried = []
    for begin, end in itertools.pairwise(bounds):
        foreseeable = not any(
            begin <= each.day < end and each.share[record.group].mean() > _FEW_GONE
            for each in record.departures
        )
        if foreseeable and begin > record.day.min():
            later = record.consumer[(record.day >= begin) & (record.day < end)]
            trips = np.bincount(later, minlength=consumers)
            tried.append((record.before(begin), record.busy[:, begin:end], trips))

    def misfit(logs: np.ndarray) -> float:
        given, loss = Hyperparameters(*np.exp(logs)), 0.01 * np.sum((logs - guess) ** 2)
        for past, busy, trips in tried:
            exposed = busy @ stayed(given.leaving, np.arange(busy.shape[1]))
            mean = np.prod(past.rates(given), axis=0) * exposed[record.group]
            loss += (mean - xlogy(trips * (mean > 0), mean + 1e-9)).sum()
        return loss

    span = clock[-1]
    guess = np.log([2, len(record.day) / consumers / span, 1 / span, 0.02 / span])
    limits = np.column_stack([guess - 5, guess + np.array([4, 3, 3, 6])])
    return Hyperparameters(
        *np.exp(minimize(misfit, guess, bounds=limits, options={"ftol": 1e-7}).x)
    )
