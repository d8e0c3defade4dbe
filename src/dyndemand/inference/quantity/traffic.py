"""The trips after the data end: how many there are in all, and whose they are.

The total comes from the series of all trips, given its exposure. The consumers' own records only
share it out, since a sum over those who were seen misses those who were not.
"""

from dataclasses import replace

import numpy as np
from jaxtyping import Bool, Float

from dyndemand.inference.quantity.exposure import Finding, Kind, Visits, exposure_of, sentences
from dyndemand.inference.quantity.level import level_of
from dyndemand.inference.quantity.rates import Record, learnt_from
from dyndemand.panel import Panel
from dyndemand.panel.calendar import WEEK, YEAR
from dyndemand.spec.traffic import Rhythm, Traffic

_WITHOUT_DATA = Kind.CLOSURE, Kind.DIP, Kind.THIN_END


def traffic_of(panel: Panel, year: float | None) -> tuple[Traffic, list[str]]:
    """And reasons to doubt it. `year` is its length, if times are numbers."""
    assert panel.shopping is not None
    trips = panel.shopping.trips
    visits = Visits.of(trips, len(panel.consumers))
    traffic, findings = estimate_traffic(visits, year)
    return traffic, sentences(findings, visits.start, trips.time, panel.stores)


def days_with_data(panel: Panel, days: np.ndarray) -> Bool[np.ndarray, "days"]:
    """False in a closure or a gap, and where most trips are missing."""
    assert panel.shopping is not None
    visits = Visits.of(panel.shopping.trips, len(panel.consumers))
    exposure = exposure_of(visits)
    seen = np.ones(len(exposure.trips), dtype=bool)
    for finding in exposure.findings:
        if finding.kind in _WITHOUT_DATA:
            seen[finding.days.places] = False
    return seen[days - visits.start]


def estimate_traffic(visits: Visits, year: float | None) -> tuple[Traffic, list[Finding]]:
    """`year` is its length, if times are numbers."""
    exposure, year = exposure_of(visits), YEAR if visits.dated else year
    level = level_of(exposure, visits.start, visits.week, year)
    days = visits.start + np.arange(len(exposure.trips))
    season = Rhythm(np.ones(WEEK), level.season, np.float64(year or 1))
    busy = exposure.own * season.on(days)
    record = Record(visits.consumer, visits.day, exposure.group, busy, exposure.departures)
    sample = record.sample()
    learnt = learnt_from(sample)
    rate, present = record.rates(learnt)
    leaving = max(learnt.leaving, -level.growth)
    traffic = Traffic(
        first=np.int64(days[-1] + 1),
        rhythm=replace(season, weekday=exposure.weekday),
        echo=sample.echo(visits.week),
        rate=(level.trips * _shares(record, rate, present)).astype(np.float32),
        present=present.astype(np.float32),
        leaving=np.float64(leaving),
        joining=np.float64(leaving + level.growth),
        error=np.float64(level.error),
    )
    return traffic, exposure.findings


def _shares(
    record: Record, rate: np.ndarray, present: np.ndarray
) -> Float[np.ndarray, "consumers"]:
    """Of all trips, for a consumer who is present. A rare one also stands for some not yet seen.

    The unseen make about the share of the trips that those who came once have made (Good, 1953).
    It is given to each consumer by the odds that someone with their rate is never seen.
    """
    unseen = np.count_nonzero(np.bincount(record.consumer) == 1) / len(record.consumer)
    expected = rate * record.busy.sum(axis=1)[record.group]
    hidden = rate / np.expm1(expected.clip(1e-9, 50))
    return (1 - unseen) * rate / (rate @ present) + unseen * hidden / (hidden @ present)
