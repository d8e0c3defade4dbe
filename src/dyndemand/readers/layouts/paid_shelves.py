"""Shelves from what was paid, for data without a price file.

The obvious way gives the choice away. A buyer's coupon makes the chosen product look cheap, and a
product that only she bought is on the shelf because she chose it. So consumers are dealt into
folds, and each meets shelves built from the other folds alone. Such a shelf says nothing of her
choice that the true prices would not say.
"""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
from jaxtyping import Bool, Float, Int

from dyndemand.errors import require, require_one_of
from dyndemand.panel import Catalog, Shelves
from dyndemand.panel.ragged import first_rows, order_by, ranks, starts_of
from dyndemand.readers.layouts.imputation import Evidence, Grid, expected_prices, stocked
from dyndemand.readers.layouts.options import Notes

FOLDS = 5  # more would use more of the sales for each shelf, and need as many more shelves
_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")


@dataclass(frozen=True)
class PaidShelves:
    """How shelves are built when there is no price file.

    period: how long a price is taken to hold. For dates, "day", "week" (the default), "month" or a
        number of days. For times that are numbers, a number of their units, by default 1.
    week_start: the day on which prices change, such as "thursday".
    impute: if false, a shelf holds only the products whose price was seen in its store and period.
    """

    period: str | None = None
    week_start: str = "monday"
    impute: bool = True

    def __post_init__(self) -> None:
        require_one_of("data.shelves.week_start", self.week_start, _WEEKDAYS)
        require(
            self.period in (None, "month") or 0 < self._length(1) < np.inf,
            f"data.shelves.period is {self.period!r}. Set it to day, week, month or a number.",
        )

    def periods(self, time: pd.Index) -> Int[np.ndarray, "rows"]:
        """The periods with a purchase, numbered from 0. Dates must be clock times."""
        if not isinstance(time, pd.DatetimeIndex):
            require(
                self.period not in ("day", "week", "month"),
                f"data.shelves.period is {self.period}, but the times are numbers. Set it to a "
                "number of their units.",
            )
            return ranks(np.floor(time.to_numpy() / self._length(1)).astype(np.int64))
        if self.period == "month":
            return ranks(time.to_numpy().astype("datetime64[M]").astype(np.int64))
        start = pd.Timestamp(2001, 1, 1 + _WEEKDAYS.index(self.week_start))  # the 1st: a Monday
        return ranks(((time - start) // pd.Timedelta(days=self._length(7))).to_numpy())

    def _length(self, default: float) -> float:
        named = {"None": default, "day": 1, "week": 7}
        return float(named.get(str(self.period)) or pd.to_numeric(self.period, errors="coerce"))

    def build(
        self, catalog: Catalog, sales: "Sales", names: tuple[str, ...], notes: Notes
    ) -> tuple[Shelves, Int[np.ndarray, "rows"]]:
        """The shelves, and the one that each sale met.

        Each category and store also gets a last shelf from all sales, where the data end.
        """
        category = catalog.category_of_product[sales.product]
        order, bounds = order_by(category), starts_of(np.bincount(category))
        last = int(sales.period.max())
        # Shuffled, since card numbers may run in step with stores.
        shuffled = np.random.default_rng(0).permutation(sales.consumer.max() + 1)

        def of_category(number: int) -> _CategoryShelves:
            rows = order[bounds[number] : bounds[number + 1]]
            own = Sales(*(column[..., rows] for column in sales))
            own = own._replace(
                consumer=shuffled[own.consumer], product=own.product - catalog.start[number]
            )
            return _category_shelves(own, catalog.sizes[number], last, self.impute)

        with ThreadPoolExecutor(pa.cpu_count()) as threads:
            built = list(threads.map(of_category, range(len(catalog.sizes))))
        first = starts_of(np.array([len(part.store) for part in built]))
        shelf = np.empty_like(order)
        shelf[order] = np.concatenate([first[n] + part.met for n, part in enumerate(built)])
        _report(built, notes)
        of_shelf = np.repeat(np.arange(len(built)), np.diff(first))
        shelves = Shelves(
            of_shelf,
            np.concatenate([part.store for part in built]),
            starts_of(catalog.sizes[of_shelf]),
            np.concatenate([part.available.ravel() for part in built]),
            names,
            np.hstack([part.values.reshape(len(names), -1) for part in built]),
        )
        return shelves, shelf


class Sales(NamedTuple):
    consumer: Int[np.ndarray, "rows"]
    store: Int[np.ndarray, "rows"]
    period: Int[np.ndarray, "rows"]
    product: Int[np.ndarray, "rows"]
    values: Float[np.ndarray, "names rows"]  # the price is 0 where a row does not show one


class _CategoryShelves(NamedTuple):
    """One category's shelves."""

    store: Int[np.ndarray, "shelves"]
    available: Bool[np.ndarray, "shelves products"]
    values: Float[np.ndarray, "names shelves products"]
    met: Int[np.ndarray, "rows"]  # the shelf of each sale
    counts: Int[np.ndarray, "3"]  # over all sales: prices on offer, imputed, and corrected


def _category_shelves(sales: Sales, size: int, last: int, impute: bool) -> _CategoryShelves:
    stores, count = np.unique(sales.store), len(sales.store)
    store = np.append(sales.store, stores)
    period = np.append(sales.period, np.full(len(stores), last))
    fold = np.append(sales.consumer % FOLDS, np.full(len(stores), FOLDS))  # which has nobody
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
    visits = np.bincount(shelf[:count], minlength=len(first))
    kinds = available, available & ~seen, seen & ~exact
    counts = np.array([visits @ cells.sum(axis=1) for cells in kinds])
    return _CategoryShelves(store[first], available, values, shelf[:count], counts)


def _means(
    cell: Int[np.ndarray, "rows"], values: Float[np.ndarray, "rows"], sold: np.ndarray
) -> Float[np.ndarray, "slots products"]:
    """A covariate's mean in each cell, or where nobody bought, that of its product's cells."""
    means = np.bincount(cell, values, sold.size).reshape(sold.shape) / np.maximum(sold, 1)
    usual = means.sum(axis=0) / np.maximum(np.count_nonzero(sold, axis=0), 1)
    return np.where(sold > 0, means, usual)


def _report(built: list[_CategoryShelves], notes: Notes) -> None:
    offers, imputed, corrected = np.sum([part.counts for part in built], axis=0)
    unseen, unsure = imputed / max(offers, 1), corrected / max(offers, 1)
    notes.append(
        "There is no price file, so each shelf is built from what other consumers paid in its "
        f"store and period. Imputed prices: {imputed:,} of {offers:,} on offer ({unseen:.1%}). "
        f"Seen, but corrected for likely discounts: {corrected:,} ({unsure:.1%})."
    )
    if unseen + unsure > 0.3:
        notes.append(
            "With so many prices estimated, the effect of price is less certain than its interval "
            "says. Give a price file, or compare with data.shelves.impute=false."
        )
