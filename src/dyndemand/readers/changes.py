"""The table of changes that a scenario makes to the shelves."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from dyndemand.errors import InputError, require
from dyndemand.panel import Panel
from dyndemand.readers.layouts.options import prices_in
from dyndemand.readers.product_rows import filled_in, optional_numbers, read_rows
from dyndemand.readers.tables import Source, Table


class Change(NamedTuple):
    """One filled cell of the table."""

    product: int  # place in the catalog
    column: str  # price, price_factor, available or a covariate
    value: float
    from_trip: float
    to_trip: float  # inclusive; infinite if the change lasts
    where: str  # the file and row

    @property
    def target(self) -> str:
        return "price" if self.column == "price_factor" else self.column

    def applies(self, trip: Any) -> Any:
        return (self.from_trip <= trip) & (trip <= self.to_trip)


def read_changes(source: Source, panel: Panel) -> list[Change]:
    """An empty cell changes nothing. Raises InputError on a row that is unclear or impossible."""
    columns = ("price", "price_factor", "available", *panel.covariates)
    table, product = read_rows(source, "changes", panel, (*columns, "from_trip", "to_trip"))
    first, last = _trips(table, "from_trip", 1), _trips(table, "to_trip", np.inf)
    table.check("to_trip", first <= last, "It lies before from_trip. Swap or correct them.")
    filled = {column: filled_in(table, column) for column in columns}
    idle = ~np.any(list(filled.values()), axis=0)
    require(
        not idle.any(),
        f"In {table.where(int(idle.argmax()))}, nothing is changed. Fill in one of: "
        f"{', '.join(columns)}.",
    )
    both = filled["price"] & filled["price_factor"]
    table.check("price_factor", ~both, "The row has a price too. Keep one of them.")
    changes = [
        Change(int(product[row]), column, float(value), first[row], last[row], table.where(row))
        for column, rows in filled.items()
        if rows.any()
        for row, value in zip(
            np.flatnonzero(rows).tolist(), _values(table.take(rows), column), strict=True
        )
    ]
    for one, other in _conflicts(changes):
        raise InputError(
            f"In {other.where}, the product's {other.target} on trip {other.from_trip:.0f} is "
            f"already set by {one.where.rpartition(', ')[2]}. Remove one of the rows, or part them "
            "with from_trip and to_trip."
        )
    return changes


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
    for change in sorted(changes, key=lambda change: change.from_trip):
        for other in earlier[change.product, change.target]:
            agree = (other.column, other.value) == (change.column, change.value)
            if other.to_trip >= change.from_trip and not agree:
                yield other, change
        earlier[change.product, change.target].append(change)
