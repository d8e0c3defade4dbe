"""A table of prices, as a panel with one purchase to come for each consumer and category."""

import logging
from dataclasses import replace

import numpy as np
import pandas as pd
from jaxtyping import Int

from dyndemand.errors import InputError, require
from dyndemand.panel import Catalog, Panel, Purchases, Role, Shelves
from dyndemand.panel.calendar import days_of, is_dated
from dyndemand.panel.deals.marking import marked_as_next
from dyndemand.panel.ids import Ids, locate
from dyndemand.panel.lookup import catalog_of, find_products
from dyndemand.panel.price_log import PriceLog
from dyndemand.panel.ragged import first_rows, ranks
from dyndemand.panel.rare import DROPPED, is_tail, pooled_like
from dyndemand.readers.bounds import for_panel, with_price_bounds
from dyndemand.readers.dialect import Dialect
from dyndemand.readers.layouts.options import FileOptions, availability
from dyndemand.readers.notes import Notes
from dyndemand.readers.own_prices import regular_table
from dyndemand.readers.screens.unused import remarks_on
from dyndemand.readers.screens.zero_prices import FREE
from dyndemand.readers.tables import Source, Table

log = logging.getLogger(__name__)


def upcoming(source: Source | None, dialect: Dialect, past: list[Panel], store: object) -> Panel:
    """Each purchase stands for a choice that has yet to be made, and names any product on offer.

    `past` holds the fitted panel and any later one. Their buyers of each category are the
    consumers, unless the table gives each consumer's own prices.
    """
    options, fitted = dialect.reader("transactions", past[0].covariates), past[0]
    is_regular = source is None
    if source is None:
        source, store = regular_table(fitted, dialect, store), None
    notes = Notes()
    known = (*options.COLUMNS, *options.shelf_columns)
    table = with_price_bounds(options.table(source, "prices", notes), known)
    if fitted.clock == "time":
        table = for_panel(table, fitted)
    table = _unexpired(_of_store(table, store), past, notes)
    category = _categories(table, fitted.catalog)
    catalog, place = catalog_of(category, table.ids("product"))
    shopper = table.ids("consumer").codes if "consumer" in table else np.zeros_like(place)
    first = first_rows(ranks(shopper, category.codes))
    prices = _price_log(table, options, place, shopper)
    if is_regular:
        prices = replace(prices, regular=prices.values[0])
    latest = np.full(len(first), prices.moment.max())
    shelves, shelf = prices.shelves(catalog, category.codes[first], shopper[first], latest)
    notes.tally(prices.available & (prices.values[0] == 0), FREE)
    for note in (*notes, *remarks_on(table)):
        log.warning(note)

    if "consumer" in table:
        consumers, consumer = table.ids("consumer").labels, shopper[first]
        listed = np.arange(len(first))
    else:
        buyers, listed = _buyers(past, catalog, table)
        consumers, consumer = buyers.labels, buyers.codes
    panel = Panel(consumers, catalog, shelves, _placeholders(consumer, shelf[listed], shelves))
    if not is_tail(catalog).any():
        panel = pooled_like(fitted, panel)
    _warn_of_unlisted(fitted.catalog, panel.catalog, table)
    stores = np.full(len(shelves.store), -1)
    stores[shelf] = _fitted_stores(table, fitted)[first]
    panel = marked_as_next(fitted, panel, stores)

    offered, start = panel.shelves.available, panel.shelves.start
    stocked = np.logical_or.reduceat(offered, start[:-1])[shelf]
    if not stocked.all():
        remedy = "Nothing in its category is on offer. Offer a product, or leave the category out."
        table.refuse(first[stocked.argmin()], "product", remedy)
    cells, begin = np.flatnonzero(offered), start[panel.purchases.shelf]
    bought = replace(
        panel.purchases,
        choice=cells[np.searchsorted(cells, begin)] - begin,
        role=np.full_like(panel.purchases.role, Role.TEST),
    )
    return replace(panel, purchases=bought)


def _price_log(
    table: Table, options: FileOptions, place: Int[np.ndarray, "rows"], shopper: np.ndarray
) -> PriceLog:
    """Each consumer with their own prices counts as a store."""
    moment = np.zeros_like(place)
    if "time" in table:
        moment = table.times("time").factorize(sort=True)[0]
    available = availability(table)
    names, values = options.planned_values(table, available)
    regular = options.regular_in(table, values[0])
    prices = PriceLog(place, shopper, moment, available, names, values, regular)
    if rows := prices.conflict():
        raise InputError(
            f"In {table.where(rows[1])}, the product is that of {table.where(rows[0])}, "
            "with other values. Keep one of the rows."
        )
    return prices


