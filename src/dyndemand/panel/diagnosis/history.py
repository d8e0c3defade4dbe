"""Each product's past as a manager knows it: prices and sales by week, and its deals."""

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
    """By place in the catalog: the `regular` price, the median `depth` of its deals or NaN, the
    `lowest` and `highest` price as a share of the regular one, and the share that is `imputed`."""
    shelves, catalog, parts = panel.shelves, panel.catalog, []
    regular, met = regular_prices(panel)[0], np.unique(panel.purchases.shelf)
    for category in np.unique(shelves.category[met]):
        own = met[shelves.category[met] == category]
        own, products = (
            own[:: len(own) // _MOST_SHELVES + 1],
            catalog.start[category : category + 2],
        )
        cells = shelves.start[own, None] + np.arange(catalog.sizes[category])
        usual = regular[slice(*products)]
        if panel.clock == "time":
            usual = regular_on(panel, category, own)
        price = shelves.values[0, cells] / np.where(usual > 0, usual, np.nan)
        price = pd.DataFrame(price, columns=range(*products)).where(shelves.available[cells])
        imputed = np.zeros(cells.shape, bool) if shelves.imputed is None else shelves.imputed[cells]
        cut = (1 - price).where(is_deal(price, np.ones(price.shape)) & ~imputed)
        found = {
            "depth": cut.median().where(cut.count() >= _FEWEST_DEALS * price.count()),
            "lowest": price.quantile(0.01),
            "highest": price.quantile(0.99),
            "imputed": (price.notna() & imputed).sum() / price.count(),
        }
        parts.append(pd.DataFrame(found))
    return pd.concat(parts).reindex(range(len(regular))).assign(regular=regular)
