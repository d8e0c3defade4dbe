"""The rare products of a panel of sales, which are rare by their units."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from dyndemand.errors import require, require_one_of
from dyndemand.panel import Catalog, Panel, Role
from dyndemand.panel.rare import Rare
from dyndemand.panel.rare.pooling import with_pools, with_regular_prices
from dyndemand.panel.rare.pools import PRICE, members_of

_COST = "(cost)"  # goes through the pooling as an instrument


def rare_among(
    catalog: Catalog, sold: Float[np.ndarray, "products"], options: Rare
) -> tuple[Bool[np.ndarray, "products"], str]:
    """Also a note on them. `sold` has the units of the training weeks."""
    rank = pd.Series(-sold).groupby(catalog.category_of_product).rank("first").to_numpy()
    rare = (sold < options.min_purchases) | (rank > (options.most_products or len(sold)))
    require(
        not rare.all(),
        f"data.rare.min_purchases is {options.min_purchases}, but no product sold more than "
        f"{sold.max():,.0f} units in the training weeks. Lower it.",
    )
    return rare, (
        f"{'Pooled' if options.action == 'pool' else 'Dropped'} rare products: {rare.sum():,}, "
        f"which have {sold[rare].sum() / max(sold.sum(), 1e-9):.1%} of the training weeks' units."
    )


def with_rare_pooled(panel: Panel, options: Rare) -> Panel:
    """A pool has its members' units, and a price that moves with theirs by fixed weights."""
    for name in options.by:
        require_one_of("An entry of data.rare.by", name, (PRICE, *panel.attributes.raw))
    if options.action != "pool" or not (options.min_purchases or options.most_products):
        return panel
    assert panel.purchases.units is not None
    units = panel.purchases.units * panel.has_role(Role.TRAIN)
    sold = np.bincount(panel.chosen_product, units, len(panel.catalog.products))
    rare, note = rare_among(panel.catalog, sold, options)
    if not rare.any():
        return panel
    members = members_of(panel, rare, sold, options.by, options.min_purchases)
    panel = with_regular_prices(replace(panel, notes=(*panel.notes, note)), rare)
    return with_its_costs(panel, lambda own: with_pools(own, members))


def with_its_costs(panel: Panel, pooling: Callable[[Panel], Panel]) -> Panel:
    """The pooled panel, in which a pool costs the mean of its members."""
    if (tills := panel.tills) is None or tills.cost is None:
        return pooling(panel)
    panel = pooling(replace(panel, instruments={**panel.instruments, _COST: tills.cost}))
    instruments = dict(panel.instruments)
    cost = np.where(panel.shelves.available, instruments.pop(_COST), np.nan).astype(np.float32)
    return replace(panel, instruments=instruments, tills=replace(tills, cost=cost))
