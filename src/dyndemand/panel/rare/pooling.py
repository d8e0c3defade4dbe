"""A panel in which entries such as `(pooled)` stand for several products."""

import logging
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int, Shaped

from dyndemand.errors import require
from dyndemand.panel import Catalog, Panel, Purchases, Role, Shelves
from dyndemand.panel.deals.regular import RegularPrices
from dyndemand.panel.ids import Ids, as_text, locate
from dyndemand.panel.lookup import DROPPED, POOLED, find_products, is_tail
from dyndemand.panel.parts import MANY_IMPUTED, TOO_MANY_IMPUTED
from dyndemand.panel.ragged import changes, expand, first_rows, ranks, starts_of

log = logging.getLogger(__name__)


def usual_prices(panel: Panel) -> Float[np.ndarray, "products"]:
    """The mean over the shelves that offer it, or NaN."""
    product, shelves = panel.product_of_cell, panel.shelves
    total, count = (
        np.bincount(product, values, len(panel.catalog.products))
        for values in (shelves.values[0], shelves.available)
    )
    return total / np.where(count > 0, count, np.nan)


def pool_of(fitted: Panel, category: Ids, product: Ids) -> Int[np.ndarray, "rows"]:
    """Each row's place among the panel's `members`, or -1."""
    if fitted.members is None:
        return np.full(len(product.codes), -1)
    known = [Ids.of(fitted.members[name]) for name in ("category", "product")]
    asked = [ids.within(own.labels) for ids, own in zip((category, product), known, strict=True)]
    listed = pd.MultiIndex.from_arrays([ids.codes for ids in known])
    return listed.get_indexer(pd.MultiIndex.from_arrays(asked))


def pooled_like(fitted: Panel, new: Panel) -> Panel:
    """New data with the tail of the fitted ones: in its categories, whatever the fit lacks."""
    ids = new.catalog.frame()
    unknown = find_products(fitted.catalog, Ids.of(ids["category"]), Ids.of(ids["product"])) < 0
    category = locate(new.catalog.categories, fitted.catalog.categories)
    category = category[new.catalog.category_of_product]
    if (tail := is_tail(new.catalog)).any():
        # A pool made from other counts may hide products that the fit knows.
        pooling = np.isin(category, category[tail]) & (category >= 0)
        expected = fitted.catalog.sizes[np.unique(category[pooling])].sum()
        require(
            not unknown[pooling].any() and pooling.sum() == expected,
            "The new data have other rare products than the fitted data. Read them without "
            "data.rare: the model pools or drops products as it did in the fit.",
        )
    tails = is_tail(fitted.catalog)
    rare = unknown & np.isin(category, fitted.catalog.category_of_product[tails])
    if not rare.any():
        return new
    label = DROPPED if DROPPED in fitted.catalog.products else POOLED
    log.warning(f"Products that count as {label}, as in the fit: {rare.sum():,}.")
    if fitted.members is None:
        return with_tail(new, np.where(rare, label, ""))
    own = ids.assign(price=usual_prices(new), place=category)[rare]
    return with_pools(new, _as_members(fitted, own))


def _as_members(fitted: Panel, rare: pd.DataFrame) -> pd.DataFrame:
    """A product that the fit has not seen joins the pool that is nearest in price."""
    assert fitted.members is not None
    members = fitted.members
    row = pool_of(fitted, Ids.of(rare["category"]), Ids.of(rare["product"]))
    price = np.where(row >= 0, members["price"].to_numpy()[row], rare["price"].fillna(0))
    of_member = Ids.of(members["category"]).within(fitted.catalog.categories)
    for n in np.flatnonzero(row < 0):
        gap = (members["pool_price"] - price[n]).abs()
        row[n] = gap.where(of_member == rare["place"].iloc[n]).argmin()
    return members.iloc[row].set_axis(rare.index).assign(price=price, product=rare["product"])


def with_pools(panel: Panel, members: pd.DataFrame) -> Panel:
    """A pool's price moves with its members' prices against their own usual ones. A plain mean
    would move too whenever a cheap one joined the shelf."""
    every = members.reindex(range(len(panel.catalog.products)))
    scale = (every["pool_price"] / every["price"].where(every["price"] > 0)).fillna(1)
    weight = every["weight"].fillna(1).to_numpy() if has_weights(members) else None
    pooled = with_tail(panel, every["pool"].fillna("").to_numpy(str), scale.to_numpy(), weight)
    pools = members.drop_duplicates(["category", "pool"])
    place = find_products(pooled.catalog, Ids.of(pools["category"]), Ids.of(pools["pool"]))
    labels = pd.Series(pooled.labels, range(len(pooled.catalog.products)), "str")
    labels[place] = pools["label"].to_numpy()
    members = members.astype({"category": "str", "product": "str"}).reset_index(drop=True)
    return replace(pooled, labels=pd.Index(labels), members=members)


def has_weights(members: pd.DataFrame | None) -> bool:
    """The pools of a stored fit may be plain means."""
    return members is not None and "weight" in members


def with_regular_prices(panel: Panel, rare: Bool[np.ndarray, "products"]) -> Panel:
    """With those of the rare products stated, since no price would recur in their pools."""
    if panel.clock != "time":
        return panel
    prices, shelves = RegularPrices.of(panel), panel.shelves
    regular = np.zeros(shelves.start[-1]) if shelves.regular is None else shelves.regular.copy()
    for category in np.unique(panel.catalog.category_of_product[rare]):
        own = np.flatnonzero(shelves.category == category)
        wanted = rare[slice(*panel.catalog.start[category : category + 2])]
        found = prices.on(category, shelves, own, prices.weeks.last[own])
        regular[prices.cells(category, shelves, own)[:, wanted]] = np.nan_to_num(found[:, wanted])
    return replace(panel, shelves=replace(shelves, regular=regular * shelves.available))


