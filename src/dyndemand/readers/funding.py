"""What suppliers paid towards past promotions, and what those cost beside their discounts."""

from numbers import Real
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from dyndemand.errors import require
from dyndemand.panel import Panel
from dyndemand.readers.bounds import days_in, last_days_in
from dyndemand.readers.dialect import Dialect
from dyndemand.readers.percentages import with_percent
from dyndemand.readers.product_rows import Bounds, filled_in, optional_numbers, read_rows
from dyndemand.readers.tables import Source, Table

_COLUMNS = "start", "end", "funding", "fixed_cost"
_SHARE = "It is the share of the discount that the supplier pays: write 0.5 or 50% for half."
_BY_STORE = {"store": "A row holds in all stores. Sum or average the stores' rows into one."}


class Funding(NamedTuple):
    """Rows of terms. Where several hold, the one that began last does."""

    product: Int[np.ndarray, "rows"]  # place in the catalog
    first: Float[np.ndarray, "rows"]  # day
    last: Float[np.ndarray, "rows"]  # inclusive
    share: Float[np.ndarray, "rows"]  # of the discount, or NaN where the row does not say
    fixed_cost: Float[np.ndarray, "rows"]  # of the whole row
    table: Table | None = None

    @classmethod
    def everywhere(cls, share: float, panel: Panel) -> "Funding":
        product = np.arange(len(panel.catalog.products))
        values = -np.inf, np.inf, share, 0.0
        first, last, shares, fixed_cost = (np.full(len(product), each) for each in values)
        return cls(product, first, last, shares, fixed_cost)


def read_funding(source: Source | float | None, panel: Panel, dialect: Dialect) -> Funding:
    """From one share for all deals, or a table. Raises InputError on an unusable one."""
    if source is None or isinstance(source, Real):
        share = 0.0 if source is None else float(source)
        require(0 <= share <= 1, f"funding is {source!r}. {_SHARE}")
        return Funding.everywhere(share, panel)
    assert not isinstance(source, float)
    bounds = Bounds("start", "end", "Give the first and the last day in the columns start and end.")
    table, product = read_rows(
        source, "funding", panel, dialect, _COLUMNS, _BY_STORE, whole_range=True, bounds=bounds
    )
    if "funding" not in table and "fixed_cost" not in table:
        table.refuse_missing("funding", " Or give it a column fixed_cost.")
    first = days_in(table, "start", panel, -np.inf)
    last = last_days_in(table, "start", "end", panel, first)
    table.check("end", first <= last, "It lies before the row's start. Correct the dates.")
    shares, filled = np.full(len(table), np.nan), filled_in(table, "funding")
    if filled.any():
        number, percent, _ = with_percent(table.take(filled), "funding", _SHARE)
        shares[filled] = np.where(percent, number / 100, number)
        table.check("funding", ~((shares < 0) | (shares > 1)), _SHARE)
    fixed_cost = optional_numbers(table, "fixed_cost", 0)
    table.check("fixed_cost", fixed_cost >= 0, "Write what the row cost, which is 0 or more.")
    return Funding(product, first, last, shares, fixed_cost, table)
