"""The table of changes that a scenario makes to the shelves."""

import logging
from collections import defaultdict
from collections.abc import Iterator
from os import PathLike
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from dyndemand.data.catalog import find_products
from dyndemand.data.ids import Ids, as_text
from dyndemand.data.panel import Panel
from dyndemand.data.reading import prices_in
from dyndemand.data.table import Source, Table
from dyndemand.errors import InputError, closest, require

log = logging.getLogger(__name__)

_REMARKS = ("description", "note")  # columns for people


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
    require(
        isinstance(source, str | PathLike | pd.DataFrame),
        f"The changes must be a DataFrame or a file's path, not a {type(source).__name__}.",
    )
    table = Table.read(source, "changes", {})
    for note in table.origin.notes:
        log.warning(note)
    columns = ("price", "price_factor", "available", *panel.covariates)
    _require_columns(table, columns)
    product = _products(table, panel)
    first, last = _trips(table, "from_trip", 1), _trips(table, "to_trip", np.inf)
    if "to_trip" in table:
        table.check("to_trip", first <= last, "It lies before from_trip. Swap or correct them.")
    filled = {column: _filled(table, column) for column in columns}
    idle = ~np.any(list(filled.values()), axis=0)
    require(
        not idle.any(),
        f"In {table.where(int(idle.argmax()))}, nothing is changed. Fill in one of: "
        f"{', '.join(columns)}.",
    )
    if (both := filled["price"] & filled["price_factor"]).any():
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


def find_category(panel: Panel, category: object) -> int:
    """A category's place in the catalog. Raises InputError if there is no such category."""
    known = panel.catalog.categories
    place = Ids.of(pd.Series([category])).labels
    found = as_text(known).get_indexer(as_text(place))
    require(
        len(found) and found[0] >= 0,
        f"The model has no category {category!r}. {_suggest(str(category), known)}",
    )
    return int(found[0])


def _require_columns(table: Table, columns: tuple[str, ...]) -> None:
    """A column with a slip in its name would otherwise be a change that silently is not made."""
    known = ("category", "product", *columns, "from_trip", "to_trip")
    allowed = {name.casefold() for name in (*known, *_REMARKS, "")}
    for header in table.frame.columns:
        if header.strip().casefold() not in allowed:
            guess = closest(header, known)
            raise InputError(
                f"{table.name} has a column {header!r}, which the model does not know. "
                + (f"Did you mean {guess[0]!r}? " if guess else "")
                + f"The columns may be: {', '.join(known)}."
            )
    require("product" in table, f"There is no column 'product' in {table.name}. Add it.")


def _products(table: Table, panel: Panel) -> Int[np.ndarray, "rows"]:
    catalog = panel.catalog
    if "category" in table:
        category = table.ids("category")
    else:
        require(
            len(catalog.categories) == 1,
            f"There is no column 'category' in {table.name}. Add it: a product is identified "
            "within its category.",
        )
        category = Ids(catalog.categories, np.zeros(len(table), dtype=int))
    within = category.within(catalog.categories)
    if (within < 0).any():
        row = int(within.argmin())
        hint = _suggest(str(table["category"].iloc[row]), catalog.categories)
        table.refuse(row, "category", f"The model has no such category. {hint}")
    place = find_products(catalog, category, table.ids("product"))
    if (place < 0).any():
        row = int(place.argmin())
        own = slice(*catalog.start[within[row] : within[row] + 2])
        hint = _suggest(
            str(table["product"].iloc[row]), catalog.products[own], panel.product_names()[own]
        )
        name = catalog.categories[within[row]]
        table.refuse(row, "product", f"Category '{name}' has no such product. {hint}")
    return place


def _suggest(word: str, ids: pd.Index, names: pd.Index | None = None) -> str:
    """The ids that are closest to the word, or whose descriptions are."""
    texts = list(as_text(ids))
    shown = dict(zip(texts, texts, strict=True))
    for text, name in zip(texts, texts if names is None else names, strict=True):
        if name != text:
            shown[text] = shown[name] = f"{text} ({name})"
    if near := dict.fromkeys(shown[match] for match in closest(word, shown)):
        return f"The closest: {', '.join(near)}."
    some = ", ".join(shown[text] for text in texts[:8])
    return f"Use one of: {some}{', …' if len(texts) > 8 else '.'}"


def _filled(table: Table, column: str) -> Bool[np.ndarray, "rows"]:
    if column not in table:
        return np.zeros(len(table), dtype=bool)
    values = table[column]
    return (values.notna() & (values.astype("str").str.strip() != "")).to_numpy(bool)


def _trips(table: Table, column: str, default: float) -> Float[np.ndarray, "rows"]:
    filled = _filled(table, column)
    if not filled.any():
        return np.full(len(table), float(default))
    trips = table.numbers(column, filled)
    whole = (trips >= 1) & (trips % 1 == 0)
    table.check(column, whole | ~filled, "Write a whole number: the next purchase is trip 1.")
    return np.where(filled, trips, default)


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
