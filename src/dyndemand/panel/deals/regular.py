"""A panel's regular prices, for each store, week and product.

A price that the data state is believed. Otherwise it is the path through the prices that were seen.
An imputed price counts for nothing, and the chain's path stands in for it. Where a product keeps to
no price, the median of its last weeks stands in. One that was just launched has its highest price.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from dyndemand.panel.deals.path import is_same, lower_quantile, regular_path
from dyndemand.panel.deals.terms import DEPTH, LONGEST_DEAL, deal_terms
from dyndemand.panel.deals.weeks import Weeks
from dyndemand.panel.panel import Panel
from dyndemand.panel.parts import Catalog, Shelves

RECENT = 13  # weeks, over which a median is taken
_KEPT = 0.25  # of a product's weeks must be at the path, for it to have a regular price
_OF_ALL_STORES = 0.75  # the quantile of a week's prices that is the chain's
_USUAL_DEPTH = 0.25  # in log price, where no deal was seen

Grid = Float[np.ndarray, "weeks stores products"]


class Earlier(NamedTuple):
    """What another panel's regular prices say of a category, or NaN."""

    price: Grid  # after that panel's end, its last ones
    covered: Bool[np.ndarray, "weeks"]  # that panel has the week
    recurs: Bool[np.ndarray, "products"]
    usual_depth: float


class Table(NamedTuple):
    """One category's regular prices."""

    stores: Int[np.ndarray, "stores"]  # those with a shelf, in order
    weekly: Int[np.ndarray, "weeks stores"]  # the shelf, or -1
    price: Float[np.ndarray, "weeks stores+1 products"]  # the last store stands for any other
    recurs: Bool[np.ndarray, "products"]  # it keeps to a regular price
    usual_depth: float  # of the deals that were seen

    def place(self, store: Int[np.ndarray, "rows"]) -> Int[np.ndarray, "rows"]:
        place = np.searchsorted(self.stores, store)
        return np.where(np.append(self.stores, -1)[place] == store, place, len(self.stores))


