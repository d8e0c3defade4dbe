"""The table of changes that a scenario or a forecast makes to the shelves."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from dyndemand.errors import InputError, require
from dyndemand.panel import Panel
from dyndemand.panel.calendar import day_in_words
from dyndemand.readers.layouts.options import prices_in
from dyndemand.readers.product_rows import (
    EVERY_STORE,
    days_in,
    filled_in,
    optional_numbers,
    read_rows,
    stores_in,
)
from dyndemand.readers.tables import Format, Source, Table


class Change(NamedTuple):
    """One filled cell of the table."""

    product: int  # place in the catalog
    column: str  # price, price_factor, available or a covariate
    value: float
    first: float  # trip, or day
    last: float  # inclusive; infinite if the change lasts
    where: str  # the file and row
    store: int

    @property
    def target(self) -> str:
        return "price" if self.column == "price_factor" else self.column

    def applies(self, trip: Any) -> Any:
        return (self.first <= trip) & (trip <= self.last)


def read_changes(source: Source, panel: Panel) -> list[Change]:
    """An empty cell changes nothing. Raises InputError on a row that is unclear or impossible."""
    table, product = read_rows(source, "changes", panel, (*_columns(panel), "from_trip", "to_trip"))
    first, last = _trips(table, "from_trip", 1), _trips(table, "to_trip", np.inf)
    table.check("to_trip", first <= last, "It lies before from_trip. Swap or correct them.")
    changes = _changes(table, panel, product, first, last, np.full(len(table), EVERY_STORE))
    _refuse_conflicts(changes, lambda trip: f"trip {trip:.0f}", "from_trip and to_trip")
    return changes


def read_dated_changes(source: Source, panel: Panel, format: Format, first: int) -> list[Change]:
    """The same with days in place of trips, and stores. Without a start, it is the `first` day."""
    columns = *_columns(panel), "start", "end", "store"
    table, product = read_rows(source, "changes", panel, columns, format)
    start, end = days_in(table, "start", panel, first), days_in(table, "end", panel, np.inf)
    remedy = "It lies before start, which is the forecast's own if it is empty. Correct the dates."
    table.check("end", start <= end, remedy)
    changes = _changes(table, panel, product, start, end, stores_in(table, panel))
    _refuse_conflicts(changes, lambda day: day_in_words(day, panel.purchases.time), "start and end")
    return changes


def _columns(panel: Panel) -> tuple[str, ...]:
    return "price", "price_factor", "available", *panel.covariates


def _changes(table: Table, panel: Panel, *by_row: np.ndarray) -> list[Change]:
    columns, (product, first, last, store) = _columns(panel), by_row
    filled = {column: filled_in(table, column) for column in columns}
    idle = ~np.any(list(filled.values()), axis=0)
    require(
        not idle.any(),
        f"In {table.where(int(idle.argmax()))}, nothing is changed. Fill in one of: "
        f"{', '.join(columns)}.",
    )
    both = filled["price"] & filled["price_factor"]
    table.check("price_factor", ~both, "The row has a price too. Keep one of them.")
    return [
        Change(
            int(product[row]),
            column,
            float(value),
            first[row],
            last[row],
            table.where(row),
            int(store[row]),
        )
        for column, rows in filled.items()
        if rows.any()
        for row, value in zip(
            np.flatnonzero(rows).tolist(), _values(table.take(rows), column), strict=True
        )
    ]


def _refuse_conflicts(changes: list[Change], when: Callable[[float], str], columns: str) -> None:
    for one, other in _conflicts(changes):
        raise InputError(
            f"In {other.where}, the product's {other.target} on {when(other.first)} is already "
            f"set by {one.where.rpartition(', ')[2]}. Remove one of the rows, or part them with "
            f"{columns}."
        )


def _trips(table: Table, column: str, default: float) -> Float[np.ndarray, "rows"]:
    trips = optional_numbers(table, column, default)
    whole = (trips >= 1) & (trips == np.floor(trips))
    table.check(column, whole, "Write a whole number: the next purchase is trip 1.")
    return trips


def _values(table: Table, column: str) -> np.ndarray:
    if column == "available":
        return table.flags(column)
    if column == "price":
        return prices_in(table, column, np.ones(len(table), dtype=bool))
    if column == "price_factor":
        factor = table.numbers(column)
        table.check(column, factor > 0, "It multiplies the price: write 0.85 for a cut of 15%.")
        return factor
    return table.numbers(column, or_flags=True)


def _conflicts(changes: list[Change]) -> Iterator[tuple[Change, Change]]:
    """Pairs that set the same thing on the same trip, unless they agree."""
    earlier: dict[tuple[int, str], list[Change]] = defaultdict(list)
    for change in sorted(changes, key=lambda change: change.first):
        for other in earlier[change.product, change.target]:
            agree = (other.column, other.value) == (change.column, change.value)
            meet = other.store == change.store or EVERY_STORE in (other.store, change.store)
            if other.last >= change.first and meet and not agree:
                yield other, change
        earlier[change.product, change.target].append(change)
