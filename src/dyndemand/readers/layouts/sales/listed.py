"""A table of prices beside sales that have only the units."""

from dataclasses import replace

import numpy as np
import pandas as pd

from dyndemand.errors import require
from dyndemand.panel import Catalog
from dyndemand.panel.calendar import WEEK, is_dated
from dyndemand.panel.lookup import find_products
from dyndemand.panel.price_log import rows_holding
from dyndemand.panel.ragged import changes, first_rows, order_by, ranks
from dyndemand.readers.bounds import refuse_other_times
from dyndemand.readers.layouts.options import FileOptions
from dyndemand.readers.layouts.sales.lines import Lines, optional, shelf_in
from dyndemand.readers.layouts.sales.weeks import Calendar, days_in
from dyndemand.readers.notes import Notes
from dyndemand.readers.tables import Table
from dyndemand.readers.tables.times.headers import bound_named, names_the_end

_WEEKLY = 0.7  # of a series' rows follow the one before within a week, in a list for each week


def listed_lines(
    table: Table,
    options: FileOptions,
    sold: Lines,
    calendar: Calendar,
    ids: tuple[Catalog, pd.Index | None],
    notes: Notes,
) -> Lines:
    """A line without units for each week of each series that was `sold`, if it has a price.

    In a log of changes a row holds until the next. In a list for each week it holds for its own.
    """
    catalog, stores = ids
    require(
        is_dated(table.times("time")) == is_dated(calendar.like),
        f"Times are dates in one and numbers in the other of {table.name} and the sales. Use one "
        "kind in both.",
    )
    if stores is None and "store" in table:
        table.refuse(0, "store", "The sales have no stores. Name theirs in data.columns.store.")
    ends = [h for h in table.frame if bound_named(h) == "end" and h != table["time"].name]
    remedy = "A price holds until the product's next row, so give the price after a deal a row."
    refuse_other_times(table, ends, remedy)
    product = find_products(catalog, table.ids("category"), table.ids("product"), several=True)
    by_store = stores is not None and "store" in table
    store = table.ids("store").within(stores) if by_store else np.zeros_like(product)
    known = (product >= 0) & (store >= 0)
    table.check(
        "product",
        known | known.any(),
        "No row matches the sales. Use the same ids for products and stores in both files.",
    )
    notes.tally(~known, "Dropped price rows of products or stores without sales")
    table, product, store = table.take(known), product[known], store[known]
    day = days_in(table) - _lag(table, calendar)
    price = optional(table, "price")
    table.check("price", ~(price < 0), "A price cannot be negative. Correct the row.")
    key = ranks(product, store, day)
    table.check(
        "price",
        np.isclose(price, price[first_rows(key)[key]], equal_nan=True),
        "An earlier row has another price for this product, store and time. Keep one of them.",
    )
    price = np.where(price > 0, price, np.nan)
    shelf = shelf_in(table, options, price, price > 0)
    rows = Lines(store, product, day, np.full(len(day), np.nan), price, **shelf)
    series = first_rows(ranks(sold.store, sold.product))
    week = np.arange(sold.time.max() + 1).repeat(len(series))
    of_store, of_product = (
        np.resize(each[series], len(week)) for each in (sold.store, sold.product)
    )
    middle = calendar.days(week) + calendar.length // 2
    row = rows_holding((product, store, day), of_product, of_store * by_store, middle)
    holds = row >= 0
    if _is_weekly(rows, calendar.length):
        holds &= middle - day[row] < calendar.length
    return replace(rows.take(row), store=of_store, product=of_product, time=week).take(holds)


def _lag(table: Table, calendar: Calendar) -> int:
    """A list for each week that is dated as the sales are means the same weeks."""
    if not is_dated(calendar.like):
        return 0
    if ((days_in(table) - calendar.first) % WEEK == calendar.label).all():
        return calendar.label
    return (WEEK - 1) * names_the_end(str(table["time"].name))


def _is_weekly(rows: Lines, length: int) -> bool:
    order = order_by(rows.product, rows.store, rows.time)
    gaps = np.diff(rows.time[order])[~changes(rows.product[order], rows.store[order])[1:]]
    return bool(len(gaps) and np.mean(gaps <= length) > _WEEKLY)
