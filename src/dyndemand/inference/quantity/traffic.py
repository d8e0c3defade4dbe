"""Each consumer's rate of trips, and the chance that they have left.

A rate has a gamma prior, and older trips count for less. A silence that is long for the consumer
speaks for having left, as in the Pareto/NBD model (Schmittlein, Morrison and Colombo, 1987). The
four numbers behind this are those that would have forecast the data's own last stretches best.
"""

from typing import NamedTuple

import numpy as np
import scipy
from jaxtyping import Float, Int
from scipy.optimize import minimize
from scipy.special import xlogy

from dyndemand.panel import Panel
from dyndemand.panel.calendar import WEEK, WHOLE_YEAR, YEAR, days_of, is_dated
from dyndemand.panel.ragged import changes, order_by
from dyndemand.spec.traffic import Rhythm, Traffic, harmonics, joined, stayed

_STRETCHES, _STRETCHES_IN_ALL = 4, 7  # that are forecast, and that the data are cut into
_MOST_CONSUMERS = 3000  # from which the four numbers are learnt
_SEASON_SD = 0.1
_FEW_PAIRS = 30  # that are as common as chance has them, beside those in the data


class _Belief(NamedTuple):
    shape: float  # of the prior of a rate
    mean: float
    fading: float  # of a trip's weight, per day
    leaving: float


class _Record(NamedTuple):
    """Trips in order of consumer and day. Days count from the first."""

    consumer: Int[np.ndarray, "trips"]
    day: Int[np.ndarray, "trips"]
    consumers: int
    busy: Float[np.ndarray, "days"]

    def before(self, end: int) -> "_Record":
        kept = self.day < end
        return _Record(self.consumer[kept], self.day[kept], self.consumers, self.busy[:end])

    def echo(self, lags: int) -> Float[np.ndarray, "lags"]:
        """How common a trip is so many days after another, against the three stretches beyond.

        It is below 1 for those who shop at regular intervals.
        """
        every = np.arange(1, 4 * lags + 1)
        keys = self.consumer.astype(np.int64) * (len(self.busy) + every[-1]) + self.day
        pairs = np.array(
            [
                (keys.searchsorted(keys + n, "right") - keys.searchsorted(keys + n)).sum()
                for n in every
            ]
        )
        chance = np.array([self.busy[n:] @ self.busy[:-n] for n in every])
        usual = chance[:lags] * pairs[lags:].sum() / (chance[lags:].sum() + 1e-30)
        return ((pairs[:lags] + _FEW_PAIRS) / (usual + _FEW_PAIRS)).astype(np.float32)

    def rates(self, belief: _Belief) -> tuple[np.ndarray, np.ndarray]:
        """On the day after: each rate, and the chance of being there. Both 0 without a trip."""
        end, starts = len(self.busy), changes(self.consumer)
        who, first, last = self.consumer[starts], self.day[starts], self.day[np.roll(starts, -1)]
        kept = np.exp(-belief.fading * np.arange(end + 1))
        seen = scipy.signal.lfilter([1], [1, -kept[1]], self.busy)
        # The first trip only shows that the consumer exists.
        weight = kept[last[np.cumsum(starts) - 1] - self.day] * ~starts
        trips, time = (
            np.bincount(self.consumer, weight)[who],
            seen[last] - seen[first] * kept[last - first],
        )
        prior, since = belief.shape / belief.mean, kept[end - 1 - last]
        later = seen[-1] - seen[last] * since
        rate = (belief.shape + trips * since) / (prior + time * since + later)

        silence = self.busy.sum() - np.cumsum(self.busy)[last]
        unlikely = (belief.shape + trips) * np.log1p(silence / (prior + time))
        then = (belief.shape + trips) / (prior + time)
        gone = np.expm1(np.minimum(unlikely + belief.leaving * silence, 50))
        gone *= belief.leaving / (belief.leaving + then)
        return np.bincount(who, rate, self.consumers), np.bincount(
            who, 1 / (1 + gone), self.consumers
        )


def traffic_of(panel: Panel, year: float | None) -> tuple[Traffic, list[str]]:
    """And reasons to doubt it. `year` is its length, if times are numbers."""
    assert panel.shopping is not None
    trips = panel.shopping.trips
    day = np.floor(days_of(trips.time)).astype(int)
    order = order_by(trips.consumer, day)  # clocks go back once a year
    given = trips.consumer[order], day[order], len(panel.consumers), is_dated(trips.time)
    return estimate_traffic(*given, year), []


