"""Shelves from what was paid, for data without a price file.

The obvious way gives the choice away. A buyer's coupon makes the chosen product look cheap, and a
product that only she bought is on the shelf because she chose it. So consumers are dealt into
folds, and each meets shelves built from the other folds alone. Such a shelf says nothing of her
choice that the true prices would not say.
"""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
from jaxtyping import Bool, Float, Int

from dyndemand.errors import require, require_one_of
from dyndemand.panel import Catalog, Shelves
from dyndemand.panel.calendar import WEEK, WEEKDAYS, days_of, is_dated, share_seen, times_of
from dyndemand.panel.parts import MANY_IMPUTED, TOO_MANY_IMPUTED
from dyndemand.panel.ragged import expand, first_rows, order_by, ranges, ranks, starts_of
from dyndemand.panel.shopping import TripList
from dyndemand.readers.layouts.paid.imputation import (
    Evidence,
    Grid,
    expected_prices,
    stocked,
    typical_prices,
)
from dyndemand.readers.layouts.promotions.support import Support
from dyndemand.readers.notes import Notes

FOLDS = 5  # more would use more of the sales for each shelf, and need as many more shelves
_WHOLE = 0.9  # of a usual period's trade. With less, too few receipts show its prices.


@dataclass(frozen=True)
class PaidShelves:
    """How shelves are built when there is no price file.

    period: how long a price is taken to hold. For dates, "day", "week" (the default), "month" or a
        number of days. For times that are numbers, a number of their units, by default 1.
    week_start: the day on which prices change, such as "thursday".
    impute: if false, a shelf holds only the products whose price was seen in its store and period.
    pool_stores: take all stores to have the same prices, so that each price has more receipts.
    """

    period: str | None = None
    week_start: str = "monday"
    impute: bool = True
    pool_stores: bool = False

    def __post_init__(self) -> None:
        require_one_of("data.shelves.week_start", self.week_start, WEEKDAYS)
        require(
            self.period in (None, "month") or 0 < self._length(1) < np.inf,
            f"data.shelves.period is {self.period!r}. Set it to day, week, month or a number.",
        )

    def began(self, time: pd.Index) -> Float[np.ndarray, "rows"]:
        """The day on which each time's period began."""
        if not is_dated(time):
            require(
                self.period not in ("day", "week", "month"),
                f"data.shelves.period is {self.period}, but the times are numbers. Set it to a "
                "number of their units.",
            )
            return np.floor(days_of(time) / self._length(1)) * self._length(1)
        if self.period == "month":
            return days_of(pd.DatetimeIndex(time.tz_localize(None).to_numpy().astype("M8[M]")))
        first, length = WEEKDAYS.index(self.week_start), self._length(WEEK)
        return first + (days_of(time) - first) // length * length

    def ended(self, began: Float[np.ndarray, "rows"], like: pd.Index) -> Float[np.ndarray, "rows"]:
        """The day on which each next period begins."""
        if self.period == "month":
            return self.began(times_of(began + 31, like))
        return began + self._length(WEEK if is_dated(like) else 1)

    def partial_from(self, time: pd.Index) -> float | None:
        """The day on which the last period began, if the data end early in it."""
        began = self.began(time)
        return float(began.max()) if share_seen(days_of(time), began) < _WHOLE else None

    def _length(self, default: float) -> float:
        named = {"None": default, "day": 1, "week": WEEK}
        return float(named.get(str(self.period)) or pd.to_numeric(self.period, errors="coerce"))


class Sales(NamedTuple):
    fold: Int[np.ndarray, "rows"]
    store: Int[np.ndarray, "rows"]
    period: Float[np.ndarray, "rows"]  # the day on which it began
    product: Int[np.ndarray, "rows"]
    values: Float[np.ndarray, "names rows"]  # the price is 0 where a row does not show one


def folds_of(consumers: int) -> Int[np.ndarray, "consumers"]:
    """Shuffled, since card numbers may run in step with stores."""
    return (np.random.default_rng(0).permutation(consumers) % FOLDS).astype(np.int8)


