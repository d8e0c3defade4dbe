"""Whether a consumer buys in a category on a trip: the upper level of a nested logit.

    logit P(buy) = level[i, c] + λ[c] × inclusive value + pause[c](gap)

The gap is the time since the consumer's last purchase in the category. In a model of quantities,
the level has a term for the stock of `spec/pantry.py`.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float
from numpy.polynomial import chebyshev

from dyndemand.panel.calendar import WEEK, WEEKDAYS, YEAR, is_dated
from dyndemand.spec.rules import library_of
from dyndemand.spec.traffic import harmonics

ByState = Float[np.ndarray, "consumers states"]

_EXTREME = 40  # log odds. Beyond it nothing changes in a float, and soon it would overflow.
_NODES = 12  # of the polynomial for the pause
_MIDDLE, _WIDTH = -2.0, 4.0  # of the log odds over which the wait passes from long to short gaps


def pause_terms(gap: Any, knots: Float[Any, "knots"]) -> Float[Any, "*gap steps"]:
    """Ramps from 0 to 1 between neighbouring knots, so the pause is flat after the last."""
    library = library_of(gap)
    edges = library.log1p(knots)
    return library.clip((library.log1p(gap)[..., None] - edges[:-1]) / library.diff(edges), 0, 1)


def calendar_terms(time: pd.Index, year: float | None) -> dict[str, Float[np.ndarray, "times"]]:
    """The weekday and the season. `year` is its length, for times that are numbers."""
    terms = {}
    if is_dated(time):
        terms = {name: (time.day_of_week == day) - 1 / WEEK for day, name in enumerate(WEEKDAYS)}
        time, year = time.day_of_year, YEAR
    return terms | (harmonics(np.asarray(time, float) / year) if year else {})


class Timing(NamedTuple):
    """When some consumers buy in one category, under one draw of the posterior."""

    level: Float[Any, "consumers"]
    nesting: float  # λ
    knots: Float[Any, "knots"]
    pauses: Float[Any, "knots"]  # at the knots
    gap: Float[Any, "consumers"]  # on the next trip
    spacing: Float[Any, "consumers"]  # between trips

    def pause(self, gap: Any) -> Any:
        """The sum of the `pause_terms`, each times its coefficient."""
        library = library_of(gap)
        return library.interp(library.log1p(gap), library.log1p(self.knots), self.pauses)

    def next_trip(self, value: Float[Any, "consumers"]) -> Float[Any, "consumers"]:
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

    def smooth(self, long_run: bool) -> "SmoothTiming":
        if not long_run:
            return SmoothTiming(self.level, self.nesting, self.pause(self.gap)[:, None])
        nodes = chebyshev.chebpts1(_NODES)
        log_odds = np.tile(_MIDDLE + _WIDTH * np.arctanh(nodes), (len(self.level), 1))
        pause = -np.log(self.wait_at(log_odds)[0] - 1) - log_odds
        polynomial = pause @ np.linalg.inv(chebyshev.chebvander(nodes, _NODES - 1)).T
        return SmoothTiming(self.level, self.nesting, polynomial)


class SmoothTiming(NamedTuple):
    """For JAX to differentiate: a purchase has the chance expit(z + pause(z)), z = level + λ value.

    In the long run, pause(z) is the one constant pause that gives the same mean wait between
    purchases as the true ones. It is smooth and bounded, so a short polynomial holds it.
    """

    level: Float[Any, "consumers"]
    nesting: Any
    pause: Float[Any, "consumers nodes"]  # Chebyshev coefficients

    def wait(self, value: Float[Array, "*states consumers"]) -> Array:
        """Trips per purchase."""
        log_odds = self.level + self.nesting * value
        x = jnp.tanh((log_odds - _MIDDLE) / _WIDTH)
        pause, before, now = self.pause[:, 0], jnp.ones_like(x), x
        for coefficient in self.pause.T[1:]:
            pause, before, now = pause + coefficient * now, now, 2 * x * now - before
        return 1 + jnp.exp(-log_odds - pause)
