"""The tables of costs and of owners. Every cost is held against its product's regular price."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int, Shaped

from dyndemand.errors import InputError, require, require_one_of
from dyndemand.panel import Panel
from dyndemand.panel.deals import ON_DEAL
from dyndemand.panel.deals.regular import RECENT
from dyndemand.panel.ids import as_text, loosely
from dyndemand.panel.ragged import repeats
from dyndemand.readers.bounds import days_in, last_days_in
from dyndemand.readers.cost_units import in_unit_of_prices
from dyndemand.readers.dialect import Dialect
from dyndemand.readers.product_rows import Bounds, filled_in, optional_numbers, read_rows
from dyndemand.readers.tables import Source, Table

_COSTED_WEEKS = 4
_COST = ("cost", "checked")
_FOR_OPTIMA = (*_COST, "owner", "lower", "upper", "fixed")
_ONE_START = {"start": "Give the day from which a cost holds in a column time."}

Owners = Shaped[np.ndarray, "products"]  # names, and "" for a product without a row


class Costs(NamedTuple):
    """For each product of the catalog."""

    owner: str | None  # whose prices are set, if the table names owners
    listed: Bool[np.ndarray, "products"]  # has a row
    owned: Bool[np.ndarray, "products"]
    cost: Float[np.ndarray, "products"]  # 0 unless owned
    lower: Float[np.ndarray, "products"]  # NaN unless given
    upper: Float[np.ndarray, "products"]
    fixed: Bool[np.ndarray, "products"]
    notes: list[str]


class Ownership(NamedTuple):
    """For each product of the catalog."""

    owners: Owners
    fixed: Bool[np.ndarray, "products"]
    cost: Float[np.ndarray, "products"]  # NaN unless given
    notes: list[str]


class DatedCosts(NamedTuple):
    """Each holds from its day until the product's next one."""

    product: Int[np.ndarray, "rows"]
    day: Float[np.ndarray, "rows"]  # in order
    cost: Float[np.ndarray, "rows"]
    doubts: list[str]  # of the costs against the prices
    notes: list[str]

    def on(self, day: float, products: slice) -> Float[np.ndarray, "products"]:
        """NaN where there is none yet."""
        rows = (self.day <= day) & (self.product >= products.start) & (self.product < products.stop)
        cost = np.full(products.stop - products.start, np.nan)
        cost[self.product[rows] - products.start] = self.cost[rows]
        return cost


def read_dated_costs(source: Source, panel: Panel, dialect: Dialect) -> DatedCosts:
    """For a forecast, whose costs may change with `time`. The costs of `optimize` will do."""
    columns, bounds = (*_COST, "time", "end"), Bounds("time", "end")
    table, product = read_rows(
        source, "costs", panel, dialect, columns, _ONE_START, whole_range=True, bounds=bounds
    )
    day = days_in(table, "time", panel, -np.inf)
    first = ~repeats(product, pd.factorize(day)[0])
    table.check("product", first, "An earlier row has this product and time. Keep one of them.")
    last = last_days_in(table, "time", "end", panel, day)
    table.check("end", day <= last, "It lies before the row's start. Correct the dates.")
    cost, doubts = _costs_in(table, product, panel)
    row, day = _in_turn(product, day, last)
    return DatedCosts(product[row], day, cost[row], doubts, table.origin.remarks())


def last_costs(panel: Panel) -> DatedCosts | None:
    """Those that weekly sales state, unless a product on offer of late has none. Each is the mean
    of the product's last weeks with a cost, and not of those on deal if it has others."""
    if panel.tills is None or panel.tills.cost is None:
        return None
    product, shelves, size = panel.product_of_cell, panel.shelves, len(panel.catalog.products)
    week = np.repeat(panel.tills.week, np.diff(shelves.start))
    known = np.isfinite(panel.tills.cost) & shelves.available
    rank = np.where(known, week + panel.tills.weeks * (shelves.by_name.get(ON_DEAL, 0) == 0), -1)
    np.maximum.at(latest := np.full(size, -1), product, rank)
    counted = known & (rank > latest[product] - _COSTED_WEEKS)
    if (latest[product] < 0)[shelves.available & (week >= panel.tills.weeks - RECENT)].any():
        return None
    cost = pd.Series(panel.tills.cost[counted], dtype=float).groupby(product[counted]).mean()
    return DatedCosts(cost.index.to_numpy(), np.full(len(cost), -np.inf), cost.to_numpy(), [], [])


def stated_costs(panel: Panel) -> pd.DataFrame:
    """Those as a table of costs. Raises InputError if the data have none."""
    if (costs := last_costs(panel)) is None:
        raise InputError("The data state no cost for some or all products. Give a table of costs.")
    return panel.catalog.frame().iloc[costs.product].assign(cost=costs.cost, checked=1)


def _in_turn(
    product: Int[np.ndarray, "rows"],
    first: Float[np.ndarray, "rows"],
    last: Float[np.ndarray, "rows"],
) -> tuple[Int[np.ndarray, "turns"], Float[np.ndarray, "turns"]]:
    """Each row that takes over, and its day, in order of the days.

    When a row ends, the latest one that still holds takes over. If none does, the row stays.
    """
    rows = pd.DataFrame({"product": product, "first": first, "last": last}).reset_index()
    ends = pd.DataFrame({"product": product, "day": last + 1})[np.isfinite(last)]
    holding = ends.merge(rows).query("first <= day <= last").sort_values("first")
    again = holding.drop_duplicates(["product", "day"], keep="last").query("first < day")
    turns = pd.concat([rows.assign(day=first), again]).sort_values("day", kind="stable")
    return turns["index"].to_numpy(int), turns["day"].to_numpy(float)


