"""The searches in their order, and what their findings mean for each day and consumer."""

import itertools
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from dyndemand.inference.quantity.exposure.blocks import REACH, arrivals
from dyndemand.inference.quantity.exposure.dips import Series, busy_end, dips, thin_end
from dyndemand.inference.quantity.exposure.findings import Finding, Kind
from dyndemand.inference.quantity.exposure.silences import closures, routine
from dyndemand.inference.quantity.exposure.stores import FOR_GOOD, Stores
from dyndemand.inference.quantity.exposure.visits import Span, Visits, marked_by
from dyndemand.inference.quantity.exposure.weekdays import Weekdays
from dyndemand.panel.ragged import changes

_OF_STORES = (Kind.STORE_JOINS, Kind.STORE_LEAVES)
_OF_BLOCKS = (Kind.BLOCK_JOINS, Kind.BLOCK_LEAVES)
_PASSING = (Kind.DIP, Kind.THIN_END, Kind.BUSY_END)
_OPENING_SD, _BLOCK_SD = 0.15, 1.0  # of the step in the log level
_MOST_GONE = 0.98


class Departure(NamedTuple):
    day: int
    share: Float[np.ndarray, "groups"]  # of the consumers, who leave on that day


class Exposure(NamedTuple):
    """A factor of 1 is a whole day of the present stores, in the mean of the present week."""

    trips: Int[np.ndarray, "days"]
    total: Float[np.ndarray, "days"]  # of all trips. It is 0 where they say nothing of the level.
    steps: dict[int, float]  # the days on which the log level may jump, and by about how much
    group: Int[np.ndarray, "consumers"]  # those of a store that was missing or left, or else 0
    own: Float[np.ndarray, "groups days"]  # of one consumer's trips
    departures: list[Departure]
    weekday: Float[np.ndarray, "7"]  # the present pattern
    week: int  # its open days
    findings: list[Finding]


def exposure_of(visits: Visits) -> Exposure:
    trips = np.bincount(visits.day)
    weekdays = Weekdays.of(visits, trips)
    opened, findings = _opened(trips, weekdays)
    busy, weekday = weekdays.factors(trips, opened)
    days = np.flatnonzero(busy * opened)
    week = max(1, int((weekday > 0).sum())) if weekdays.weekday.any() else 1
    stores = Stores.of(visits, days, week)
    findings += weekdays.findings() + stores.findings

    days = days[stores.coverage[days] > 0]
    series = Series(trips[days], (busy * opened * stores.coverage)[days], week)
    findings += [Finding(Kind.DIP, span.among(days)) for span in dips(series)]
    findings += [Finding(Kind.DIP, Span(0, 1).among(days)) for _ in thin_end(series.reversed(), 1)]
    findings += _blocks(visits, series, days, findings)
    findings += _unusual_end(series, days, findings)
    passing = [each.days for each in findings if each.kind in _PASSING]
    counted = opened * stores.coverage * ~marked_by(passing, len(trips))
    busy, weekday = weekdays.factors(trips, counted)

    shared = busy * opened
    for span in passing:
        shared[span.places] *= _share_left(trips, shared * stores.coverage, span, visits.week)
    steps = dict.fromkeys(weekdays.changes().tolist(), _OPENING_SD)
    steps |= _steps(findings, stores.coverage, days)
    of_consumers = _of_consumers(visits, shared, stores.home, findings)
    return Exposure(trips, busy * counted, steps, *of_consumers, weekday, week, findings)


def _opened(trips: np.ndarray, weekdays: Weekdays) -> tuple[np.ndarray, list[Finding]]:
    """0 on closed days. Where closures are routine, an open day also stands for those."""
    found = closures(trips, weekdays.factors(trips, np.ones(len(trips)))[0])
    opened, usual = 1.0 * ~marked_by(found, len(trips)), routine(found)
    if usual:
        between = np.median([b.begin - a.end for a, b in itertools.pairwise(found)])
        opened *= 1 + np.mean([span.length for span in usual]) / between
        found = sorted(set(found) - set(usual))
    return opened, [Finding(Kind.CLOSURE, span) for span in found]


