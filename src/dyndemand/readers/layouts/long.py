"""The `long` layout: a row per occasion and alternative."""

from dataclasses import dataclass, replace
from typing import ClassVar, Unpack

import numpy as np
import pandas as pd
from jaxtyping import Int

from dyndemand.panel import Clock, Panel
from dyndemand.panel.ids import Ids
from dyndemand.panel.numerals import as_numbers
from dyndemand.panel.ragged import first_rows, ranks
from dyndemand.readers.layouts.occasions import (
    Alternatives,
    OccasionFile,
    Occasions,
    categories_in,
    count_within,
)
from dyndemand.readers.layouts.options import availability
from dyndemand.readers.layouts.pipeline import Keywords
from dyndemand.readers.notes import Notes
from dyndemand.readers.reconcile.far_dates import without_far_dates
from dyndemand.readers.screens.spelling import one_spelling
from dyndemand.readers.tables import Source, Table, look_numeric

_DATE = r"\d{4}[-/.]\d\d?[-/.]\d|\d\d?[-/.]\d\d?[-/.](?:19|20)\d\d\b|\d\d?[- ]?[A-Za-z]{3}[- ]?\d\d"


@dataclass(frozen=True)
class Long(OccasionFile):
    """The options of `data=long`."""

    COLUMNS: ClassVar[tuple[str, ...]] = (
        *("consumer", "occasion", "product", "price", "chosen"),
        *("category", "time", "available", "split", "description", "regular_price"),
    )

    def unsplit(self, notes: Notes) -> Panel:
        table = self.choices(notes)
        self.require_renamed(table)
        table = self.cards.screened(table, notes, "rows")[0]
        table = one_spelling(table, "product", notes, apart=("consumer", "occasion"))
        table = _with_a_choice(self._without_travel_time(table, notes), notes)
        if "time" in table:
            far_dates, occasion = self.reconcile.far_dates, _occasion_of_rows(table)
            table = without_far_dates(table, far_dates, notes, "rows", occasion)
        occasion, product = _occasion_of_rows(table), table.ids("product")
        available, chosen = availability(table), table.flags("chosen")
        names, values = self.shelf_values(table, available)
        first = first_rows(offer := ranks(occasion, product.codes))[offer]
        said = (available, chosen, *values)
        table.check(
            "product",
            np.all([column == column[first] for column in said], axis=0),
            "An earlier row of this consumer and occasion has the same product, with other values. "
            "Keep one of the rows, or give each of a consumer's occasions its own id.",
        )
        new = first == np.arange(len(table))
        notes.tally(~new, "Dropped rows that repeat an earlier one")
        choices = np.bincount(occasion, chosen & new)
        notes.tally(
            choices > 1, "Occasions with several chosen products, each of which is one choice"
        )
        role = self.roles(table.take(chosen & new), notes)
        rows = occasion[new], product.take(new), available[new], chosen[new]
        regular = self.regular_in(table, values[0])
        regular = None if regular is None else regular[new]
        listed = Alternatives(*rows, names, values[:, new], role, regular)
        return self.panel(_occasions(table, occasion, notes), listed, notes)

    def _without_travel_time(self, table: Table, notes: Notes) -> Table:
        """A column `time` is no occasion's time if it is a covariate, or differs among its rows."""
        if "time" in self.renamed or "time" not in table:
            return table
        claimed = any(
            self.renamed.get(name, "").casefold() == "time" for name in self.shelf_columns
        )
        if not claimed:
            occasion, time = _occasion_of_rows(table), table.distinct("time")
            varies = np.bincount(occasion, time.codes != time.codes[first_rows(occasion)[occasion]])
            if (varies > 0).mean() <= 0.5 or not look_numeric(time.text[~time.missing]).all():
                return table
            covariates = ",".join([*self.covariate_columns, "minutes"])
            notes.warn(
                f"The column 'time' of {table.name} differs among the products of an occasion, so "
                "it is not the occasion's time, and is not used. If it sways the choice, as a "
                "time of travel does, set data.columns.minutes=time "
                f"data.covariates=[{covariates}]."
            )
        return replace(table, hidden=frozenset({"time"}))


def _occasion_of_rows(table: Table) -> Int[np.ndarray, "rows"]:
    consumer, label = table.ids("consumer"), table.ids("occasion")
    return ranks(consumer.codes, label.codes, categories_in(table).codes)


def _with_a_choice(table: Table, notes: Notes) -> Table:
    occasion, chosen = _occasion_of_rows(table), table.flags("chosen")
    if not chosen.any():
        table.refuse(0, "chosen", "No row is chosen. Write 1 where the product was bought.")
    choices = np.bincount(occasion, chosen)
    notes.tally(choices == 0, "Dropped occasions without a chosen product")
    return table.take(choices[occasion] > 0)