def read_costs(source: Source, panel: Panel, dialect: Dialect, owner: object = None) -> Costs:
    """Of other owners' rows only the ids are read. Raises InputError on an unusable row."""
    table, product = _read(source, "costs", panel, dialect, _FOR_OPTIMA)
    name, own = _own_rows(table, owner)
    table, places = table.take(own), product[own]

    def in_catalog(values: np.ndarray, otherwise: float) -> np.ndarray:
        full = np.full(len(panel.catalog.products), otherwise, values.dtype)
        full[places] = values
        return full

    cost, doubts = _costs_in(table, places, panel)
    lower, upper = _bound(table, "lower"), _bound(table, "upper")
    table.check("upper", ~(lower > upper), "It lies below lower. Swap or correct them.")
    every = np.arange(len(panel.catalog.products))
    return Costs(
        owner=name,
        listed=np.isin(every, product),
        owned=np.isin(every, places),
        cost=in_catalog(cost, 0),
        lower=in_catalog(lower, np.nan),
        upper=in_catalog(upper, np.nan),
        fixed=in_catalog(_marked(table, "fixed"), False),
        notes=[*doubts, *table.origin.remarks()],
    )


def read_owners(
    source: Source, panel: Panel, dialect: Dialect, also: tuple[str, ...] = (), what: str = "owners"
) -> Ownership:
    """`also` names those of `fixed` and `cost` that have a use. A table of costs will do."""
    columns = "owner", *also, *(["checked"] if "cost" in also else [])
    table, product = _read(source, what, panel, dialect, columns)
    _require_column(table, "owner")
    count = len(panel.catalog.products)
    owners, fixed, cost = np.full(count, "", object), np.zeros(count, bool), np.full(count, np.nan)
    owners[product] = _names(table)
    if "fixed" in also:
        fixed[product] = _marked(table, "fixed")
    doubts: list[str] = []
    if "cost" in also and (given := filled_in(table, "cost")).any():
        cost[product[given]], doubts = _costs_in(table.take(given), product[given], panel)
    return Ownership(owners, fixed, cost, [*doubts, *table.origin.remarks()])


def spelled_like(names: Owners, known: Owners) -> Owners:
    """ACME is the owner that was first written Acme."""
    both = pd.Index([*known, *names], dtype="str")
    return both.to_series().groupby(loosely(both)).transform("first").to_numpy(object)[len(known) :]


def _costs_in(
    table: Table, product: Int[np.ndarray, "rows"], panel: Panel
) -> tuple[Float[np.ndarray, "rows"], list[str]]:
    """In the unit of prices, with reasons to doubt them. Every cost passes through here."""
    _require_column(table, "cost")
    cost = table.numbers("cost", remedy="Write the cost of one unit, in the unit of prices.")
    table.check("cost", cost >= 0, "A cost cannot be negative. Correct the row.")
    return in_unit_of_prices(table, panel, product, cost, _marked(table, "checked"))


def _require_column(table: Table, column: str) -> None:
    require(
        column in table,
        f"There is no column {column!r} in {table.name}, which has: "
        f"{', '.join(table.frame.columns)}. Add it, or give one of these that name.",
    )


def _marked(table: Table, column: str) -> Bool[np.ndarray, "rows"]:
    marked = filled_in(table, column).copy()
    if marked.any():
        marked[marked.copy()] = table.take(marked).flags(column)
    return marked


def _read(
    source: Source, what: str, panel: Panel, dialect: Dialect, columns: tuple[str, ...]
) -> tuple[Table, Int[np.ndarray, "rows"]]:
    table, product = read_rows(
        source, what, panel, dialect, columns, whole_range=what != "new owners"
    )
    first = ~pd.Index(product).duplicated()
    table.check("product", first, "An earlier row has this product too. Keep one of them.")
    return table, product


def _own_rows(table: Table, owner: object) -> tuple[str | None, Bool[np.ndarray, "rows"]]:
    if "owner" not in table:
        require(
            owner is None,
            f"owner is {owner!r}, but {table.name} has no column 'owner'. Add it, or name none.",
        )
        return None, np.ones(len(table), dtype=bool)
    names = _names(table)
    known = list(dict.fromkeys(names))
    require(
        owner is not None or len(known) == 1,
        f"There are {len(known):,} owners in {table.name}: {', '.join(known[:8])}"
        f"{', …' if len(known) > 8 else '.'} Name the one whose prices to set, with --owner or "
        "owner=. The others keep their last prices.",
    )
    name = known[0] if owner is None else spelled_like(np.array([str(owner)]), names)[0]
    require_one_of("owner", name, known)
    return name, names == name


def _names(table: Table) -> Shaped[np.ndarray, "rows"]:
    ids = table.ids("owner")
    names = as_text(ids.labels).to_numpy(object)[ids.codes]
    return spelled_like(names, names[:0])


def _bound(table: Table, column: str) -> Float[np.ndarray, "rows"]:
    prices = optional_numbers(table, column, np.nan)
    table.check(column, ~(prices < 0), "A bound is a price, and cannot be negative.")
    return prices
