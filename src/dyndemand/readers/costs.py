"""The tables of costs and of owners, for optimal prices and mergers."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int, Shaped

from dyndemand.errors import require, require_one_of
from dyndemand.panel import Panel
from dyndemand.panel.ids import Ids, as_text
from dyndemand.readers.product_rows import filled_in, optional_numbers, read_rows
from dyndemand.readers.tables import Source, Table

COLUMNS = ("cost", "owner", "lower", "upper", "fixed")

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


def read_costs(source: Source, panel: Panel, owner: object = None) -> Costs:
    """Of other owners' rows only the ids are read. Raises InputError on an unusable row."""
    table, product = _read(source, "costs", panel)
    name, own = _own_rows(table, owner)
    table, places = table.take(own), product[own]

    def in_catalog(values: np.ndarray, otherwise: float) -> np.ndarray:
        full = np.full(len(panel.catalog.products), otherwise, values.dtype)
        full[places] = values
        return full

    cost = costs_in(table)
    lower, upper = _bound(table, "lower"), _bound(table, "upper")
    table.check("upper", ~(lower > upper), "It lies below lower. Swap or correct them.")
    fixed = filled_in(table, "fixed").copy()
    if fixed.any():
        fixed[fixed.copy()] = table.take(fixed).flags("fixed")
    every = np.arange(len(panel.catalog.products))
    return Costs(
        owner=name,
        listed=np.isin(every, product),
        owned=np.isin(every, places),
        cost=in_catalog(cost, 0),
        lower=in_catalog(lower, np.nan),
        upper=in_catalog(upper, np.nan),
        fixed=in_catalog(fixed, False),
    )


def costs_in(table: Table) -> Float[np.ndarray, "rows"]:
    require("cost" in table, f"There is no column 'cost' in {table.name}. Add it.")
    cost = table.numbers("cost", remedy="Write the cost of one unit, in the unit of prices.")
    table.check("cost", cost >= 0, "A cost cannot be negative. Correct the row.")
    return cost


def read_owners(source: Source, panel: Panel, what: str = "owners") -> Owners:
    """A table of costs with an `owner` column will do. Its other columns are not read."""
    table, product = _read(source, what, panel)
    require("owner" in table, f"There is no column 'owner' in {table.name}. Add it.")
    owners = np.full(len(panel.catalog.products), "", dtype=object)
    owners[product] = _names(table.ids("owner"))
    return owners


def _read(source: Source, what: str, panel: Panel) -> tuple[Table, Int[np.ndarray, "rows"]]:
    table, product = read_rows(source, what, panel, COLUMNS)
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
    names = _names(table.ids("owner"))
    known = list(dict.fromkeys(names))
    require(
        owner is not None or len(known) == 1,
        f"There are {len(known):,} owners in {table.name}: {', '.join(known[:8])}"
        f"{', …' if len(known) > 8 else '.'} Name the one whose prices to set, with --owner or "
        "owner=. The others keep their last prices.",
    )
    name = known[0] if owner is None else str(owner)
    require_one_of("owner", name, known)
    return name, names == name


def _names(ids: Ids) -> Shaped[np.ndarray, "rows"]:
    return as_text(ids.labels).to_numpy(object)[ids.codes]


def _bound(table: Table, column: str) -> Float[np.ndarray, "rows"]:
    prices = optional_numbers(table, column, np.nan)
    table.check(column, ~(prices < 0), "A bound is a price, and cannot be negative.")
    return prices
