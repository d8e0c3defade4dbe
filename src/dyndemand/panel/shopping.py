"""Shopping trips, with and without a purchase in a category, and the prices that they met."""

import hashlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Protocol

import numpy as np
import pandas as pd
from jaxtyping import Int

from dyndemand.panel.parts import Catalog, Shelves
from dyndemand.panel.price_log import PriceLog
from dyndemand.panel.ragged import ReadOnly, order_by

NO_PURCHASE = -1


@dataclass(frozen=True, eq=False)
class TripList(ReadOnly):
    """Sorted by consumer and time."""

    consumer: Int[np.ndarray, "trips"]
    trip: Int[np.ndarray, "trips"]  # its number among the purchases, or NO_PURCHASE
    store: Int[np.ndarray, "trips"]
    moment: np.ndarray  # on the scale of the prices'
    time: pd.Index  # as the user gave it

    def __len__(self) -> int:
        return len(self.consumer)

    def take(self, rows: np.ndarray) -> "TripList":
        return TripList(*(getattr(self, column.name)[rows] for column in fields(self)))


class Prices(Protocol):
    """What was on the shelves at any time: a price file's log, or what others paid."""

    def met(
        self, catalog: Catalog, category: int, trips: TripList
    ) -> tuple[Shelves, Int[np.ndarray, "trips"]]:
        """The category's shelves, and the one that each trip met."""

    def arrays(self) -> Iterator[np.ndarray]:
        """What it holds beyond the panel, in an order that does not depend on the files'."""


@dataclass(frozen=True, eq=False)
class ListedPrices:
    log: PriceLog  # its rows are the price, the covariates and then the instruments

    def met(
        self, catalog: Catalog, category: int, trips: TripList
    ) -> tuple[Shelves, Int[np.ndarray, "trips"]]:
        log = self.log
        rows = catalog.category_of_product[log.product] == category
        columns = ("product", "store", "moment", "available")
        own = {name: getattr(log, name)[rows] for name in columns}
        regular = None if log.regular is None else log.regular[rows]
        log = replace(log, values=log.values[:, rows], regular=regular, **own)
        return log.shelves(catalog, np.full(len(trips), category), trips.store, trips.moment)

    def arrays(self) -> Iterator[np.ndarray]:
        log = self.log
        order = order_by(log.product, log.store, log.moment)
        return (a[order] for a in (log.product, log.store, log.moment, log.available, *log.values))


@dataclass(frozen=True, eq=False)
class Shopping:
    """Shelves are worked out for one category at a time, so that memory never holds
    trips × categories × products."""

    catalog: Catalog  # of the prices, before any pooling
    prices: Prices
    listing: TripList | Callable[[], TripList]  # a function leaves the work to a fit with incidence
    complete: bool  # False if it has only the trips with a purchase
    pooling: tuple[Callable[[Shelves], Shelves], ...] = ()  # what was done to the panel's shelves
    # The ids of those who bought nothing, and their trips. An earlier fit may know them.
    visitors: tuple[pd.Index, TripList] | None = None
    # What adds the deal terms to some shelves, given the one that each of some trips met.
    marking: Callable[[Shelves, np.ndarray, TripList], Shelves] | None = None

    @cached_property
    def trips(self) -> TripList:
        return self.listing() if callable(self.listing) else self.listing

    def shelves(self, category: int, trips: TripList) -> tuple[Shelves, Int[np.ndarray, "trips"]]:
        """The category's shelves, and the one that each trip met."""
        shelves, shelf = self.prices.met(self.catalog, category, trips)
        for step in self.pooling:
            shelves = step(shelves)
        return self.marking(shelves, shelf, trips) if self.marking else shelves, shelf

    @property
    def fingerprint(self) -> str:
        """The same for any order of the files' rows."""
        digest, trips = hashlib.sha256(), self.trips
        for array in (trips.consumer, trips.trip, trips.store, trips.moment, *self.prices.arrays()):
            digest.update(array.tobytes())
        return digest.hexdigest()[:16]