def _occasions(table: Table, occasion: Int[np.ndarray, "rows"], notes: Notes) -> Occasions:
    first = first_rows(occasion)
    consumer, label = table.ids("consumer").take(first), table.ids("occasion").take(first)
    numbers = as_numbers(label.labels.astype("str"))
    clock: Clock = "row"
    if numbers.notna().all() and numbers.is_unique:
        clock = "occasion"
        trip = ranks(numbers.to_numpy()[label.codes])
        # Decimals are ids only as text, but as times they can stay the numbers that they are.
        time = (numbers if numbers.dtype.kind == "f" else label.labels)[label.codes]
    elif "time" not in table and label.labels.str.match(_DATE).all():
        clock, time = "time", table.times("occasion")[first]
        trip = ranks(time.factorize(sort=True)[0], label.codes)
    else:
        time = label.labels[label.codes]
        trip, doubt = _order_of_text(consumer.codes, label, first)
        if doubt and "time" not in table:
            notes.append(
                f"Occasion ids are text, and {doubt}. If that is wrong, add a time column."
            )
    if "time" in table:
        times = table.times("time")
        clock, time = "time", times[first]
        remedy = "An earlier row of this occasion has another time. Give all its rows the same."
        table.check("time", np.asarray(times == time[occasion]), remedy)
        trip = ranks(time.factorize(sort=True)[0], trip)
    return Occasions(consumer, categories_in(table).take(first), trip, time, clock)


def _order_of_text(consumer: np.ndarray, label: Ids, row: np.ndarray) -> tuple[np.ndarray, str]:
    """A number that orders each consumer's occasions, and anything that it takes on trust."""
    appearance, counter = _by_appearance(consumer, label.codes, row), _by_counter(consumer, label)
    if counter is None:
        return appearance, "the order of the rows is taken as that of time"
    place = ranks(consumer, counter)
    if np.array_equal(place, ranks(consumer, appearance)):
        return appearance, ""
    trip = count_within(consumer[first_rows(place)])[place]
    return trip, "the number that ends them is taken as the order of time, not the rows' order"


def _by_counter(consumer: np.ndarray, label: Ids) -> np.ndarray | None:
    """The number that ends each id, if a consumer's ids differ only in that, as t9 and t10 do."""
    text = label.labels.astype("str")
    stem = text.str.replace(r"[0-9]{1,18}$", "", regex=True)
    if (stem == text).any():
        return None
    stems = stem.factorize()[0][label.codes]
    if (stems != stems[first_rows(consumer)[consumer]]).any():
        return None
    counter = as_numbers(text.str.replace(r"(?s)^.*?([0-9]{1,18})$", r"\1", regex=True))
    return ranks(counter.to_numpy()[label.codes], label.codes)


def _by_appearance(consumer: np.ndarray, label: np.ndarray, row: np.ndarray) -> np.ndarray:
    """Number each consumer's labels from 1, in the order of their first rows."""
    order = np.argsort(row)
    trip = pd.factorize(ranks(consumer, label)[order])[0]
    return count_within(consumer[order][first_rows(trip)])[trip][np.argsort(order)]


def read_long(path: Source, *, seed: int = 0, **options: Unpack[Keywords]) -> Panel:
    """Read a table with a row for each occasion and alternative.

    A product without a row is unavailable on that occasion. Without a `time` column, occasion ids
    that are numbers, dates or counters give the order, and others count in order of appearance.

    Parameters
    ----------
    path : str, path or DataFrame
        Rows of `consumer, occasion, product, price, chosen`, and optionally `category, time,
        available, split`. Prices may be in any one currency. A path names a CSV, Parquet, Excel or
        Stata file, a folder or a pattern.
    seed : int, default 0
        Fixes a random split.
    columns : mapping of str to str, optional
        The table's own names for the columns above, as in `{"consumer": "card"}`.
    covariates : sequence of str, default ()
        Columns that enter utility. Text gives a term for each level but the most common.
    instruments : sequence of str, default ()
        Columns that move prices and enter no utility.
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
        "auto" (the default), "drop" or "keep", for occasions that are dated far from the rest.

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
    ...     {
    ...         "consumer": [1, 1, 1, 1],
    ...         "occasion": [1, 1, 2, 2],
    ...         "product": ["a", "b", "a", "b"],
    ...         "price": [1.0, 1.2, 1.0, 0.9],
    ...         "chosen": [1, 0, 0, 1],
    ...     }
    ... )
    >>> dd.read_long(choices, split="none")
    Panel(consumers=1, categories=1, products=2, train=2, test=0)
    """
    return Long.of(options, path=path).read(seed)
