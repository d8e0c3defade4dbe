"""Small tables that users write about a fit's products: changes, costs and owners."""

import difflib
import re
from collections.abc import Mapping, Sequence
from os import PathLike
from types import MappingProxyType
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from dyndemand.errors import InputError, closest, require
from dyndemand.panel import Panel
from dyndemand.panel.ids import Ids, as_text, locate
from dyndemand.panel.lookup import find_products
from dyndemand.panel.rare import is_tail, pool_of
from dyndemand.readers.bounds import refuse_other_times, with_bounds
from dyndemand.readers.dialect import Dialect
from dyndemand.readers.tables import Source, Table
from dyndemand.readers.tables.rows import squeezed
from dyndemand.readers.tables.times.headers import is_year

EVERY_STORE = -1
_REMARKS = ("description", "note", "test", "controls")  # columns for people, and of a price test
_SLIP = 0.8  # the share of their letters that two names have in common


class Bounds(NamedTuple):
    """The columns that say when a row holds."""

    start: str
    end: str | None = None
    remedy: str | None = None  # for another column of times, which is otherwise only named
    are_times: bool = True  # and so may go by names such as `valid_from`


def read_rows(
    source: Source,
    what: str,
    panel: Panel,
    dialect: Dialect,
    columns: tuple[str, ...],
    refused: Mapping[str, str] = MappingProxyType({}),
    *,
    whole_range: bool = False,
    bounds: Bounds | None = None,
) -> tuple[Table, Int[np.ndarray, "rows"]]:
    """The table, and the place of each row's product in the catalog.

    `table.origin.notes` name what is not used. `refused` has a remedy for each column that must
    not be passed over. A list of the `whole_range` may hold products that the model lacks.
    """
    require_table(source, what)
    table = Table.read(source, what, dialect.renamed, dialect.format, columns)
    if bounds and bounds.are_times:
        table = with_bounds(table, bounds.start, bounds.end, columns)
    account_for_columns(table, columns, refused, bounds)
    if whole_range:
        table = of_known_products(table, panel, table.origin.notes, what)
    return table, products_in(table, panel)


def of_known_products(table: Table, panel: Panel, notes: list[str], what: str) -> Table:
    """A retailer's list may hold other categories, and the rare products of the fit's pools."""
    catalog = panel.catalog
    if "category" in table:
        ids = table.ids("category")
        category = ids.within(catalog.categories, several=True)
        other = (category < 0) & ~_misspelt_categories(table, panel, category)
    else:
        category, other = categories_in(table, panel), np.zeros(len(table), dtype=bool)
    rare = np.isin(category, _tails(panel))
    known = Ids(catalog.categories, category), table.ids("product")
    rare &= find_products(catalog, *known, several=True) < 0
    if (other | rare).all():
        return table
    for rows, column, why in (
        (other, "category", "the model does not have their category"),
        (rare, "product", "their products are rare, and the model has only their pool"),
    ):
        if rows.any():
            example = table[column].iloc[rows.argmax()]
            notes.append(
                f"Rows of the {what} left out, as {why}, such as '{example}': {rows.sum():,}."
            )
    return table.take(~(other | rare))


def _misspelt_categories(
    table: Table, panel: Panel, category: Int[np.ndarray, "rows"]
) -> Bool[np.ndarray, "rows"]:
    """Rows whose category is near a fitted one that the table lacks, or that has their product.

    Names that differ in a number, such as `aisle 1` and `aisle 11`, may share their products' ids.
    """
    catalog, ids = panel.catalog, table.ids("category")
    known, names = list(as_text(catalog.categories)), as_text(ids.labels)
    absent = [name for place, name in enumerate(known) if place not in category]
    for_absent, near = np.zeros(len(names), dtype=bool), np.full(len(names), -1)
    for label, name in enumerate(names):
        for_absent[label] = _slip_for(name, absent) is not None
        guess = _slip_for(name, known)
        if guess and re.findall(r"\d+", guess) == re.findall(r"\d+", name):
            near[label] = known.index(guess)
    meant = Ids(catalog.categories, near[ids.codes]), table.ids("product")
    has_product = (near[ids.codes] >= 0) & (find_products(catalog, *meant, several=True) >= 0)
    return for_absent[ids.codes] | has_product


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


def find_categories(panels: Sequence[Panel], categories: Sequence[object]) -> list[list[int]]:
    """The places of those that each panel has. Raises InputError on one that none has."""
    places = [
        [int(n) for each in categories for n in locate(Ids.of(pd.Series([each])).labels, known)]
        for known in (panel.catalog.categories for panel in panels)
    ]
    for row, category in enumerate(categories):
        if all(len(own) < len(categories) or own[row] < 0 for own in places):
            find_category(panels[0], category)
    return [[place for place in own if place >= 0] for own in places]


