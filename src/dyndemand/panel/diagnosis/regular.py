"""Regular prices: what a product costs when it is not on deal.

Among a store's last thirteen weeks, it is the highest price that recurs. A new price takes over
after two weeks if it is higher, since no deal goes up, and after seven if it is lower. If no price
recurs, the median stands in.

An imputed price is an average over deals and regular prices, and so counts for neither. Where a
store's own receipts show too few, those of all stores give the regular price.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from dyndemand.panel import Panel
from dyndemand.panel.calendar import WEEK, days_of, is_dated
from dyndemand.panel.ragged import changes, expand, order_by, starts_of

DEAL = 0.05  # the least discount that counts as one
_WINDOW, _RISE, _CUT = 13, 2, 7  # weeks
_RECURS = 3  # weeks, and 2 where fewer than `_FEW` are known
_FEW = 8
_OF_ALL_STORES = 0.75  # the quantile of their prices
_SAME = 0.01  # relative


class Regular(NamedTuple):
    """A row for each of some shelves."""

    values: Float[np.ndarray, "names shelves products"]  # NaN if not on offer in those weeks
    recurs: Bool[np.ndarray, "shelves products"]


def last_whole_shelves(
    panel: Panel, rows: np.ndarray | slice = slice(None)
) -> Int[np.ndarray, "shelves"]:
    """For each shelf, the last one of its category and store that is not of a partial period.

    For the shelves of one category, its own `rows` among the purchases are enough.
    """
    bought, aisle = panel.purchases, _aisles(panel)
    last = np.zeros(aisle.max() + 1, dtype=int)
    np.maximum.at(last, aisle, np.arange(len(aisle)))
    if panel.partial_from is not None:
        whole = bought.shelf[rows][days_of(bought.time[rows]) < panel.partial_from]
        np.maximum.at(earlier := np.full_like(last, -1), aisle[whole], whole)
        last = np.where(earlier < 0, last, earlier)
    return last[aisle]


def regular_values(panel: Panel, category: int, shelves: Int[np.ndarray, "shelves"]) -> Regular:
    """Of the thirteen weeks that hold each of these shelves, counted back from the data's end.

    A covariate's regular value is its median in the weeks at the regular price.
    """
    weekly, window_of_shelf = _windows(panel, category)
    wanted, place = np.unique(window_of_shelf[shelves], return_inverse=True)
    weekly = weekly[:, wanted]
    cells = panel.shelves.start[weekly, None] + np.arange(panel.catalog.sizes[category])
    known = (weekly >= 0)[..., None]
    cells = cells * known
    values = np.where(
        known & panel.shelves.available[cells], panel.shelves.values[:, cells], np.nan
    )
    price, recurs = _regular_price(values[0])
    if panel.shelves.imputed is not None:
        seen = np.where(panel.shelves.imputed[cells], np.nan, values[0])
        own, recurs = _regular_price(seen)
        chain = _lower_quantile(seen.reshape(-1, seen.shape[-1]), _OF_ALL_STORES)
        has_gaps = (np.isnan(seen) & np.isfinite(values[0])).any(axis=0) & np.isfinite(chain)
        price = np.where(recurs, own, np.where(has_gaps, chain, price))
    usual = _is_same(values[0], price) | ~recurs
    covariates = [_lower_quantile(np.where(usual, each, np.nan)) for each in values[1:]]
    return Regular(np.array([price, *covariates])[:, place], recurs[place])


def _regular_price(price: Float[np.ndarray, "weeks *series"]) -> tuple[np.ndarray, np.ndarray]:
    """The latest week comes first."""
    count = np.array([_is_same(price, week).sum(axis=0) for week in price])
    recurring = count >= _RECURS - (np.isfinite(price).sum(axis=0) < _FEW)
    highest = np.fmax.reduce(np.where(recurring, price, np.nan))
    highest = _lower_quantile(np.where(_is_same(price, highest), price, np.nan))
    held = np.logical_and.accumulate(_is_same(price, price[0])).sum(axis=0)
    is_new = ~_is_same(price[0], highest) & (held >= np.where(price[0] > highest, _RISE, _CUT))
    recurs = recurring.any(axis=0)
    return np.where(is_new, price[0], np.where(recurs, highest, _lower_quantile(price))), recurs


def _is_same(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    return np.abs(one - other) <= _SAME * other


def _lower_quantile(values: Float[np.ndarray, "weeks *series"], share: float = 0.5) -> np.ndarray:
    """Of what is not NaN. Unlike a mean of two, it is a value that occurred."""
    rank = share * (np.isfinite(values).sum(axis=0, keepdims=True) - 1).clip(0)
    return np.take_along_axis(np.sort(values, axis=0), rank.astype(int), axis=0)[0]


def _windows(
    panel: Panel, category: int
) -> tuple[Int[np.ndarray, "weeks windows"], Int[np.ndarray, "shelves"]]:
    """Each store's shelf in each week with a sale, latest first and padded with -1."""
    shelves, rows = panel.shelves, panel.purchases.by_category.rows(category)
    day, met = days_of(panel.purchases.time[rows]), panel.purchases.shelf[rows]
    own = np.flatnonzero(shelves.category == category)
    last, end = np.unique(last_whole_shelves(panel, rows)[own]), day.max(initial=0)
    if panel.partial_from is not None:
        day, met = day[day < panel.partial_from], met[day < panel.partial_from]
        end = day.max(initial=0)
    length = WEEK if is_dated(panel.purchases.time) else _shelf_life(day, met)
    shelf, age = np.append(last, met), np.append(np.zeros(len(last)), np.floor(end) - np.floor(day))
    order = order_by(shelves.store[shelf], (age // length).astype(int), -shelf.astype(int))
    shelf = shelf[order][changes(shelves.store[shelf][order], (age // length)[order])]

    stores, sizes = np.unique(shelves.store[shelf], return_counts=True)
    store, rank = expand(sizes)
    # Weeks that fill no whole window join the one before, by overlapping it.
    windows = -(-sizes // _WINDOW)
    of_window, number = expand(windows)
    first = np.minimum(number * _WINDOW, (sizes[of_window] - _WINDOW).clip(0))
    week = first + np.arange(_WINDOW)[:, None]
    listed = (starts_of(sizes)[of_window] + week).clip(max=len(shelf) - 1)
    window = np.full(len(shelves.category), -1)
    window[shelf[::-1]] = (starts_of(windows)[store] + rank // _WINDOW)[::-1]
    # Within a store, shelves are in order of time. One that no week has picked joins the next.
    later = pd.Series(window[own]).where(window[own] >= 0).groupby(shelves.store[own]).bfill()
    newest = starts_of(windows)[np.searchsorted(stores, shelves.store[own])]
    window[own] = np.where(later.isna(), newest, later)
    return np.where(week < sizes[of_window], shelf[listed], -1), window


def _shelf_life(day: np.ndarray, shelf: np.ndarray) -> float:
    """How long the typical purchase's shelf lasts, which stands for a week if times are numbers."""
    if not len(day):
        return 1
    own = pd.factorize(shelf)[0]
    first, last = np.full((2, own.max() + 1), np.nan)
    np.fmin.at(first, own, day)
    np.fmax.at(last, own, day)
    return float(np.nanmedian((last - first)[own]) + 1)


def _aisles(panel: Panel) -> Int[np.ndarray, "shelves"]:
    """A number for each pair of category and store."""
    shelves = panel.shelves
    return np.unique(shelves.category.astype(np.int64) << 32 | shelves.store, False, True)[1]
