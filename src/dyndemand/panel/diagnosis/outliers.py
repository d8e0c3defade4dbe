"""Prices and covariates that lie far from all the others, as a slip of the hand would."""

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

_FAR = 10  # times as far from the product's median as all but a few others
_FEW = 0.01  # of the distinct values, and at least one
_FEWEST = 5  # distinct values that differ from their median, without which nothing stands out


def outlying(
    product: Int[np.ndarray, "rows"],
    category: Int[np.ndarray, "rows"],
    values: Float[np.ndarray, "rows"],
    counted: Bool[np.ndarray, "rows"],
) -> Bool[np.ndarray, "rows"]:
    """Against the counted values of their product, and of their category. A value that stays on
    a shelf for weeks was typed once, and counts once."""
    low, high = np.full((2, product.max(initial=0) + 1), [[np.inf], [-np.inf]])
    np.minimum.at(low, product[counted], values[counted])
    np.maximum.at(high, product[counted], values[counted])
    low, high = np.minimum(low[product], values), np.maximum(high[product], values)
    if ((low > 0) & (high <= 2 * low) | (values == 0) | (values == 1)).all():  # spares the work
        return np.zeros(len(values), bool)
    table = pd.DataFrame({"product": product, "category": category, "value": values})[counted]
    median = table.groupby("product")["value"].median()
    table = table.drop_duplicates(["product", "value"])
    table["distance"] = (table["value"] - table["product"].map(median)).abs()
    table = table[table["distance"] > 0].sort_values("distance", ascending=False)

    def usual(group: str, fewest: int) -> pd.Series:
        rows = table.groupby(group)
        size = rows["distance"].transform("size")
        kept = (rows.cumcount() == np.ceil(_FEW * size)) & (size >= fewest)
        return table[kept].set_index(group)["distance"]

    own = usual("product", _FEWEST).reindex(product).fillna(0).to_numpy()
    limit = _FAR * np.maximum(own, usual("category", _FEWEST).reindex(category).to_numpy())
    size = np.abs(median.reindex(product).to_numpy())
    return np.abs(values - median.reindex(product).to_numpy()) > np.maximum(limit, size)
