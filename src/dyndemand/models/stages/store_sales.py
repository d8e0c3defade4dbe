"""What a fit of weekly sales has learnt beside the coefficients. See `spec/sales/stores.py`."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from dyndemand.models.stages.quantity import Backtest
from dyndemand.spec.sales.baseline import PATHS, Drift


@dataclass(frozen=True, eq=False)
class StoreSales:
    """The stores after the last week that was fitted. Levels are logs of units."""

    name: ClassVar[str] = "store_sales"

    conduct: Float[np.ndarray, "draws categories 5"]
    nest: Int[np.ndarray, "products memberships"]
    weight: Float[np.ndarray, "products memberships"]
    average: Float[np.ndarray, "products stores shelf_terms"]
    presence: Float[np.ndarray, "products stores"]
    level: Float[np.ndarray, "products stores"]
    calendar_terms: pd.Index
    calendar: Float[np.ndarray, "products calendar_terms"]
    # The fields of a `Drift`, for each of the `PATHS`.
    product: Float[np.ndarray, "5 products 1"]
    category: Float[np.ndarray, "5 categories 1"]
    store: Float[np.ndarray, "5 categories stores"]
    product_in_store: Float[np.ndarray, "5 products stores"]
    shape: Float[np.ndarray, "products stores"]
    lot: Float[np.ndarray, "categories"]
    stock: Float[np.ndarray, "categories stores"]
    earlier_deals: Float[np.ndarray, "paces products stores"]
    backtest: Backtest | None = None
    # What `inference/stores/probes.py` has found.
    probes: pd.DataFrame | None = None
    own_gap: Float[np.ndarray, "2 products"] | None = None

    def draws(self, count: int) -> Float[np.ndarray, "count categories 5"]:
        return self.conduct[np.arange(count) * len(self.conduct) // count]

    def drifts(self, category: int, products: slice) -> dict[str, Drift]:
        rows = {"product": products, "product_in_store": products}
        own = slice(category, category + 1)
        return {name: Drift(*getattr(self, name)[:, rows.get(name, own)]) for name in PATHS}

    def of_calendar(self, products: slice, terms: pd.DataFrame) -> Float[Any, "products 1 weeks"]:
        """A holiday that the data never had does nothing."""
        known = terms.reindex(columns=self.calendar_terms, fill_value=0).to_numpy(np.float32)
        return (self.calendar[products] @ known.T)[:, None]
