"""Options and steps that all layouts of input share."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, is_dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from dyndemand.errors import InputError, require, require_one_of
from dyndemand.panel import Purchases, Role
from dyndemand.panel.deals import is_deal
from dyndemand.panel.ragged import changes, order_by
from dyndemand.panel.split import Split
from dyndemand.panel.team import ALONE, Team
from dyndemand.readers.layouts.covariates import (
    Column,
    Regressor,
    regressors_of,
    require_known_levels,
)
from dyndemand.readers.notes import Notes
from dyndemand.readers.reconcile.options import Reconcile
from dyndemand.readers.screens.cards import Cards
from dyndemand.readers.screens.spelling import one_spelling
from dyndemand.readers.tables import Format, Source, Table

OTHER_STORES = "other_stores"  # the instrument that needs no column
EACH_ROW = "row"  # as a column's name: each row is another consumer, or one unit
REGULAR_PRICE = "regular_price"  # a column that may be a covariate instead
_FEW = 0.02  # of the rows, which may have a price above the regular one by a slip


class MissingInstrument(InputError):
    """A fit cannot do without it, and a prediction can."""


@dataclass(frozen=True)
class FileOptions:
    """How to read a user's files, whatever their layout."""

    COLUMNS: ClassVar[tuple[str, ...]] = ()

    columns: dict[str, str | None] = field(default_factory=dict)
    covariates: tuple[str, ...] = ()
    instruments: tuple[str, ...] = ()
    first_purchase: str = "none"
    split: Split = field(default_factory=Split)
    demographics: Any = None  # a path or a DataFrame
    attributes: Any = None
    categorical: tuple[str, ...] = ()
    format: Format = field(default_factory=Format)
    cards: Cards = field(default_factory=Cards)
    reconcile: Reconcile = field(default_factory=Reconcile)

    def __post_init__(self) -> None:
        # Python's keywords and a saved model's JSON give a group of options as a mapping.
        for entry in fields(self):
            if is_dataclass(group := entry.default_factory):
                value = _as_group(entry.name, group, getattr(self, entry.name))
                object.__setattr__(self, entry.name, value)
        require_one_of("data.first_purchase", self.first_purchase, ("none", "drop"))
        object.__setattr__(self, "instruments", tuple(dict.fromkeys(self.instruments)))
        for name in self.columns:
            require_one_of("A key of data.columns", name, (*self.COLUMNS, *self.shelf_columns))
        free = (REGULAR_PRICE, "cost", "start", "end")
        reserved = [name for name in self.COLUMNS if name not in free]
        for name in self.instruments:
            require(
                name.casefold() not in map(str.casefold, (*reserved, *self.covariate_columns)),
                f"{name!r} is an instrument, and also a covariate or one of the layout's own "
                "columns. An instrument must leave demand alone: take it out of one of the two.",
            )
        for place, name in enumerate(self.covariates):
            taken = (*reserved, "intercept", "inertia", *self.covariates[:place])
            require(
                name.casefold() not in map(str.casefold, taken),
                f"data.covariates lists {name!r}, a name that is in use already. Remove it, or "
                f"list another NAME and set data.columns.NAME={name}.",
            )

    @property
    def renamed(self) -> Mapping[str, str]:
        return {ours: theirs for ours, theirs in self.columns.items() if theirs not in (None, "")}

    @property
    def covariate_columns(self) -> tuple[str, ...]:
        """`covariates` may list a fitted model's terms, of which one column can give several."""
        return tuple(dict.fromkeys(Regressor.named(name).covariate for name in self.covariates))

    @property
    def shelf_columns(self) -> tuple[str, ...]:
        return *self.covariate_columns, *self.instruments

    def table(self, source: Source, what: str, notes: Notes, team: Team = ALONE) -> Table:
        expected = (*self.COLUMNS, *self.shelf_columns)
        table = Table.read(source, what, self.renamed, self.format, expected, team)
        notes.origins.append(table.origin)
        for column in () if what == "demographics" else ("category", "store"):
            table = one_spelling(table, column, notes) if column in self.COLUMNS else table
        return table

    def require_renamed(self, *tables: Table, skip: Sequence[str] = ()) -> None:
        """A column that the user has named must be there, or a slip would go unseen."""
        optional = (*skip, "description", *self.instruments)
        for ours, theirs in self.renamed.items():
            if ours not in optional and not any(table.has_header(theirs) for table in tables):
                of_prices = ("price", "available", "valid_to", REGULAR_PRICE)
                on_shelf = ours in (*of_prices, *self.covariate_columns)
                tables[-1 if on_shelf else 0].refuse_missing(ours)

    def shelf_values(
        self, table: Table, available: Bool[np.ndarray, "rows"], skip: Sequence[str] = ()
    ) -> tuple[tuple[str, ...], Float[np.ndarray, "names rows"]]:
        """The names and values of price, covariates and instruments."""
        price, terms = prices_in(table, "price", available), self.covariates_in(table, available)
        terms |= {n: instrument_in(table, n, available) for n in self.instruments if n not in skip}
        return ("price", *terms), np.stack([price, *terms.values()])

    def regular_in(
        self, table: Table, price: Float[np.ndarray, "rows"]
    ) -> Float[np.ndarray, "rows"] | None:
        """The regular prices that the table states beside these prices, and 0 in other rows."""
        if REGULAR_PRICE not in table or REGULAR_PRICE in map(str.casefold, self.shelf_columns):
            return None
        stated = (price > 0) & ~table.missing(REGULAR_PRICE)
        remedy = "Write the price without a deal, such as 1234.56, or leave the cell empty."
        regular = np.where(stated, table.numbers(REGULAR_PRICE, stated, remedy=remedy), 0)
        table.check(REGULAR_PRICE, regular >= 0, f"A price cannot be negative. {remedy}")
        is_lower = (regular > 0) & is_deal(regular, price)
        if is_lower.sum() > max(is_deal(price, regular)[price > 0].sum(), _FEW * stated.sum()):
            table.refuse(
                int(is_lower.argmax()),
                REGULAR_PRICE,
                "It is below the price more often than above. Give the price of one unit without "
                "a deal, and check that the two columns are not swapped.",
            )
        return regular

    def planned_values(
        self, table: Table, available: Bool[np.ndarray, "rows"]
    ) -> tuple[tuple[str, ...], Float[np.ndarray, "names rows"]]:
        """The same for shelves that are yet to come, which may have only the fitted levels."""
        terms = [term for term in map(Regressor.named, self.covariates) if term.level]
        for name in dict.fromkeys(term.covariate for term in terms):
            require_known_levels(Column(table, name, available), terms)
        return self.shelf_values(table, available)

    def covariates_in(
        self, table: Table, needed: Bool[np.ndarray, "rows"]
    ) -> dict[str, Float[np.ndarray, "rows"]]:
        return {
            term: values[0]
            for name in self.covariate_columns
            for term, values in regressors_of(
                name, [Column(table, name, needed)], self.covariates, self.categorical
            ).items()
        }

    def roles(self, table: Table, notes: Notes) -> Int[np.ndarray, "rows"]:
        """What the split column says if it is in use, and otherwise TRAIN."""
        if self.split.method == "column":
            said, meanings = table.distinct("split"), {"train": False, "test": True}
            if (is_history := (said.text.str.lower() == "history")[said.codes]).any():
                meanings["history"] = False
            held_out = table.words("split", meanings, "Write train or test.")
            role = np.select([is_history, held_out], [Role.HISTORY, Role.TEST], Role.TRAIN)
            return role.astype(np.int8)
        if "split" in table:
            table.record("split", "not used")
            notes.append(
                f"The split column is not used, because data.split.method is {self.split.method}. "
                "Set data.split.method=column to use it."
            )
        return np.full(len(table), Role.TRAIN, dtype=np.int8)