@dataclass(frozen=True, eq=False)
class PaidPrices:
    """The shelves of purchases and of other trips are built alike, and neither from its own."""

    options: PaidShelves
    sales: Sales
    names: tuple[str, ...]
    fold: Int[np.ndarray, "consumers"]
    like: pd.Index  # times of the purchases' kind
    support: Support | None = None  # in days

    def at_sales(self, catalog: Catalog, notes: Notes) -> tuple[Shelves, np.ndarray, float]:
        """The shelves, the one that each sale met, and the share of their prices that is imputed.

        Each category and store also gets a last shelf from all sales, where the data end.
        """
        category = catalog.category_of_product[self.sales.product]
        order, bounds = order_by(category), starts_of(np.bincount(category))
        last = self.sales.period.max()

        def of_category(number: int) -> _CategoryShelves:
            own = self._taken(order[bounds[number] : bounds[number + 1]], catalog.start[number])
            stores = np.unique(own.store)
            ends = np.full(len(stores), FOLDS), stores, np.full(len(stores), last)  # nobody's fold
            built = _category_shelves(own, catalog.sizes[number], ends, self.options.impute)
            return built._replace(met=built.met[: len(own.store)])

        with ThreadPoolExecutor(pa.cpu_count()) as threads:
            built = list(threads.map(of_category, range(len(catalog.sizes))))
        first = starts_of(np.array([len(part.store) for part in built]))
        shelf = np.empty_like(order)
        shelf[order] = np.concatenate([first[n] + part.met for n, part in enumerate(built)])
        return self._shelves(catalog, dict(enumerate(built))), shelf, _report(built, notes)

    def met(
        self, catalog: Catalog, category: int, trips: TripList
    ) -> tuple[Shelves, Int[np.ndarray, "trips"]]:
        rows = np.flatnonzero(catalog.category_of_product[self.sales.product] == category)
        own = self._taken(rows, catalog.start[category])
        visits = self.fold[trips.consumer], trips.store, self.options.began(trips.time)
        built = _category_shelves(own, catalog.sizes[category], visits, self.options.impute)
        return self._shelves(catalog, {category: built}), built.met[len(rows) :]

    def shown(
        self, catalog: Catalog, shelves: Shelves, shelf: np.ndarray, price: np.ndarray
    ) -> Float[np.ndarray, "cells"]:
        """A price of each sale, as the sales of all folds show it in each cell. Otherwise 0.

        `shelf` is the one that each sale met.
        """
        slot, rows = np.zeros(len(shelves.store), int), np.flatnonzero(price > 0)
        slot[shelf] = 1 + ranks(shelves.category[shelf], self.sales.store, self.sales.period)
        first = np.zeros(slot.max() + 1, int)
        first[slot] = np.arange(len(slot))
        place = self.sales.product - catalog.start[shelves.category[shelf]]
        cell, price = (shelves.start[first[slot[shelf]]] + place)[rows], price[rows]
        order = order_by(cell, pd.factorize(price, sort=True)[0])
        found = typical_prices(np.bincount(cell, minlength=shelves.start[-1]), price[order])
        sizes = np.diff(shelves.start)
        source = np.where(slot > 0, first[slot], np.arange(len(slot)))
        return np.nan_to_num(found, copy=False)[ranges(shelves.start[source], sizes)]

    def arrays(self) -> Iterator[np.ndarray]:
        return iter(()) if self.support is None else self.support.arrays()

    def _taken(self, rows: np.ndarray, first_product: int) -> Sales:
        own = Sales(*(column[..., rows] for column in self.sales))
        return own._replace(product=own.product - first_product)

    def _shelves(self, catalog: Catalog, built: "dict[int, _CategoryShelves]") -> Shelves:
        parts = built.values()
        category = np.repeat(list(built), [len(part.store) for part in parts])
        shelves = Shelves(
            category,
            np.concatenate([part.store for part in parts]),
            starts_of(catalog.sizes[category]),
            np.concatenate([part.available.ravel() for part in parts]),
            self.names,
            np.hstack([part.values.reshape(len(self.names), -1) for part in parts]),
            np.concatenate([part.imputed.ravel() for part in parts]),
        )
        if self.support is None:
            return shelves
        shelf, place = expand(catalog.sizes[category])
        began = np.concatenate([part.period for part in parts])
        period = began[shelf], self.options.ended(began, self.like)[shelf]
        product = catalog.start[category[shelf]] + place
        support = self.support.mean(product, shelves.store[shelf], *period) * shelves.available
        names = *self.names, *self.support.names
        return replace(shelves, names=names, values=np.vstack([shelves.values, support]))


