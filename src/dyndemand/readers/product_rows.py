"""Small tables that users write about a fit's products: changes, costs and owners."""

from dataclasses import replace
from os import PathLike

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from dyndemand.errors import InputError, closest, require
from dyndemand.panel import Panel
from dyndemand.panel.calendar import days_of, is_dated
from dyndemand.panel.ids import Ids, as_text, locate
from dyndemand.panel.lookup import find_products
from dyndemand.readers.tables import Format, Source, Table

EVERY_STORE = -1
_REMARKS = ("description", "note")  # columns for people


def read_rows(
    source: Source, what: str, panel: Panel, columns: tuple[str, ...], format: Format | None = None
) -> tuple[Table, Int[np.ndarray, "rows"]]:
    """The table, and the place of each row's product in the catalog.

    Of the fitted files' `format`, it takes how dates are written.
    """
    require_table(source, what)
    table = Table.read(source, what, {}, format and Format(time=format.time))
    _require_columns(table, columns)
    return table, products_in(table, panel)


def require_table(source: object, what: str) -> None:
    require(
        isinstance(source, str | PathLike | pd.DataFrame),
        f"The {what} must be a DataFrame or a file's path, not a {type(source).__name__}.",
    )


def find_category(panel: Panel, category: object) -> int:
    """A category's place in the catalog. Raises InputError if there is no such category."""
    known = panel.catalog.categories
    found = locate(Ids.of(pd.Series([category])).labels, known)
    require(
        len(found) and found[0] >= 0,
        f"The model has no category {category!r}. {_suggest(str(category), known)}",
    )
    return int(found[0])


def _require_columns(table: Table, columns: tuple[str, ...]) -> None:
    """A column with a slip in its name would otherwise be silently ignored."""
    known = ("category", "product", *columns)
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


def categories_in(table: Table, panel: Panel) -> Int[np.ndarray, "rows"]:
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
    return within


def products_in(table: Table, panel: Panel) -> Int[np.ndarray, "rows"]:
    catalog, within = panel.catalog, categories_in(table, panel)
    place = find_products(catalog, Ids(catalog.categories, within), table.ids("product"))
    if (place < 0).any():
        row = int(place.argmin())
        own = slice(*catalog.start[within[row] : within[row] + 2])
        hint = _suggest(
            str(table["product"].iloc[row]), catalog.products[own], panel.product_names()[own]
        )
        name = catalog.categories[within[row]]
        table.refuse(row, "product", f"Category '{name}' has no such product. {hint}")
    return place


def stores_in(table: Table, panel: Panel) -> Int[np.ndarray, "rows"]:
    """An empty cell stands for `EVERY_STORE`."""
    store, filled = np.full(len(table), EVERY_STORE), filled_in(table, "store")
    if filled.any():
        if panel.stores is None:
            table.refuse(
                int(filled.argmax()),
                "store",
                "The model has one shelf for all stores. Remove the column, or fit it to prices or "
                "receipts by store.",
            )
        store[filled] = (own := table.take(filled)).ids("store").within(panel.stores)
        if (unknown := store[filled] < 0).any():
            hint = _suggest(str(own["store"].iloc[unknown.argmax()]), panel.stores)
            own.refuse(int(unknown.argmax()), "store", f"The model has no such store. {hint}")
    return store


def days_in(table: Table, column: str, panel: Panel, default: float) -> Float[np.ndarray, "rows"]:
    """Whole days on the panel's calendar, with the default where a cell is empty."""
    days, filled = np.full(len(table), default, float), filled_in(table, column)
    if filled.any():
        own, dated = table.take(filled), is_dated(panel.purchases.time)
        own = own if dated else replace(own, format=replace(own.format, time="number"))
        times = own.times(column, local=True)
        if is_dated(times) != dated:
            kind = "dates. Write one such as 2024-03-04" if dated else "numbers. Write one of those"
            own.refuse(0, column, f"The data's times are {kind}.")
        days[filled] = np.floor(days_of(times))
    return days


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


def filled_in(table: Table, column: str) -> Bool[np.ndarray, "rows"]:
    if column not in table:
        return np.zeros(len(table), dtype=bool)
    values = table[column]
    return (values.notna() & (values.astype("str").str.strip() != "")).to_numpy(bool)


def optional_numbers(table: Table, column: str, default: float) -> Float[np.ndarray, "rows"]:
    """The column's numbers, with the default where a cell is empty or the column is absent."""
    filled = filled_in(table, column)
    return np.where(filled, table.numbers(column, filled) if filled.any() else 0.0, default)
