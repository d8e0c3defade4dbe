"""What a purchase in one category does to the odds of buying in another, on the same trip.

    log odds of c = those of incidence + Σ effect[c, d] × (P(buy d) − P(buy d at its usual shelf))

Only what d's shelf does to its purchases enters. So shared tastes, seasons and large trips, which
make categories sell together whatever the prices, are not taken for an effect.
"""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float


@dataclass(frozen=True, eq=False)
class Baskets:
    effect: Float[np.ndarray, "draws categories categories"]  # on the row's, and 0 on its own
    # The slope of the row's chance by its log odds, on the trips where the column's can be moved.
    slope: Float[np.ndarray, "categories categories"]
    rate: Float[np.ndarray, "categories"]  # the share of the trips with a purchase

    def draws(self, count: int) -> Float[np.ndarray, "count categories categories"]:
        """The row's trips with a purchase, for each further one of the column's."""
        return self.effect[np.arange(count) * len(self.effect) // count] * self.slope
