"""Shelves with two more values for each product: being on deal, and the deal's depth."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from dyndemand.panel.calendar import days_of, is_dated
from dyndemand.panel.deals.regular import Earlier, RegularPrices
from dyndemand.panel.deals.terms import DEAL_TERMS, deal_terms, expected_deal_terms
from dyndemand.panel.deals.weeks import Weeks
from dyndemand.panel.ids import Ids, locate
from dyndemand.panel.lookup import find_products, is_tail
from dyndemand.panel.panel import Panel
from dyndemand.panel.parts import Shelves
from dyndemand.panel.shopping import TripList


def with_deal_terms(panel: Panel, prices: RegularPrices | None = None) -> Panel:
    """On the shelves of its purchases and of its other trips. By default, by its own prices."""
    prices = prices or RegularPrices.of(panel)
    shelves = _marked(prices, panel.shelves, prices.weeks.last)
    prices = replace(prices, shelves=shelves)
    shopping = panel.shopping and replace(panel.shopping, marking=partial(_of_trips, prices))
    prices.keep_for(panel := replace(panel, shelves=shelves, shopping=shopping))
    return panel


def without_deal_terms(panel: Panel) -> Panel:
    if not panel.shelves.has_deal_terms:
        return panel
    shelves = panel.shelves.without_deal_terms()
    shopping = panel.shopping and replace(panel.shopping, marking=None)
    return replace(panel, shelves=shelves, shopping=shopping)


def marked_like(fitted: Panel, new: Panel) -> Panel:
    """New data with the deal terms, if the fitted ones have them. Regular prices carry on."""
    new = without_deal_terms(new)
    if not fitted.shelves.has_deal_terms:
        return new
    new = replace(new, shelves=new.shelves.without(DEAL_TERMS))
    if new.clock != "time" or is_dated(new.purchases.time) != is_dated(fitted.purchases.time):
        return marked_as_next(fitted, new, np.full(len(new.shelves.store), -1))
    weeks = Weeks.of(new)
    earlier = partial(_earlier, fitted, new, weeks.middles)
    return with_deal_terms(new, RegularPrices(new.catalog, new.shelves, weeks, earlier))


def marked_as_next(fitted: Panel, new: Panel, store: Int[np.ndarray, "shelves"]) -> Panel:
    """Shelves that follow the fitted ones, each in one of their stores or else -1."""
    if not fitted.shelves.has_deal_terms:
        return new
    old, shelves = RegularPrices.of(fitted), new.shelves
    product, terms = _places(fitted, new), np.zeros((len(DEAL_TERMS), shelves.start[-1]))
    for category in np.unique(shelves.category):
        own = np.flatnonzero(shelves.category == category)
        cells = shelves.start[own, None] + np.arange(new.catalog.sizes[category])
        products = slice(*new.catalog.start[category : category + 2])
        regular, depth = np.full(cells.shape, np.nan), 1.0
        if found := _among(fitted, product[products]):
            last = old.at(found[0], store[own], np.full(len(own), old.weeks.last.max()))
            regular = np.where(found[1] < 0, np.nan, last[:, found[1]])
            depth = old.table(found[0]).usual_depth
        if shelves.regular is not None:
            regular = np.where(shelves.regular[cells] > 0, shelves.regular[cells], regular)
        terms[:, cells] = _terms(shelves, cells, regular, is_tail(new.catalog)[products], depth)
    return replace(new, shelves=_extended(shelves, terms))


def _of_trips(
    prices: RegularPrices, shelves: Shelves, shelf: Int[np.ndarray, "trips"], trips: TripList
) -> Shelves:
    day = np.full(len(shelves.store), prices.weeks.origin, dtype=float)
    np.maximum.at(day, shelf, np.floor(days_of(trips.time)))
    return _marked(prices, shelves.without(DEAL_TERMS), day)


def _marked(prices: RegularPrices, shelves: Shelves, day: Float[np.ndarray, "shelves"]) -> Shelves:
    catalog, terms = prices.catalog, np.zeros((len(DEAL_TERMS), shelves.start[-1]))
    pooled = np.split(is_tail(catalog), catalog.start[1:-1])
    for category, own in pd.Series(day).groupby(shelves.category).indices.items():
        cells = prices.cells(category, shelves, own)
        regular, depth = prices.on(category, shelves, own, day[own]), prices.table(category)
        terms[:, cells] = _terms(shelves, cells, regular, pooled[category], depth.usual_depth)
    return _extended(shelves, terms)


def _terms(
    shelves: Shelves, cells: np.ndarray, regular: np.ndarray, pooled: np.ndarray, depth: float
) -> Float[np.ndarray, "terms shelves products"]:
    """A pool's price is an average, and so is an imputed one."""
    price, regular = shelves.values[0, cells], np.nan_to_num(regular) * shelves.available[cells]
    terms = np.array(list(deal_terms(price, regular).values()))
    is_mean = np.broadcast_to(pooled, cells.shape)
    if shelves.imputed is not None:
        is_mean = is_mean | shelves.imputed[cells]
    terms[:, is_mean] = list(expected_deal_terms(price[is_mean], regular[is_mean], depth).values())
    return terms


def _extended(shelves: Shelves, terms: Float[np.ndarray, "terms cells"]) -> Shelves:
    names, values = (*shelves.names, *DEAL_TERMS), np.vstack([shelves.values, terms])
    return replace(shelves, names=names, values=values, has_deal_terms=True)


def _earlier(
    fitted: Panel, new: Panel, days: np.ndarray, category: int, stores: np.ndarray
) -> Earlier | None:
    products = slice(*new.catalog.start[category : category + 2])
    if not (found := _among(fitted, _places(fitted, new, products))):
        return None
    (category, place), old = found, RegularPrices.of(fitted)
    if new.stores is not None and fitted.stores is not None:
        stores = np.append(locate(new.stores, fitted.stores), -1)[stores]
    elif new.stores is not None or fitted.stores is not None:
        stores = np.full(len(stores), -1)
    table = old.table(category)
    price = table.price[old.weeks.at(days)[:, None], table.place(stores)][..., place]
    covered = (days >= old.weeks.origin) & (days < old.weeks.middles[-1] + old.weeks.length / 2)
    price = np.where(place < 0, np.nan, price)
    recurs = table.recurs[place] & ~is_tail(new.catalog)[products]
    return Earlier(price, covered, recurs, table.usual_depth)


def _places(fitted: Panel, new: Panel, products: slice = slice(None)) -> Int[np.ndarray, "new"]:
    ids = new.catalog.frame()[products]
    return find_products(fitted.catalog, Ids.of(ids["category"]), Ids.of(ids["product"]))


def _among(fitted: Panel, product: np.ndarray) -> tuple[int, Int[np.ndarray, "new"]] | None:
    """The fitted category of these products, and each one's place in it or -1."""
    if (product < 0).all():
        return None
    category = int(fitted.catalog.category_of_product[product.max()])
    return category, np.where(product < 0, -1, product - fitted.catalog.start[category])