@dataclass(frozen=True, eq=False)
class RegularPrices:
    """Each category's are worked out when they are first asked for."""

    catalog: Catalog
    shelves: Shelves
    weeks: Weeks
    earlier: Callable[[int, Int[np.ndarray, "stores"]], Earlier | None] | None = None
    tables: dict[int, Table] = field(default_factory=dict)

    @classmethod
    def of(cls, panel: Panel) -> "RegularPrices":
        """The processes of a team must all make a panel's first call."""
        if panel not in _KNOWN:
            cls(panel.catalog, panel.shelves, Weeks.of(panel)).keep_for(panel)
        return _KNOWN[panel]

    def keep_for(self, panel: Panel) -> None:
        _KNOWN[panel] = self

    def table(self, category: int) -> Table:
        if category not in self.tables:
            self.tables[category] = self._table(category)
        return self.tables[category]

    def at(
        self, category: int, store: Int[np.ndarray, "rows"], day: Float[np.ndarray, "rows"]
    ) -> Float[np.ndarray, "rows products"]:
        """NaN for a product that no store ever offered."""
        table = self.table(category)
        return table.price[self.weeks.at(day), table.place(store)]

    def on(
        self,
        category: int,
        shelves: Shelves,
        own: Int[np.ndarray, "own"],
        day: Float[np.ndarray, "own"],
    ) -> Float[np.ndarray, "own products"]:
        """At some shelves of the category, which need not be the panel's."""
        cells, store = self.cells(category, shelves, own), shelves.store[own]
        regular = self.at(category, store, day)
        # Where it changes in the middle of a week, the first days keep the old one.
        before = self.at(category, store, day - self.weeks.length)
        regular = np.where(shelves.values[0, cells] == before, before, regular)
        if shelves.regular is None:
            return regular
        return np.where(shelves.regular[cells] > 0, shelves.regular[cells], regular)

    def cells(self, category: int, shelves: Shelves, own: np.ndarray) -> np.ndarray:
        return shelves.start[own][..., None] + np.arange(self.catalog.sizes[category])

    def _table(self, category: int) -> Table:
        shelves, own = self.shelves, np.flatnonzero(self.shelves.category == category)
        stores, place = np.unique(shelves.store[own], return_inverse=True)
        weekly = self.weeks.shelves(own, place)[:, : len(stores)]
        if not len(stores):
            nothing = np.full((self.weeks.count, 1, self.catalog.sizes[category]), np.nan)
            return Table(stores, weekly, nothing, np.zeros(nothing.shape[2], bool), _USUAL_DEPTH)
        cells = self.cells(category, shelves, np.where(weekly < 0, own[0], weekly))
        met = np.broadcast_to((weekly >= 0)[..., None], cells.shape)

        def grid(values: np.ndarray, known: np.ndarray) -> Grid:
            return np.where(known & (values[cells] > 0), values[cells], np.nan)

        price = paid = grid(shelves.values[0], met & shelves.available[cells])
        if shelves.imputed is not None:
            paid = np.where(shelves.imputed[cells], np.nan, price)
        seen = paid if shelves.shown is None else grid(shelves.shown, met)
        stated = np.nan * price if shelves.regular is None else grid(shelves.regular, met)
        seen = np.where(np.isnan(stated), seen, stated)

        earlier = self.earlier(category, stores) if self.earlier else None
        start = earlier.price[0] if earlier else np.nan * price[0]
        regular = _paths(seen, start, with_chain=shelves.imputed is not None)
        regular = np.where(np.isnan(stated), regular, stated)
        kept, known = is_same(seen, regular).sum(axis=(0, 1)), np.isfinite(seen).sum(axis=(0, 1))
        recurs = (kept >= np.maximum(_KEPT * known, 2)) | np.isfinite(stated).any(axis=(0, 1))
        if earlier:
            recurs = np.where(np.isfinite(start).any(axis=0), earlier.recurs, recurs)
        regular[..., ~recurs] = _running_median(price[..., ~recurs])
        highest = np.fmax.reduce(seen, axis=0)
        regular = np.where(_is_launch(price) & np.isnan(stated) & (highest > 0), highest, regular)
        if earlier:
            stays = (earlier.covered[:, None, None] | ~recurs) & np.isnan(stated)
            regular = np.where(stays & np.isfinite(earlier.price), earlier.price, regular)
        depth = earlier.usual_depth if earlier else _usual_depth(paid, regular)
        others = lower_quantile(regular.swapaxes(0, 1))[:, None]
        regular = np.concatenate([np.where(np.isnan(regular), others, regular), others], axis=1)
        return Table(stores, weekly, regular, recurs, depth)


_KNOWN: WeakKeyDictionary[Panel, RegularPrices] = WeakKeyDictionary()


def _is_launch(price: Grid) -> Bool[np.ndarray, "products"]:
    """First on offer in the last weeks, which are so few that all of them may be one deal."""
    before = np.isfinite(price[:-LONGEST_DEAL])
    return before.any() & ~before.any(axis=(0, 1))


def _paths(seen: Grid, start: Float[np.ndarray, "stores products"], with_chain: bool) -> Grid:
    guess = np.nan * seen
    if with_chain and seen.shape[1] > 1:
        of_chain = lower_quantile(seen.swapaxes(0, 1), _OF_ALL_STORES)
        guess[:] = regular_path(of_chain, guess[:, 0], lower_quantile(start))[:, None]
    flat = len(seen), -1
    return regular_path(seen.reshape(flat), guess.reshape(flat), start.ravel()).reshape(seen.shape)


def _running_median(price: Grid) -> Grid:
    ends = np.maximum(np.arange(len(price)) + 1, RECENT)
    medians = np.array([lower_quantile(price[end - RECENT : end]) for end in ends])
    filled = pd.DataFrame(medians.reshape(len(price), price[0].size)).ffill().bfill()
    return filled.to_numpy().reshape(price.shape)


def _usual_depth(paid: Grid, regular: Grid) -> float:
    depth = deal_terms(paid, regular)[DEPTH]
    return float(depth[depth > 0].mean()) if depth.any() else _USUAL_DEPTH
