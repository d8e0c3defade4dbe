"""A panel's prices as lists, in the layout of a prices file."""

import numpy as np
import pandas as pd
from jaxtyping import Float

from dyndemand.panel import Panel
from dyndemand.panel.calendar import times_of
from dyndemand.panel.diagnosis.regular import last_whole_shelves, regular_values
from dyndemand.panel.ragged import changes, ranges


def regular_prices(panel: Panel, store: int | None = None) -> Float[np.ndarray, "names products"]:
    """And regular covariates, of what is on the last shelves. Stores count by their purchases.

    Without times there are no weeks in which a price recurs, and its mean stands in.
    """
    shelves, catalog = panel.shelves, panel.catalog
    if panel.clock != "time":
        offers, product = panel.offers(slice(None)), panel.product_of_cell
        weighted = np.vstack([offers, offers * shelves.values])
        count, *sums = (np.bincount(product, each, len(catalog.products)) for each in weighted)
        return np.array(sums) / np.where(count > 0, count, np.nan)
    last = last_whole_shelves(panel)
    trade = np.bincount(last[panel.purchases.shelf], minlength=len(last))
    trade *= store is None or shelves.store == store
    found = np.full((len(shelves.names), len(catalog.products)), np.nan)
    for category in np.unique(shelves.category[trade > 0]):
        own = np.flatnonzero((trade > 0) & (shelves.category == category))
        cells = shelves.start[own, None] + np.arange(catalog.sizes[category])
        values, _, listed = regular_values(panel, category, own)
        values = np.where(np.isnan(values), shelves.values[:, cells], values)
        weight = trade[own, None] * listed
        total = np.where(weight.any(axis=0), weight.sum(axis=0), np.nan)
        found[:, slice(*catalog.start[category : category + 2])] = (values * weight).sum(1) / total
    return found


def regular_list(panel: Panel, store: int | None = None) -> pd.DataFrame:
    values = regular_prices(panel, store)
    names = "price", *panel.covariates
    table = panel.catalog.frame().assign(**dict(zip(names, values, strict=False)))
    return table.dropna(subset="price", ignore_index=True)


def price_list(panel: Panel, began: Float[np.ndarray, "purchases"]) -> pd.DataFrame:
    """A row for each product, store and period. `began` is the first day of each purchase's.

    Consumers meet shelves that are built from other consumers' receipts, so a period has several.
    A row has their median, and is `imputed` if no receipt shows its price.
    """
    shelves, first = panel.shelves, pd.Series(began).groupby(panel.purchases.shelf).min()
    sizes = panel.catalog.sizes[shelves.category[first.index]]
    cells = ranges(shelves.start[first.index], sizes)
    offered = np.where(shelves.available[cells], shelves.values[:, cells], np.nan)
    table = pd.DataFrame(dict(zip(("price", *panel.covariates), offered, strict=False)))
    if shelves.imputed is not None:
        table["imputed"] = np.where(shelves.available[cells], shelves.imputed[cells], np.nan)
    keys = panel.product_of_cell[cells], shelves.store[first.index].repeat(sizes)
    groups = table.groupby([*keys, first.to_numpy().repeat(sizes)])
    table = groups.median()
    if shelves.imputed is not None:
        table["imputed"] = groups["imputed"].min().eq(1).astype(int)
    product, store, day = (table.index.get_level_values(n).to_numpy() for n in range(3))
    listed = panel.catalog.frame().iloc[product].reset_index(drop=True)
    if panel.stores is not None:
        listed["store"] = panel.stores.take(store.clip(max=len(panel.stores) - 1))
    listed["time"] = times_of(day, panel.purchases.time)
    listed = pd.concat([listed, table.reset_index(drop=True)], axis=1)
    listed.insert(listed.columns.get_loc("price") + 1, "available", 1 * listed["price"].notna())
    on = listed["available"].to_numpy()
    return listed[(on > 0) | (~changes(product, store) & (np.roll(on, 1) > 0))].reset_index(
        drop=True
    )
