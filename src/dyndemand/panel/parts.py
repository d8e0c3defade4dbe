"""The tables that a panel consists of."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, fields, replace
from enum import IntEnum
from functools import cached_property
from types import MappingProxyType
from typing import Any, Literal, Self, TypeAlias

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from dyndemand.panel.ragged import Groups, ReadOnly, changes, expand, narrow, ranges, starts_of

# What orders the purchases: their times, or for want of them occasion numbers or the file's rows.
Clock: TypeAlias = Literal["time", "occasion", "row"]

MANY_IMPUTED = 0.3  # of the prices on offer, beyond which a panel has this note
TOO_MANY_IMPUTED = (
    "With so many prices estimated, the effect of price is less certain than its interval says. "
    "Give a price file, or compare with data.shelves.impute=false."
)
VALIDATION = "validation_"  # starts the name of each metric of the validation purchases
_OF_CELLS = ("available", "values", "imputed", "regular", "shown")


def _nothing() -> np.ndarray:
    return np.zeros(0)


class Role(IntEnum):
    """What a purchase is used for. Every purchase is history for the consumer's later trips."""

    TRAIN = 0
    TEST = 1  # held out: for the test, unless `Purchases.validation` marks it
    HISTORY = 2  # neither fitted nor scored


@dataclass(frozen=True, eq=False)
class Catalog(ReadOnly):
    """Category c holds `products[start[c]:start[c + 1]]`. The indexes hold the user's ids."""

    categories: pd.Index
    products: pd.Index
    start: Int[np.ndarray, "categories+1"]

    @property
    def sizes(self) -> Int[np.ndarray, "categories"]:
        return np.diff(self.start)

    @cached_property
    def category_of_product(self) -> Int[np.ndarray, "products"]:
        return expand(self.sizes)[0]

    def frame(self) -> pd.DataFrame:
        """`category` and `product`, a row per product."""
        category = self.categories.take(self.category_of_product)
        return pd.DataFrame({"category": category, "product": self.products})


@dataclass(frozen=True, eq=False)
class Shelves(ReadOnly):
    """What one category offered in one store and period.

    Shelf s has the cells `start[s]:start[s + 1]`, one for each product of its category. Within a
    category and store, shelves are in order of time. Unavailable cells have the value 0.
    """

    category: Int[np.ndarray, "shelves"]
    store: Int[np.ndarray, "shelves"]
    start: Int[np.ndarray, "shelves+1"]
    available: Bool[np.ndarray, "cells"]
    names: tuple[str, ...]  # "price", the covariates, and then the deal terms if it has those
    values: Float[np.ndarray, "names cells"]
    imputed: Bool[np.ndarray, "cells"] | None = None  # if the prices come from receipts
    # Each of these is 0 where the data have none.
    regular: Float[np.ndarray, "cells"] | None = None  # the regular price, as the data state it
    # If `values` may differ: the price on receipts, or that of a product which was out of stock.
    shown: Float[np.ndarray, "cells"] | None = None
    has_deal_terms: bool = False

    @property
    def covariates(self) -> tuple[str, ...]:
        return self.names[1:-2] if self.has_deal_terms else self.names[1:]

    def without(self, names: Collection[str]) -> Self:
        kept = [n for n, name in enumerate(self.names) if name not in names]
        if len(kept) == len(self.names):
            return self
        return replace(self, names=tuple(self.names[n] for n in kept), values=self.values[kept])

    def without_deal_terms(self) -> Self:
        own = slice(1 + len(self.covariates))
        return replace(self, names=self.names[own], values=self.values[own], has_deal_terms=False)

    def take(self, rows: Int[np.ndarray, "rows"]) -> Self:
        sizes = np.diff(self.start)[rows]
        cells = ranges(self.start[rows], sizes)
        of_cells = {name: getattr(self, name) for name in _OF_CELLS}
        taken = {name: own[..., cells] for name, own in of_cells.items() if own is not None}
        where = {"category": self.category[rows], "store": self.store[rows]}
        return replace(self, **where, start=starts_of(sizes), **taken)

    @property
    def by_name(self) -> Mapping[str, Float[np.ndarray, "cells"]]:
        return MappingProxyType(dict(zip(self.names, self.values, strict=True)))


