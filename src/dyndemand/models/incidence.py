"""Whether a consumer buys in a category on a trip: the upper level of a nested logit.

    logit P(buy) = level[i, c] + λ[c] (inclusive value − its reference) + pause[c](gap)

The reference is the inclusive value at the usual prices, with the history as the data leave it.
The gap is the time since the consumer's last purchase in the category.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

NESTING = 0  # λ's place among the terms. The steps of the pause follow it.


def pause_terms(
    gap: np.ndarray, knots: Float[np.ndarray, "knots"]
) -> Float[np.ndarray, "*gap steps"]:
    """Ramps from 0 to 1 between neighbouring knots, so the pause is flat after the last."""
    edges = np.log1p(knots)
    return np.clip((np.log1p(gap)[..., None] - edges[:-1]) / np.diff(edges), 0, 1)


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

    def pause(self, coefficients: Float[np.ndarray, "terms"], gap: np.ndarray) -> np.ndarray:
        """What these gaps add to the log odds, under one draw of one category."""
        return pause_terms(gap, self.knots) @ coefficients[NESTING + 1 : len(self.knots)]