def _as_group(name: str, group: Any, value: object) -> object:
    if isinstance(value, group):
        return value
    keys = [entry.name for entry in fields(group)]
    if not isinstance(value, Mapping):
        raise InputError(f"data.{name} is a group of keys. Set one of them: {', '.join(keys)}.")
    for key in value:
        require_one_of(f"A key of data.{name}", key, keys)
    return group(**value)


def prices_in(
    table: Table, column: str, available: Bool[np.ndarray, "rows"]
) -> Float[np.ndarray, "rows"]:
    remedy = "Write a number such as 1234.56, or mark the product as not available."
    prices = table.numbers(column, available, remedy=remedy)
    table.check(column, prices >= 0, "A price cannot be negative. Correct the row.")
    return prices


def instrument_in(
    table: Table, column: str, available: Bool[np.ndarray, "rows"]
) -> Float[np.ndarray, "rows"]:
    if column == OTHER_STORES and column not in table:
        raise MissingInstrument(
            f"The instrument {OTHER_STORES} needs prices by store, which only data=transactions "
            f"has. Use that layout, or give {table.name} a column of that name."
        )
    if column not in table:
        try:
            table.refuse_missing(column)
        except InputError as error:
            raise MissingInstrument(str(error).replace(" data.col", " +data.col")) from None
    remedy = "An instrument needs a number for every product on offer, such as 1234.56."
    return table.numbers(column, available, or_flags=True, remedy=remedy)


def one_per_product_and_trip(purchases: Purchases, notes: Notes, team: Team = ALONE) -> Purchases:
    """The distinct choices, in the panel's order."""
    p = purchases
    # Shelf and role only make the row that is kept independent of the order of the file.
    p = p.take(order_by(p.consumer, p.category, p.trip, p.choice, p.role, p.shelf))
    distinct = changes(p.consumer, p.category, p.trip, p.choice)
    notes.tally(~distinct, "Merged rows that repeat a product on one trip", team)
    return p if distinct.all() else p.merged(distinct)


def history_unless(
    offered: Bool[np.ndarray, "rows"],
    role: Int[np.ndarray, "rows"],
    notes: Notes,
    team: Team = ALONE,
) -> Int[np.ndarray, "rows"]:
    notes.tally(
        ~offered, "Purchases used only as history, as the product was not on the shelf", team
    )
    return np.where(offered, role, Role.HISTORY).astype(np.int8)


def availability(table: Table) -> Bool[np.ndarray, "rows"]:
    return table.flags("available") if "available" in table else np.ones(len(table), dtype=bool)


def as_split(split: Split | str) -> Split:
    return Split(split) if isinstance(split, str) else split


def as_names(names: Sequence[str] | str) -> tuple[str, ...]:
    return (names,) if isinstance(names, str) else tuple(names)


def comparable(first: pd.Index, second: pd.Index, names: str) -> tuple[np.ndarray, np.ndarray]:
    """Two columns of times on one scale. A time without a zone is read in the other's zone."""
    dated = [isinstance(times, pd.DatetimeIndex) for times in (first, second)]
    require(
        dated[0] == dated[1],
        f"Times are dates in one and numbers in the other of {names}. Use one kind in both. "
        "If the numbers stand for dates, set data.format.time to week (202405) or excel.",
    )
    if not dated[0]:
        return first.to_numpy(), second.to_numpy()
    if first.tz is None or second.tz is None:
        first, second = first.tz_localize(None), second.tz_localize(None)
    return first.as_unit("us").asi8, second.as_unit("us").asi8
