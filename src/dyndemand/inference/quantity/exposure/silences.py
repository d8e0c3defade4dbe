"""Runs of days that should have had trips and have none: in all the data, a weekday or a store."""

import itertools
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from dyndemand.inference.quantity.exposure.visits import Span, marked_by, spans_of, sums_between
from dyndemand.panel.calendar import WEEK

_ODDS = 8.0  # the log odds against a false finding in a whole search
_STRAY = 0.1  # the share of its usual trips that a closed store or weekday may still show
_NEARBY = 14  # days with trips on each side, which say what a closure would have had
_ROUNDS = 3


class Silences(NamedTuple):
    spans: list[list[Span]]  # of each row
    size: Float[np.ndarray, "rows"]  # its trips while it is not silent, against the others'


def closures(trips: Int[np.ndarray, "days"], busy: Float[np.ndarray, "days"]) -> list[Span]:
    """The runs without any trip that chance does not explain. `busy` is each day's usual factor."""
    active, found = np.flatnonzero(trips), []
    runs = spans_of(trips == 0)
    place = np.searchsorted(active, [run.begin for run in runs]).astype(int)
    # A day was picked for having one trip, so only the others show the level.
    more, weight = (
        sums_between(each[active], place - _NEARBY, place + _NEARBY) for each in (trips - 1, busy)
    )
    for run, level in zip(runs, more / weight.clip(1e-9), strict=True):
        if level * busy[run.places].sum() > _ODDS + np.log(len(trips)):
            usually_open = run.begin + np.flatnonzero(busy[run.places])
            found.append(Span(int(usually_open[0]), int(usually_open[-1]) + 1))
    return found


def routine(spans: list[Span]) -> list[Span]:
    """Those that belong to the calendar, such as the days between the dates of monthly data."""
    between = [later.begin - earlier.end for earlier, later in itertools.pairwise(spans)]
    if not between or np.median(between) > (WEEK if len(between) > 3 else 1):
        return []
    usual = np.median([span.length for span in spans])
    return [span for span in spans if span.length <= 1.5 * usual]


def silences(
    trips: Float[np.ndarray, "rows columns"],
    seen: Bool[np.ndarray, "columns"] | Bool[np.ndarray, "rows columns"],
    shortest: int,
    shoppers: Float[np.ndarray, "rows"],
) -> Silences:
    """The runs in which a row is silent while the others go on, over `shortest` cells or more.

    A row's trips come from so many equal `shoppers`. The fewer, the less a silence says, since a
    household may just be away. That makes its count negative binomial.
    """
    seen = np.broadcast_to(seen, trips.shape)
    silent, bar = np.zeros(trips.shape, bool), _ODDS + np.log(trips.size)
    for _ in range(_ROUNDS):
        size, level = _margins(trips, seen & ~silent)
        expected = size[:, None] * level * seen
        spans = [
            _silent_runs(*row, shortest, bar) for row in zip(trips, expected, shoppers, strict=True)
        ]
        if not any(spans):
            return Silences(spans, size)
        silent = np.array([marked_by(own, trips.shape[1]) for own in spans])
    return Silences(spans, _margins(trips, seen & ~silent)[0])


def _silent_runs(
    trips: np.ndarray, expected: np.ndarray, shoppers: float, shortest: int, bar: float
) -> list[Span]:
    if not shoppers * np.log1p(expected.sum() / shoppers) > bar:
        return []
    quiet = trips <= _STRAY * expected
    begin, end = np.array(spans_of(quiet), int).reshape(-1, 2).T
    surprise = shoppers * np.log1p(sums_between(expected, begin, end) / shoppers)
    kept = (surprise > bar) & (sums_between(expected > 0, begin, end) >= shortest)
    return [Span(*pair) for pair in zip(begin[kept].tolist(), end[kept].tolist(), strict=True)]


def _margins(trips: np.ndarray, counted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Size × level for the counted cells, by iterative proportional fitting."""
    trips, level = trips * counted, np.ones(trips.shape[1])
    by_row, by_column, cells = trips.sum(axis=1), trips.sum(axis=0), counted.astype(float)
    for _ in range(20):
        size = by_row / (cells @ level).clip(1e-9)
        level = by_column / (size @ cells).clip(1e-9)
    return size, level
