"""When a market's consumers buy in the category, under one draw of the incidence model."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

ByState = Float[np.ndarray, "consumers states"]

_EXTREME = 40  # log odds. Beyond it nothing changes in a float, and soon it would overflow.


class Timing(NamedTuple):
    """The log odds of buying on a trip are level + nesting × inclusive value + pause(gap)."""

    level: Float[np.ndarray, "consumers"]
    nesting: float
    knots: Float[np.ndarray, "knots"]
    pauses: Float[np.ndarray, "knots"]  # at the knots
    gap: Float[np.ndarray, "consumers"]  # on the next trip
    spacing: Float[np.ndarray, "consumers"]

    def pause(self, gap: np.ndarray) -> np.ndarray:
        return np.interp(np.log1p(gap), np.log1p(self.knots), self.pauses)

    def next_trip(self, value: Float[np.ndarray, "consumers"]) -> Float[np.ndarray, "consumers"]:
        """The log odds, from the inclusive value."""
        return self.level + self.nesting * value + self.pause(self.gap)

    def wait(self, value: ByState) -> tuple[ByState, ByState]:
        """The expected trips from one purchase to the next, and their derivative by the value."""
        trips, slope = self.wait_at(self.level[:, None] + self.nesting * value)
        return trips, self.nesting * slope

    def wait_at(self, log_odds: ByState) -> tuple[ByState, ByState]:
        """The same by the log odds without the pause.

        Past the last knot the wait is geometric. From there it is worked back, trip by trip.
        """
        odds = np.exp(log_odds.clip(-_EXTREME, _EXTREME))
        slope = -1 / (odds * np.exp(self.pauses[-1]))
        trips = 1 - slope
        for trip in range(int(self.knots[-1] / self.spacing.min()), 0, -1):
            rows = np.flatnonzero(trip * self.spacing < self.knots[-1])
            skip = 1 / (1 + odds[rows] * np.exp(self.pause(trip * self.spacing[rows]))[:, None])
            later = skip * trips[rows]
            slope[rows] = skip * slope[rows] - (1 - skip) * later
            trips[rows] = 1 + later
        return trips, slope