def estimate_traffic(
    consumer: Int[np.ndarray, "trips"],
    day: Int[np.ndarray, "trips"],
    consumers: int,
    dated: bool,
    year: float | None,
) -> Traffic:
    """The trips are sorted by consumer and day. `year` is its length, if times are numbers."""
    rhythm, start = _rhythm(day, dated, year), day.min()
    whole = _Record(consumer, day - start, consumers, rhythm.on(np.arange(start, day.max() + 1)))
    every = -(-consumers // _MOST_CONSUMERS)
    sample = consumer % every == 0
    record = whole._replace(consumer=consumer[sample], day=whole.day[sample])
    span = len(whole.busy)
    length = max(1, span // _STRETCHES_IN_ALL)
    ends = [end for end in span - length * np.arange(1, _STRETCHES + 1) if end > record.day.min()]
    ahead = np.arange(length)

    def cases(of: _Record) -> list[tuple[_Record, np.ndarray, np.ndarray]]:
        later = ((of.day >= end) & (of.day < end + length) for end in ends)
        trips = (np.bincount(of.consumer[rows], minlength=consumers) for rows in later)
        return [
            (of.before(int(e)), of.busy[e : e + length], n)
            for e, n in zip(ends, trips, strict=True)
        ]

    def forecast(belief: _Belief, past: _Record, busy: np.ndarray) -> np.ndarray:
        return np.prod(past.rates(belief), axis=0) * (busy @ stayed(belief.leaving, ahead))

    def misfit(logs: np.ndarray) -> float:
        belief, loss = _Belief(*np.exp(logs)), 0.01 * np.sum((logs - guess) ** 2)
        for past, busy, trips in tried:
            mean = forecast(belief, past, busy)
            loss += (mean - xlogy(trips * (mean > 0), mean + 1e-9)).sum()
        return loss

    guess = np.log([2, len(day) / consumers / span, 1 / span, 0.02 / span])
    bounds = np.column_stack([guess - 5, guess + np.array([4, 3, 3, 6])])
    tried = cases(record)
    belief = _Belief(*np.exp(minimize(misfit, guess, bounds=bounds, options={"ftol": 1e-7}).x))

    errors, joining = [], []
    for past, busy, trips in cases(whole):
        mean = forecast(belief, past, busy)
        errors.append(np.log((trips[mean > 0].sum() + 1) / (mean.sum() + 1)))
        per_day = np.prod(past.rates(belief), axis=0).sum()
        joining.append(
            trips[mean == 0].sum() / (per_day * busy @ joined(belief.leaving, ahead) + 1)
        )
    rate, present = whole.rates(belief)
    return Traffic(
        first=np.int64(day.max() + 1),
        rhythm=rhythm,
        echo=record.echo(WEEK if dated else 1),
        rate=rate.astype(np.float32),
        present=present.astype(np.float32),
        leaving=np.float64(belief.leaving),
        joining=np.float64(joining[0] if ends else 0),  # earlier ones may just have been slow
        error=np.sqrt(np.mean(np.square(errors or [1 / np.sqrt(len(day))]))),
    )


def _rhythm(day: Int[np.ndarray, "trips"], dated: bool, year: float | None) -> Rhythm:
    days, trips = np.arange(day.min(), day.max() + 1), np.bincount(day - day.min())
    weekday, season, year = np.ones(WEEK), np.zeros(4), YEAR if dated else year
    if dated and len(days) >= WEEK:
        weekday = np.bincount(days % WEEK, trips) / np.bincount(days % WEEK)
        weekday /= weekday.mean()
    if year and len(days) >= WHOLE_YEAR * year:
        step = WEEK if dated else 1
        weekly = trips[: len(days) // step * step].reshape(-1, step).sum(axis=1)
        when = (days[::step][: len(weekly)] + step // 2) / year
        x = np.column_stack([*harmonics(when).values(), when - when.mean(), np.ones(len(when))])
        y = np.log(weekly.clip(weekly.mean() / 4))  # a gap in the data is no season
        noise = np.var(y - x @ np.linalg.lstsq(x, y)[0])
        ridge = np.diag(np.append(np.full(4, noise / _SEASON_SD**2), [0, 0]) + 1e-9)
        season = np.linalg.solve(x.T @ x + ridge, x.T @ y)[:4]
    return Rhythm(weekday, season, np.float64(year or 1))
