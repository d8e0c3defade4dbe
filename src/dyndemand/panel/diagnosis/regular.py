"""Shelves as they are without deals: regular prices and covariates, and what is listed."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from dyndemand.panel import Panel
from dyndemand.panel.calendar import days_of
from dyndemand.panel.deals import is_deal
from dyndemand.panel.deals.path import is_same, lower_quantile
from dyndemand.panel.deals.regular import RECENT, RegularPrices
from dyndemand.panel.deals.weeks import aisles, last_shelves
from dyndemand.panel.experiments.marking import once_tests_end

_LONGEST_GAP = 2  # weeks without a sale that delist nothing


class Regular(NamedTuple):
    """A row for each of some shelves."""

    values: Float[np.ndarray, "names shelves products"]  # NaN where nothing is known
    recurs: Bool[np.ndarray, "shelves products"]  # the product keeps to a regular price
    listed: Bool[np.ndarray, "shelves products"]  # it counts as on offer from that shelf on


def last_whole_shelves(
    panel: Panel, rows: np.ndarray | slice = slice(None)
) -> Int[np.ndarray, "shelves"]:
    """For each shelf, the last one of its category and store that is not of a partial period.

    For the shelves of one category, its own `rows` among the purchases are enough.
    """
    last, bought = last_shelves(panel.shelves), panel.purchases
    if panel.partial_from is None:
        return last
    aisle = aisles(panel.shelves)
    whole = bought.shelf[rows][days_of(bought.time[rows]) < panel.partial_from]
    np.maximum.at(earlier := np.full(aisle.max() + 1, -1), aisle[whole], whole)
    return np.where(earlier[aisle] < 0, last, earlier[aisle])


def regular_at(
    panel: Panel, category: int, store: Int[np.ndarray, "rows"], day: Float[np.ndarray, "rows"]
) -> Float[np.ndarray, "rows products"]:
    """The regular prices. After the data's end they are the last ones, and in a store that the data
    lack they are the chain's. A product that was never on offer has NaN."""
    return RegularPrices.of(panel).at(category, np.asarray(store), np.asarray(day, float))


def regular_on(
    panel: Panel, category: int, shelves: Int[np.ndarray, "shelves"]
) -> Float[np.ndarray, "shelves products"]:
    """The regular prices that held at these shelves."""
    prices = RegularPrices.of(panel)
    return prices.on(category, panel.shelves, shelves, prices.weeks.last[shelves])


def regular_values(panel: Panel, category: int, shelves: Int[np.ndarray, "shelves"]) -> Regular:
    """A covariate's regular value is its median in the store's last weeks at the regular price."""
    prices, price = RegularPrices.of(panel), regular_on(panel, category, shelves)
    values = np.zeros((len(panel.shelves.names), *price.shape))
    values[0] = once_tests_end(panel, category, shelves, price)
    if panel.covariates:
        values[1 : 1 + len(panel.covariates)] = _covariates(panel, category, shelves, price)
    recurs = np.broadcast_to(prices.table(category).recurs, price.shape)
    listed = _lately_stocked if panel.tills else _listed
    return Regular(values, recurs, listed(prices, category, shelves))


def _covariates(
    panel: Panel, category: int, own: Int[np.ndarray, "own"], regular: np.ndarray
) -> Float[np.ndarray, "covariates own products"]:
    prices, shelves = RegularPrices.of(panel), panel.shelves
    table = prices.table(category)
    store, known = table.place(shelves.store[own]), table.weekly >= 0
    end = known.cumsum(axis=0)[prices.weeks.at(prices.weeks.last[own]), store]
    packed = np.take_along_axis(table.weekly, np.argsort(~known, axis=0, kind="stable"), axis=0)
    recent = packed[(end - RECENT).clip(0) + np.arange(min(RECENT, len(packed)))[:, None], store]
    cells = prices.cells(category, shelves, np.where(recent < 0, own, recent))
    usual = offered = shelves.available[cells] & (recent >= 0)[..., None]
    price = shelves.values[0, cells]
    for closer in (~is_deal(price, regular), is_same(price, regular) & table.recurs):
        usual = np.where((offered & closer).any(axis=0), offered & closer, usual)
    covariates = (shelves.by_name[name][cells] for name in panel.covariates)
    return np.array([lower_quantile(np.where(usual, each, np.nan)) for each in covariates])


def _lately_stocked(
    prices: RegularPrices, category: int, own: Int[np.ndarray, "own"]
) -> Bool[np.ndarray, "own products"]:
    """In weekly sales, a product that is missing from the last week or two has run out."""
    shelves, aisle = prices.shelves, aisles(prices.shelves)
    lately = (own - np.arange(_LONGEST_GAP + 1)[:, None]).clip(0)
    lately = np.where(aisle[lately] == aisle[own], lately, own)
    return shelves.available[prices.cells(category, shelves, lately)].any(axis=0)


def _listed(
    prices: RegularPrices, category: int, own: Int[np.ndarray, "own"]
) -> Bool[np.ndarray, "own products"]:
    """Receipts take a product off all shelves as soon as its sales stop. It stays listed in its
    stores until that has lasted."""
    shelves, table = prices.shelves, prices.table(category)
    listed = shelves.available[cells := prices.cells(category, shelves, own)]
    if shelves.imputed is None or not len(own):
        return listed if shelves.shown is None else listed | (shelves.shown[cells] > 0)
    cells = prices.cells(category, shelves, np.where(table.weekly < 0, own[0], table.weekly))
    offered = shelves.available[cells] & (table.weekly >= 0)[..., None]
    week = prices.weeks.at(prices.weeks.last[own])
    lately = offered.any(axis=1)[(week - np.arange(_LONGEST_GAP + 1)[:, None]).clip(0)].any(axis=0)
    return listed | (lately & offered.any(axis=0)[table.place(shelves.store[own])])
