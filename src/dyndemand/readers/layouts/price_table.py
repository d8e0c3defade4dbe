"""Matching purchases to a table of prices."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Int

from dyndemand.errors import InputError
from dyndemand.panel import Catalog, Shelves
from dyndemand.panel.calendar import days_of, share_seen
from dyndemand.panel.ids import Ids
from dyndemand.panel.lookup import catalog_of, find_products
from dyndemand.panel.price_log import PriceLog
from dyndemand.panel.ragged import narrow
from dyndemand.panel.shopping import ListedPrices, Prices
from dyndemand.readers.layouts.instruments import with_other_stores
from dyndemand.readers.layouts.options import OTHER_STORES, FileOptions, availability, comparable
from dyndemand.readers.layouts.promotions.table import Promotions
from dyndemand.readers.layouts.receipts import lines_of
from dyndemand.readers.notes import Notes
from dyndemand.readers.reconcile.price_ends import Ends
from dyndemand.readers.reconcile.steps import Reading, reconciled_prices
from dyndemand.readers.screens.zero_prices import FREE, unsold_at_zero
from dyndemand.readers.tables import Table

_FEWEST_PERIODS = 4
_ENOUGH = 2**21  # sales, to see how they spread over a period
_BARELY_BEGUN = 0.25  # of a usual period's trade


class Scale(NamedTuple):
    """How the price log counts stores and moments."""

    stores: pd.Index | None  # None if prices hold in every store
    local: bool  # only one of the tables has zones, so its clock times count

    def store_of(self, table: Table) -> Int[np.ndarray, "rows"]:
        """Stores without a price row share the number after the last."""
        if self.stores is None:
            return np.zeros(len(table), dtype=np.int32)
        store = table.ids("store").within(self.stores)
        return np.where(store < 0, len(self.stores), store)

    def moments(self, first: Table, second: Table) -> tuple[np.ndarray, np.ndarray]:
        """The times of both tables' rows, in one unit."""
        times = [table.times("time", local=self.local) for table in (first, second)]
        return comparable(times[0], times[1], f"{first.name} and {second.name}")


class Shelved(NamedTuple):
    bought: Table  # the purchases whose products have a price
    catalog: Catalog
    place: Int[np.ndarray, "rows"]  # in the catalog
    shelves: Shelves
    shelf: Int[np.ndarray, "rows"]
    prices: Prices
    scale: Scale
    partial_from: float | None
    reading: Reading
    imputed: float = 0.0


def listed_shelves(
    bought: Table, priced: Table, options: FileOptions, notes: Notes, promotions: Promotions | None
) -> Shelved:
    category, product, team = bought.ids("category"), bought.ids("product"), bought.team
    team.require_same(str(category.labels.dtype), "Only some of the categories are numbers.")
    priced = _prices_in_use(priced, team.joined(category.labels).unique(), notes)
    catalog, priced_place = catalog_of(priced.ids("category"), priced.ids("product"))
    place = narrow(find_products(catalog, category, product, several=True))
    bought, place = _listed(bought, place, category.within(catalog.categories) >= 0, priced, notes)

    bought, priced = _in_one_kind_of_time(bought, priced)
    zoned = [getattr(t.times("time"), "tz", None) is not None for t in (bought, priced)]
    scale = Scale(priced.ids("store").labels if "store" in priced else None, sum(zoned) == 1)
    moment, price_moment = scale.moments(bought, priced)
    store, price_store = _stores(bought, scale, notes), scale.store_of(priced).astype(np.int32)
    available = availability(priced)
    ready = OTHER_STORES in options.instruments and OTHER_STORES not in priced
    terms = options.shelf_values(priced, available, [OTHER_STORES] * ready)
    regular = options.regular_in(priced, terms[1][0])
    log = PriceLog(priced_place, price_store, price_moment, available, *terms, regular)
    lines = lines_of(bought, catalog, place, store, bought.times("time", local=scale.local))
    axis, ends = lines.axis, None
    if options.reconcile.price_ends != "ignore":
        named = (theirs for ours, theirs in options.renamed.items() if ours != "end")
        taken = *options.shelf_columns, *named
        ends = Ends.read(priced, price_moment, axis, taken)
    if rows := (log if ends is None else ends.apart(log)).conflict():
        earlier = priced.where(rows[0]).removeprefix(f"{priced.name}, ")
        raise InputError(
            f"In {priced.where(rows[1])}, the product, store and time are those of {earlier}, "
            f"with other values: {_cells(log, rows[1])} against {_cells(log, rows[0])}. Keep one "
            "of the rows. If prices differ by store, give both files a store column."
        )
    log, starts, reading = reconciled_prices(log, ends, priced, lines, options.reconcile, notes)
    available = log.available
    del lines
    in_category = narrow(catalog.category_of_product)[place]
    choice = place - narrow(catalog.start)[in_category]
    visits = catalog, in_category, store, moment, team
    if (zero := available & (log.values[0] == 0)).any():
        unsold = unsold_at_zero(catalog, *log.shelves(*visits), choice, notes, team)
        unsold = unsold[log.product] & zero
        log = replace(log, available=available & ~unsold)
        notes.tally(zero & ~unsold, FREE)
    if ready:
        log = with_other_stores(log, notes)
    if promotions is not None:
        time = bought.times("time", local=True)
        support = promotions.support(catalog, scale.stores, time, notes)
        support = replace(support, moment=axis.at(support.moment))
        log = support.onto(log, len(options.instruments))
    shelves, shelf = log.shelves(*visits)
    offered = shelves.available[shelves.start[shelf] + choice]
    _require_prices(offered, bought, priced)
    catalog = _typed_like(catalog, category, product)
    partial_from = team.first(_partial_from(bought, priced, starts))
    prices = ListedPrices(log)
    return Shelved(bought, catalog, place, shelves, shelf, prices, scale, partial_from, reading)


