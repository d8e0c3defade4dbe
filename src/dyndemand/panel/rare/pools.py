"""Pools of rare products that are alike: of one price tier, and where it has many, of one brand."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from jaxtyping import Bool, Int

from dyndemand.panel import Panel
from dyndemand.panel.lookup import POOLED
from dyndemand.panel.rare.pooling import usual_prices

PRICE = "price"
_ROUND = (1, 1.5, 2, 3, 5, 7)  # the prices of the tiers, times any power of ten
_LOWEST = 0.001  # of them
_UNSOLD = 0.1  # the purchases that each member is granted, so that none has a weight of 0
_LEAST_SHARE = 0.02  # of its category's purchases, for a tier or a brand to have a pool


def members_of(
    panel: Panel,
    rare: Bool[np.ndarray, "products"],
    sold: Int[np.ndarray, "products"],
    by: Sequence[str],
    fewest: int,
) -> pd.DataFrame:
    """The rare products by their places.

    The columns are `category, product, price, weight, pool, pool_price, label`.
    """
    table = panel.catalog.frame().assign(price=usual_prices(panel), weight=sold + _UNSOLD, brand="")
    if names := [name for name in by if name != PRICE]:
        table["brand"] = panel.attributes.raw[names].fillna("").agg(" ".join, axis=1).str.strip()
    totals = table.groupby("category")["weight"].sum()
    parts = []
    for category, own in table[rare].groupby("category", sort=False):
        least = max(fewest, _LEAST_SHARE * totals[category])
        price = own["price"].fillna(own["price"].median()).fillna(0)
        tier = _tiers(price, own["weight"], least) if PRICE in by else 0 * price
        sales = own["weight"].groupby([tier, own["brand"]])
        brand = own["brand"].where(sales.transform("sum") >= least, "")
        for (level, name), pool in own.assign(price=price).groupby([tier, brand]):
            parts.append(_pool(pool, name, level))
    return pd.concat(parts).sort_index().drop(columns="brand")


def _tiers(price: pd.Series, sold: pd.Series, least: float) -> pd.Series:
    """Each product's nearest round price, among those that have enough sales to be a tier."""
    logs = np.log10(price.clip(lower=_LOWEST).to_numpy())
    decades = np.arange(np.floor(logs.min()), np.floor(logs.max()) + 2)
    grid = np.outer(10**decades, _ROUND).ravel()
    gap = np.abs(logs[:, None] - np.log10(grid))
    sales = np.bincount(gap.argmin(axis=1), sold, len(grid))
    kept = sales >= min(least, sales.max())
    return pd.Series(grid[kept][gap[:, kept].argmin(axis=1)], price.index)


def _pool(members: pd.DataFrame, brand: str, tier: float) -> pd.DataFrame:
    """Its id has nothing that moves with a week's sales. A `tier` of 0 is none."""
    level = np.average(members["price"], weights=members["weight"])
    count = f"{len(members):,} rare product{'s' * (len(members) != 1)}"
    of_id, of_label = "", ""
    if tier:
        of_id, of_label = (f"about {p:,.{2 if tier >= 0.1 else 4}f}" for p in (tier, level))
    return members.assign(
        pool=" ".join(filter(None, (POOLED, brand, of_id))),
        pool_price=level,
        label=", ".join(filter(None, (f"Pool of {count}", brand, of_label))),
    )
