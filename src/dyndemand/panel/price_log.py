"""A log of price changes, and the shelves that it implies at given moments."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from dyndemand.panel.parts import Catalog, Shelves
from dyndemand.panel.ragged import expand, first_rows, narrow, order_by, ranks, starts_of
from dyndemand.panel.team import ALONE, Team


@dataclass(frozen=True, eq=False)
class PriceLog:
    """Each row holds from its moment until the next row of its product and store."""

    product: Int[np.ndarray, "rows"]  # place in the catalog
    store: Int[np.ndarray, "rows"]
    moment: np.ndarray
    available: Bool[np.ndarray, "rows"]
    names: tuple[str, ...]
    values: Float[np.ndarray, "names rows"]
    regular: Float[np.ndarray, "rows"] | None = None  # as in `Shelves`

    def shelves(
        self,
        catalog: Catalog,
        category: Int[np.ndarray, "visits"],
        store: Int[np.ndarray, "visits"],
        moment: np.ndarray,
        team: Team = ALONE,
    ) -> tuple[Shelves, Int[np.ndarray, "visits"]]:
        """The distinct shelves that these visits met, and the shelf of each visit.

        Each visited category and store also gets its shelf at the moment of the last visit of
        all, which is where the data end. The shelves are those of the whole `team`.
        """
        stores = max(*team.gathered(store.max()), self.store.max()) + 1
        moments = np.unique(self.moment)
        ticks = len(moments) + 1  # tick 0 lies before the first row
        row_tick = np.searchsorted(moments, self.moment, side="right")
        tick = narrow(np.searchsorted(moments, moment, side="right"))
        distinct = first_rows(visit := narrow(ranks(category, store, tick)))
        aisle, tick = category[distinct].astype(np.int64) * stores + store[distinct], tick[distinct]
        if team.count > 1:
            aisle, tick = (np.append(own, team.joined(own)) for own in (aisle, tick))
        visited = np.unique(aisle)
        aisle = np.concatenate([aisle, visited])
        tick = np.concatenate([tick, np.full(len(visited), tick.max())])

        # A shelf lasts until any product of its category changes in its store.
        row_aisle = catalog.category_of_product[self.product] * stores + self.store
        change = _latest(row_aisle, row_tick, aisle, tick, ticks)
        shelf = ranks(aisle, change_tick := np.where(change < 0, 0, row_tick[change]))
        first = first_rows(shelf)
        shelf_category, shelf_store = np.divmod(aisle[first], stores)

        sizes = catalog.sizes[shelf_category]
        of_cell, place = expand(sizes)
        product = catalog.start[shelf_category[of_cell]] + place
        row = _latest(
            self.product.astype(np.int64) * stores + self.store,
            row_tick,
            product * stores + shelf_store[of_cell],
            change_tick[first][of_cell],
            ticks,
        )
        available = (row >= 0) & self.available[row]
        values = np.where(available, self.values[:, row], 0.0)
        start = starts_of(sizes)
        regular = None if self.regular is None else self.regular[row] * available
        where = shelf_category, shelf_store, start
        return Shelves(*where, available, self.names, values, regular=regular), shelf[visit]

    def conflict(self) -> tuple[int, int] | None:
        """Two rows that say different things of one product, store and moment."""
        key = ranks(self.product, self.store, pd.factorize(self.moment)[0])
        first = first_rows(key)[key]
        differs = (self.values != self.values[:, first]).any(axis=0)
        differs |= self.available != self.available[first]
        return (first[differs.argmax()], int(differs.argmax())) if differs.any() else None


def rows_holding(
    rows: tuple[np.ndarray, ...], product: np.ndarray, store: np.ndarray, moment: np.ndarray
) -> Int[np.ndarray, "places"]:
    """Of `rows` with a product, a store and a moment, the one that holds at each place, or -1."""
    row_product, row_store, row_moment = rows
    stores, moments = max(store.max(), row_store.max()) + 1, np.unique(row_moment)
    return _latest(
        row_product.astype(np.int64) * stores + row_store,
        np.searchsorted(moments, row_moment, side="right"),
        product.astype(np.int64) * stores + store,
        np.searchsorted(moments, moment, side="right"),
        len(moments) + 1,
    )


def _latest(
    row_key: np.ndarray, row_tick: np.ndarray, key: np.ndarray, tick: np.ndarray, ticks: int
) -> np.ndarray:
    """For each key and tick, the key's last row at or before that tick, or -1."""
    position = row_key * ticks + row_tick
    order = order_by(position)
    before = np.searchsorted(position[order], key * ticks + tick, side="right") - 1
    return np.where((before >= 0) & (row_key[order[before]] == key), order[before], -1)
