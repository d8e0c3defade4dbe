"""The `transactions` layout: a table of purchases, and a table of prices if there is one."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, ClassVar, Self, Unpack

import numpy as np

from dyndemand.errors import require, require_one_of
from dyndemand.panel import Panel, Purchases, Role
from dyndemand.panel.lookup import catalog_of
from dyndemand.panel.ragged import narrow
from dyndemand.panel.shopping import Shopping
from dyndemand.panel.split import with_validation
from dyndemand.panel.team import ALONE, Team
from dyndemand.readers.layouts.categories import in_categories, with_categories
from dyndemand.readers.layouts.experiments.layout import LayoutWithTests
from dyndemand.readers.layouts.offers import with_offers
from dyndemand.readers.layouts.options import (
    MissingInstrument,
    history_unless,
    one_per_product_and_trip,
)
from dyndemand.readers.layouts.paid.shelves import PaidPrices, PaidShelves, Sales, folds_of
from dyndemand.readers.layouts.pipeline import Keywords
from dyndemand.readers.layouts.price_table import Scale, Shelved, listed_shelves
from dyndemand.readers.layouts.promotions.table import Promotions
from dyndemand.readers.layouts.receipts import (
    consumers_of,
    descriptions,
    lines_before,
    lines_of,
    paid_column,
    paid_in,
    trips_of,
    undiscounted_prices,
    unit_prices,
    units_in,
    with_units,
    without_returns,
)
from dyndemand.readers.layouts.sales.layout import StoreSales
from dyndemand.readers.layouts.sales.lines import price_column
from dyndemand.readers.layouts.sales.options import Weekly
from dyndemand.readers.layouts.sales.split import WeekSplit
from dyndemand.readers.layouts.totals.lending import prices_of, promotions_of, why_not_their_prices
from dyndemand.readers.layouts.totals.table import Totals
from dyndemand.readers.layouts.trip_table import BuyingTrips, dropped
from dyndemand.readers.notes import Notes
from dyndemand.readers.reconcile.steps import reconciled_lines, reconciled_receipts
from dyndemand.readers.screens.spelling import one_spelling
from dyndemand.readers.tables import Source, Table


@dataclass(frozen=True)
class Transactions(LayoutWithTests):
    """The options of `data=transactions`."""

    COLUMNS: ClassVar[tuple[str, ...]] = (
        *("consumer", "time", "category", "product", "store", "trip", "price", "spend", "quantity"),
        *("split", "available", "description", "line_discount", "regular_price", "start", "end"),
        "valid_to",
    )

    purchases: Any = None  # a path or a DataFrame
    prices: Any = None
    trips: Any = None
    shelves: PaidShelves = field(default_factory=PaidShelves)
    only_categories: tuple[str, ...] = ()
    promotions: Any = None
    offers: Any = None
    totals: Any = None
    totals_columns: dict[str, str | None] = field(default_factory=dict)
    totals_prices: str = "auto"
    weekly: Weekly = field(default_factory=Weekly)

    def __post_init__(self) -> None:
        super().__post_init__()
        require_one_of("data.totals_prices", self.totals_prices, ("auto", "use", "ignore"))
        for name in self.totals_columns:
            known = (*StoreSales.COLUMNS, *self.shelf_columns)
            require_one_of("A key of data.totals_columns", name, known)

    def load(self, seed: int, *, inherited: bool = False) -> Panel:
        if self.totals is None:
            panel = super().load(seed, inherited=inherited)
            if self.offers is None:
                return panel
            return with_offers(panel, self.offers, self, priced=self.prices is not None)
        require(self.purchases is not None, "Name the purchases file: data.purchases=FILE.")
        what = "purchases" if self.prices is None else "prices"
        (shelves,) = self._with_categories(self.table(getattr(self, what), what, Notes()))
        promotions = None
        if self.promotions is not None:
            promotions = self.table(self.promotions, "promotions", Notes())
        totals = Totals.of(self._of_totals(), self.renamed, shelves, promotions)
        cards = self._with_shelves_of(
            totals, with_units(shelves) if self.prices is None else shelves, promotions
        )
        del shelves, promotions
        return totals.beside(replace(cards, totals=None).load(seed, inherited=inherited))

    def _of_totals(self) -> StoreSales:
        return StoreSales(
            sales=self.totals,
            tests=self.tests,
            evidence=self.evidence,
            promotions=self.promotions,
            columns={k: v for k, v in self.totals_columns.items() if v},
            covariates=self.covariates,
            instruments=self.instruments,
            attributes=self.attributes,
            categorical=self.categorical,
            describe_by=self.describe_by,
            format=self.format,
            reconcile=self.reconcile,
            weekly=self.weekly,
            split=WeekSplit("none"),
        )

    def _with_shelves_of(self, totals: Totals, shelves: Table, promotions: Table | None) -> Self:
        """With the totals' prices if there is no price file, and with covariates that only they
        have. `shelves` is the table that the cards would take both from."""
        own = [n for n in self.covariate_columns if promotions is None or n not in promotions]
        lent = [name for name in own if name not in shelves and name in totals.table]
        wants_prices = self.prices is None and self.totals_prices != "ignore"
        if not (wants_prices or lent):
            return self
        whole, why = totals.whole(), None
        if wants_prices and self.totals_prices == "auto":
            bought = in_categories(shelves, self.only_categories, Notes(), "lines")
            why = why_not_their_prices(whole, bought, price_column(totals.table) == "revenue")
        if lacking := [name for name in own if name not in totals.table]:
            why = f"they lack the covariate {lacking[0]}"
        if wants_prices and why is None:
            totals.notes.append(
                "Their prices are the cards' shelf prices too (data.totals_prices)."
            )
            given = (*own, *self.instruments)
            columns = {k: v for k, v in self.columns.items() if k not in given}
            return replace(self, prices=prices_of(whole), columns=columns)
        if wants_prices:
            totals.notes.append(f"Their prices are not taken for the cards' shelves, as {why}.")
        if not lent or promotions is not None:
            return self
        columns = {k: v for k, v in self.columns.items() if k not in lent}
        coded = (*self.categorical, *(name for name in lent if name not in whole.covariates))
        support = promotions_of(whole, lent)
        return replace(self, promotions=support, columns=columns, categorical=coded)

    def load_share(self, seed: int, team: Team) -> Panel:
        """With only the purchases of this process's consumers. It needs a price file."""
        return self._finished(self.unsplit(notes := Notes(), team), notes, seed)

    def fold(self, notes: Notes) -> Panel:
        """Prices are built from all lines, or held against them. So the file is read again."""
        if self.split.per_consumer:
            require(
                self.prices is not None,
                "Without a price file, one consumer's test purchases would show the prices of "
                "another's fold. Set data.split.per_consumer=false, or name one: data.prices=FILE.",
            )
            return super().fold(notes)
        panel = self.unsplit(Notes())
        validation, later = self.split.window(panel, self.first_purchase)
        time = panel.purchases.time
        panel = self.unsplit(notes, before=time[later].min() if later.any() else None)
        return with_validation(panel, np.asarray(panel.purchases.time >= time[validation].min()))

    def unsplit(self, notes: Notes, team: Team = ALONE, before: Any = None) -> Panel:
        """With a time as `before`, the lines from then on are not read."""
        require(self.purchases is not None, "Name the purchases file: data.purchases=FILE.")
        self._require_price_file()
        bought = self.table(self.purchases, "purchases", notes, team)
        if before is not None:
            bought = lines_before(bought, before)
        priced = [] if self.prices is None else [self.table(self.prices, "prices", notes)]
        bought, *priced = self._with_categories(with_units(bought), *priced)
        promotions, own, elsewhere = None, self, ("category", "quantity", "start", "end")
        if self.promotions is not None:
            promotions = Promotions.read(self.promotions, self, bought, notes)
            own = promotions.other_options(self)
        own.require_renamed(bought, *priced, skip=elsewhere)
        wanted = ["quantity"] + ["store"] * (not priced and not self.shelves.pool_stores)
        notes.lacking = [column for column in wanted if column not in bought]
        bought, cards = self.cards.screened(bought, notes, "lines")
        kept = in_categories(bought, self.only_categories, notes, "lines")
        gone = [dropped(bought, kept)]
        bought = reconciled_lines(kept, bought, paid_in, self.reconcile, notes)
        if priced:
            priced = [in_categories(priced[0], self.only_categories, notes, "price rows")]
            priced = [one_spelling(priced[0], "product", notes, apart=("store", "time"))]
        else:
            bought = one_spelling(bought, "product", notes)
        if priced and (column := paid_column(bought)):
            notes.append(
                f"The purchases' {column} column only marks refunds and free items: the price "
                "table gives prices."
            )
        kept, standing = without_returns(bought, notes)
        gone, bought = [*gone, dropped(bought, kept)], kept
        if priced:
            found = listed_shelves(bought, priced[0], own, notes, promotions)
        else:
            found = own._paid(bought, notes, promotions)
        gone, bought = [*gone, dropped(bought, found.bought)], found.bought
        catalog, place, shelves, shelf = (
            found.catalog,
            found.place,
            found.shelves,
            narrow(found.shelf),
        )

        category = narrow(catalog.category_of_product)[place]
        choice = narrow(place - catalog.start[category])
        offered = shelves.available[shelves.start[shelf] + choice]
        role = history_unless(offered, self.roles(bought, notes), notes, team)
        free = offered & (paid_in(bought) == 0)
        free[free] = shelves.values[0, shelves.start[shelf[free]] + choice[free]] > 0
        if found.reading.in_offer is not None:
            free &= ~found.reading.in_offer
        notes.tally(free, "Free items, used only as history", team)
        role[free] = Role.HISTORY

        consumer, (trip, time) = consumers_of(bought), trips_of(bought)
        buying = BuyingTrips.of(bought, trip, time, found.scale)
        shopping = Shopping(catalog, found.prices, partial(buying.with_dropped, *gone), False)
        if self.trips is not None:
            listed = cards.known(self.table(self.trips, "trips", notes), notes, "trips")
            trips = buying.among(listed, notes)
            notes.append(f"Shopping trips: {len(trips):,}.")
            shopping = Shopping(catalog, found.prices, trips, True, (), buying.of_visitors(listed))
            del listed
        about: dict[str, Any] = {
            "stores": found.scale.stores,
            "imputed": found.imputed,
            "team": team,
            "partial_from": found.partial_from,
            "labels": descriptions(bought, place, len(catalog.products)),
        }
        units = units_in(bought, standing, found.reading.per_unit)
        del bought, kept, priced, found  # sorting needs the memory
        purchases = Purchases(consumer.codes, category, trip, shelf, choice, role, time, units)
        del category, trip, shelf, choice, role, time, units, place, offered, free
        purchases = one_per_product_and_trip(purchases, notes, team)
        return Panel(consumer.labels, catalog, shelves, purchases, shopping=shopping, **about)

    def _with_categories(self, *tables: Table) -> list[Table]:
        needed = self.attributes is not None and not all("category" in each for each in tables)
        products = self.table(self.attributes, "attributes", Notes()) if needed else None
        return [with_categories(each, products) for each in tables]

    def _require_price_file(self) -> None:
        if self.prices is None and self.instruments:
            raise MissingInstrument(
                "Instruments need a price for every product on offer, and receipts show only what "
                "was bought. Name the price file: data.prices=FILE."
            )

    def _paid(self, bought: Table, notes: Notes, promotions: Promotions | None) -> Shelved:
        catalog, place = catalog_of(bought.ids("category"), bought.ids("product"))
        price = unit_prices(bought)
        notes.tally(np.isnan(price), "Purchases that do not show their price")
        shown = price > 0
        terms, consumer = self.covariates_in(bought, shown), bought.ids("consumer")
        by_store = "store" in bought and not self.shelves.pool_stores
        scale = Scale(bought.ids("store").labels if by_store else None, local=False)
        fold, time = folds_of(len(consumer.labels)), bought.times("time", local=True)
        store, period = scale.store_of(bought).astype(np.int32), self.shelves.began(time)
        lines = lines_of(bought, catalog, place, store, time, price)
        price, reading = reconciled_receipts(lines, period, self.reconcile, notes)
        sales = Sales(
            fold=fold[consumer.codes],
            store=store,
            period=period,
            product=place.astype(np.int32),
            values=np.stack([np.nan_to_num(price), *terms.values()]),
        )
        support = promotions.support(catalog, scale.stores, time, notes) if promotions else None
        prices = PaidPrices(self.shelves, sales, ("price", *terms), fold, time[:0], support)
        shelves, shelf, imputed = prices.at_sales(catalog, notes)
        full, regular = undiscounted_prices(bought), self.regular_in(bought, sales.values[0])
        shelves = replace(
            shelves,
            shown=prices.shown(catalog, shelves, shelf, sales.values[0] if full is None else full),
            regular=None if regular is None else prices.shown(catalog, shelves, shelf, regular),
        )
        cell = shelves.start[shelf] + place - catalog.start[catalog.category_of_product[place]]
        compared = shown & shelves.available[cell]
        require(
            compared.any(),
            f"In {bought.name}, no purchase has its price shown by other consumers, and the "
            "buyer's own would give the choice away. Name a price file: data.prices=FILE.",
        )
        alike = np.isclose(price, shelves.values[0, cell], rtol=0.01)[compared].mean()
        notes.append(f"Purchases that paid within 1% of their shelf's price: {alike:.1%}.")
        partial_from = self.shelves.partial_from(time)
        found = shelves, shelf, prices, scale, partial_from, reading, imputed
        return Shelved(bought, catalog, place, *found)


