"""Putting a new panel on the footing of the one that a model was fitted to."""

from dataclasses import fields, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Int

from dyndemand.data.catalog import find_products
from dyndemand.data.ids import Ids, locate
from dyndemand.data.panel import Catalog, Panel, Purchases, Role, Shelves
from dyndemand.data.ragged import expand, starts_of
from dyndemand.data.reading import comparable
from dyndemand.errors import require


class Merged(NamedTuple):
    """Two panels on the union of their ids. Within each list of ids, the old ones come first."""

    old: Panel
    new: Panel  # with the old purchases that came before it as history
    old_product: Int[np.ndarray, "products"]  # each product's place in the old catalog, or -1


def merge(old: Panel, new: Panel) -> Merged:
    for name in old.covariates:
        require(
            name in new.covariates,
            f"The model was fitted with the covariate {name!r}. Read the new data with it too.",
        )
    consumers, new_consumer = _union(old.consumers, new.consumers)
    categories, new_category = _union(old.catalog.categories, new.catalog.categories)

    ids = new.catalog.frame()
    known = find_products(old.catalog, Ids.of(ids["category"]), Ids.of(ids["product"]))
    added = known < 0
    category = np.append(
        old.catalog.category_of_product, new_category[new.catalog.category_of_product[added]]
    )
    order = np.argsort(category, kind="stable")
    place, count = np.argsort(order), len(old.catalog.products)
    catalog = Catalog(
        categories,
        _appended(old.catalog.products, new.catalog.products[added])[order],
        starts_of(np.bincount(category)),
    )
    new_product = place[np.where(added, count + np.cumsum(added) - 1, known)]

    names = old.shelves.names
    old = _moved(old, consumers, catalog, np.arange(len(old.consumers)), place[:count], names)
    new = _moved(new, consumers, catalog, new_consumer, new_product, names)
    return Merged(old, _after(old, new), np.where(order < count, order, -1))


def _union(old: pd.Index, new: pd.Index) -> tuple[pd.Index, Int[np.ndarray, "new"]]:
    known = locate(new, old)
    added = known < 0
    return _appended(old, new[added]), np.where(added, len(old) + np.cumsum(added) - 1, known)


def _appended(old: pd.Index, added: pd.Index) -> pd.Index:
    if not len(added):
        return old
    return old.append(added) if old.dtype == added.dtype else old.append(added).astype("str")


def _moved(
    panel: Panel,
    consumers: pd.Index,
    catalog: Catalog,
    consumer: np.ndarray,
    product: np.ndarray,
    names: tuple[str, ...],
) -> Panel:
    """The same panel under other ids. `consumer` and `product` give the new place of each."""
    category = catalog.category_of_product[product[panel.catalog.start[:-1]]]
    place = product - catalog.start[catalog.category_of_product[product]]
    shelf_category = category[panel.shelves.category]
    start = starts_of(catalog.sizes[shelf_category])
    cell = start[expand(np.diff(panel.shelves.start))[0]] + place[panel.product_of_cell]
    available, values = np.zeros(start[-1], dtype=bool), np.zeros((len(names), start[-1]))
    available[cell] = panel.shelves.available
    values[:, cell] = [panel.shelves.by_name[name] for name in names]
    shelves = Shelves(shelf_category, panel.shelves.store, start, available, names, values)
    bought = replace(
        panel.purchases,
        consumer=consumer[panel.purchases.consumer],
        category=category[panel.purchases.category],
        choice=place[panel.chosen_product],
    )
    return Panel(consumers, catalog, shelves, bought.take(bought.order()), panel.notes)


def _after(old: Panel, new: Panel) -> Panel:
    """`new`, with each run led by the consumer's old purchases from before its first."""
    before, now = old.purchases, new.purchases
    old_moment, new_moment = comparable(before.time, now.time, "the fitted and the new data")
    categories, first = np.int64(len(new.catalog.categories)), now.run_start[:-1]
    runs = pd.Index(now.consumer[first] * categories + now.category[first])
    run = runs.get_indexer(before.consumer * categories + before.category)
    before = before.take((run >= 0) & (old_moment < new_moment[first][run]))
    if not len(before):
        return new

    a, b = new.shelves, old.shelves
    shelves = Shelves(
        np.append(a.category, b.category),
        np.append(a.store, b.store + a.store.max() + 1),
        np.append(a.start, a.start[-1] + b.start[1:]),
        np.append(a.available, b.available),
        a.names,
        np.hstack([a.values, b.values]),
    )
    before = replace(
        before,
        trip=before.trip.astype(np.int64) - before.trip.max() - 1 + now.trip.min(),
        shelf=before.shelf + len(a.category),
        role=np.full_like(before.role, Role.HISTORY),
    )
    columns = {
        f.name: np.append(getattr(before, f.name), getattr(now, f.name))
        for f in fields(Purchases)
        if f.name != "time"
    }
    bought = Purchases(**columns, time=_in_zone_of(now.time, before.time).append(now.time))
    return replace(new, shelves=shelves, purchases=bought.take(bought.order()))


def _in_zone_of(like: pd.Index, time: pd.Index) -> pd.Index:
    if not isinstance(like, pd.DatetimeIndex):
        return time
    if time.tz is not None and like.tz is not None:
        return time.tz_convert(like.tz)
    summer = np.ones(len(time), dtype=bool)
    return time.tz_localize(like.tz, ambiguous=summer, nonexistent="shift_forward")