def account_for_columns(
    table: Table, columns: tuple[str, ...], refused: Mapping[str, str], bounds: Bounds | None
) -> None:
    """A column with a slip in its name is refused. Any other that is not used is named."""
    known = ("category", "product", *columns)
    if "product" not in table:
        table.refuse_missing("product")
    read = {table[name].name for name in (*known, *_REMARKS) if name in table}
    for name, remedy in refused.items():
        require(
            not filled_in(table, name).any() or table[name].name in read,
            f"{table.name} has a column {name!r}, which cannot be used here. {remedy}",
        )
    if bounds and bounds.are_times and bounds.start in table:
        read.update(filter(is_year, table.frame.columns))  # to which a week may be joined
    absent = [name for name in known if name not in table]
    # pandas and R write their row numbers into a column without a name.
    unused = [h for h in table.frame.columns if h not in read and h not in ("", "Unnamed: 0")]
    for header in unused:
        if guess := _slip_for(header, absent):
            raise InputError(
                f"{table.name} has a column {header!r}, which the model does not know. Did you "
                f"mean {guess!r}? Rename the column, or remove it."
            )
    if bounds and bounds.remedy and (bounds.start in absent or bounds.end in absent):
        refuse_other_times(table, unused, bounds.remedy)
    if unused:
        table.origin.notes.append(
            f"These columns of {table.name} are not used: {', '.join(unused)}. It may have: "
            f"{', '.join(known)}."
        )


def _slip_for(word: str, names: list[str]) -> str | None:
    """A slip keeps the first letter: `lower` is no slip for `owner`."""
    word = squeezed(word)
    by_letters = {squeezed(name): name for name in names if squeezed(name)[:1] == word[:1]}
    near = difflib.get_close_matches(word, by_letters, n=1, cutoff=_SLIP)
    return by_letters[near[0]] if near else None


def _tails(panel: Panel) -> Int[np.ndarray, "some"]:
    """The categories whose rare products were pooled or dropped."""
    catalog = panel.catalog
    return catalog.category_of_product[is_tail(catalog)]


def categories_in(table: Table, panel: Panel) -> Int[np.ndarray, "rows"]:
    catalog = panel.catalog
    if "category" in table:
        category = table.ids("category")
    elif "product" in table and catalog.products.is_unique and len(catalog.categories) > 1:
        place = table.ids("product").within(catalog.products, several=True)
        table.check("product", place >= 0, "The model has no such product. Correct the id.")
        return catalog.category_of_product[place]
    else:
        require(
            len(catalog.categories) == 1,
            f"There is no column 'category' in {table.name}. Add it: a product is identified "
            "within its category.",
        )
        category = Ids(catalog.categories, np.zeros(len(table), dtype=int))
    within = category.within(catalog.categories, several=True)
    if (within < 0).any():
        row = int(within.argmin())
        hint = _suggest(str(table["category"].iloc[row]), catalog.categories)
        table.refuse(row, "category", f"The model has no such category. {hint}")
    return within


def products_in(table: Table, panel: Panel) -> Int[np.ndarray, "rows"]:
    catalog, within = panel.catalog, categories_in(table, panel)
    known = Ids(catalog.categories, within), table.ids("product")
    place = find_products(catalog, *known, several=True)
    if (place < 0).any():
        row = int(place.argmin())
        own = slice(*catalog.start[within[row] : within[row] + 2])
        hint = _suggest(
            str(table["product"].iloc[row]), catalog.products[own], panel.product_names()[own]
        )
        name = catalog.categories[within[row]]
        if panel.members is not None and (member := pool_of(panel, *known)[row]) >= 0:
            table.refuse(
                row,
                "product",
                f"It is among the rare products of category '{name}', and the model knows it only "
                f"as part of '{panel.members['pool'][member]}'. Name that, or fit again with a "
                "higher data.rare.most_products and a lower data.rare.min_purchases.",
            )
        if within[row] in _tails(panel) and panel.members is None:
            table.refuse(
                row,
                "product",
                f"If it is among the rare products of category '{name}', the model knows it only "
                f"as part of '{catalog.products[own][-1]}'. Name that, or fit again with a lower "
                f"data.rare.min_purchases. If not, correct the id. {hint}",
            )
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
        store[filled] = (own := table.take(filled)).ids("store").within(panel.stores, several=True)
        if (unknown := store[filled] < 0).any():
            hint = _suggest(str(own["store"].iloc[unknown.argmax()]), panel.stores)
            own.refuse(int(unknown.argmax()), "store", f"The model has no such store. {hint}")
    return store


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