@dataclass(frozen=True, eq=False)
class Purchases(ReadOnly):
    """One entry per choice. In a panel they are sorted by consumer, category and trip."""

    consumer: Int[np.ndarray, "purchases"]
    category: Int[np.ndarray, "purchases"]
    trip: Int[np.ndarray, "purchases"]  # orders one consumer's trips
    shelf: Int[np.ndarray, "purchases"]
    choice: Int[np.ndarray, "purchases"]  # the product's place within its category
    role: Int[np.ndarray, "purchases"]
    time: pd.Index  # as the user gave it
    units: Float[np.ndarray, "purchases"] | None = None  # if the data give quantities
    validation: Bool[np.ndarray, "purchases"] | None = None  # which of those that are held out

    def __len__(self) -> int:
        return len(self.choice)

    def take(self, rows: np.ndarray) -> Self:
        return self.each(lambda column: column[rows])

    def each(self, change: Callable[[Any], Any]) -> Self:
        """With every column changed."""
        columns = {f.name: getattr(self, f.name) for f in fields(self)}
        return replace(self, **{name: change(c) for name, c in columns.items() if c is not None})

    def merged(self, distinct: Bool[np.ndarray, "purchases"]) -> Self:
        """The distinct ones, each with the units of those that follow it."""
        if self.units is None:
            return self.take(distinct)
        units = np.add.reduceat(self.units, np.flatnonzero(distinct))
        return replace(self.take(distinct), units=units)

    def order(self) -> Int[np.ndarray, "purchases"]:
        return np.lexsort((self.choice, self.trip, self.category, self.consumer))

    @cached_property
    def run_start(self) -> Int[np.ndarray, "runs+1"]:
        """Bounds of the runs: one consumer's purchases in one category."""
        return np.flatnonzero(np.append(changes(self.consumer, self.category), True))

    @cached_property
    def by_category(self) -> Groups:
        return Groups.of(self.category)

    @cached_property
    def trips_before(self) -> Int[np.ndarray, "purchases"]:
        """On how many earlier trips the consumer bought in the category."""
        number = narrow(np.cumsum(changes(self.consumer, self.category, self.trip)))
        return number - np.repeat(number[self.run_start[:-1]], np.diff(self.run_start))


@dataclass(frozen=True, eq=False)
class Tills(ReadOnly):
    """What a panel of sales without cards has beside its shelves. See `panel/sales/`."""

    origin: Int[Any, ""]  # the day on which the first week begins
    week: Int[np.ndarray, "shelves"]
    weekday: Float[np.ndarray, "days"]  # each day's units over the mean day's, from Monday on
    cost: Float[np.ndarray, "cells"] | None = None  # of a unit, or NaN

    @property
    def days_in_week(self) -> int:
        """It is 1 where times are numbers."""
        return len(self.weekday)

    @property
    def weeks(self) -> int:
        return int(self.week.max()) + 1

    def day(self, week: Any) -> Any:
        """On which that week begins."""
        return int(self.origin) + self.days_in_week * week


@dataclass(frozen=True, eq=False)
class Truth(ReadOnly):
    """What generated a simulated panel. The terms are intercept, price and inertia."""

    theta: Float[np.ndarray, "consumers factors"]
    loading: Float[np.ndarray, "products 3 factors"]  # those of price are negative
    probability: Float[np.ndarray, "alternatives"]  # purchase by purchase, each of its products
    # Each of these is empty unless the simulator was asked for it.
    shock: Float[np.ndarray, "cells"] = field(default_factory=_nothing)
    incidence: Float[np.ndarray, "categories"] = field(default_factory=_nothing)  # its constant
    expansion: Float[np.ndarray, "purchases"] = field(
        default_factory=_nothing
    )  # λ × P(no purchase)
    category_elasticity: Float[np.ndarray, "categories"] = field(default_factory=_nothing)
