"""The `transactions` layout: a table of purchases, and a table of prices if there is one."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, ClassVar, Unpack

import numpy as np
from jaxtyping import Int

from dyndemand.errors import require
from dyndemand.panel import Catalog, Panel, Purchases, Role, Shelves
from dyndemand.panel.lookup import catalog_of
from dyndemand.panel.shopping import Shopping
from dyndemand.readers.layouts.options import (
    MissingInstrument,
    Notes,
    history_unless,
    one_per_product_and_trip,
)
from dyndemand.readers.layouts.paid_shelves import PaidShelves, Sales
from dyndemand.readers.layouts.pipeline import FileLayout, Keywords
from dyndemand.readers.layouts.price_table import listed_shelves
from dyndemand.readers.layouts.receipts import (
    paid_column,
    paid_in,
    trips_of,
    unit_prices,
    without_returns,
)
from dyndemand.readers.layouts.trip_table import BuyingTrips, dropped
from dyndemand.readers.tables import Source, Table


@dataclass(frozen=True)
class Transactions(FileLayout):
    """The options of `data=transactions`."""

    COLUMNS: ClassVar[tuple[str, ...]] = (
        *("consumer", "time", "category", "product", "store", "trip", "price", "spend", "quantity"),
        *("split", "available", "description"),
    )

    purchases: Any = None  # a path or a DataFrame
    prices: Any = None
    trips: Any = None
    shelves: PaidShelves = field(default_factory=PaidShelves)

    def unsplit(self, notes: Notes) -> Panel:
        require(self.purchases is not None, "Name the purchases file: data.purchases=FILE.")
        self._require_price_file()
        bought = self.table(self.purchases, "purchases", notes)
        priced = [] if self.prices is None else [self.table(self.prices, "prices", notes)]
        self.require_renamed(bought, *priced)
        if priced and (column := paid_column(bought)):
            notes.append(
                f"The purchases' {column} column only marks refunds and free items: the price "
                "table gives prices."
            )
        kept, log = without_returns(bought, notes), None
        gone, bought = [dropped(bought, kept)] if priced else [], kept
        if priced:
            kept, catalog, place, shelves, shelf, log, scale = listed_shelves(
                bought, priced[0], self, notes
            )
            gone, bought = [*gone, dropped(bought, kept)], kept
        else:
            catalog, place = catalog_of(bought.ids("category"), bought.ids("product"))
            shelves, shelf = self._paid_shelves(bought, catalog, place, notes)

        category = catalog.category_of_product[place]
        choice = place - catalog.start[category]
        offered = shelves.available[shelves.start[shelf] + choice]
        role = history_unless(offered, self.roles(bought, notes), notes)
        free = offered & (paid_in(bought) == 0)
        free[free] = shelves.values[0, shelves.start[shelf[free]] + choice[free]] > 0
        notes.tally(free, "Free items, used only as history")
        role[free] = Role.HISTORY

        consumer, (trip, time) = bought.ids("consumer"), trips_of(bought)
        shopping = None
        if log is not None:
            buying = BuyingTrips.of(bought, trip, time, scale)
            shopping = Shopping(catalog, log, partial(buying.with_dropped, *gone), complete=False)
            if self.trips is not None:
                trips = buying.among(self.table(self.trips, "trips", notes), notes)
                notes.append(f"Shopping trips: {len(trips):,}.")
                shopping = Shopping(catalog, log, trips, complete=True)
        del bought, kept, priced  # sorting needs the memory
        purchases = Purchases(consumer.codes, category, trip, shelf, choice, role, time)
        purchases = one_per_product_and_trip(purchases, notes)
        return Panel(consumer.labels, catalog, shelves, purchases, shopping=shopping)

    def _require_price_file(self) -> None:
        """Where and when a price was paid depends on what was bought."""
        require(
            self.prices is not None or self.trips is None,
            "data.trips needs the prices on trips without a purchase, which receipts do not show. "
            "Name the price file: data.prices=FILE.",
        )
        if self.prices is None and self.instruments:
            raise MissingInstrument(
                "Instruments need a price for every product on offer, and receipts show only what "
                "was bought. Name the price file: data.prices=FILE."
            )

    def _paid_shelves(
        self, bought: Table, catalog: Catalog, place: Int[np.ndarray, "rows"], notes: Notes
    ) -> tuple[Shelves, Int[np.ndarray, "rows"]]:
        price = unit_prices(bought)
        notes.tally(np.isnan(price), "Purchases that do not show their price")
        shown = price > 0
        terms = self.covariates_in(bought, shown)
        sales = Sales(
            consumer=bought.ids("consumer").codes,
            store=bought.ids("store").codes if "store" in bought else np.zeros_like(place),
            period=self.shelves.periods(bought.times("time", local=True)),
            product=place,
            values=np.stack([np.nan_to_num(price), *terms.values()]),
        )
        shelves, shelf = self.shelves.build(catalog, sales, ("price", *terms), notes)
        cell = shelves.start[shelf] + place - catalog.start[catalog.category_of_product[place]]
        compared = shown & shelves.available[cell]
        require(
            compared.any(),
            f"In {bought.name}, no purchase has its price shown by other consumers, and the "
            "buyer's own would give the choice away. Name a price file: data.prices=FILE.",
        )
        alike = np.isclose(price, shelves.values[0, cell], rtol=0.01)[compared].mean()
        notes.append(f"Purchases that paid within 1% of their shelf's price: {alike:.1%}.")
        return shelves, shelf


def read_transactions(
    purchases: Source,
    prices: Source | None = None,
    *,
    trips: Source | None = None,
    shelves: Mapping[str, Any] | None = None,
    seed: int = 0,
    **options: Unpack[Keywords],
) -> Panel:
    """Read purchases and prices, each from files or a DataFrame.

    Purchases have `consumer, time, category, product`, and prices `category, product, time,
    price`. A price holds from its time until the product's next row. Without `prices`, shelves are
    built from the purchases' `price`, or their `spend` and `quantity`, as `shelves` says.
    For incidence, `trips` lists every shopping trip, as `consumer, time`. `instruments` names
    columns of the prices that enter no utility, or `other_stores`.

    `columns` maps these names to the tables' own, and `seed` fixes a random split. `demographics`
    has a row per `consumer` and `attributes` one per `product`. Their other columns are traits.
    `categorical` names the traits and `covariates` whose numbers are codes. `format` and `rare`
    take the keys of `data.format` and `data.rare`, as in `format={"time": "day_first"}`. Whatever
    is dropped is counted in the panel's `notes`. Raises InputError on a table that cannot be used.
    """
    files = {"purchases": purchases, "prices": prices, "trips": trips}
    return Transactions.of(options, **files, shelves=shelves).load(seed)