def _unexpired(table: Table, past: list[Panel], notes: Notes) -> Table:
    """Without the rows that are over when the last one begins, or when the data end."""
    if "end" not in table:
        return table
    known = [panel.purchases.time for panel in past if panel.clock == "time"]
    if "time" in table:
        known.insert(0, table.times("time"))
    if not known:
        return table
    now = max(days_of(times).max() for times in known if is_dated(times) == is_dated(known[0]))
    holds = table.ends("end", known[0]) > now
    remedy = "Every row is over by the end of the data. Give the prices that hold now."
    table.check("end", holds | holds.any(), remedy)
    notes.tally(~holds, f"Rows of {table.name} left out, as they have ended")
    return table.take(holds)


def _of_store(table: Table, store: object) -> Table:
    """A fit knows stores by number only, so it cannot tell where a consumer will shop."""
    if store is not None:
        stores = table.ids("store")
        own = stores.within(pd.Index([store])) == 0
        require(
            own.any(),
            f"There is no store '{store}' in {table.name}. Name one such as '{stores.labels[0]}'.",
        )
        return table.take(own)
    if "store" in table:
        stores = table.ids("store")
        shopper = table.ids("consumer").codes if "consumer" in table else 0 * stores.codes
        table.check(
            "store",
            stores.codes == stores.codes[first_rows(shopper)[shopper]],
            "An earlier row has another store, and a next purchase needs one shelf. Choose a "
            "store with --store, or in Python with store=.",
        )
    return table


def _fitted_stores(table: Table, fitted: Panel) -> Int[np.ndarray, "rows"]:
    """Each row's place among the fitted stores, or -1."""
    if fitted.stores is None or "store" not in table:
        return np.full(len(table), -1)
    return table.ids("store").within(fitted.stores)


def _categories(table: Table, fitted: Catalog) -> Ids:
    if "category" not in table and len(fitted.categories) == 1:
        return Ids(fitted.categories, np.zeros(len(table), dtype=np.int32))
    return table.ids("category")


def _warn_of_unlisted(fitted: Catalog, listed: Catalog, table: Table) -> None:
    """A table of only the prices that change would hand those products the whole market."""
    ids = fitted.frame()
    category, product = Ids.of(ids["category"]), Ids.of(ids["product"])
    unlisted = (find_products(listed, category, product) < 0) & (fitted.products != DROPPED)
    if count := np.count_nonzero(unlisted & (category.within(listed.categories) >= 0)):
        log.warning(f"Fitted products without a row in {table.name} are not on offer: {count:,}.")


def _buyers(
    past: list[Panel], catalog: Catalog, table: Table
) -> tuple[Ids, Int[np.ndarray, "runs"]]:
    """Each pair of a consumer and a category of the catalog in which they have bought."""
    ids, categories = [], []
    for panel in past:
        runs = panel.purchases.take(panel.purchases.run_start[:-1])
        category = locate(panel.catalog.categories, catalog.categories)[runs.category]
        ids.append(panel.consumers[runs.consumer[category >= 0]].to_series())
        categories.append(category[category >= 0])
    category = np.concatenate(categories)
    require(
        len(category),
        f"Nobody has bought in the categories of {table.name}, such as '{catalog.categories[0]}'. "
        f"Use the ids of the fitted data, such as '{past[0].catalog.categories[0]}'.",
    )
    if unsold := len(catalog.categories) - len(np.unique(category)):
        log.warning(f"Left out categories in which nobody has bought: {unsold:,}.")
    consumer = Ids.of(pd.concat(ids))
    distinct = first_rows(ranks(consumer.codes, category))
    return consumer.take(distinct), category[distinct]


def _placeholders(
    consumer: Int[np.ndarray, "runs"], shelf: Int[np.ndarray, "runs"], shelves: Shelves
) -> Purchases:
    """As history, which alone may name a product that is not on offer."""
    zeros = np.zeros(len(shelf), dtype=np.int32)
    role = np.full(len(shelf), Role.HISTORY, dtype=np.int8)
    return Purchases(consumer, shelves.category[shelf], zeros, shelf, zeros, role, pd.Index(zeros))
