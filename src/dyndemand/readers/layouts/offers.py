"""The table of personal offers: a plan with a consumer, and perhaps a control group."""

from dataclasses import replace

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.sparse import csr_array

from dyndemand.errors import require
from dyndemand.panel import Panel
from dyndemand.panel.calendar import days_of
from dyndemand.panel.coupons import NO_LOT, Coupons
from dyndemand.panel.deals.terms import depth_of
from dyndemand.panel.diagnosis.aiming import aiming
from dyndemand.panel.ids import Ids
from dyndemand.panel.lookup import find_products
from dyndemand.panel.ragged import order_by, ranks, repeats
from dyndemand.panel.rare.pooling import usual_prices
from dyndemand.readers.bounds import days_in, last_days_in, with_bounds
from dyndemand.readers.layouts.categories import ALL
from dyndemand.readers.layouts.options import FileOptions, prices_in
from dyndemand.readers.notes import Notes
from dyndemand.readers.percentages import price_factors
from dyndemand.readers.tables import Source, Table

_COLUMNS = ("consumer", "category", "product", "store", "price_factor", "price", "start", "end")
_GROUPS = ("offer", "control", "none")
_LEFT_OUT = "Offers left out, as "
_OFTEN = 0.1  # of the purchases


def with_offers(panel: Panel, source: Source, options: FileOptions, priced: bool) -> Panel:
    """The finished panel with its coupons. It is `priced` if its shelves are not from receipts."""
    notes = Notes()
    table = with_bounds(options.table(source, "offers", notes), "start", "end", _COLUMNS)
    coupons = _coupons(table, panel, notes)
    if coupons is None:
        notes.warn(
            f"None of the offers in {table.name} is for a consumer, a product and a day of the "
            "purchases, so nothing is learnt from them. Check their ids and dates."
        )
    else:
        used = coupons.used(panel.catalog, panel.shelves, panel.purchases) > 0
        notes.append(
            f"Personal offers: {coupons.given.sum():,}, and {(~coupons.given).sum():,} withheld "
            f"from control groups. Purchases with one: {used.sum():,}."
        )
        if not priced and used.mean() > _OFTEN:
            notes.warn(
                f"{used.mean():.0%} of the purchases had a personal offer, and the shelves are "
                "built from what was paid. Unless the receipts show the prices before those "
                "offers, they pass for deals. Name a price file: data.prices=FILE."
            )
        notes += aiming(panel, coupons)
    said = *panel.notes, *table.origin.account(), *notes
    return replace(panel, coupons=coupons, notes=said)


def _coupons(table: Table, panel: Panel, notes: Notes) -> Coupons | None:
    _require_columns(table)
    if "group" in table:
        listed = _groups(table) != "none"
        notes.tally(~listed, "Rows of the offers in the group none, which had no offer")
        table = table.take(listed)
    if not len(table):
        return None
    given = _groups(table) == "offer" if "group" in table else np.ones(len(table), bool)
    first = days_in(table, "start", panel, np.nan)
    table.check("start", np.isfinite(first), "Write the first day on which the offer held.")
    last = last_days_in(table, "start", "end", panel, first)
    table.check("end", first <= last, "It lies before start. Correct the dates.")
    consumer = table.ids("consumer").within(panel.consumers, several=True)
    product, day = _products(table, panel), np.floor(days_of(panel.purchases.time))
    store, has_store = _stores(table, panel)
    factor = _factors(table, price := _shelf_prices(panel, product, first, last))
    kept = np.ones(len(table), bool)
    for rows, why in (
        (consumer < 0, "their consumer has no purchase"),
        (product < 0, "their product is not among the fitted ones, or is pooled"),
        (~has_store, "their store has no shelf"),
        ((last < day.min()) | (first > day.max()), "they lie outside the purchases' period"),
        (~(factor * price < price), "their price is not below the shelf's"),
    ):
        notes.tally(rows & kept, _LEFT_OUT + why)
        kept &= ~rows
    if not (kept & given).any():
        return None
    days = (each.clip(day.min(), day.max()).astype(np.int64) for each in (first, last))
    every = consumer, product, store, *days, price, depth_of(factor), given
    columns = [each[kept] for each in every]
    again = repeats(*columns)
    notes.tally(again, _LEFT_OUT + "they repeat an earlier row")
    order = order_by(*columns)
    columns = [each[order[~again[order]]] for each in columns]
    campaign, given = ranks(*columns[1:5]), columns[-1]
    is_drawn = (np.bincount(campaign, ~given) > 0)[campaign]
    columns.append(np.where(is_drawn, campaign, NO_LOT))
    return Coupons(*columns)


