"""Pools of rare products that are alike: of one brand, and where it has many, of one price tier."""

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
_TIER = 2  # times the sales that a brand needs, so that few tiers come and go from fit to fit
_UNSOLD = 0.1  # the purchases that each member is granted, so that none has a weight of 0
_LEAST_SHARE = 0.02  # of its category's purchases, for a brand to have a pool of its own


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
        brand = own["brand"].where(own.groupby("brand")["weight"].transform("sum") >= least, "")
        for name, alike in own.assign(price=price).groupby(brand):
            tier = _tiers(alike["price"], alike["weight"], least) * (PRICE in by)
            parts += [_pool(pool, name, level) for level, pool in alike.groupby(tier)]
    return pd.concat(parts).sort_index().drop(columns="brand")


def _tiers(price: pd.Series, sold: pd.Series, least: float) -> pd.Series:
    """Each product's nearest round price, among those that have enough sales to be a tier.

    It is 0 unless there are several tiers.
    """
    logs = np.log10(price.clip(lower=_LOWEST).to_numpy())
    decades = np.arange(np.floor(logs.min()), np.floor(logs.max()) + 2)
    grid = np.outer(10**decades, _ROUND).ravel()
    gap = np.abs(logs[:, None] - np.log10(grid))
    sales = np.bincount(gap.argmin(axis=1), sold, len(grid))
    if (kept := sales >= _TIER * least).sum() < 2:
        return 0 * price
    return pd.Series(grid[kept][gap[:, kept].argmin(axis=1)], price.index)


def _pool(members: pd.DataFrame, brand: str, tier: float) -> pd.DataFrame:
    """Its id has nothing that moves with a week's sales. A `tier` of 0 is none."""
    level = np.average(members["price"], weights=members["weight"])
    count = f"{len(members):,} rare product{'s' * (len(members) != 1)}"
    of_id, of_label = (f"about {p:,.{2 if p >= 0.1 else 4}f}" if p else "" for p in (tier, level))
    return members.assign(
        pool=" ".join(filter(None, (POOLED, brand, of_id))),
        pool_price=level,
        label=", ".join(filter(None, (f"Pool of {count}", brand, of_label))),
    )
