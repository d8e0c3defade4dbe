"""What the purchases say before any model is fitted."""

import numpy as np
import pandas as pd

from dyndemand.data.panel import Panel
from dyndemand.data.ragged import changes


def repeat_rate(panel: Panel) -> float | None:
    """The share of purchases whose product was bought on the last trip in its category too.

    A consumer's first trip in a category does not count. None if there are no other trips.
    """
    bought = panel.purchases
    later = bought.trips_before > 0
    if not later.any():
        return None
    occasion = np.cumsum(changes(bought.consumer, bought.category, bought.trip), dtype=np.int64)
    width = int(panel.catalog.sizes.max())
    pair = occasion * width + bought.choice
    return float(np.isin(pair[later] - width, pair).mean())


def some_of(categories: pd.Index, marked: np.ndarray) -> str:
    """How many of the categories are marked, with the first few names."""
    names = ", ".join(map(str, categories[marked][:3])) + ", …" * int(marked.sum() > 3)
    return f"{marked.sum():,} of {len(marked):,} categories ({names})"
