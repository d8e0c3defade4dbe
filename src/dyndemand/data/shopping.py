"""Shopping trips, with and without a purchase in a category, and the prices that they met."""

import hashlib
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from jaxtyping import Int

from dyndemand.data.panel import Catalog, Shelves
from dyndemand.data.price_log import PriceLog
from dyndemand.data.ragged import ReadOnly

NO_PURCHASE = -1


@dataclass(frozen=True, eq=False)
class Shopping(ReadOnly):
    """Sorted by consumer and time. Shelves are worked out for one category at a time, so that
    memory never holds trips × categories × products."""

    prices: PriceLog
    consumer: Int[np.ndarray, "trips"]
    trip: Int[np.ndarray, "trips"]  # its number among the purchases, or NO_PURCHASE
    store: Int[np.ndarray, "trips"]
    moment: np.ndarray  # on the scale of the prices'
    time: pd.Index  # as the user gave it
    complete: bool  # False if it has only the trips with a purchase

    def __len__(self) -> int:
        return len(self.consumer)

    def shelves(self, catalog: Catalog, category: int) -> tuple[Shelves, Int[np.ndarray, "trips"]]:
        """Their rows are the price, the covariates and then the instruments."""
        log = self.prices
        rows = catalog.category_of_product[log.product] == category
        own = {
            name: getattr(log, name)[rows] for name in ("product", "store", "moment", "available")
        }
        log = replace(log, values=log.values[:, rows], **own)
        return log.shelves(catalog, np.full(len(self), category), self.store, self.moment)

    @property
    def fingerprint(self) -> str:
        digest, log = hashlib.sha256(), self.prices
        for array in (self.consumer, self.trip, self.store, self.moment):
            digest.update(array.tobytes())
        for array in (log.product, log.store, log.moment, log.available, log.values):
            digest.update(array.tobytes())
        return digest.hexdigest()[:16]
