"""The `wide` layout of mlogit and Apollo: a row per occasion, and columns for each product."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Unpack

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from dyndemand.errors import InputError, require
from dyndemand.panel import Clock, Panel
from dyndemand.panel.ids import Ids, as_text
from dyndemand.panel.numerals import as_numbers
from dyndemand.readers.layouts.covariates import Column, regressors_of
from dyndemand.readers.layouts.occasions import (
    Alternatives,
    OccasionFile,
    Occasions,
    categories_in,
    count_within,
)
from dyndemand.readers.layouts.options import MissingInstrument, Notes, instrument_in, prices_in
from dyndemand.readers.layouts.pipeline import Keywords
from dyndemand.readers.tables import Source, Table

Headers = dict[str, dict[str, str]]  # price, available or a covariate -> product -> its column


@dataclass(frozen=True)
class Wide(OccasionFile):
    """The options of `data=wide`. For what each product has, `columns` gives a prefix."""

    COLUMNS: ClassVar[tuple[str, ...]] = (
        *("consumer", "choice", "price"),
        *("category", "time", "available", "split"),
        *("product", "description"),  # of the attributes
    )

    def unsplit(self, notes: Notes) -> Panel:
        table = self.choices(notes)
        self.require_renamed(table, skip=("product", "price", "available", *self.covariate_columns))
        headers = self._headers(table, notes)
        products = pd.Index(list(headers["price"]))
        number = count_within(Ids.of(table["consumer"], from_text_file=table.is_text).codes)
        made = _has_choice(table, products, notes)
        table, number = table.take(made), number[made]
        choice, products = _choices(table, products, notes)
        chosen = choice[:, None] == np.arange(len(products))
        available, names, values = self._offers(replace(table, renamed={}), headers)
        occasion, place = np.nonzero(available | chosen)
        listed = Alternatives(
            occasion=occasion,
            product=Ids.of(products.to_series(), from_text_file=True).take(place),
            available=available[occasion, place],
            chosen=chosen[occasion, place],
            names=names,
            values=values[:, occasion, place],
            role=self.roles(table, notes),
        )
        if len(unsold := products[~chosen.any(axis=0)]):
            notes.append(f"Products with a price column that nobody chose: {', '.join(unsold)}.")
        return self.panel(_occasions(table, number), listed, notes)

    def _headers(self, table: Table, notes: Notes) -> Headers:
        names = ("price", "available", *self.shelf_columns)
        prefixes = {self.renamed.get(name, name).lower(): name for name in names}
        require(
            len(prefixes) == len(names),
            f"data.columns gives two of {', '.join(names)} the same prefix. Give each its own.",
        )
        if "available" not in self.renamed:
            prefixes.setdefault("av", "available")
        found = _by_prefix(table, prefixes, [self.renamed.get(c, c) for c in self.COLUMNS])
        for name in names:
            prefix = self.renamed.get(name, name)
            if not found[name] and (name != "available" or name in self.renamed):
                raise (MissingInstrument if name in self.instruments else InputError)(
                    f"There are no columns like {prefix}.NAME or {prefix}_NAME in {table.name}, "
                    f"which has: {', '.join(table.frame.columns)}. If they begin with another "
                    f"word, set data.columns.{name}=WORD."
                )
        products = {product.lower(): product for product in found["price"]}
        headers: Headers = {name: {} for name in names}
        for name in names:
            for suffix, header in found[name].items():
                require(
                    suffix.lower() in products,
                    f"There is a column {header!r} in {table.name}, but no price column for "
                    f"{suffix!r}. Add one, with 0 if the product is free, or rename the column.",
                )
                headers[name][products[suffix.lower()]] = header
        for name in self.shelf_columns:
            if lacking := [p for p in products.values() if p not in headers[name]]:
                notes.append(f"{name} is 0 for products without its column: {', '.join(lacking)}.")
        return headers

    def _offers(
        self, table: Table, headers: Headers
    ) -> tuple[
        Bool[np.ndarray, "rows products"], tuple[str, ...], Float[np.ndarray, "names rows products"]
    ]:
        places = {product: place for place, product in enumerate(headers["price"])}
        available = np.ones((len(table), len(places)), dtype=bool)
        for product, header in headers["available"].items():
            available[:, places[product]] = table.flags(header)
        prices = [prices_in(table, h, available[:, places[p]]) for p, h in headers["price"].items()]
        values = {"price": np.column_stack(prices)}
        for name in self.covariate_columns:
            columns = [Column(table, h, available[:, places[p]]) for p, h in headers[name].items()]
            regressors = regressors_of(name, columns, self.covariates, self.categorical)
            for term, given in regressors.items():
                values[term] = np.zeros(available.shape)
                values[term][:, [places[product] for product in headers[name]]] = given.T
        for name in self.instruments:
            values[name] = np.zeros(available.shape)
            for product, header in headers[name].items():
                place = places[product]
                values[name][:, place] = instrument_in(table, header, available[:, place])
        return available, tuple(values), np.stack(list(values.values()))


def _by_prefix(table: Table, prefixes: Mapping[str, str], plain: Sequence[str]) -> Headers:
    """Sort the columns PREFIX.NAME and PREFIX_NAME by the longest prefix that fits."""
    found: Headers = {name: {} for name in prefixes.values()}
    seen: dict[tuple[str, str], str] = {}
    for header in as_text(table.frame.columns):
        fitting = [p for p in prefixes if header.lower().startswith((f"{p}.", f"{p}_"))]
        prefix = max(fitting, key=len, default="")
        suffix = header[len(prefix) + 1 :].strip()
        if prefix and suffix and header not in plain:
            key = (prefixes[prefix], suffix.lower())
            require(
                key not in seen,
                f"Columns {seen.get(key)!r} and {header!r} in {table.name} both give {key[0]} for "
                f"{suffix!r}. Keep one.",
            )
            seen[key] = found[key[0]][suffix] = header
    return found


def _has_choice(table: Table, products: pd.Index, notes: Notes) -> Bool[np.ndarray, "rows"]:
    distinct = table.distinct("choice")
    named = distinct.text.str.lower().isin(products.str.lower())
    made = (named | ~distinct.missing)[distinct.codes]
    table.check("choice", made | made.any(), "No row has a choice. Write the product bought.")
    notes.tally(~made, "Dropped occasions without a chosen product")
    return made


def _choices(
    table: Table, products: pd.Index, notes: Notes
) -> tuple[Int[np.ndarray, "rows"], pd.Index]:
    """The place of each row's choice among the products: by name, by number or by position.

    Also the products as the choices spell them, since an export may change the case of headers.
    """
    choice = table.ids("choice")
    text = choice.labels.astype("str")
    place = products.str.lower().get_indexer(text.str.lower())
    by_use = np.argsort(-np.bincount(choice.codes), kind="stable")
    spelled = pd.Series(text[by_use]).groupby(place[by_use]).first().reindex(range(len(products)))
    numbers, numbered = as_numbers(text), as_numbers(products)
    remedy = f"Write one of the products that have a price column: {', '.join(products)}."
    if numbered.notna().all() and numbered.is_unique:
        place = numbered.get_indexer(numbers)
    elif numbers.notna().all() and numbered.isna().all():
        place = pd.RangeIndex(1, len(products) + 1).get_indexer(numbers)
        legend = ", ".join(f"{n} = {product}" for n, product in enumerate(products, start=1))
        notes.append(f"Choices are read as positions among the price columns: {legend}.")
        remedy = f"Write the product's name, or its position: {legend}."
    table.check("choice", place[choice.codes] >= 0, remedy)
    return place[choice.codes], products.where(spelled.isna(), spelled)


def _occasions(table: Table, number: Int[np.ndarray, "rows"]) -> Occasions:
    consumer = table.ids("consumer")
    clock: Clock = "time" if "time" in table else "row"
    time = table.times("time") if clock == "time" else pd.Index(number)
    return Occasions(consumer, categories_in(table), time.factorize(sort=True)[0], time, clock)


def read_wide(path: Source, *, seed: int = 0, **options: Unpack[Keywords]) -> Panel:
    """Read a table with a row for each occasion, and columns for each product.

    This is the layout of mlogit and Apollo. Without a `time` column, row order is time.

    Parameters
    ----------
    path : str, path or DataFrame
        Rows of `consumer`, `choice`, and `price.NAME` or `price_NAME` for each product, and
        optionally `category, time, split`. `available` (or `av`) has a column for each product too.
        Prices may be in any one currency. A path names a CSV, Parquet, Excel or Stata file, a
        folder or a pattern.
    seed : int, default 0
        Fixes a random split.
    columns : mapping of str to str, optional
        The table's own names for the columns above, as in `{"consumer": "card"}`. For what each
        product has, it gives the prefix.
    covariates : sequence of str, default ()
        Prefixes of the columns that enter utility. A product without such a column has the value 0.
        Text gives a term for each level but the most common.
    instruments : sequence of str, default ()
        Prefixes of the columns that move prices and enter no utility.
    demographics : str, path or DataFrame, optional
        A row for each `consumer`. Its other columns are the consumers' traits.
    attributes : str, path or DataFrame, optional
        A row for each `product`, and optionally its `category` and `description`. Its other columns
        are the products' traits.
    categorical : sequence of str, default ()
        The covariates and traits whose numbers are codes, such as a brand's id.
    split : Split or str, default "time"
        Which purchases are held out: a `Split`, or the name of its method. By default it is the
        last fifth of the purchases, or of each consumer's trips if the table has no times.
    first_purchase : {"none", "drop"}, default "none"
        A consumer's first trip in a category has no history. "none" keeps it, and "drop" uses it
        only as history for later trips.
    format : mapping, optional
        How files are written, as in `{"time": "day_first"}`. The keys `encoding`, `separator`,
        `decimal`, `time` and `sheet` are inferred by default. `max_unpacked_gb` (default 2) is the
        most that one table's packed files may unpack to, in GB.
    rare : mapping, optional
        Products with fewer than `min_purchases` training purchases (default 0) are rare. `action`
        is "pool" (the default) to offer those of a category as one, or "drop" to take them off the
        shelves.

    Returns
    -------
    Panel
        The purchases and their shelves. Its `notes` count whatever was dropped or imputed.

    Raises
    ------
    InputError
        If a table or an option cannot be used. The message names the place and a remedy.

    Examples
    --------
    >>> import dyndemand as dd
    >>> import pandas as pd
    >>> choices = pd.DataFrame(
    ...     {"id": [1, 1], "choice": ["a", "b"], "price.a": [1.0, 1.0], "price.b": [1.2, 0.9]}
    ... )
    >>> dd.read_wide(choices, columns={"consumer": "id"}, split="none")
    Panel(consumers=1, categories=1, products=2, train=2, test=0)
    """
    return Wide.of(options, path=path).load(seed)
