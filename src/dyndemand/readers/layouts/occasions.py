"""What the `long` and `wide` layouts share: every choice occasion brings its own shelf."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from dyndemand.errors import require
from dyndemand.panel import Clock, Panel, Purchases, Shelves
from dyndemand.panel.ids import Ids
from dyndemand.panel.lookup import catalog_of
from dyndemand.panel.ragged import ranks, starts_of
from dyndemand.readers.layouts.instruments import shared_shelves
from dyndemand.readers.layouts.options import history_unless, one_per_product_and_trip
from dyndemand.readers.layouts.pipeline import FileLayout
from dyndemand.readers.notes import Notes
from dyndemand.readers.screens.zero_prices import FREE, unsold_at_zero
from dyndemand.readers.tables import Table


@dataclass(frozen=True, eq=False)
class Occasions:
    """Each is one consumer's visit to one category."""

    consumer: Ids
    category: Ids
    trip: Int[np.ndarray, "occasions"]  # in order of time, as far as that is known
    time: pd.Index
    clock: Clock


@dataclass(frozen=True, eq=False)
class Alternatives:
    """The products that the file lists for each occasion."""

    occasion: Int[np.ndarray, "rows"]
    product: Ids
    available: Bool[np.ndarray, "rows"]
    chosen: Bool[np.ndarray, "rows"]
    names: tuple[str, ...]
    values: Float[np.ndarray, "names rows"]
    role: Int[np.ndarray, "chosen"]
    regular: Float[np.ndarray, "rows"] | None = None


@dataclass(frozen=True)
class OccasionFile(FileLayout):
    """The options of a layout that has choices and prices in one table."""

    path: Any = None  # or a DataFrame

    def choices(self, notes: Notes) -> Table:
        require(self.path is not None, "Name the file: data.path=FILE.")
        return self.table(self.path, "choices", notes)

    def panel(self, occasions: Occasions, listed: Alternatives, notes: Notes) -> Panel:
        consumer, category, trip = occasions.consumer, occasions.category, occasions.trip
        at, names = listed.occasion, listed.names
        catalog, place = catalog_of(category.take(at), listed.product)
        choice = place - catalog.start[category.codes[at]]

        shelf = ranks(category.codes, trip, consumer.codes, np.arange(len(trip)))
        shelf_category = np.sort(category.codes)
        start = starts_of(catalog.sizes[shelf_category])
        cell = start[shelf[at]] + choice
        available, values = np.zeros(start[-1], dtype=bool), np.zeros((len(names), start[-1]))
        available[cell], values[:, cell] = listed.available, listed.values
        store = np.zeros_like(shelf_category)
        regular = None if listed.regular is None else np.bincount(cell, listed.regular, start[-1])
        shelves = Shelves(shelf_category, store, start, available, names, values, regular=regular)

        bought, zero = at[listed.chosen], listed.available & (listed.values[0] == 0)
        unsold = unsold_at_zero(catalog, shelves, shelf[bought], choice[listed.chosen], notes)
        if (off := zero & unsold[place]).any():
            available, values = available.copy(), values.copy()
            available[cell[off]], values[:, cell[off]] = False, 0
            shelves = replace(shelves, available=available, values=values)
        notes.tally(zero & ~off, FREE)
        purchases = Purchases(
            consumer=consumer.codes[bought],
            category=category.codes[bought],
            trip=trip[bought],
            shelf=shelf[bought],
            choice=choice[listed.chosen],
            role=history_unless(available[cell[listed.chosen]], listed.role, notes),
            time=occasions.time[bought],
        )
        purchases = one_per_product_and_trip(purchases, notes)
        panel = Panel(consumer.labels, catalog, shelves, purchases, clock=occasions.clock)
        return shared_shelves(panel, notes) if self.instruments else panel


def categories_in(table: Table) -> Ids:
    if "category" in table:
        return table.ids("category")
    return Ids(pd.Index(["all"]), np.zeros(len(table), dtype=np.int32))


def count_within(group: Int[np.ndarray, "rows"]) -> Int[np.ndarray, "rows"]:
    """Number the rows of each group from 1."""
    return pd.Series(group).groupby(group).cumcount().to_numpy() + 1
