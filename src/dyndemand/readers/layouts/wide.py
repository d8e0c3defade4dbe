"""The `wide` layout of mlogit and Apollo: a row per occasion, and columns for each product."""

from dataclasses import dataclass, replace
from typing import ClassVar, Unpack

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from dyndemand.errors import InputError, require
from dyndemand.panel import Clock, Panel
from dyndemand.panel.ids import Ids
from dyndemand.panel.numerals import as_numbers
from dyndemand.readers.layouts.covariates import Column, regressors_of
from dyndemand.readers.layouts.occasions import (
    Alternatives,
    OccasionFile,
    Occasions,
    categories_in,
    count_within,
)
from dyndemand.readers.layouts.options import EACH_ROW, MissingInstrument, instrument_in, prices_in
from dyndemand.readers.layouts.pipeline import Keywords
from dyndemand.readers.layouts.wide_headers import Headers, headers_of, numbered
from dyndemand.readers.notes import Notes
from dyndemand.readers.reconcile.far_dates import without_far_dates
from dyndemand.readers.reconcile.repeats import without_copied_rows
from dyndemand.readers.tables import Source, Table


@dataclass(frozen=True)
class Wide(OccasionFile):
    """The options of `data=wide`. For what each product has, `columns` gives its word."""

    COLUMNS: ClassVar[tuple[str, ...]] = (
        *("consumer", "choice", "price"),
        *("category", "time", "available", "split"),
        *("product", "description"),  # of the attributes
    )

    def unsplit(self, notes: Notes) -> Panel:
        table = self.choices(notes)
        if "time" not in table or self.renamed.get("consumer") == EACH_ROW:
            table = without_copied_rows(table, self.reconcile.repeats, notes)
        table = self._with_consumers(table)
        self.require_renamed(table, skip=("product", "price", "available", *self.covariate_columns))
        table = self.cards.screened(table, notes, "rows")[0]
        if "time" in table:
            table = without_far_dates(table, self.reconcile.far_dates, notes, "rows")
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

    def _with_consumers(self, table: Table) -> Table:
        if self.renamed.get("consumer") == EACH_ROW and not table.has_header(EACH_ROW):
            rows = {EACH_ROW: np.arange(1, len(table) + 1)}
            return replace(table, frame=table.frame.assign(**rows))
        if "consumer" not in table:
            each = f" If each row is another consumer, set data.columns.consumer={EACH_ROW}."
            table.refuse_missing("consumer", each)
        return table

    def _headers(self, table: Table, notes: Notes) -> Headers:
        names = ("price", "available", *self.shelf_columns)
        prefixes = {self.renamed.get(name, name).lower(): name for name in names}
        require(
            len(prefixes) == len(names),
            f"data.columns gives two of {', '.join(names)} the same prefix. Give each its own.",
        )
        if "available" not in self.renamed:
            prefixes.setdefault("av", "available")
        headers = headers_of(table, prefixes, [self.renamed.get(c, c) for c in self.COLUMNS])
        for name in names:
            word = self.renamed.get(name, name)
            if not headers[name] and (name != "available" or name in self.renamed):
                raise (MissingInstrument if name in self.instruments else InputError)(
                    f"There are no columns like {word}.NAME, NAME_{word} or {word}NAME for the "
                    f"products in {table.name}, which has: {', '.join(table.frame.columns)}. If "
                    f"they have another word, set data.columns.{name}=WORD."
                )
        for name in self.shelf_columns:
            if lacking := [p for p in headers["price"] if p not in headers[name]]:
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


def _has_choice(table: Table, products: pd.Index, notes: Notes) -> Bool[np.ndarray, "rows"]:
    distinct = table.distinct("choice")
    named = distinct.text.str.lower().isin(products.str.lower())
    numbers = as_numbers(distinct.text)
    # Where choices count the products from 1 to the last, as Biogeme's do, 0 is none of them.
    none = (numbers == 0) & (numbers.max() == len(products)) & (0 not in as_numbers(products))
    made = (named | ~(distinct.missing | none))[distinct.codes]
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
    numbers, counted = (
        as_numbers(text if (place >= 0).any() else numbered(text)),
        as_numbers(products),
    )
    remedy = f"Write one of the products that have a price column: {', '.join(products)}."
    if counted.notna().all() and counted.is_unique:
        place = counted.get_indexer(numbers)
    elif numbers.notna().all() and counted.isna().all():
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
        Rows of `consumer`, `choice`, and a column such as `price.NAME`, `priceNAME` or `NAME_price`
        for each product, and optionally `category, time, split`. `available` (or `av`) has a column
        for each product too. Prices may be in any one currency. A path names a CSV, Parquet, Excel
        or Stata file, a folder or a pattern.
    seed : int, default 0
        Fixes a random split.
    columns : mapping of str to str, optional
        The table's own names for the columns above, as in `{"consumer": "card"}`. For what each
        product has, it gives the word beside the product's name. `{"consumer": "row"}` makes each
        row another consumer.
    covariates : sequence of str, default ()
        Words of the columns that enter utility. A product without such a column has the value 0.
        Text gives a term for each level but the most common.
    instruments : sequence of str, default ()
        Words of the columns that move prices and enter no utility.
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
        shelves. So are those beyond a category's `most_products` best sellers. `by` makes several
        pools, by "price" and by attributes, as in `["brand", "price"]`.
    describe_by : sequence of str, default ()
        Attributes that make up a product's description, where the tables have none.
    cards : mapping, optional
        Rows are dropped and counted if their consumer is empty, a word such as NULL, or a house
        card such as 0. `anonymous` lists further such ids, and `real` those that are to be kept.
    reconcile : mapping, optional
        Settles what the inputs leave open when they are held against each other. `far_dates` is
        "auto" (the default), "drop" or "keep", for rows that are dated far from the rest. `repeats`
        is "auto" (the default) or "keep", for a table without times that is given twice.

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
    return Wide.of(options, path=path).read(seed)
