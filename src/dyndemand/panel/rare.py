"""The long tail: a category's rare products become one, which is either on offer or not."""

import logging
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from jaxtyping import Bool, Int

from dyndemand.errors import require, require_at_least, require_one_of
from dyndemand.panel import Catalog, Panel, Purchases, Role, Shelves
from dyndemand.panel.ids import Ids, as_text, locate
from dyndemand.panel.lookup import find_products
from dyndemand.panel.ragged import changes, expand, first_rows, ranks, starts_of

log = logging.getLogger(__name__)

# Dropped products keep an entry, never on offer. Their purchases still end a habit, and a saved
# model can tell from its catalog alone what was done.
POOLED, DROPPED = "(pooled)", "(dropped)"


@dataclass(frozen=True)
class Rare:
    """What becomes of products with fewer than `min_purchases` training purchases.

    action: "pool" offers a category's rare products as one, at the mean of their prices. "drop"
        takes them off the shelves, and uses their purchases only as history.
    """

    min_purchases: int = 0
    action: str = "pool"

    def __post_init__(self) -> None:
        require_at_least("data.rare.min_purchases", self.min_purchases, 0)
        require_one_of("data.rare.action", self.action, ("pool", "drop"))

    def apply(self, panel: Panel) -> Panel:
        if not self.min_purchases:
            return panel
        chosen, count = panel.chosen_product, len(panel.catalog.products)
        sold = np.bincount(chosen[panel.has_role(Role.TRAIN)], minlength=count)
        rare = sold < self.min_purchases
        require(
            not rare.all(),
            f"data.rare.min_purchases is {self.min_purchases}, but no product has more than "
            f"{sold.max():,} training purchases. Lower it.",
        )
        if not rare.any():
            return panel
        done = "Pooled products" if self.action == "pool" else "Dropped products"
        note = (
            f"{done} with fewer than {self.min_purchases:,} training purchases: {rare.sum():,}, "
            f"which have {rare[chosen].sum():,} purchases ({rare[chosen].mean():.1%})."
        )
        panel = replace(panel, notes=(*panel.notes, note))
        return _with_tail(panel, rare, POOLED if self.action == "pool" else DROPPED)


def pooled_like(fitted: Panel, new: Panel) -> Panel:
    """New data with the tail of the fitted ones: in its categories, whatever the fit lacks."""
    ids = new.catalog.frame()
    unknown = find_products(fitted.catalog, Ids.of(ids["category"]), Ids.of(ids["product"])) < 0
    category = locate(new.catalog.categories, fitted.catalog.categories)
    category = category[new.catalog.category_of_product]
    if (tail := _is_tail(new.catalog)).any():
        # A pool made from other counts may hide products that the fit knows.
        pooling = np.isin(category, category[tail]) & (category >= 0)
        expected = fitted.catalog.sizes[np.unique(category[pooling])].sum()
        require(
            not unknown[pooling].any() and pooling.sum() == expected,
            "The new data have other rare products than the fitted data. Read them without "
            "data.rare: the model pools or drops products as it did in the fit.",
        )
    for label in (POOLED, DROPPED):
        with_tail = fitted.catalog.category_of_product[as_text(fitted.catalog.products) == label]
        if (rare := unknown & np.isin(category, with_tail)).any():
            log.warning(f"Products that count as {label}, as in the fit: {rare.sum():,}.")
            return _with_tail(new, rare, label)
    return new


def _is_tail(catalog: Catalog) -> Bool[np.ndarray, "products"]:
    return as_text(catalog.products).isin((POOLED, DROPPED))


def _with_tail(panel: Panel, rare: Bool[np.ndarray, "products"], label: str) -> Panel:
    """The panel with each category's rare products as one, which comes last."""
    old = panel.catalog
    require(
        not _is_tail(old)[np.isin(old.category_of_product, old.category_of_product[rare])].any(),
        f"A product is called {POOLED} or {DROPPED}, a name that data.rare needs. Rename it.",
    )
    place = ranks(old.category_of_product, np.where(rare, len(rare), np.arange(len(rare))))
    first = first_rows(place)
    category, tail = old.category_of_product[first], rare[first]
    products = as_text(old.products)[first].where(~tail, label)
    catalog = Catalog(old.categories, products, starts_of(np.bincount(category)))
    choice = place - catalog.start[old.category_of_product]
    pooled = _Pooling(old, catalog, choice, ~rare | (label == POOLED))
    shelves, shopping = pooled(panel.shelves), panel.shopping
    instruments = {
        name: pooled(replace(panel.shelves, values=values[None])).values[0]
        for name, values in panel.instruments.items()
    }

    bought = replace(panel.purchases, choice=choice[panel.chosen_product])
    offered = shelves.available[shelves.start[bought.shelf] + bought.choice]
    bought = replace(bought, role=np.where(offered, bought.role, Role.HISTORY).astype(np.int8))
    bought = bought.take(np.lexsort((bought.role, bought.choice, np.cumsum(_trip_starts(bought)))))
    distinct = _trip_starts(bought) | changes(bought.choice)
    merged = f"Merged purchases of several rare products on one trip: {(~distinct).sum():,}."

    unknown = pd.DataFrame(index=pd.RangeIndex(tail.sum()))
    attributes = panel.attributes.with_rows(unknown, category[tail])
    return replace(
        panel,
        catalog=catalog,
        shelves=shelves,
        purchases=bought.merged(distinct),
        notes=panel.notes if distinct.all() else (*panel.notes, merged),
        attributes=attributes.take(np.where(tail, len(rare) + np.cumsum(tail) - 1, first)),
        labels=None if panel.labels is None else panel.labels[first].where(~tail),
        truth=None,
        instruments=instruments,
        shopping=shopping and replace(shopping, pooling=(*shopping.pooling, pooled)),
    )


def _trip_starts(bought: Purchases) -> Bool[np.ndarray, "purchases"]:
    return changes(bought.consumer, bought.category, bought.trip)


@dataclass(frozen=True, eq=False)
class _Pooling:
    """A pool's values are plain means. Weights by sales would let the choice into the price."""

    old: Catalog
    new: Catalog
    choice: Int[np.ndarray, "old_products"]
    stays: Bool[np.ndarray, "old_products"]

    def __call__(self, old: Shelves) -> Shelves:
        start = starts_of(self.new.sizes[old.category])
        shelf, place = expand(np.diff(old.start))
        product = self.old.start[old.category[shelf]] + place
        offered = old.available & self.stays[product]
        cell = (start[shelf] + self.choice[product])[offered]
        members = np.bincount(cell, minlength=start[-1])
        sums = np.stack([np.bincount(cell, values[offered], start[-1]) for values in old.values])
        new = replace(old, start=start, available=members > 0, values=sums / members.clip(1))
        if old.imputed is None:
            return new
        return replace(new, imputed=np.bincount(cell, old.imputed[offered], start[-1]) > 0)
