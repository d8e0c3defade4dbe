"""A table of prices, as a panel with one purchase to come for each consumer and category."""

import logging

import numpy as np
import pandas as pd
from jaxtyping import Int

from dyndemand.data.catalog import catalog_of, find_products
from dyndemand.data.dialect import Dialect
from dyndemand.data.ids import Ids, locate
from dyndemand.data.panel import Catalog, Panel, Purchases, Role, Shelves
from dyndemand.data.price_log import PriceLog
from dyndemand.data.ragged import first_rows, ranks
from dyndemand.data.reading import availability
from dyndemand.data.table import Source, Table
from dyndemand.errors import InputError, require

log = logging.getLogger(__name__)


def upcoming(source: Source, dialect: Dialect, past: list[Panel], store: object) -> Panel:
    """Each purchase stands for a choice that has yet to be made, and names any product on offer.

    `past` holds the fitted panel and any later one. Their buyers of each category are the
    consumers, unless the table gives each consumer's own prices.
    """
    options = dialect.reader("transactions", past[0].covariates)
    table = _of_store(Table.read(source, "prices", options.renamed), store)
    category, personal = _categories(table, past[0].catalog), "consumer" in table
    catalog, place = catalog_of(category, table.ids("product"))
    owner = table.ids("consumer").codes if personal else np.zeros(len(table), dtype=int)
    moment = np.zeros(len(table), dtype=int)
    if "time" in table:
        moment = table.times("time").factorize(sort=True)[0]
    _warn_of_unlisted(past[0].catalog, catalog, table)
    available = availability(table)
    prices = PriceLog(place, owner, moment, available, *options.shelf_values(table, available))
    if rows := prices.conflict():
        raise InputError(
            f"In {table.where(rows[1])}, the product is that of row {table.frame.index[rows[0]]}, "
            "with other values. Keep one of the rows."
        )
    first = first_rows(ranks(owner, category.codes))
    latest = np.full(len(first), moment.max())
    shelves, shelf = prices.shelves(catalog, category.codes[first], owner[first], latest)
    stocked = np.logical_or.reduceat(shelves.available, shelves.start[:-1])[shelf]
    if not stocked.all():
        remedy = "Nothing in its category is on offer. Offer a product, or leave the category out."
        table.refuse(first[stocked.argmin()], "available", remedy)

    if personal:
        consumers, consumer = table.ids("consumer").labels, owner[first]
    else:
        buyers, in_category = _buyers(past, catalog, table)
        consumers, consumer, shelf = buyers.labels, buyers.codes, shelf[in_category]
    return Panel(consumers, catalog, shelves, _placeholders(consumer, shelf, shelves))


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
        owner = table.ids("consumer").codes if "consumer" in table else 0 * stores.codes
        table.check(
            "store",
            stores.codes == stores.codes[first_rows(owner)[owner]],
            "An earlier row has another store, and a next purchase needs one shelf. Choose a "
            "store with --store, or in Python with store=.",
        )
    return table


def _categories(table: Table, fitted: Catalog) -> Ids:
    if "category" not in table and len(fitted.categories) == 1:
        return Ids(fitted.categories, np.zeros(len(table), dtype=np.int32))
    return table.ids("category")


def _warn_of_unlisted(fitted: Catalog, listed: Catalog, table: Table) -> None:
    """A table of only the prices that change would hand those products the whole market."""
    ids = fitted.frame()
    category, product = Ids.of(ids["category"]), Ids.of(ids["product"])
    unlisted = find_products(listed, category, product) < 0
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
    offered, start = np.flatnonzero(shelves.available), shelves.start[shelf]
    zeros = np.zeros(len(shelf), dtype=np.int32)
    return Purchases(
        consumer=consumer,
        category=shelves.category[shelf],
        trip=zeros,
        shelf=shelf,
        choice=offered[np.searchsorted(offered, start)] - start,
        role=np.full(len(shelf), Role.TEST, dtype=np.int8),
        time=pd.Index(zeros),
    )