def _blocks(
    visits: Visits, series: Series, days: np.ndarray, known: list[Finding]
) -> list[Finding]:
    """Those that nothing known explains. First visits also pile up after a gap."""
    starts, week = changes(visits.consumer), series.week
    firsts, lasts = (
        np.bincount(visits.day[rows], minlength=days[-1] + 1)[days]
        for rows in (starts, np.roll(starts, -1))
    )
    gaps = [
        each.days
        for each in known
        if each.days.length >= visits.week
        and (
            each.kind in (Kind.DIP, Kind.STORE_GAP)
            or (each.kind == Kind.CLOSURE and not series.steps_at(days.searchsorted(each.days.end)))
        )
    ]
    joins = [each.days.begin for each in known if each.kind == Kind.STORE_JOINS]
    leaves = [each.days.begin for each in known if each.kind == Kind.STORE_LEAVES]
    vanishing = arrivals(lasts[::-1], series.trips[::-1], week)
    searches = {
        Kind.BLOCK_JOINS: (arrivals(firsts, series.trips, week), joins + [g.end for g in gaps]),
        Kind.BLOCK_LEAVES: (
            [len(days) - left for left in vanishing if left > FOR_GOOD * week],
            leaves + [g.begin for g in gaps],
        ),
    }
    return [
        Finding(kind, Span(place, place + 1).among(days))
        for kind, (places, explained) in searches.items()
        for place in places
        if not (np.abs(np.searchsorted(days, explained) - place) <= week).any()
    ]


def _unusual_end(series: Series, days: np.ndarray, known: list[Finding]) -> list[Finding]:
    """Against the days since the last step."""
    steps = [each.days.begin for each in known if each.kind in _OF_STORES + _OF_BLOCKS]
    place = int(np.searchsorted(days, max(steps, default=0)))
    recent, longest = series.since(place), FOR_GOOD * series.week
    ends = {Kind.THIN_END: thin_end(recent, longest), Kind.BUSY_END: busy_end(recent, longest)}
    return [Finding(kind, s.among(days[place:])) for kind, spans in ends.items() for s in spans]


def _share_left(trips: np.ndarray, exposed: np.ndarray, span: Span, week: int) -> float:
    """The level in a span against that of the weeks before it, if there are any, up to 1."""
    before = slice(max(span.begin - REACH * week, 0), span.begin)
    expected = trips[before].sum() * exposed[span.places].sum() / max(exposed[before].sum(), 1e-9)
    return min((trips[span.places].sum() + 1e-3) / (expected + 1e-3), 1.0)


def _steps(findings: list[Finding], coverage: np.ndarray, days: np.ndarray) -> dict[int, float]:
    """A store's trips may all have come from the other stores, or go to them."""
    steps = {}
    for kind, (day, _), _ in findings:
        if kind in _OF_BLOCKS:
            steps[day] = _BLOCK_SD
        elif kind in _OF_STORES:
            earlier = days.take(days.searchsorted(day) - 1, mode="clip")
            steps[day] = abs(np.log(coverage[day].clip(1e-3) / coverage[earlier]))
    return steps


def _of_consumers(
    visits: Visits, shared: np.ndarray, home: np.ndarray, findings: list[Finding]
) -> tuple[np.ndarray, np.ndarray, list[Departure]]:
    """A store's own shoppers may go elsewhere, so their loss of trips is measured."""
    silent = [each for each in findings if each.kind in (Kind.STORE_GAP, Kind.STORE_LEAVES)]
    stores = np.unique([each.subject for each in silent]).astype(int)
    group = np.where(np.isin(home, stores), np.searchsorted(stores, home) + 1, 0)
    own = np.tile(shared, (len(stores) + 1, 1))
    cell = group[visits.consumer] * len(shared) + visits.day
    trips = np.bincount(cell, minlength=own.size).reshape(own.shape)

    departures = []
    for kind, span, store in sorted(findings, key=lambda each: each.days):
        row, after = (
            np.searchsorted(stores, store) + 1,
            Span(span.begin, span.begin + REACH * visits.week),
        )
        if kind == Kind.STORE_GAP:
            own[row, span.places] *= _share_left(trips[row], own[row], span, visits.week)
        elif kind == Kind.STORE_LEAVES:
            gone = min(1 - _share_left(trips[row], own[row], after, visits.week), _MOST_GONE)
            departures.append(Departure(span.begin, gone * (np.arange(len(own)) == row)))
        elif kind == Kind.BLOCK_LEAVES:
            gone = min(1 - _share_left(trips.sum(axis=0), shared, after, visits.week), _MOST_GONE)
            departures.append(Departure(span.begin, np.full(len(own), gone)))
    return group, own, departures
