"""What a forecast is told: its first day, a price list and the retailer's size."""

from collections.abc import Collection
from dataclasses import replace
from numbers import Real
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from dyndemand.errors import InputError, require
from dyndemand.panel import Panel
from dyndemand.panel.calendar import is_dated
from dyndemand.panel.price_log import PriceLog
from dyndemand.panel.ragged import repeats
from dyndemand.readers.bounds import days_in, last_days_in, refuse_other_times, with_price_bounds
from dyndemand.readers.dialect import Dialect
from dyndemand.readers.layouts.covariates import Regressor
from dyndemand.readers.layouts.options import availability
from dyndemand.readers.notes import Notes
from dyndemand.readers.product_rows import (
    EVERY_STORE,
    categories_in,
    of_known_products,
    products_in,
    require_table,
    stores_in,
)
from dyndemand.readers.screens.unused import remarks_on
from dyndemand.readers.screens.zero_prices import FREE
from dyndemand.readers.tables import Format, Source, Table


class PriceList(NamedTuple):
    log: PriceLog  # with days as moments
    last: Float[np.ndarray, "rows"]  # the day after which what held before the row holds again


def read_day(start: object, panel: Panel, format: Format) -> int:
    kind = (
        "a date such as 2024-03-04" if is_dated(panel.purchases.time) else "a number, as times are"
    )
    try:
        table = Table.read(pd.DataFrame({"start": [start]}), "start", {}, format)
        day = days_in(table, "start", panel, np.nan)[0]
    except InputError:
        day = np.nan
    require(np.isfinite(day), f"start is {start!r}. Write {kind}.")
    return int(day)


def read_price_list(
    source: Source, panel: Panel, dialect: Dialect, moving: Collection[str]
) -> tuple[PriceList, list[str]]:
    """In the layout of the fitted prices, and what there is to say about it.

    The `moving` covariates are made from price, and so are not read.
    """
    require_table(source, "prices")
    options, notes = dialect.reader("transactions", panel.covariates), Notes()
    known = (*options.COLUMNS, *options.shelf_columns)
    table = with_price_bounds(options.table(source, "prices", notes), known)
    table = _of_known_stores(of_known_products(table, panel, notes, "prices"), panel, notes)
    wanted = [name for name in panel.covariates if name not in moving]
    given = tuple(name for name in wanted if Regressor.named(name).covariate in table)
    if lacking := [name for name in wanted if name not in given]:
        notes.append(
            f"These stay at their regular values, as {table.name} lacks them: {', '.join(lacking)}."
        )
    available = availability(table)
    first = days_in(table, "time", panel, -np.inf)
    last = last_days_in(table, "time", "end", panel, first)
    table.check("end", first <= last, "It lies before the row's start. Correct the dates.")
    log = PriceLog(
        products_in(table, panel),
        stores_in(table, panel),
        first,
        available,
        *replace(options, covariates=given).planned_values(table, available),
    )
    if rows := log.conflict():
        raise InputError(
            f"In {table.where(rows[1])}, the product, store and day are those of "
            f"{table.where(rows[0])}, with other values. Keep one of the rows."
        )
    notes.tally(available & (log.values[0] == 0), FREE)
    if "time" not in table:
        remedy = "Give the day from which a price holds in a column time, and its last one in end."
        refuse_other_times(table, table.origin.unused, remedy)
    return PriceList(log, last), [*notes, *remarks_on(table)]


def read_scale(
    source: Source | float, panel: Panel, dialect: Dialect, sold: Float[np.ndarray, "2 categories"]
) -> tuple[Float[np.ndarray, "categories"], list[str]]:
    """Each category's factor or NaN, and notes. `sold` holds the panel's own units and revenue."""
    if isinstance(source, Real):
        require(0 < float(source) < np.inf, f"scale is {source}. Set it to a number above 0.")
        return np.full(sold.shape[1], float(source)), []
    require_table(source, "scale")
    table = Table.read(source, "scale", dialect.renamed, dialect.format, ("units", "revenue"))
    measures = [name for name in ("units", "revenue") if name in table]
    require(
        len(measures) == 1,
        f"Give {table.name} the columns category and either units or revenue: the retailer's "
        "sales of the fitted products, over the whole period of the data.",
    )
    category, total = categories_in(table, panel), table.numbers(measures[0])
    table.check(measures[0], total > 0, "Write the retailer's sales, which are above 0.")
    table.check(measures[0], ~repeats(category), "An earlier row has this category. Keep one.")
    factor = np.full(sold.shape[1], np.nan)
    factor[category] = total / sold[int(measures[0] == "revenue"), category].clip(1e-30)
    return factor, remarks_on(table)


def _of_known_stores(table: Table, panel: Panel, notes: Notes) -> Table:
    if "store" not in table or panel.stores is None:
        return table
    known = table.ids("store").within(panel.stores) != EVERY_STORE
    notes.tally(~known & known.any(), "Prices left out, as the model does not have their store")
    return table.take(known) if known.any() else table
