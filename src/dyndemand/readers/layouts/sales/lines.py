"""The rows of a table of sales as arrays, in which NaN is what a row does not say."""

from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np
from jaxtyping import Bool, Float, Int

from dyndemand.panel.ragged import narrow, ranks
from dyndemand.readers.layouts.options import OTHER_STORES, FileOptions, instrument_in
from dyndemand.readers.layouts.sales.rounding import slack_of
from dyndemand.readers.notes import Notes
from dyndemand.readers.tables import Table

COST = "cost"
_ENOUGH = 200_000  # rows, to see how amounts go with units
_FEWEST = 20
_UNKNOWN = 1e-9  # as a price, so that the row's regular price is read


@dataclass(frozen=True, eq=False)
class Lines:
    store: Int[np.ndarray, "rows"]
    product: Int[np.ndarray, "rows"]  # place in the catalog
    time: Int[np.ndarray, "rows"]  # the day as `days_of` counts, and later the week from 0
    units: Float[np.ndarray, "rows"]
    price: Float[np.ndarray, "rows"]  # of a unit
    covariates: dict[str, Float[np.ndarray, "rows"]]
    standing: dict[str, Float[np.ndarray, "rows"]]  # the cost and the instruments
    regular: Float[np.ndarray, "rows"] | None = None
    available: Float[np.ndarray, "rows"] | None = None  # 1 or 0
    slack: Float[np.ndarray, "rows"] | None = None  # by how much rounding may have moved the price
    held_out: np.ndarray | None = None  # 1 where a split column says so

    def take(self, rows: np.ndarray) -> Self:
        if rows.dtype == bool and rows.all():
            return self

        def taken(column: Any) -> Any:
            if isinstance(column, dict):
                return {name: values[rows] for name, values in column.items()}
            return None if column is None else column[rows]

        return replace(self, **{f.name: taken(getattr(self, f.name)) for f in fields(self)})

    def joined(self, other: Self) -> Self:
        """Both one's rows and the other's. What only one of them says is NaN in the other."""

        def column(ours: Any, theirs: Any) -> Any:
            if isinstance(ours, dict):
                return {name: column(ours.get(name), theirs.get(name)) for name in ours | theirs}
            if ours is None and theirs is None:
                return None
            pairs = (ours, self), (theirs, other)
            return np.concatenate(
                [np.full(len(of.time), np.nan) if own is None else own for own, of in pairs]
            )

        return replace(
            self,
            **{
                f.name: column(*(getattr(of, f.name) for of in (self, other))) for f in fields(self)
            },
        )


def lines_in(
    table: Table, options: FileOptions, product: np.ndarray, day: np.ndarray, notes: Notes
) -> Lines:
    store = table.ids("store").codes if "store" in table else np.zeros(len(table), np.int32)
    units = optional(table, "units")
    sold = units > 0
    table.check("units", sold | sold.any(), "No row has units above 0. Give sales as positive.")
    series = ranks(store, product)
    price, slack = _prices(table, units, series, notes)
    shelf = shelf_in(table, options, price, sold)
    if COST in (standing := shelf["standing"]) and _growth(standing[COST], units, series) > 0.5:
        notes.reconciled(
            f"The cost in {table.name} grows with the units, so it is divided by them. Otherwise "
            "name the cost of one unit in data.columns.cost."
        )
        standing[COST] /= np.where(sold, units, np.nan)
    return Lines(narrow(store), narrow(product), day, units, price, **shelf, slack=slack)


def shelf_in(
    table: Table, options: FileOptions, price: np.ndarray, needed: Bool[np.ndarray, "rows"]
) -> dict[str, Any]:
    """The fields of `Lines` that go with a price. The `needed` rows must have covariates."""
    regular = options.regular_in(table, np.nan_to_num(price, nan=_UNKNOWN))
    return {
        "covariates": _covariates(table, options, needed),
        "standing": _standing(table, options),
        "regular": None if regular is None else np.where(regular > 0, regular, np.nan),
        "available": table.flags("available").astype(np.float32) if "available" in table else None,
    }


def optional(table: Table, column: str) -> Float[np.ndarray, "rows"]:
    given = ~table.missing(column)
    return np.where(given, table.numbers(column, given), np.nan)


def _covariates(
    table: Table, options: FileOptions, needed: Bool[np.ndarray, "rows"]
) -> dict[str, Float[np.ndarray, "rows"]]:
    """Where they are not needed, a row has all of them or counts as having none."""
    given = np.ones(len(table), bool)
    for name in options.covariate_columns:
        given &= needed | ~table.missing(name)
    terms = options.covariates_in(table, given)
    return {name: np.where(given, values, np.nan) for name, values in terms.items()}


def _standing(table: Table, options: FileOptions) -> dict[str, Float[np.ndarray, "rows"]]:
    found = {}
    if COST in table:
        cost = optional(table, COST)
        found[COST] = np.where(cost > 0, cost, np.nan)
    for name in options.instruments:
        if name not in found and (name != OTHER_STORES or name in table):
            given = ~table.missing(name) if name in table else np.ones(len(table), bool)
            found[name] = np.where(given, instrument_in(table, name, given), np.nan)
    return found


def price_column(table: Table) -> str | None:
    """The one that the user has named wins."""
    named = "revenue" in table.renamed and "price" not in table.renamed
    order = ("revenue", "price") if named else ("price", "revenue")
    return next((name for name in order if name in table), None)


def _prices(
    table: Table, units: np.ndarray, series: np.ndarray, notes: Notes
) -> tuple[Float[np.ndarray, "rows"], Float[np.ndarray, "rows"] | None]:
    if (column := price_column(table)) is None:
        return np.full(len(table), np.nan), None
    amount, sold, slack = optional(table, column), units > 0, None
    growth = _growth(amount, units, series)
    if column == "price":
        table.check("price", ~((amount < 0) & sold), "A price cannot be negative. Correct the row.")
        if growth > 0.5:
            table.refuse(
                int(np.nanargmax(units)),
                "price",
                "It grows with the units, so it seems to be what all of them cost. Set "
                f"data.columns.revenue={table['price'].name} instead.",
            )
        price = amount
    else:
        if growth < 0.1:
            notes.warn(
                f"The revenue in {table.name} does not grow with the units. If it is the price of "
                f"one unit, set data.columns.price={table['revenue'].name} instead."
            )
        price = np.divide(amount, units, out=np.full(len(table), np.nan), where=sold)
        slack = slack_of(amount, units, price)
    notes.tally(sold & (price <= 0), "Rows that sold at a price of 0 or less, which counts as none")
    return np.where(price > 0, price, np.nan), slack


def _growth(amount: np.ndarray, units: np.ndarray, series: np.ndarray) -> float:
    """The slope of the log amount in the log units within series, or NaN if that does not show."""
    rows = np.flatnonzero((amount > 0) & (units > 0) & (series % (len(units) // _ENOUGH + 1) == 0))
    own = ranks(series[rows])
    x, y = (
        logs - (np.bincount(own, logs) / np.bincount(own))[own]
        for logs in (np.log(units[rows]), np.log(amount[rows]))
    )
    return float(x @ y / (x @ x)) if np.count_nonzero(np.abs(x) > 0.05) >= _FEWEST else np.nan
