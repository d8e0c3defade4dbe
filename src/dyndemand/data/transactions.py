"""The `transactions` layout: a table of purchases and a table of prices."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from jaxtyping import Bool, Int

from dyndemand.data.catalog import catalog_of, find_products
from dyndemand.data.ids import Ids
from dyndemand.data.panel import Catalog, Panel, Purchases, Role
from dyndemand.data.price_log import PriceLog
from dyndemand.data.ragged import changes, first_rows, ranks
from dyndemand.data.reading import (
    FileOptions,
    Notes,
    as_names,
    as_split,
    availability,
    comparable,
)
from dyndemand.data.split import Split
from dyndemand.data.table import Source, Table
from dyndemand.errors import InputError, require


@dataclass(frozen=True)
class Transactions(FileOptions):
    COLUMNS: ClassVar[tuple[str, ...]] = (
        *("consumer", "time", "category", "product", "store", "trip", "price", "quantity"),
        *("split", "available"),
    )

    purchases: Any = None  # a path or a DataFrame
    prices: Any = None

    def load(self, seed: int) -> Panel:
        for name in ("purchases", "prices"):
            require(getattr(self, name) is not None, f"Name the {name} file: data.{name}=FILE.")
        bought = Table.read(self.purchases, "purchases", self.renamed)
        priced = Table.read(self.prices, "prices", self.renamed)
        self.require_renamed(bought, priced)
        notes = Notes()
        if "quantity" in bought:
            returned = bought.numbers("quantity") <= 0
            bought.check("quantity", ~returned | ~returned.all(), "No row has a positive quantity.")
            notes.tally(returned, "Dropped returns and rows with a quantity of zero")
            bought = bought.take(~returned)

        category, product = bought.ids("category"), bought.ids("product")
        priced = _prices_in_use(priced, category, notes)
        catalog, priced_product = catalog_of(priced.ids("category"), priced.ids("product"))
        place = find_products(catalog, category, product)
        _require_prices(place >= 0, bought, priced)
        notes.tally(place < 0, "Dropped purchases of products that are not in the price table")
        bought, place = bought.take(place >= 0), place[place >= 0]

        time = bought.times("time")
        moment, price_moment = comparable(
            time, priced.times("time"), f"{bought.name} and {priced.name}"
        )
        store, price_store = _stores(bought, priced)
        available = availability(priced)
        log = PriceLog(
            priced_product,
            price_store,
            price_moment,
            available,
            *self.shelf_values(priced, available),
        )
        if rows := log.conflict():
            raise InputError(
                f"In {priced.where(rows[1])}, the product, store and time are those of row "
                f"{priced.frame.index[rows[0]]}, with other values. Keep one of the rows. If prices "
                "differ by store, give both files a store column."
            )
        in_category = catalog.category_of_product[place]
        shelves, shelf = log.shelves(catalog, in_category, store, moment)
        choice = place - catalog.start[in_category]

        offered = shelves.available[shelves.start[shelf] + choice]
        _require_prices(offered, bought, priced)
        notes.tally(~offered, "Purchases used only as history, as the product was not on the shelf")
        consumer = bought.ids("consumer")
        trip, time = _trips(bought, consumer, time)
        role = np.where(offered, self.roles(bought, notes), Role.HISTORY).astype(np.int8)
        purchases = Purchases(consumer.codes, in_category, trip, shelf, choice, role, time)
        purchases = _one_per_product_and_trip(purchases, notes)
        panel = Panel(
            consumer.labels,
            _typed_like(catalog, category, product),
            shelves,
            purchases,
            tuple(notes),
        )
        return self.split.apply(panel, seed, self.first_purchase)


def _prices_in_use(priced: Table, category: Ids, notes: Notes) -> Table:
    in_use = priced.ids("category").within(category.labels) >= 0
    priced.check(
        "category",
        in_use | in_use.any(),
        f"No category here is among those of the purchases, such as '{category.labels[0]}'. "
        "Use the same ids in both files.",
    )
    notes.tally(~in_use, "Dropped price rows of categories without a purchase")
    return priced.take(in_use)


def _typed_like(catalog: Catalog, category: Ids, product: Ids) -> Catalog:
    """Ids that the purchases hold as text stay text, even if the prices hold them as numbers."""

    def typed(labels: pd.Index, like: Ids) -> pd.Index:
        return labels if like.labels.dtype.kind == "i" else labels.astype("str")

    return Catalog(
        typed(catalog.categories, category), typed(catalog.products, product), catalog.start
    )


def _require_prices(found: Bool[np.ndarray, "rows"], bought: Table, priced: Table) -> None:
    """A few purchases without a price are normal. Most of them means the files do not match."""
    if found.mean() < 0.5:
        bought.refuse(
            int(found.argmin()),
            "product",
            f"It is not on the shelf of {priced.name} at that time, and neither are "
            f"{1 - found.mean():.0%} of all purchases. Check that both files use the same ids, and "
            "that the prices start no later than the purchases.",
        )


def _stores(bought: Table, priced: Table) -> tuple[np.ndarray, np.ndarray]:
    """Store numbers of both tables. Prices without a store hold in every store."""
    if "store" not in priced:
        return np.zeros(len(bought), dtype=int), np.zeros(len(priced), dtype=int)
    stores = priced.ids("store")
    store = bought.ids("store").within(stores.labels)
    return np.where(store < 0, len(stores.labels), store), stores.codes


def _trips(
    bought: Table, consumer: Ids, time: pd.Index
) -> tuple[Int[np.ndarray, "rows"], pd.Index]:
    """A number that orders each consumer's trips, and the time at which each row's trip began."""
    moment, distinct = time.factorize(sort=True)
    if "trip" not in bought:
        return moment, time
    # Trip ids may start anew each day, and a trip's lines may be scanned at different times.
    day = distinct.normalize().asi8[moment] if isinstance(time, pd.DatetimeIndex) else moment
    label = bought.ids("trip").codes
    trip = ranks(consumer.codes, day, label)
    began = moment[first_rows(trip)]
    np.minimum.at(began, trip, moment)
    return ranks(began[trip], label), distinct[began[trip]]


def _one_per_product_and_trip(purchases: Purchases, notes: Notes) -> Purchases:
    p = purchases
    # Shelf and role only make the row that is kept independent of the order of the file.
    p = p.take(np.lexsort((p.shelf, p.role, p.choice, p.trip, p.category, p.consumer)))
    distinct = changes(p.consumer, p.category, p.trip, p.choice)
    notes.tally(~distinct, "Merged rows that repeat a product on one trip")
    return p.take(distinct)


def read_transactions(
    purchases: Source,
    prices: Source | None = None,
    *,
    columns: Mapping[str, str] | None = None,
    covariates: Sequence[str] = (),
    split: Split | str = "time",
    first_purchase: str = "none",
    seed: int = 0,
) -> Panel:
    """Read purchases and prices, each from a file or a DataFrame.

    Purchases have `consumer, time, category, product`, and prices `category, product, time,
    price`. A price holds from its time until the product's next row. `columns` maps these names
    to the tables' own, and `seed` fixes a random split. Whatever is dropped is counted in the
    panel's `notes`. Raises InputError on a table that cannot be used.
    """
    return Transactions(
        purchases=purchases,
        prices=prices,
        columns=dict(columns or {}),
        covariates=as_names(covariates),
        split=as_split(split),
        first_purchase=first_purchase,
    ).load(seed)
