"""Reading the totals so that they suit the cards: in ids, covariates, pools and held-out weeks."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np
import pandas as pd

from dyndemand.errors import InputError, require
from dyndemand.panel import Panel, Role
from dyndemand.panel.calendar import days_of, is_dated
from dyndemand.panel.diagnosis import RECONCILED, UNRECONCILED, WARNING, is_finding
from dyndemand.panel.ids import Ids, as_text, locate
from dyndemand.panel.lookup import DROPPED, find_products
from dyndemand.panel.rare.pooling import pooled_like
from dyndemand.readers.layouts.categories import ALL
from dyndemand.readers.layouts.covariates import Regressor
from dyndemand.readers.layouts.options import OTHER_STORES
from dyndemand.readers.layouts.sales.layout import Read, StoreSales, panel_of
from dyndemand.readers.layouts.sales.rare import with_its_costs
from dyndemand.readers.layouts.sales.split import Cuts
from dyndemand.readers.layouts.totals.agreement import compare
from dyndemand.readers.notes import Notes
from dyndemand.readers.tables import Table

_PREFIX = "Totals: "
_SHARED = ("time", "store", "category", "product", "price", "regular_price", "available")
_OF_OTHER_TABLES = ("category", "description", "start", "end")
_ON_RECEIPTS = {"units": "quantity", "revenue": "spend"}


@dataclass(frozen=True)
class Totals:
    options: StoreSales
    table: Table
    notes: Notes

    @classmethod
    def of(
        cls,
        options: StoreSales,
        of_cards: Mapping[str, str],
        shelves: Table,
        promotions: Table | None,
    ) -> Self:
        """`of_cards` has the receipts' names for columns, which hold where the totals have none.

        `shelves` is the table that has the cards' prices, with its categories.
        """
        with _under_their_own_key():
            options, table = _named(options, of_cards, notes := Notes())
            for column in ("category", "product", "store"):
                table = _spelt_like(table, shelves, column, notes)
            table = options.with_categories(table, shelves)
        tables = [table] if promotions is None else [table, promotions]
        lacking = {n for n in options.covariate_columns if not any(n in each for each in tables)}
        lacking |= {name for name in options.instruments if name not in table}
        if "store" in table and len(table.distinct("store").text) > 1:
            lacking.discard(OTHER_STORES)
        if lacking:
            notes.append(f"They have no {', '.join(sorted(lacking))}.")
        return cls(options.without(lacking), table, notes)

    def whole(self) -> Panel:
        """With all their weeks and products, and without notes."""
        lacking = [name for name in self.options.covariate_columns if name not in self.table]
        options = replace(self.options.without(lacking), promotions=None)
        with _under_their_own_key():
            read = options.lines(self.table, Notes())
        end = int(read.lines.time.max()) + 1
        return panel_of(options.rows(read, Cuts(end, end, end), Notes()), read.axes)

    def beside(self, cards: Panel) -> Panel:
        """The cards' panel with its `totals`, and with the notes on those."""
        notes, columns = self.notes, self.options.covariate_columns
        terms = [n for n in cards.covariates if Regressor.named(n).covariate in columns]
        known = {name.casefold() for name in (*columns, *cards.attributes.raw)}
        codes = [name for name in self.options.categorical if name.casefold() in known]
        options = replace(self.options, covariates=tuple(terms), categorical=tuple(codes))
        with _under_their_own_key():
            read = options.lines(self.table, notes)
        require(
            is_dated(read.axes.calendar.like) == is_dated(cards.purchases.time),
            f"Times are dates in one and numbers in the other of {self.table.name} and the "
            "purchases. Use one kind in both.",
        )
        read = _of_known_categories(read, cards, notes)
        cuts = _cuts_like(cards, read, notes)
        totals = cuts.apply(panel_of(options.rows(read, cuts, notes), read.axes))
        totals = options.with_tables(totals, notes, inherited=True)
        totals = with_its_costs(totals, partial(pooled_like, cards))
        totals = options.accounted(totals, notes, notes.origins[:1])
        compare(cards, totals, found := Notes())
        own = [_marked(note) for note in totals.notes if note not in cards.notes]
        said = sorted(dict.fromkeys((*cards.notes, *own, *found)), key=lambda n: not is_finding(n))
        return replace(cards, totals=totals, notes=tuple(said))


