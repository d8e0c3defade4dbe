"""The table of changes that a scenario or a forecast makes to the shelves."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from dyndemand.errors import InputError, require
from dyndemand.panel import Panel
from dyndemand.panel.calendar import day_in_words
from dyndemand.readers.bounds import days_in, last_days_in
from dyndemand.readers.dialect import Dialect, columns_of
from dyndemand.readers.layouts.covariates import (
    Column,
    Regressor,
    regressors_of,
    require_known_levels,
)
from dyndemand.readers.layouts.options import prices_in
from dyndemand.readers.percentages import price_factors, with_percent
from dyndemand.readers.product_rows import (
    EVERY_STORE,
    Bounds,
    filled_in,
    optional_numbers,
    read_rows,
    stores_in,
)
from dyndemand.readers.tables import Source, Table

# Passing over these would make a change last, or hold in every store.
_WHEN = ("start", "end", "from_trip", "to_trip", "from", "to", "until", "time", "date", "week")
_IN_TRIPS = "Count in from_trip and to_trip, or for dates use a forecast."
_IN_DAYS = "Give the first and the last day in the columns start and end."
_NOT_BY_TRIP = {
    **dict.fromkeys(_WHEN, _IN_TRIPS),
    "store": "A scenario changes every store. Remove the column, or use a forecast.",
}
_NOT_BY_DAY = dict.fromkeys(_WHEN, _IN_DAYS)


class Change(NamedTuple):
    """One filled cell of the table."""

    product: int  # place in the catalog
    column: str  # price, price_factor, available or a covariate
    value: float
    first: float  # trip, or day
    last: float  # inclusive; infinite if the change lasts
    where: str  # the file and row
    store: int
    row: int
    is_deal: bool  # if not, a price is the new regular one
    funding: float = 0.0  # the share of the discount that a supplier pays
    fixed_cost: float = 0.0  # of the whole row
    counted_until: float = -np.inf  # a day up to which a forecast of the plan must run

    @property
    def target(self) -> str:
        return "price" if self.column == "price_factor" else self.column

    def applies(self, trip: Any) -> Any:
        return (self.first <= trip) & (trip <= self.last)


def read_changes(source: Source, panel: Panel, dialect: Dialect) -> tuple[list[Change], list[str]]:
    """The changes, and what there is to say about their table. An empty cell changes nothing.

    Raises InputError on a row that is unclear or impossible.
    """
    columns = *_columns(panel), "from_trip", "to_trip", "kind"
    bounds = Bounds("from_trip", "to_trip", _IN_TRIPS, are_times=False)
    table, product = read_rows(
        source, "changes", panel, dialect, columns, _NOT_BY_TRIP, bounds=bounds
    )
    first, last = _trips(table, "from_trip", 1), _trips(table, "to_trip", np.inf)
    table.check("to_trip", first <= last, "It lies before from_trip. Swap or correct them.")
    changes = _changes(table, panel, product, first, last, np.full(len(table), EVERY_STORE))
    _refuse_conflicts(changes, lambda trip: f"trip {trip:.0f}", "from_trip and to_trip")
    return changes, table.origin.remarks()


def read_dated_changes(
    source: Source, panel: Panel, dialect: Dialect, first: int, alternatives: bool = False
) -> tuple[list[Change], list[str]]:
    """The same with days in place of trips, and stores. Without a start, it is the `first` day.

    Rows that are `alternatives` never hold together, and so cannot conflict.
    """
    changes, table = _dated_changes(source, panel, dialect, first)
    if not alternatives:
        _refuse_dated_conflicts(changes, panel)
    return changes, table.origin.remarks()


def read_together(
    plans: Sequence[pd.DataFrame], panel: Panel, dialect: Dialect, first: int
) -> list[list[Change]]:
    """Tables with the same columns. Reading them one by one would take longer than scoring them.

    An error names its row among all of theirs.
    """
    changes, table = _dated_changes(pd.concat(plans, ignore_index=True), panel, dialect, first)
    if table.origin.spellings and dialect.format.time is None:
        # One plan's dates must not settle what 04/07/2025 means in another.
        return [read_dated_changes(plan, panel, dialect, first)[0] for plan in plans]
    plan_of_row = np.repeat(np.arange(len(plans)), [len(plan) for plan in plans])
    found: list[list[Change]] = [[] for _ in plans]
    for change in changes:
        found[plan_of_row[change.row]].append(change)
    for own in found:
        _refuse_dated_conflicts(own, panel)
    return found


def _refuse_dated_conflicts(changes: list[Change], panel: Panel) -> None:
    _refuse_conflicts(changes, lambda day: day_in_words(day, panel.purchases.time), "start and end")


def _dated_changes(
    source: Source, panel: Panel, dialect: Dialect, first: int
) -> tuple[list[Change], Table]:
    columns = *_columns(panel), "start", "end", "store", "kind", "funding", "fixed_cost"
    columns += ("counted_until",)
    bounds = Bounds("start", "end", _IN_DAYS)
    table, product = read_rows(
        source, "changes", panel, dialect, columns, _NOT_BY_DAY, bounds=bounds
    )
    start = days_in(table, "start", panel, first)
    end = last_days_in(table, "start", "end", panel, start)
    remedy = "It lies before start, which is the forecast's own if it is empty. Correct the dates."
    table.check("end", start <= end, remedy)
    changes = _changes(table, panel, product, start, end, stores_in(table, panel))
    funding, fixed_cost = _funding(table), optional_numbers(table, "fixed_cost", 0)
    table.check(
        "fixed_cost", fixed_cost >= 0, "Write what the row costs in all, which is 0 or more."
    )
    if (again := table.frame.duplicated().to_numpy() & (fixed_cost > 0)).any():
        table.origin.notes.append(
            f"In {table.where(int(again.argmax()))}, an earlier row is repeated, so its fixed_cost "
            "counts twice. Unless that is meant, remove one of the rows."
        )
    until = days_in(table, "counted_until", panel, -np.inf)
    return [
        c._replace(funding=funding[c.row], fixed_cost=fixed_cost[c.row], counted_until=until[c.row])
        for c in changes
    ], table


def _columns(panel: Panel) -> tuple[str, ...]:
    """A covariate with levels can be set by its own column, or by those of its terms."""
    covariates = dict.fromkeys((*columns_of(panel.covariates), *panel.covariates))
    return "price", "price_factor", "available", *covariates


def _changes(table: Table, panel: Panel, *by_row: np.ndarray) -> list[Change]:
    product, first, last, store = by_row
    plain = [name for name, has_levels in columns_of(panel.covariates).items() if not has_levels]
    cells = {name: _values(table, name) for name in ("price", "price_factor", "available", *plain)}
    terms = [term for term in map(Regressor.named, panel.covariates) if term.level is not None]
    for covariate in dict.fromkeys(term.covariate for term in terms):
        cells |= _levels(table, [term for term in terms if term.covariate == covariate])
    idle = np.isnan(list(cells.values())).all(axis=0)
    require(
        not idle.any(),
        f"In {table.where(int(idle.argmax()))}, nothing is changed. Fill in one of: "
        f"price, price_factor, {', '.join(['available', *columns_of(panel.covariates)])}. "
        + " ".join(table.origin.notes),
    )
    is_deal = _are_deals(table, np.isfinite(last))
    one = np.isnan(cells["price"] + cells["price_factor"])
    table.check("price_factor", one, "The row has a price too. Keep one of them.")
    return [
        Change(
            int(product[row]),
            column,
            float(values[row]),
            first[row],
            last[row],
            table.where(row),
            int(store[row]),
            row,
            bool(is_deal[row]),
        )
        for column, values in cells.items()
        for row in np.flatnonzero(~np.isnan(values)).tolist()
    ]


def _are_deals(table: Table, ends: Bool[np.ndarray, "rows"]) -> Bool[np.ndarray, "rows"]:
    """Without a `kind`, a change that ends is a deal."""
    if not (filled := filled_in(table, "kind")).any():
        return ends
    kind = table["kind"].astype("str").str.strip().str.casefold().to_numpy()
    remedy = "Write deal, or regular for a new regular price."
    table.check("kind", ~filled | (kind == "deal") | (kind == "regular"), remedy)
    return np.where(filled, kind == "deal", ends)


def _funding(table: Table) -> Float[np.ndarray, "rows"]:
    share, filled = np.zeros(len(table)), filled_in(table, "funding")
    remedy = "It is the share of the discount that the supplier pays: write 0.5 or 50% for half."
    if filled.any():
        number, percent, _ = with_percent(table.take(filled), "funding", remedy)
        share[filled] = np.where(percent, number / 100, number)
        table.check("funding", (share >= 0) & (share <= 1), remedy)
    return share


def _levels(table: Table, terms: list[Regressor]) -> dict[str, Float[np.ndarray, "rows"]]:
    """A product has one level at a time, so a row that turns one on turns the others off."""
    covariate, names = terms[0].covariate, [term.name for term in terms]
    values = np.array([_values(table, name) for name in names])
    by_term, named = ~np.isnan(values).all(axis=0), filled_in(table, covariate)
    table.check(covariate, ~(by_term & named), "The row sets one of its terms too. Keep one.")
    total = np.nansum(values, axis=0)
    for name, own in zip(names, values, strict=True):
        remedy = f"A product has one level of {covariate}. Write it in a column {covariate!r}."
        table.check(name, np.isnan(own) | ((own >= 0) & (total <= 1)), remedy)
    values[np.isnan(values) & (total > 0)] = 0
    if named.any():
        require_known_levels(Column(table, covariate, named), terms)
        dummies = regressors_of(covariate, [Column(table, covariate, named)], names, ())
        values[:, named] = np.concatenate(list(dummies.values()))[:, named]
    return dict(zip(names, values, strict=True))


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


def _values(table: Table, column: str) -> Float[np.ndarray, "rows"]:
    """NaN where a cell is empty."""
    values, filled = np.full(len(table), np.nan), filled_in(table, column)
    if not filled.any():
        return values
    table = table.take(filled)
    if column == "available":
        values[filled] = table.flags(column)
    elif column == "price":
        values[filled] = prices_in(table, column, np.ones(len(table), dtype=bool))
    elif column == "price_factor":
        values[filled] = price_factors(table)
    else:
        values[filled] = table.numbers(column, or_flags=True)
    return values


def _conflicts(changes: list[Change]) -> Iterator[tuple[Change, Change]]:
    """Pairs that set the same thing on the same trip, unless they agree.

    A deal may come on top of a new regular price.
    """
    earlier: dict[tuple[int, str], list[Change]] = defaultdict(list)
    for change in sorted(changes, key=lambda change: change.first):
        for other in earlier[change.product, change.target]:
            agree = (other.column, other.value) == (change.column, change.value)
            meet = other.store == change.store or EVERY_STORE in (other.store, change.store)
            regular, deal = sorted((other, change), key=lambda each: each.is_deal)
            stacks = deal.target == "price" and deal.is_deal and not regular.is_deal
            if other.last >= change.first and meet and not (agree or stacks):
                yield other, change
        earlier[change.product, change.target].append(change)
