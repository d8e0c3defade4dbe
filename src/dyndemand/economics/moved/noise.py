"""How far an estimate moves from one fit to the next when nothing has happened.

Two fits are not two samples. If the later one has all the data of the earlier one, the variance of
the move is what the new data took off the posterior's variance, which is far less than the sum of
the two. On top of that come the draws' own error and the place where the optimiser came to rest.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy
from jaxtyping import Bool, Float
from scipy.special import ndtr

from dyndemand.panel import Panel, Role
from dyndemand.panel.calendar import days_of
from dyndemand.panel.ids import as_text

# A fit with another seed ends elsewhere. This is the standard deviation of that move, as a share
# of the posterior's. `benchmarks/refits.py` holds the whole noise against real moves.
_OF_THE_OPTIMISER = 0.5
_MOST_GROWTH = 2  # of a posterior's variance from one fit to the next, if nothing has happened
_FALSE_DISCOVERIES = 0.02  # in each of three tables


class Noise(NamedTuple):
    """Of each fit's training data, the share that the other one lacks."""

    only_earlier: float
    only_later: float

    @classmethod
    def between(cls, earlier: Panel, later: Panel) -> "Noise":
        if (earlier.tills is None) != (later.tills is None):
            return cls(1.0, 1.0)
        (before, shared_before), (after, shared_after) = (
            _rows_within(earlier, later),
            _rows_within(later, earlier),
        )
        shared = min(shared_before, shared_after)
        return cls(1 - shared / before, 1 - shared / after)

    def of(
        self, before: Float[np.ndarray, "draws rows"], after: Float[np.ndarray, "draws rows"]
    ) -> Float[np.ndarray, "rows"]:
        """The standard deviation of the gap between the two means."""
        earlier, later = before.var(axis=0, ddof=1), after.var(axis=0, ddof=1)
        of_draws = earlier / len(before) + later / len(after)
        # A shift makes the later fit less sure. That must not pass for noise, and hide the shift.
        later = np.minimum(later, _MOST_GROWTH * earlier)
        # For means of overlapping samples the first is exact. The second holds where the new data
        # say much about one row, as a product's first deal does.
        by_overlap = earlier * self.only_later + later * self.only_earlier
        of_data = np.maximum(by_overlap, np.abs(earlier - later))
        return np.sqrt(of_data + of_draws + _OF_THE_OPTIMISER**2 * (earlier + later) / 2)


def beyond_chance(gap: np.ndarray, noise: np.ndarray) -> Bool[np.ndarray, "rows"]:
    """By Benjamini and Hochberg's rule, so that many rows raise no more false alarms than one."""
    chance = 2 * ndtr(-surprise(gap, noise))
    return scipy.stats.false_discovery_control(chance) <= _FALSE_DISCOVERIES


def surprise(gap: np.ndarray, noise: np.ndarray) -> Float[np.ndarray, "rows"]:
    """The size of each gap in standard deviations. No gap is no surprise, even without noise."""
    return np.abs(gap) / np.maximum(noise, 1e-12)


def _rows_within(panel: Panel, other: Panel) -> tuple[int, int]:
    """Its training rows, and those of them whose consumer and time the other's training covers."""
    trained, theirs = panel.has_role(Role.TRAIN), other.has_role(Role.TRAIN)
    known = pd.Index(as_text(panel.consumers)).isin(as_text(other.consumers))
    within = trained & known[panel.purchases.consumer]
    if panel.clock == other.clock == "time":
        day, covered = days_of(panel.purchases.time), days_of(other.purchases.time)[theirs]
        within &= (day >= covered.min()) & (day <= covered.max())
    return int(trained.sum()), int(within.sum())