def _partial_from(bought: Table, priced: Table, starts: np.ndarray | None) -> float | None:
    """A table with a row for each period may be made from sales, its last rows from few."""
    times = bought.times("time", local=True)
    days = days_of(times[times.argmax() % (step := len(times) // _ENOUGH + 1) :: step])
    if starts is None:
        starts = np.unique(days_of(priced.times("time", local=True)))
    starts = starts[starts <= days.max()]
    if len(starts) < _FEWEST_PERIODS:
        return None
    days = days[days >= starts[0]]
    began = starts[np.searchsorted(starts, days, side="right") - 1]
    return float(starts[-1]) if share_seen(days, began) < _BARELY_BEGUN else None


def _cells(log: PriceLog, row: int) -> str:
    cells = zip(log.names, log.values[:, row], strict=True)
    return ", ".join(f"{name} {x:g}" for name, x in cells) if log.available[row] else "unavailable"


def _in_one_kind_of_time(bought: Table, priced: Table) -> tuple[Table, Table]:
    """Numbers that look like dates in one table only are numbers in both."""
    tables = bought, priced
    dated = [isinstance(table.times("time"), pd.DatetimeIndex) for table in tables]
    if dated[0] == dated[1] or bought.format.time:
        return tables
    bought, priced = (replace(t, format=replace(t.format, time="number")) for t in tables)
    return bought, priced


def _stores(bought: Table, scale: Scale, notes: Notes) -> Int[np.ndarray, "rows"]:
    store = scale.store_of(bought)
    if scale.stores is not None:
        visited, unpriced = bought.ids("store"), store == len(scale.stores)
        example = visited.labels[visited.codes[unpriced.argmax()]]
        said = f"Purchases in stores without a price row, such as '{example}'"
        notes.tally(unpriced, said, bought.team)
    return store


def _listed(
    bought: Table,
    place: Int[np.ndarray, "rows"],
    has_category: Bool[np.ndarray, "rows"],
    priced: Table,
    notes: Notes,
) -> tuple[Table, Int[np.ndarray, "listed"]]:
    """The purchases of products that have a price row, and their places in the catalog."""
    listed = place >= 0
    _require_prices(listed, bought, priced)
    for column, plural, rows in (
        ("category", "categories", ~has_category),
        ("product", "products", has_category & ~listed),
    ):
        example = bought.take(np.array([rows.argmax()]))[column].iloc[0]
        said = f"Dropped purchases of {plural} without a price row, such as '{example}'"
        notes.tally(rows, said, bought.team)
    return bought.take(listed), place[listed]


def _prices_in_use(priced: Table, categories: pd.Index, notes: Notes) -> Table:
    in_use = priced.ids("category").within(categories) >= 0
    priced.check(
        "category",
        in_use | in_use.any(),
        f"No category here is among those of the purchases, such as '{categories[0]}'. "
        "Use the same ids in both files.",
    )
    notes.tally(~in_use, "Dropped price rows of categories without a purchase")
    return priced.take(in_use)


def _typed_like(catalog: Catalog, category: Ids, product: Ids) -> Catalog:
    """Ids keep the type that they have in the purchases, if the prices hold them otherwise."""

    def typed(labels: pd.Index, like: Ids) -> pd.Index:
        if like.labels.dtype.kind != "i":
            return labels.astype("str")
        ids = Ids.of(labels.to_series(), from_text_file=True)
        return ids.labels[ids.codes]

    categories, products = typed(catalog.categories, category), typed(catalog.products, product)
    return Catalog(categories, products, catalog.start)


def _require_prices(found: Bool[np.ndarray, "rows"], bought: Table, priced: Table) -> None:
    """A few purchases without a price are normal. Most of them means the files do not match."""
    if found.mean() < 0.5:
        bought.refuse(
            int(found.argmin()),
            "product",
            f"It is not on the shelf of {priced.name} at that time, and neither are "
            f"{1 - found.mean():.0%} of all purchases. Check that both files use the same ids for "
            "products and stores, and that the prices start no later than the purchases.",
        )
