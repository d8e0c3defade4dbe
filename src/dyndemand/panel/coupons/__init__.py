"""Personal offers: who had which and when, and the trips that met them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from dyndemand.panel.calendar import days_of
from dyndemand.panel.parts import Catalog, Purchases, Shelves
from dyndemand.panel.ragged import ReadOnly, changes, expand, ranges

NO_LOT = -1


class Met(NamedTuple):
    """Pairs of a row and an offer that held on it, in the order of the rows."""

    row: Int[np.ndarray, "pairs"]
    offer: Int[np.ndarray, "pairs"]

    def take(self, pairs: np.ndarray) -> "Met":
        return Met(self.row[pairs], self.offer[pairs])

    def pairs_of(self, rows: Int[np.ndarray, "rows"]) -> tuple[np.ndarray, np.ndarray]:
        """For each pair that one of these rows has, that row's place among them, and the pair."""
        low, high = np.searchsorted(self.row, [rows, rows + 1])
        return expand(high - low)[0], ranges(low, high - low)


@dataclass(frozen=True, eq=False)
class Coupons(ReadOnly):
    """A row for each offer to one consumer, and for each that a control group went without."""

    consumer: Int[np.ndarray, "offers"]
    product: Int[np.ndarray, "offers"]
    store: Int[np.ndarray, "offers"]  # -1 for all
    first: Int[np.ndarray, "offers"]  # day
    last: Int[np.ndarray, "offers"]  # inclusive
    price: Float[np.ndarray, "offers"]  # on the shelf: its mean over those days
    depth: Float[np.ndarray, "offers"]  # as a deal's: the log of the shelf's price over hers
    given: Bool[np.ndarray, "offers"]  # if not, she is in a control group
    lot: Int[np.ndarray, "offers"]  # shared by a control group and those whom it stands beside
    # The utility that each adds to its product. A fit fills it in, as it does the deal terms.
    gain: Float[np.ndarray, "offers"] | None = None

    def data(self) -> list[np.ndarray]:
        """All but what a fit has added."""
        return [value for name, value in vars(self).items() if name != "gain"]

    def met(
        self,
        catalog: Catalog,
        consumer: Int[np.ndarray, "rows"],
        category: Int[np.ndarray, "rows"],
        store: Int[np.ndarray, "rows"],
        time: pd.Index,
    ) -> Met:
        """By rows in which a consumer stood at a category's shelf. Of several offers for one
        product, the deepest that was given counts."""
        day, began = np.floor(days_of(time)).astype(np.int64), int(self.first.min()) - 1
        span, categories = int(self.last.max()) - began + 2, np.int64(len(catalog.sizes))
        key = (consumer * categories + category) * span + (day - began).clip(0, span - 1)
        order = np.argsort(key, kind="stable")
        run = (self.consumer * categories + catalog.category_of_product[self.product]) * span
        low, high = np.searchsorted(key[order], run - began + [self.first, self.last + 1])
        met = Met(order[ranges(low, high - low)], np.repeat(np.arange(len(low)), high - low))
        met = met.take((self.store[met.offer] < 0) | (self.store[met.offer] == store[met.row]))
        product, worth = self.product[met.offer], (self.depth * self.given)[met.offer]
        best_first = np.lexsort((-worth, product, met.row))
        return met.take(best_first[changes(met.row[best_first], product[best_first])])

    def at_purchases(self, catalog: Catalog, shelves: Shelves, bought: Purchases) -> Met:
        """Those whose product was on the shelf, whichever product was bought."""
        store = shelves.store[bought.shelf]
        met = self.met(catalog, bought.consumer, bought.category, store, bought.time)
        cell = shelves.start[bought.shelf[met.row]] + self.places(catalog)[met.offer]
        return met.take(shelves.available[cell])

    def places(self, catalog: Catalog) -> Int[np.ndarray, "offers"]:
        """Of the products within their categories."""
        return self.product - catalog.start[catalog.category_of_product[self.product]]

    def used(
        self, catalog: Catalog, shelves: Shelves, bought: Purchases
    ) -> Float[np.ndarray, "purchases"]:
        """The depth of the offer on what was bought, or 0."""
        met, depth = self.at_purchases(catalog, shelves, bought), np.zeros(len(bought))
        met = met.take(self.places(catalog)[met.offer] == bought.choice[met.row])
        depth[met.row] = (self.depth * self.given)[met.offer]
        return depth
