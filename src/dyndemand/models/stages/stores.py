"""Which of the data's stores a trip goes to: the level above incidence.

    log odds of store s = the consumer's earlier trips there + pull × Σ `worth` of its shelves

Stores outside the data are not seen.
"""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float, Int


@dataclass(frozen=True, eq=False)
class Stores:
    pull: Float[np.ndarray, "draws"]
    # Each consumer's own stores, and their shares of the coming trips at usual shelves.
    store: Int[np.ndarray, "consumers choices"]
    share: Float[np.ndarray, "consumers choices"]
    rate: Float[np.ndarray, "consumers categories"]  # of buying, on a trip
    nesting: Float[np.ndarray, "categories"]  # the posterior mean of λ

    def draws(self, count: int) -> Float[np.ndarray, "count"]:
        return self.pull[np.arange(count) * len(self.pull) // count]


def worth(rate: np.ndarray, nesting: float, value: np.ndarray) -> np.ndarray:
    """What a shelf whose inclusive value is so far above its usual one adds to that of a trip."""
    return np.log1p(rate * np.expm1(nesting * value))


def moved(
    share: Float[np.ndarray, "rows"], consumer: Int[np.ndarray, "rows"], gain: np.ndarray
) -> Float[np.ndarray, "rows"]:
    """The shares of pairs of consumer and store, once their log odds have had this gain."""
    odds = share * np.exp(gain)
    return odds * (np.bincount(consumer, share) / np.bincount(consumer, odds).clip(1e-30))[consumer]
