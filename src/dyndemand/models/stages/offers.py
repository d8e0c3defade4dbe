"""What personal offers were found to do. The equations are in `spec/coupons.py`."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from jaxtyping import Float


@dataclass(frozen=True, eq=False)
class OfferEffects:
    """It is fitted wherever the panel has offers, whatever the model."""

    name: ClassVar[str] = "offers"

    coefficients: Float[np.ndarray, "draws categories 5"]  # the last two are 0 without incidence
    # Their own slopes by the depth: the mean, and its standard deviation.
    product: Float[np.ndarray, "products 2"]
    consumer: Float[np.ndarray, "consumers 2"]

    def draws(self, count: int) -> Float[np.ndarray, "count categories 5"]:
        return self.coefficients[np.arange(count) * len(self.coefficients) // count]
