"""Displays, mailers and the like as steps in time, and their place among the prices."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from dyndemand.panel.price_log import PriceLog, rows_holding
from dyndemand.panel.ragged import changes, expand, first_rows, ranks


@dataclass(frozen=True, eq=False)
class Support:
    """Each row holds until the next one of its product and store. Before the first, all is 0."""

    product: Int[np.ndarray, "rows"]  # place in the catalog
    store: Int[np.ndarray, "rows"] | None  # None if it holds in every store
    moment: np.ndarray  # sorted within a product and store
    names: tuple[str, ...]
    values: Float[np.ndarray, "names rows"]

    @classmethod
    def of(cls, spells: pd.DataFrame, terms: pd.DataFrame) -> Self:
        """`spells` has `product, begin, end`, and perhaps `store`. The most support counts.

        If it also has the store's `weight`, the result is the weighted sum over the stores.
        """
        bounds = np.unique(spells[["begin", "end"]])
        first, last = (np.searchsorted(bounds, spells[name]) for name in ("begin", "end"))
        row, later = expand(last - first)
        pieces = spells.iloc[row].assign(tick=first[row] + later)
        keys = [name for name in ("product", "store", "weight", "tick") if name in pieces]
        held = terms.iloc[row].groupby([pieces[name].to_numpy() for name in keys]).max()
        held = held.rename_axis(keys)
        if "weight" in keys:
            keys = ["product", "tick"]
            held = held.mul(held.index.get_level_values("weight"), axis=0).groupby(keys).sum()
        after = held.index.to_frame().eval("tick = tick + 1").set_index(keys).index
        held = held.reindex(held.index.union(after), fill_value=0.0).sort_index()
        *where, tick = (held.index.get_level_values(name).to_numpy(np.int64) for name in keys)
        values = held.to_numpy(float).T
        new = changes(*where, *values)
        store = where[1][new] if "store" in keys else None
        return cls(where[0][new], store, bounds[tick[new]], tuple(terms), values[:, new])

    def mean(
        self, product: np.ndarray, store: np.ndarray, begin: np.ndarray, end: np.ndarray
    ) -> Float[np.ndarray, "names places"]:
        """Over each period, so that a display on two days of a week counts as 2/7."""
        areas = self.values * np.diff(self.moment, append=0)  # each run's last row is 0
        before = np.cumsum(areas, axis=1) - areas
        start = first_rows(run := ranks(self.product, self._stores))[run]
        before -= before[:, start]

        def until(moment: np.ndarray) -> np.ndarray:
            row = self._rows(product, store, moment)
            return (before[:, row] + self.values[:, row] * (moment - self.moment[row])) * (row >= 0)

        return np.round((until(end) - until(begin)) / (end - begin), 8)

    def onto(self, log: PriceLog, instruments: int) -> PriceLog:
        """With a row for each change of support, too. Both must count moments alike.

        The log's last names are its `instruments`, and they stay the last.
        """
        on = ["product"] if self.store is None else ["product", "store"]
        listed = pd.DataFrame({"product": log.product, "store": log.store, "moment": log.moment})
        own = pd.DataFrame({"product": self.product, "store": self._stores, "moment": self.moment})
        own = own[[*on, "moment"]].merge(listed[["product", "store"]].drop_duplicates(), on=on)
        product, store, moment = (
            column.to_numpy() for _, column in pd.concat([listed, own]).drop_duplicates().items()
        )
        row = rows_holding((log.product, log.store, log.moment), product, store, moment)
        product, store, moment, row = (each[row >= 0] for each in (product, store, moment, row))
        step = self._rows(product, store, moment)
        at = len(log.names) - instruments
        above, below = np.split(log.values[:, row], [at])
        values = np.vstack([above, self.values[:, step] * (step >= 0), below])
        names = *log.names[:at], *self.names, *log.names[at:]
        regular = None if log.regular is None else log.regular[row]
        return PriceLog(product, store, moment, log.available[row], names, values, regular)

    def arrays(self) -> Iterator[np.ndarray]:
        return iter((self.product, self._stores, self.moment, *self.values))

    @property
    def _stores(self) -> Int[np.ndarray, "rows"]:
        return np.zeros_like(self.product) if self.store is None else self.store

    def _rows(self, product: np.ndarray, store: np.ndarray, moment: np.ndarray) -> np.ndarray:
        store = np.zeros_like(product) if self.store is None else store
        return rows_holding((self.product, self._stores, self.moment), product, store, moment)
