"""Each product's past as a manager knows it: prices and sales by week, and its deals."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from dyndemand.panel import Panel
from dyndemand.panel.calendar import WEEK, days_of, is_dated
from dyndemand.panel.deals import is_deal
from dyndemand.panel.diagnosis.price_lists import regular_prices
from dyndemand.panel.diagnosis.regular import regular_on
from dyndemand.panel.ragged import ranges

_MOST_SHELVES = 600  # of a category, to judge its deals by
_FEWEST_DEALS = 0.02  # of its shelves
_ALIKE = 0.05  # deals whose depths differ by less are of one kind


class History(NamedTuple):
    day: Float[np.ndarray, "periods"]  # the first of each
    length: int  # in days, or in the unit of times that are numbers
    price: Float[np.ndarray, "periods products"]  # NaN if it was not on offer
    sold: Float[np.ndarray, "periods products"]  # units, or else purchases


def history(panel: Panel, first_weekday: int, most: int) -> History | None:
    """In at most so many periods, of which those at the ends are whole."""
    if panel.clock != "time":
        return None
    bought, size = panel.purchases, len(panel.catalog.products)
    first, last = np.floor(days_of(panel.period()))
    week = WEEK if is_dated(bought.time) else 1
    last += week - 1 if panel.tills else 0  # a row of weekly sales has its week's first day
    start = first + (first_weekday - first) % week
    length = week * int(np.ceil((last + 1 - start) / week / most))
    if length < 1 or (count := int((last + 1 - start) // length)) < 2:
        return None
    period = ((np.floor(days_of(bought.time)) - start) // length).astype(np.int32)
    period = period[rows := (period >= 0) & (period < count)]
    units = None if bought.units is None else bought.units[rows]
    sold = np.bincount(panel.chosen_product[rows] + period * size, units, count * size)
    visited = pd.Series(bought.shelf[rows] * np.int64(count) + period, copy=False).value_counts()
    met, visits = visited.index.to_numpy(), visited.to_numpy()
    sizes = panel.catalog.sizes[panel.shelves.category[met // count]]
    cells = ranges(panel.shelves.start[met // count], sizes)
    place = (met % count).repeat(sizes) * size + panel.product_of_cell[cells]
    offers = visits.repeat(sizes) * panel.shelves.available[cells]
    paid, offers = (
        np.bincount(place, each, count * size)
        for each in (offers * panel.shelves.values[0, cells], offers)
    )
    sold, paid, offers = map(panel.team.summed, (sold, paid, offers))
    price = paid / np.where(offers > 0, offers, np.nan)
    days = start + length * np.arange(count)
    return History(days, length, price.reshape(count, size), sold.reshape(count, size))


def deals(panel: Panel) -> pd.DataFrame:
    """By place in the catalog: the `regular` price, and the median `depth` of its deals or NaN.

    The `lowest` and `highest` price and the `regular_range` are shares of the regular price.
    `on_deal` and `imputed` are shares of its shelves.
    """
    regular, parts = regular_prices(panel)[0], []
    for seen in _shelves_seen(panel, regular):
        price, cut = seen.price, seen.cut
        found = {
            "depth": cut.median().where(cut.count() >= _FEWEST_DEALS * price.count()),
            "lowest": price.quantile(0.01),
            "highest": price.quantile(0.99),
            "regular_range": seen.regular.quantile(0.95) / seen.regular.quantile(0.05) - 1,
            "on_deal": cut.count() / price.count(),
            "imputed": (price.notna() & seen.imputed).sum() / price.count(),
        }
        parts.append(pd.DataFrame(found))
    return pd.concat(parts).reindex(range(len(regular))).assign(regular=regular)


def deal_support(panel: Panel) -> Float[np.ndarray, "products covariates"]:
    """How far each covariate, such as a display, lay above its usual value during typical deals.

    Those are a product's deals of about the median depth. Without any, it is 0.
    """
    support = np.zeros((len(panel.catalog.products), len(panel.covariates)))
    if not panel.covariates:
        return support
    for seen in _shelves_seen(panel, regular_prices(panel)[0]):
        cut = seen.cut
        off_typical = (cut - cut.median()).abs()
        typical = off_typical.le(off_typical.min() + _ALIKE)
        usual = seen.price.notna() & cut.isna() & ~seen.imputed
        for place, name in enumerate(panel.covariates):
            values = pd.DataFrame(panel.shelves.by_name[name][seen.cells], columns=cut.columns)
            more = values.where(typical).mean() - values.where(usual).mean()
            # A deal takes no display away, though its few other weeks may have had more of them.
            is_flag = values.min(axis=None) >= 0 and values.max(axis=None) <= 1
            support[cut.columns, place] = more.fillna(0).clip(lower=0 if is_flag else None)
    return support


class _Seen(NamedTuple):
    """Some of a category's shelves. The tables have a column for each product, by its place."""

    cells: np.ndarray
    regular: pd.DataFrame  # NaN where it was not on offer
    price: pd.DataFrame  # as a share of that
    cut: pd.DataFrame  # NaN without a deal
    imputed: np.ndarray


def _shelves_seen(panel: Panel, last_regular: np.ndarray) -> Iterator[_Seen]:
    shelves, catalog, met = panel.shelves, panel.catalog, np.unique(panel.purchases.shelf)
    for category in np.unique(shelves.category[met]):
        own = met[shelves.category[met] == category]
        own = own[:: len(own) // _MOST_SHELVES + 1]
        products = range(*catalog.start[category : category + 2])
        cells = shelves.start[own, None] + np.arange(len(products))
        usual = np.broadcast_to(last_regular[products], cells.shape)
        if panel.clock == "time":
            usual = regular_on(panel, category, own)
        regular = pd.DataFrame(usual, columns=products).where(shelves.available[cells])
        price = shelves.values[0, cells] / regular.where(regular > 0)
        imputed = np.zeros(cells.shape, bool) if shelves.imputed is None else shelves.imputed[cells]
        cut = (1 - price).where(is_deal(price, np.ones(price.shape)) & ~imputed)
        yield _Seen(cells, regular, price, cut, imputed)
