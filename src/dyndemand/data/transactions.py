"""The `transactions` layout: a table of purchases and a table of prices."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from jaxtyping import Bool, Int

from dyndemand.data.catalog import catalog_of, find_products
from dyndemand.data.ids import Ids
from dyndemand.data.panel import Catalog, Panel, Purchases
from dyndemand.data.price_log import PriceLog
from dyndemand.data.ragged import changes, first_rows, ranks
from dyndemand.data.reading import (
    FileOptions,
    Notes,
    as_names,
    as_split,
    availability,
    comparable,
    history_unless,
    one_per_product_and_trip,
)
from dyndemand.data.split import Split
from dyndemand.data.table import Source, Table
from dyndemand.errors import InputError, require


@dataclass(frozen=True)
class Transactions(FileOptions):
    """The options of `data=transactions`."""

    COLUMNS: ClassVar[tuple[str, ...]] = (
        *("consumer", "time", "category", "product", "store", "trip", "price", "quantity"),
        *("split", "available", "description"),
    )

    purchases: Any = None  # a path or a DataFrame
    prices: Any = None

    def load(self, seed: int) -> Panel:
        notes = Notes()
        bought, priced = self._tables(notes)
        bought = _without_returns(bought, notes)
        category, product = bought.ids("category"), bought.ids("product")
        priced = _prices_in_use(priced, category, notes)
        catalog, priced_place = catalog_of(priced.ids("category"), priced.ids("product"))
        bought, place = _listed(bought, find_products(catalog, category, product), priced, notes)

        moment, price_moment = _moments(bought, priced)
        store, price_store = _stores(bought, priced)
        log = self._price_log(priced, priced_place, price_store, price_moment)
        in_category = catalog.category_of_product[place]
        shelves, shelf = log.shelves(catalog, in_category, store, moment)
        choice = place - catalog.start[in_category]
        offered = shelves.available[shelves.start[shelf] + choice]
        _require_prices(offered, bought, priced)

        consumer = bought.ids("consumer")
        trip, time = _trips(bought, consumer)
        role = history_unless(offered, self.roles(bought, notes), notes)
        purchases = Purchases(consumer.codes, in_category, trip, shelf, choice, role, time)
        purchases = one_per_product_and_trip(purchases, notes)
        catalog = _typed_like(catalog, category, product)
        panel = Panel(consumer.labels, catalog, shelves, purchases, tuple(notes))
        return self.split.apply(self.with_traits(panel), seed, self.first_purchase)

    def _tables(self, notes: Notes) -> tuple[Table, Table]:
        for name in ("purchases", "prices"):
            require(getattr(self, name) is not None, f"Name the {name} file: data.{name}=FILE.")
        bought = Table.read(self.purchases, "purchases", self.renamed)
        priced = Table.read(self.prices, "prices", self.renamed)
        self.require_renamed(bought, priced)
        if "price" in bought:
            notes.append("The purchases' price column is not used: the price table gives prices.")
        return bought, priced

    def _price_log(
        self, priced: Table, place: np.ndarray, store: np.ndarray, moment: np.ndarray
    ) -> PriceLog:
        available = availability(priced)
        log = PriceLog(place, store, moment, available, *self.shelf_values(priced, available))
        if rows := log.conflict():
            raise InputError(
                f"In {priced.where(rows[1])}, the product, store and time are those of row "
                f"{priced.frame.index[rows[0]]}, with other values. Keep one of the rows. "
                "If prices differ by store, give both files a store column."
            )
        return log


def _without_returns(bought: Table, notes: Notes) -> Table:
    if "quantity" not in bought:
        return bought
    returned = bought.numbers("quantity") <= 0
    if returned.all():
        bought.refuse(0, "quantity", "No row has a quantity above 0. Give purchases as positive.")
    notes.tally(returned, "Dropped returns and rows with a quantity of zero")
    return bought.take(~returned)


def _listed(
    bought: Table, place: Int[np.ndarray, "rows"], priced: Table, notes: Notes
) -> tuple[Table, Int[np.ndarray, "listed"]]:
    """The purchases of products that have a price row, and their places in the catalog."""
    listed = place >= 0
    _require_prices(listed, bought, priced)
    example = bought["product"].iloc[listed.argmin()]
    notes.tally(~listed, f"Dropped purchases of products without a price row, such as '{example}'")
    return bought.take(listed), place[listed]


def _moments(bought: Table, priced: Table) -> tuple[np.ndarray, np.ndarray]:
    """The times of both tables on one scale. If only one has zones, its clock times count."""
    times = [table.times("time") for table in (bought, priced)]
    if sum(getattr(time, "tz", None) is not None for time in times) == 1:
        times = [table.times("time", local=True) for table in (bought, priced)]
    return comparable(times[0], times[1], f"{bought.name} and {priced.name}")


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
    """Ids keep the type that they have in the purchases, if the prices hold them otherwise."""

    def typed(labels: pd.Index, like: Ids) -> pd.Index:
        if like.labels.dtype.kind != "i":
            return labels.astype("str")
        ids = Ids.of(labels.to_series(), from_text_file=True)
        return ids.labels[ids.codes]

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
            f"{1 - found.mean():.0%} of all purchases. Check that both files use the same ids for "
            "products and stores, and that the prices start no later than the purchases.",
        )


def _stores(bought: Table, priced: Table) -> tuple[np.ndarray, np.ndarray]:
    """Store numbers of both tables. Prices without a store hold in every store."""
    if "store" not in priced:
        return np.zeros(len(bought), dtype=int), np.zeros(len(priced), dtype=int)
    stores = priced.ids("store")
    store = bought.ids("store").within(stores.labels)
    return np.where(store < 0, len(stores.labels), store), stores.codes


def _trips(bought: Table, consumer: Ids) -> tuple[Int[np.ndarray, "rows"], pd.Index]:
    """A number that orders each consumer's trips, and the time at which each row's trip began."""
    time = bought.times("time")
    moment, distinct = time.factorize(sort=True)
    if "trip" not in bought:
        return moment, time
    label = bought.ids("trip").codes
    order = np.lexsort((moment, label, consumer.codes))
    if isinstance(time, pd.DatetimeIndex):
        # Trip ids may start anew each day, but the scanning of one basket may run past midnight.
        clock = bought.times("time", local=True)[order]
        pause = np.asarray(clock.diff() > pd.Timedelta(hours=1))
        later = changes(clock.normalize().asi8) & pause
    else:
        later = changes(moment[order])
    trip = np.empty_like(order)
    trip[order] = np.cumsum(changes(consumer.codes[order], label[order]) | later) - 1
    began = moment[first_rows(trip)]
    np.minimum.at(began, trip, moment)
    return ranks(began[trip], label), distinct[began[trip]]


def read_transactions(
    purchases: Source,
    prices: Source | None = None,
    *,
    columns: Mapping[str, str] | None = None,
    covariates: Sequence[str] = (),
    demographics: Source | None = None,
    attributes: Source | None = None,
    categorical: Sequence[str] = (),
    split: Split | str = "time",
    first_purchase: str = "none",
    seed: int = 0,
) -> Panel:
    """Read purchases and prices, each from a file or a DataFrame.

    Purchases have `consumer, time, category, product`, and prices `category, product, time,
    price`. A price holds from its time until the product's next row. `columns` maps these names
    to the tables' own, and `seed` fixes a random split. `demographics` has a row per `consumer`
    and `attributes` one per `product`. Their other columns are traits, and `categorical` names
    those whose numbers are codes. Whatever is dropped is counted in the panel's `notes`. Raises
    InputError on a table that cannot be used.
    """
    return Transactions(
        purchases=purchases,
        prices=prices,
        columns=dict(columns or {}),
        covariates=as_names(covariates),
        demographics=demographics,
        attributes=attributes,
        categorical=as_names(categorical),
        split=as_split(split),
        first_purchase=first_purchase,
    ).load(seed)