def _require_columns(table: Table) -> None:
    whole = " If this is target.csv of an offer on several products, give target_offers.csv."
    for column in ("consumer", "product", "start"):
        if column not in table:
            table.refuse_missing(column, whole if "group" in table else "")
    require(
        "end" in table,
        f"{table.name} has no column 'end'. Add the last day of each offer, and leave it empty "
        "for one that still holds.",
    )
    require(
        "price_factor" in table or "price" in table,
        f"{table.name} does not say what is offered. Add a column price_factor, with 0.8 or -20% "
        "for a fifth off, or a column price.",
    )


def _groups(table: Table) -> np.ndarray:
    table.record("group", "text")
    said = table.distinct("group")
    group = said.text.str.strip().str.lower().to_numpy()[said.codes]
    remedy = "Write offer, control for one who was drawn to go without it, or none."
    table.check("group", np.isin(group, _GROUPS), remedy)
    return group


def _products(table: Table, panel: Panel) -> Int[np.ndarray, "rows"]:
    """Their places in the catalog, or -1."""
    catalog, product = panel.catalog, table.ids("product")
    if "category" in table and not (len(catalog.sizes) == 1 and catalog.categories[0] == ALL):
        return find_products(catalog, table.ids("category"), product, several=True)
    single = np.flatnonzero(~catalog.products.duplicated(keep=False))
    shared = Ids.of(catalog.products.delete(single).to_series()).labels
    remedy = "Several categories have a product of this id. Add a column category."
    table.check("product", product.within(shared, several=True) < 0, remedy)
    return np.append(single, -1)[product.within(catalog.products[single], several=True)]


def _stores(table: Table, panel: Panel) -> tuple[Int[np.ndarray, "rows"], Bool[np.ndarray, "rows"]]:
    """-1 stands for all. Also whether the panel has each row's store."""
    store, named = np.full(len(table), -1), np.zeros(len(table), bool)
    if "store" in table and panel.stores is not None and (named := ~table.missing("store")).any():
        store[named] = table.take(named).ids("store").within(panel.stores, several=True)
    return store, ~named | (store >= 0)


def _factors(table: Table, shelf_price: np.ndarray) -> Float[np.ndarray, "rows"]:
    none = np.zeros(len(table), bool)
    by_factor, by_price = (
        ~table.missing(name) if name in table else none for name in ("price_factor", "price")
    )
    remedy = "Give each offer either a price_factor or a price."
    table.check(
        "price_factor" if "price_factor" in table else "price", by_factor != by_price, remedy
    )
    factor = np.full(len(table), np.nan)
    if by_factor.any():
        factor[by_factor] = price_factors(own := table.take(by_factor))
        remedy = "An offer lowers the price: write 0.8 or -20% for a fifth off."
        own.check("price_factor", factor[by_factor] <= 1, remedy)
    if by_price.any():
        factor[by_price] = (prices_in(table, "price", by_price) / shelf_price)[by_price]
    return factor


def _shelf_prices(
    panel: Panel, product: np.ndarray, first: np.ndarray, last: np.ndarray
) -> Float[np.ndarray, "rows"]:
    """The means over the category's purchases on those days, or else over all days, or NaN."""
    bought, shelves, catalog = panel.purchases, panel.shelves, panel.catalog
    price = np.append(usual_prices(panel), np.nan)[product]
    category = np.append(catalog.category_of_product, -1)[product]
    for place in np.unique(category[category >= 0]):
        own, rows = np.flatnonzero(category == place), bought.by_category.rows(place)
        days, day = np.unique(np.floor(days_of(bought.time[rows])), return_inverse=True)
        met, shelf = np.unique(bought.shelf[rows], return_inverse=True)
        visits = csr_array((np.ones(len(rows)), (day + 1, shelf)), (len(days) + 1, len(met)))
        cells = shelves.start[met, None] + np.arange(catalog.sizes[place])
        so_far = np.cumsum([visits @ v[cells] for v in (shelves.values[0], shelves.available)], 1)
        low, high = np.searchsorted(days, [first[own], last[own] + 1])
        column = product[own] - catalog.start[place]
        total, count = so_far[:, high, column] - so_far[:, low, column]
        price[own] = np.where(count > 0, total / count.clip(1), price[own])
    return np.where(price > 0, price, np.nan)
