"""A fitted incidence stage, whose equations are in `spec/incidence.py`."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from dyndemand.spec.incidence import Timing, pause_terms

NESTING = 0  # λ's place among the terms. The steps of the pause follow it.


@dataclass(frozen=True, eq=False)
class Incidence:
    """A fitted incidence model. Times are in units of the usual time between two trips."""

    terms: tuple[str, ...]
    knots: Float[np.ndarray, "knots"]
    coefficients: Float[np.ndarray, "draws categories terms"]
    skip: Float[np.ndarray, "purchases"]  # the chance that the trip had gone without the category
    # Each consumer's next trip. The level is NaN for one who has no trip.
    level: Float[np.ndarray, "consumers categories"]
    gap: Float[np.ndarray, "consumers categories"]
    spacing: Float[np.ndarray, "consumers"]  # between trips
    trips: Int[np.ndarray, "consumers"]  # in the data
    store: Int[np.ndarray, "consumers"]  # of the last one
    # The held-out trips. A probability is NaN where nothing of the category was on offer.
    consumer: Int[np.ndarray, "held_out"]
    time: pd.Index
    probability: Float[np.ndarray, "held_out categories"]
    bought: Bool[np.ndarray, "held_out categories"]

    def draws(self, count: int) -> Float[np.ndarray, "count categories terms"]:
        """Thinned evenly if fewer are asked for, and repeated if more."""
        return self.coefficients[np.arange(count) * len(self.coefficients) // count]

    def timing(
        self,
        drawn: Float[np.ndarray, "terms"],
        consumer: np.ndarray,
        category: int,
        usual: np.ndarray,
    ) -> Timing:
        """Under one draw of one category. Levels are at `usual`, the usual inclusive values."""
        pauses = pause_terms(self.knots, self.knots) @ drawn[NESTING + 1 : len(self.knots)]
        nesting, own = float(drawn[NESTING]), (consumer, category)
        level = self.level[own] - nesting * usual
        return Timing(level, nesting, self.knots, pauses, self.gap[own], self.spacing[consumer])
