"""Pools of rare products that are alike: of one price tier, and where it has many, of one brand."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from jaxtyping import Bool, Int

from dyndemand.panel import Panel
from dyndemand.panel.lookup import POOLED
from dyndemand.panel.rare.pooling import usual_prices

PRICE = "price"
_MOST_TIERS, _TIER = 4, 1.4  # a tier spans about this factor
_LEAST_SHARE = 0.02  # of its category's purchases, for a brand to have a pool of its own


def members_of(
    panel: Panel,
    rare: Bool[np.ndarray, "products"],
    sold: Int[np.ndarray, "products"],
    by: Sequence[str],
    fewest: int,
) -> pd.DataFrame:
    """The rare products by their places: `category, product, pool, price, pool_price, label`."""
    table = panel.catalog.frame().assign(price=usual_prices(panel), sold=sold + 1e-6, brand="")
    if names := [name for name in by if name != PRICE]:
        table["brand"] = panel.attributes.raw[names].fillna("").agg(" ".join, axis=1).str.strip()
    totals = table.groupby("category")["sold"].sum()
    parts = []
    for category, own in table[rare].groupby("category", sort=False):
        least = max(fewest, _LEAST_SHARE * totals[category])
        price = own["price"].fillna(own["price"].median()).fillna(0)
        tier = _tiers(price, own["sold"], least) if PRICE in by else 0 * price
        sales = own["sold"].groupby([tier, own["brand"]])
        brand = own["brand"].where(sales.transform("sum") >= least, "")
        for (_, name), pool in own.assign(price=price).groupby([tier, brand]):
            parts.append(_pool(pool, name, PRICE in by))
    return pd.concat(parts).sort_index().drop(columns=["sold", "brand"])


def _tiers(price: pd.Series, sold: pd.Series, least: float) -> pd.Series:
    """With about equal sales."""

    def quantiles(shares: np.ndarray) -> np.ndarray:
        return np.quantile(price, shares, weights=sold, method="inverted_cdf")

    low, high = quantiles(np.array([0.05, 0.95])).clip(1e-9)
    count = min(np.ceil(np.log(high / low) / np.log(_TIER)), sold.sum() // least, _MOST_TIERS)
    cuts = quantiles(np.arange(1, max(count, 1)) / max(count, 1))
    return pd.Series(np.searchsorted(cuts, price), price.index)


def _pool(members: pd.DataFrame, brand: str, tiered: bool) -> pd.DataFrame:
    level = np.average(members["price"], weights=members["sold"])
    price = f"about {level:,.2f}" * tiered
    count = f"{len(members):,} rare product{'s' * (len(members) != 1)}"
    return members.assign(
        pool=" ".join(filter(None, (POOLED, brand, price))),
        pool_price=level,
        label=", ".join(filter(None, (f"Pool of {count}", brand, price))),
    )