def with_tail(
    panel: Panel,
    label: Shaped[np.ndarray, "products"],
    scale: Float[np.ndarray, "products"] | None = None,
    weight: Float[np.ndarray, "products"] | None = None,
) -> Panel:
    """The panel with a category's products of one label as one. These come last, and "" stays."""
    old, rare = panel.catalog, label != ""
    require(
        not is_tail(old)[np.isin(old.category_of_product, old.category_of_product[rare])].any(),
        f"A product is called {POOLED} or {DROPPED}, a name that data.rare needs. Rename it.",
    )
    group = len(rare) + pd.factorize(label, sort=True)[0]
    place = ranks(old.category_of_product, np.where(rare, group, np.arange(len(rare))))
    first = first_rows(place)
    category, tail = old.category_of_product[first], rare[first]
    products = as_text(old.products)[first].where(~tail, label[first])
    catalog = Catalog(old.categories, products, starts_of(np.bincount(category)))
    choice = place - catalog.start[old.category_of_product]
    pooled = _Pooling(old, catalog, choice, label != DROPPED, scale, weight)
    shelves, shopping = pooled(panel.shelves), panel.shopping
    instruments = {
        name: replace(pooled, scale=None)(replace(panel.shelves, values=values[None])).values[0]
        for name, values in panel.instruments.items()
    }

    bought = replace(panel.purchases, choice=choice[panel.chosen_product])
    offered = shelves.available[shelves.start[bought.shelf] + bought.choice]
    bought = replace(bought, role=np.where(offered, bought.role, Role.HISTORY).astype(np.int8))
    bought = bought.take(np.lexsort((bought.role, bought.choice, np.cumsum(_trip_starts(bought)))))
    distinct = _trip_starts(bought) | changes(bought.choice)
    repeated = panel.team.summed(np.count_nonzero(~distinct))
    merged = f"Merged purchases of several rare products on one trip: {repeated:,}."

    shared = pd.DataFrame(index=pd.RangeIndex(tail.sum()))
    if scale is not None and len(panel.attributes.raw.columns):
        of_pool = panel.attributes.raw[rare].groupby(place[rare])
        shared = of_pool.first().where(of_pool.nunique() == 1)
    attributes = panel.attributes.with_rows(shared, category[tail])
    panel = replace(
        panel,
        catalog=catalog,
        shelves=shelves,
        purchases=bought.merged(distinct),
        notes=(*panel.notes, merged) if repeated else panel.notes,
        attributes=attributes.take(np.where(tail, len(rare) + np.cumsum(tail) - 1, first)),
        labels=None if panel.labels is None else panel.labels[first].where(~tail),
        truth=None,
        instruments=instruments,
        shopping=shopping and replace(shopping, pooling=(*shopping.pooling, pooled)),
    )
    return _with_share_imputed(panel, ~tail)


def _with_share_imputed(panel: Panel, alone: Bool[np.ndarray, "products"]) -> Panel:
    """Among the products that are in no pool, since all answers about prices are about those."""
    offers = panel.offers(slice(None)) * alone[panel.product_of_cell]
    if panel.shelves.imputed is None or not offers.any():
        return panel
    share = float(offers @ panel.shelves.imputed / offers.sum())
    note = f"Imputed prices among the products that are not rare: {share:.1%}."
    notes = [each for each in panel.notes if share > MANY_IMPUTED or each != TOO_MANY_IMPUTED]
    return replace(panel, imputed=share, notes=(*notes, note))


def _trip_starts(bought: Purchases) -> Bool[np.ndarray, "purchases"]:
    return changes(bought.consumer, bought.category, bought.trip)


@dataclass(frozen=True, eq=False)
class _Pooling:
    """A pool's values are means. Weights by a week's sales would let the choice into the price."""

    old: Catalog
    new: Catalog
    choice: Int[np.ndarray, "old_products"]
    stays: Bool[np.ndarray, "old_products"]
    scale: Float[np.ndarray, "old_products"] | None  # of the prices
    weight: Float[np.ndarray, "old_products"] | None

    def __call__(self, old: Shelves) -> Shelves:
        start = starts_of(self.new.sizes[old.category])
        shelf, place = expand(np.diff(old.start))
        product = self.old.start[old.category[shelf]] + place
        offered = old.available & self.stays[product]
        cell, product = (start[shelf] + self.choice[product])[offered], product[offered]
        scale = 1 if self.scale is None else self.scale[product]
        weight = np.ones(len(cell)) if self.weight is None else self.weight[product]
        total = np.bincount(cell, weight, start[-1])

        def mean(values: np.ndarray) -> np.ndarray:
            return np.bincount(cell, weight * values, start[-1]) / np.where(total > 0, total, 1)

        def mean_price(price: np.ndarray | None) -> np.ndarray | None:
            """0 unless all members have one."""
            if price is None:
                return None
            return mean(price[offered] * scale) * (mean(price[offered] == 0) == 0)

        price, *others = old.values[:, offered]
        return replace(
            old,
            start=start,
            available=total > 0,
            values=np.stack([mean(price * scale), *map(mean, others)]),
            imputed=None if old.imputed is None else mean(old.imputed[offered]) > 0,
            regular=mean_price(old.regular),
            shown=mean_price(old.shown),
        )