class _CategoryShelves(NamedTuple):
    """One category's shelves."""

    store: Int[np.ndarray, "shelves"]
    period: Float[np.ndarray, "shelves"]  # the day on which it began
    available: Bool[np.ndarray, "shelves products"]
    values: Float[np.ndarray, "names shelves products"]
    imputed: Bool[np.ndarray, "shelves products"]
    met: Int[np.ndarray, "rows"]  # the shelf of each sale, and then of each further visit
    counts: Int[np.ndarray, "3"]  # over all sales: prices on offer, imputed, and corrected


def _category_shelves(
    sales: Sales, size: int, visits: tuple[np.ndarray, ...], impute: bool
) -> _CategoryShelves:
    """`visits` gives the fold, store and period of those who look without showing a price."""
    count = len(sales.store)
    fold, store, began = map(np.append, sales[:3], visits)
    period = pd.factorize(began, sort=True)[0]
    slot, shelf = ranks(store, period), ranks(store, period, fold)
    grid = Grid(ranks(store[first_rows(slot)]), period[first_rows(slot)])
    first, cell = first_rows(shelf), slot[:count] * size + sales.product
    by_price = order_by(cell, *(pd.factorize(values, sort=True)[0] for values in sales.values))
    by_price = by_price[sales.values[0, by_price] > 0]

    available, seen, exact = np.zeros((3, len(first), size), dtype=bool)
    values = np.zeros((len(sales.values), len(first), size))
    for number in np.unique(fold):
        others = by_price[fold[by_price] != number]
        shown = Evidence.of(cell[others], sales.values[0, others], (len(grid.store), size))
        own = np.flatnonzero(fold[first] == number)
        slots = slot[first[own]]
        seen[own] = shown.sold[slots] > 0
        listed = impute or number == FOLDS
        available[own] = stocked(grid, shown.sold)[slots] if listed else seen[own]
        values[0, own] = expected_prices(grid, shown)[slots]
        exact[own] = values[0, own] == shown.price[slots]
        for term in range(1, len(values)):
            values[term, own] = _means(cell[others], sales.values[term, others], shown.sold)[slots]
    values[:, ~available] = 0
    met = np.bincount(shelf[:count], minlength=len(first))
    kinds = available, available & ~seen, seen & ~exact
    counts = np.array([met @ cells.sum(axis=1) for cells in kinds])
    return _CategoryShelves(store[first], began[first], available, values, kinds[1], shelf, counts)


def _means(
    cell: Int[np.ndarray, "rows"], values: Float[np.ndarray, "rows"], sold: np.ndarray
) -> Float[np.ndarray, "slots products"]:
    """A covariate's mean in each cell, or where nobody bought, that of its product's cells."""
    means = np.bincount(cell, values, sold.size).reshape(sold.shape) / np.maximum(sold, 1)
    usual = means.sum(axis=0) / np.maximum(np.count_nonzero(sold, axis=0), 1)
    return np.where(sold > 0, means, usual)


def _report(built: list[_CategoryShelves], notes: Notes) -> float:
    """Returns the share of imputed prices."""
    offers, imputed, corrected = np.sum([part.counts for part in built], axis=0)
    unseen, unsure = imputed / max(offers, 1), corrected / max(offers, 1)
    notes.append(
        "There is no price file, so each shelf is built from what other consumers paid in its "
        f"store and period. Imputed prices: {imputed:,} of {offers:,} on offer ({unseen:.1%}). "
        f"Seen, but corrected for likely discounts: {corrected:,} ({unsure:.1%})."
    )
    if unseen + unsure > MANY_IMPUTED:
        notes.append(TOO_MANY_IMPUTED)
    return float(unseen)