def _named(
    options: StoreSales, of_cards: Mapping[str, str], notes: Notes
) -> tuple[StoreSales, Table]:
    """The table, and options that name only the columns which it has or other tables need."""
    named, shared = options.renamed, (*_SHARED, *_OF_OTHER_TABLES, *options.shelf_columns)
    names = {ours: of_cards[ours] for ours in shared if ours in of_cards}
    names |= {ours: f"{ours}|{of_cards.get(name, name)}" for ours, name in _ON_RECEIPTS.items()}
    for ours, theirs in named.items():
        names[ours] = f"{theirs}|{names[ours]}" if names.get(ours, ALL) != ALL else theirs
    table = replace(options, columns={**names}).tidied(options.sales, "totals", "units", notes)
    for ours, theirs in named.items():
        if ours != "time" and not table.has_header(theirs):
            replace(table, renamed=named).refuse_missing(ours)
    needed = ("time", *_OF_OTHER_TABLES, *options.shelf_columns)
    names = {ours: name for ours, name in names.items() if ours in needed or table.has_header(name)}
    if "price" in table and "revenue" not in named:
        names.pop("revenue", None)
    renamed = names | {"time": str(table["time"].name)}
    return replace(options, columns={**names}), replace(table, renamed=renamed)


def _with_their_key(text: str) -> str:
    return text.replace("data.columns.", "data.totals_columns.")


@contextmanager
def _under_their_own_key() -> Iterator[None]:
    """The reader of sales gives remedies for `data=sales`."""
    try:
        yield
    except InputError as error:
        text = str(error).replace(", or a table of prices in data.prices", "")
        raise type(error)(_with_their_key(text)) from None


def _marked(note: str) -> str:
    kind = next((kind for kind in (UNRECONCILED, RECONCILED, WARNING) if note.startswith(kind)), "")
    return kind + _PREFIX + _with_their_key(note.removeprefix(kind))


def _spelt_like(table: Table, cards: Table, column: str, notes: Notes) -> Table:
    """One export may have lost the zeros in front of its ids."""
    if column not in table or column not in cards:
        return table
    own, theirs = table.distinct(column), as_text(cards.distinct(column).text).unique()
    text = as_text(own.text)
    bare, known = (
        each.str.replace(r"^0*(\d+)(\.0)?$", r"\1", regex=True) for each in (text, theirs)
    )
    alone = ~known.duplicated(keep=False)
    place = known[alone].get_indexer(bare)
    changed = (place >= 0) & ~text.isin(theirs) & ~bare.duplicated(keep=False)
    if not changed.any():
        return table
    notes.tally(changed, f"Ids of a {column} that are written as the cards write them")
    codes, spelt = text.where(~changed, theirs[alone][place]).factorize()
    return table.with_values(column, pd.Categorical.from_codes(codes[own.codes], spelt))


def _of_known_categories(read: Read, cards: Panel, notes: Notes) -> Read:
    """Without the products that `data.rare` has dropped from the cards, too."""
    catalog, ids = cards.catalog, read.axes.catalog.frame()
    category = locate(read.axes.catalog.categories, catalog.categories)[
        read.axes.catalog.category_of_product
    ]
    known = find_products(catalog, Ids.of(ids["category"]), Ids.of(ids["product"])) >= 0
    require(
        known.any(),
        f"No product of the totals, such as '{ids['product'][0]}' in '{ids['category'][0]}', is "
        f"among the cards', such as '{catalog.products[0]}' in '{catalog.categories[0]}'. Use the "
        "same ids in both, or leave data.totals out.",
    )
    dropping = catalog.category_of_product[as_text(catalog.products) == DROPPED]
    dropped = ~known & np.isin(category, dropping)
    notes.tally(category < 0, "Dropped products of categories that are not fitted")
    notes.tally(dropped, "Dropped products that are rare on the cards")
    return read._replace(lines=read.lines.take(((category >= 0) & ~dropped)[read.lines.product]))


def _cuts_like(cards: Panel, read: Read, notes: Notes) -> Cuts:
    calendar, end = read.axes.calendar, int(read.lines.time.max()) + 1

    def weeks(rows: np.ndarray) -> np.ndarray:
        return (np.floor(days_of(cards.period(rows))) - calendar.first) / calendar.length

    held_out, trained = weeks(cards.has_role(Role.TEST)), weeks(cards.has_role(Role.TRAIN))
    if not (len(held_out) and len(trained)):
        return Cuts(end, end, end)
    if held_out[0] < trained[-1]:
        notes.append("All weeks are for training, as the cards are not held out by time.")
        return Cuts(end, end, end)
    if not cards.for_test.any():  # as in a fold
        end = min(end, round(held_out[-1] + 1 / calendar.length))
    test = min(round(weeks(cards.for_test)[0]), end) if cards.for_test.any() else end
    require(
        round(held_out[0]) > read.lines.time.min(),
        f"The totals begin on {calendar.in_words(0)}, and so have no week for training. Give "
        "totals for the time of the purchases, or leave data.totals out.",
    )
    return Cuts(min(round(held_out[0]), test), test, end)
