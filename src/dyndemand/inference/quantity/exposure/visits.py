"""The trips as whole days, and spans of such days."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from dyndemand.panel.calendar import WEEK, days_of, is_dated
from dyndemand.panel.ragged import order_by
from dyndemand.panel.shopping import TripList


class Visits(NamedTuple):
    """In order of consumer and day. Where times are numbers, a day is one of their units."""

    consumer: Int[np.ndarray, "trips"]
    day: Int[np.ndarray, "trips"]  # from the first
    store: Int[np.ndarray, "trips"]
    consumers: int
    start: int  # the first day, on the calendar
    dated: bool

    @classmethod
    def of(cls, trips: TripList, consumers: int) -> "Visits":
        day = np.floor(days_of(trips.time)).astype(int)
        order, start = order_by(trips.consumer, day), int(day.min())  # clocks go back once a year
        columns = trips.consumer[order], day[order] - start, trips.store[order]
        return cls(*columns, consumers, start, is_dated(trips.time))

    @property
    def week(self) -> int:
        return WEEK if self.dated else 1


class Span(NamedTuple):
    begin: int
    end: int  # the first place after it

    @property
    def length(self) -> int:
        return self.end - self.begin

    @property
    def places(self) -> slice:
        return slice(self.begin, self.end)

    def among(self, days: Int[np.ndarray, "places"]) -> "Span":
        """From places in this list of days to the days themselves."""
        return Span(int(days[self.begin]), int(days[self.end - 1]) + 1)


def spans_of(marked: Bool[np.ndarray, "places"]) -> list[Span]:
    edges = np.flatnonzero(np.diff(marked, prepend=False, append=False))
    return [Span(*pair) for pair in edges.reshape(-1, 2).tolist()]


def marked_by(spans: list[Span], places: int) -> Bool[np.ndarray, "places"]:
    marked = np.zeros(places, bool)
    for span in spans:
        marked[span.places] = True
    return marked


def sums_between(values: np.ndarray, begin: np.ndarray, end: np.ndarray) -> np.ndarray:
    """Of each window, as far as it lies within the values."""
    running = np.append(0, np.cumsum(values))
    return running.take(end, mode="clip") - running.take(begin, mode="clip")
