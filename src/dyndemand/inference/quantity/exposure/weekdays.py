"""The pattern of the week, and the opening days that it follows."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from dyndemand.inference.quantity.exposure.findings import Finding, Kind
from dyndemand.inference.quantity.exposure.silences import silences
from dyndemand.inference.quantity.exposure.visits import Visits, marked_by, spans_of
from dyndemand.panel.calendar import WEEK

_LASTING = 3  # weeks in a row, since Christmas and New Year's Day share a weekday
_MANY = 1e6  # shoppers


class Weekdays(NamedTuple):
    weekday: Int[np.ndarray, "days"]  # all 0 if the times show none
    closed: Bool[np.ndarray, "7 days"]  # the weekdays that are closed around each day

    @classmethod
    def of(cls, visits: Visits, trips: Int[np.ndarray, "days"]) -> "Weekdays":
        day, closed = np.arange(len(trips)), np.zeros((WEEK, len(trips)), bool)
        if not visits.dated or len(day) < WEEK or np.median(np.diff(day[trips > 0])) > WEEK:
            return cls(0 * day, closed)
        weekday, weeks = (visits.start + day) % WEEK, day[-1] // WEEK + 1
        table, seen = np.zeros((WEEK, weeks)), np.zeros((WEEK, weeks), bool)
        table[weekday, day // WEEK], seen[weekday, day // WEEK] = trips, True
        for row, spans in enumerate(silences(table, seen, _LASTING, np.full(WEEK, _MANY)).spans):
            if spans:
                own = np.flatnonzero(weekday == row)
                shut = marked_by(spans, weeks)[: len(own)]
                shut |= marked_by([s for s in spans_of(~shut) if s.length < _LASTING], len(own))
                closed[row] = shut[(np.searchsorted(own, day, "right") - 1).clip(0)]
        return cls(weekday, closed)

    def factors(
        self, trips: Float[np.ndarray, "days"], exposed: Float[np.ndarray, "days"]
    ) -> tuple[Float[np.ndarray, "days"], Float[np.ndarray, "7"]]:
        """Each day's factor, and the present week's. Each set of opening days has its own."""
        busy, present = np.ones(len(trips)), np.ones(WEEK)
        if not self.weekday.any():
            return busy, present
        opening = 2 ** np.arange(WEEK) @ self.closed
        for each in np.unique(opening):
            days = opening == each
            shut = self.closed[:, days.argmax()]
            pattern = _pattern(self.weekday[days], trips[days], exposed[days], shut)
            busy[days] = pattern[self.weekday[days]]
            if days[-1]:
                present = pattern
        return busy, present

    def findings(self) -> list[Finding]:
        found = []
        for row, closed in enumerate(self.closed):
            own = np.flatnonzero(self.weekday == row)
            if not closed.all():
                spans = spans_of(closed[own])
                found += [Finding(Kind.WEEKDAY_CLOSED, span.among(own), row) for span in spans]
        return found

    def changes(self) -> Int[np.ndarray, "changes"]:
        return 1 + np.flatnonzero(np.diff(self.closed).any(axis=0))


def _pattern(
    weekday: np.ndarray, trips: np.ndarray, exposed: np.ndarray, shut: np.ndarray
) -> Float[np.ndarray, "7"]:
    counted = exposed > 0
    total, weight, active, days = (
        np.bincount(weekday[counted], each[counted], WEEK)
        for each in (trips, exposed, trips > 0, counted)
    )
    total = np.where(shut & (active <= days / 2), 0, total)  # a rare opening is no pattern
    if not total.any():
        return np.ones(WEEK)
    pattern = np.where(days > 0, total / weight.clip(1e-9), ~shut * total.sum() / weight.sum())
    return pattern / pattern.mean()