def read_transactions(
    purchases: Source,
    prices: Source | None = None,
    *,
    trips: Source | None = None,
    promotions: Source | None = None,
    offers: Source | None = None,
    totals: Source | None = None,
    totals_columns: Mapping[str, str] | None = None,
    totals_prices: str = "auto",
    weekly: Mapping[str, str] | None = None,
    tests: Source | None = None,
    evidence: Source | None = None,
    shelves: Mapping[str, Any] | None = None,
    only_categories: Sequence[str] = (),
    seed: int = 0,
    **options: Unpack[Keywords],
) -> Panel:
    """Read a table of purchases, and a table of prices if there is one.

    A path names a CSV, Parquet, Excel or Stata file, a folder or a pattern. Prices may be in any
    one currency, and price coefficients are per unit of it.

    Parameters
    ----------
    purchases : str, path or DataFrame
        A row for each product bought, with `consumer, time, category, product`, and optionally
        `store, trip, quantity, price, spend, regular_price, split`. `price` and `regular_price` are
        for one unit, and `spend` for the line. `quantity` may be a count or a weight.
    prices : str, path or DataFrame, optional
        Rows of `category, product, time, price`, and optionally `store, available, regular_price,
        valid_to`. A price holds from its time until its end, or else the product's next row.
        Without this table, shelves are built from the purchases' `price`, or from their `spend`
        and `quantity`.
    trips : str, path or DataFrame, optional
        Every shopping trip, as `consumer, time`, and optionally `store, trip`. It is for category
        incidence.
    promotions : str, path or DataFrame, optional
        Rows of `product`, a `time` (a week or a date) or `start` and `end`, optionally `store`, and
        columns such as `display` and `mailer`, which become covariates. Without a row, they are 0.
    offers : str, path or DataFrame, optional
        Every personal offer, used or not: `consumer, category, product, start, end`, a
        `price_factor` or a `price`, and optionally a `store`. A column `group` marks each row as
        `offer`, `control` or `none`, as in a list from `Fit.target`.
    totals : str, path or DataFrame, optional
        The sales to everyone, card holders included, in the layout of `read_sales`. They become
        the panel's `totals`, with the same products, pools and held-out period.
    totals_columns : mapping of str to str, optional
        The totals' own names for their columns, where those differ from the receipts'.
    totals_prices : {"auto", "use", "ignore"}, default "auto"
        Whether the totals give the shelves' prices where there is no table of `prices`. With
        "auto" they do if they cover the purchases and agree with what those paid.
    weekly : mapping, optional
        How the totals are read, as for `read_sales`.
    tests : str, path or DataFrame, optional
        The plans of price tests, as `Planner.design_test` writes them: `store, category, product,
        start, end, kind`, and `price_factor` or `price`. `test` and `controls` are optional.
    evidence : str, path or DataFrame, optional
        What tests elsewhere showed of a lasting price: `category, elasticity, standard_error`,
        and a `product` unless the row is about all of the category's prices and units.
    shelves : mapping, optional
        How shelves are built without `prices`. `period` is how long a price holds: "day", "week"
        (the default for dates), "month", or a number of days or of the times' units (by default 1
        if times are numbers). `week_start` (default "monday") is the day on which prices change.
        With `impute` false (default true), a shelf holds only the products whose price was seen in
        its store and period. With `pool_stores` true (default false), all stores share one shelf.
    only_categories : sequence of str, default ()
        Read these categories alone. The other lines still show when consumers shopped.
    seed : int, default 0
        Fixes a random split.
    columns : mapping of str to str, optional
        The tables' own names for the columns above, as in `{"consumer": "card"}`.
    covariates : sequence of str, default ()
        Columns that enter utility: of `promotions` and `prices`, or without `prices` of
        `purchases`. Outside `promotions`, text gives a term for each level but the most common.
    instruments : sequence of str, default ()
        Columns of `prices` that enter no utility. "other_stores" needs no column: it is the
        product's mean price in the other stores.
    demographics : str, path or DataFrame, optional
        A row for each `consumer`. Its other columns are the consumers' traits.
    attributes : str, path or DataFrame, optional
        A row for each `product`, and optionally its `category` and `description`. Its other columns
        are the products' traits.
    categorical : sequence of str, default ()
        The covariates and traits whose numbers are codes, such as a brand's id.
    split : Split or str, default "time"
        Which purchases are held out: a `Split`, or the name of its method. By default it is the
        last fifth of the purchases.
    first_purchase : {"none", "drop"}, default "none"
        A consumer's first trip in a category has no history. "none" keeps it, and "drop" uses it
        only as history for later trips.
    format : mapping, optional
        How files are written, as in `{"time": "day_first"}`. The keys `encoding`, `separator`,
        `decimal`, `time` and `sheet` are inferred by default. `max_unpacked_gb` (default 2) is the
        most that one table's packed files may unpack to, in GB.
    rare : mapping, optional
        Products with fewer than `min_purchases` training purchases (default 0) are rare. `action`
        is "pool" (the default) to offer those of a category as one, or "drop" to take them off the
        shelves. So are those beyond a category's `most_products` best sellers. `by` makes several
        pools, by "price" and by attributes, as in `["brand", "price"]`.
    describe_by : sequence of str, default ()
        Attributes that make up a product's description, where the tables have none.
    cards : mapping, optional
        Rows are dropped and counted if their consumer is empty, a word such as NULL, or a house
        card such as 0. `anonymous` lists further such ids, and `real` those that are to be kept.
    reconcile : mapping, optional
        Settles what the inputs leave open when they are held against each other. Each key is
        "auto" by default. `units` may be "quantities" or "prices", to convert that side, or "keep".
        `price_dates` may be "last_day", a number of days to add, or "keep". `price_ends` may be
        "inclusive", "exclusive" or "ignore". `free_units` may be "keep". `far_dates` may be "drop"
        or "keep". `repeats` may be "across_files", "all" or "keep".

    Returns
    -------
    Panel
        The purchases and their shelves. Its `notes` count whatever was dropped or imputed.

    Raises
    ------
    InputError
        If a table or an option cannot be used. The message names the place and a remedy.

    Examples
    --------
    >>> import dyndemand as dd
    >>> import pandas as pd
    >>> purchases = pd.DataFrame(
    ...     {"consumer": [1, 1, 2, 2], "time": [1, 2, 1, 2], "product": ["a", "b", "b", "b"]}
    ... ).assign(category="milk")
    >>> prices = pd.DataFrame(
    ...     {"product": ["a", "b", "b"], "time": [1, 1, 2], "price": [1.0, 1.2, 0.9]}
    ... ).assign(category="milk")
    >>> dd.read_transactions(purchases, prices, split="none")
    Panel(consumers=2, categories=1, products=2, train=4, test=0)
    """
    files = {"purchases": purchases, "prices": prices, "trips": trips, "promotions": promotions}
    own = {"shelves": shelves, "only_categories": only_categories, "weekly": weekly}
    of_totals = {"totals": totals, "totals_columns": totals_columns, "totals_prices": totals_prices}
    tested = {"tests": tests, "evidence": evidence}
    return Transactions.of(options, **files, offers=offers, **own, **of_totals, **tested).read(seed)
