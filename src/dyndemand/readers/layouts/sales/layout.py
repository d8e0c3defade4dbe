"""The `sales` layout: the steps from a table of units by store, product and week to a panel."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd

from dyndemand.errors import require
from dyndemand.panel import Catalog, Panel, Role
from dyndemand.panel.calendar import times_of
from dyndemand.panel.lookup import catalog_of
from dyndemand.panel.ragged import narrow, ranks, starts_of
from dyndemand.panel.sales import SalesRows, sales_panel
from dyndemand.panel.split import Split
from dyndemand.readers.layouts.categories import ALL, in_categories, with_categories
from dyndemand.readers.layouts.covariates import Regressor
from dyndemand.readers.layouts.experiments.layout import LayoutWithTests
from dyndemand.readers.layouts.promotions.support import Support
from dyndemand.readers.layouts.promotions.table import Promotions
from dyndemand.readers.layouts.receipts import descriptions
from dyndemand.readers.layouts.sales.grid import completed
from dyndemand.readers.layouts.sales.lines import Lines, lines_in, price_column
from dyndemand.readers.layouts.sales.listed import listed_lines
from dyndemand.readers.layouts.sales.options import Weekly
from dyndemand.readers.layouts.sales.rare import rare_among, with_rare_pooled
from dyndemand.readers.layouts.sales.repeated import copies
from dyndemand.readers.layouts.sales.split import Cuts, WeekSplit
from dyndemand.readers.layouts.sales.total_rows import without_total_rows
from dyndemand.readers.layouts.sales.weeks import Calendar, days_in, in_weeks
from dyndemand.readers.layouts.sales.wide import with_weeks_as_rows
from dyndemand.readers.notes import Notes
from dyndemand.readers.reconcile.far_dates import without_far_dates
from dyndemand.readers.screens.cards import Cards
from dyndemand.readers.screens.spelling import one_spelling
from dyndemand.readers.tables import Source, Table
from dyndemand.readers.tables.times.headers import is_about_time, is_year, names_the_end


class Axes(NamedTuple):
    """What the numbers of lines and rows stand for."""

    calendar: Calendar
    catalog: Catalog
    stores: pd.Index | None
    labels: pd.Index | None


class Read(NamedTuple):
    lines: Lines  # in weeks
    axes: Axes
    support: Support | None


@dataclass(frozen=True)
class StoreSales(LayoutWithTests):
    """The options of `data=sales`."""

    COLUMNS: ClassVar[tuple[str, ...]] = (
        *("time", "store", "category", "product", "units", "price", "revenue", "cost"),
        *("regular_price", "available", "description", "split", "start", "end"),
    )

    sales: Any = None  # a path or a DataFrame
    prices: Any = None
    promotions: Any = None
    only_categories: tuple[str, ...] = ()
    weekly: Weekly = field(default_factory=Weekly)
    split: WeekSplit = field(default_factory=WeekSplit)  # type: ignore[assignment]

    def __post_init__(self) -> None:
        if isinstance(self.split, Split):
            object.__setattr__(self, "split", WeekSplit.of(self.split))
        super().__post_init__()
        require(
            self.first_purchase == "none" and self.cards == Cards(),
            "Sales have no cards. Leave data.first_purchase and data.cards out.",
        )

    def load(self, seed: int, *, inherited: bool = False) -> Panel:
        require(self.sales is not None, "Name the file of sales: data.sales=FILE.")
        table = self.tidied(self.sales, "sales", "units", notes := Notes())
        require(
            "store" in table or self.demographics is None,
            f"data.demographics describe stores, and {table.name} has none. Name its column in "
            "data.columns.store, or leave the demographics out.",
        )
        read = self.lines(self.with_categories(table), notes)
        del table
        held_out = read.lines.held_out
        marked = np.zeros(len(read.lines.time), bool) if held_out is None else held_out
        cuts = self.split.cuts(read.lines.time, marked)
        if self.split.fold:
            notes.append(
                f"Fold {self.split.fold} ends with its validation weeks. The later ones, and with "
                "them the test weeks, are left out."
            )
        rows, axes = self.rows(read, cuts, notes), read.axes
        del read, held_out, marked  # the panel needs the memory
        panel = cuts.apply(panel_of(rows, axes))
        del rows
        on_shelves = list(notes.origins)
        panel = self.with_tables(panel, notes, inherited, whom="store")
        return self.accounted(with_rare_pooled(panel, self.rare), notes, on_shelves)

    def tidied(self, source: Source, what: str, measure: str, notes: Notes) -> Table:
        """With a row for each time. A single column that is about time is taken for that."""
        table = with_weeks_as_rows(self.table(source, what, notes), measure)
        timely = [header for header in table.frame if is_about_time(header) and not is_year(header)]
        if "time" not in table and len(timely) == 1:
            table = replace(table, renamed={**table.renamed, "time": timely[0]})
        if "time" not in table:
            table.refuse_missing("time")
        return table

    def with_categories(self, table: Table, products: Table | None = None) -> Table:
        """From the attributes, or else these `products`. Without any, all products are rivals."""
        if self.attributes is not None and "category" not in table:
            attributes = self.table(self.attributes, "attributes", Notes())
            products = attributes if "category" in attributes else products
        if "category" not in self.renamed and products is None:
            table = replace(table, renamed={**table.renamed, "category": ALL})
        return with_categories(table, products)

    def without(self, names: Collection[str]) -> Self:
        """Without these covariates and instruments."""
        covariates = (n for n in self.covariates if Regressor.named(n).covariate not in names)
        return replace(
            self,
            covariates=tuple(covariates),
            instruments=tuple(name for name in self.instruments if name not in names),
            columns={k: v for k, v in self.columns.items() if k in self.COLUMNS or k not in names},
        )

    def lines(self, table: Table, notes: Notes) -> Read:
        priced = None if self.prices is None else self.tidied(self.prices, "prices", "price", notes)
        table = self._screened(table, priced, notes)
        own, promotions = self, None
        if self.promotions is not None:
            # Its own header says whether a promotion's date ends the week.
            ends = names_the_end(self.renamed.get("time", ""))
            columns = {k: v for k, v in self.columns.items() if not (ends and k == "time")}
            promotions = Promotions.read(
                self.promotions, replace(self, columns=columns), table, notes
            )
            own = self.without(promotions.columns)
        listed = [] if priced is None else [name for name in own.shelf_columns if name in priced]
        catalog, place = catalog_of(table.ids("category"), table.ids("product"))
        again = catalog.products.duplicated()
        example = catalog.products[again.argmax()]
        notes.tally(again, f"Ids of products that another category has too, such as '{example}'")
        stores = table.ids("store").labels if "store" in table else None
        lines = lines_in(table, own.without(listed), place, days_in(table), notes)
        if "split" in table or self.split.method == "column":
            lines = replace(lines, held_out=1.0 * (self.roles(table, notes) == Role.TEST))
        lines = lines.take(~copies(table, lines, self.reconcile.repeats, notes))
        lines, calendar = in_weeks(table, lines, self.weekly, notes)
        if priced is not None:
            priced = in_categories(self.with_categories(priced, table), (), notes, "price rows")
            options = own.without(set(own.shelf_columns) - set(listed))
            rows = listed_lines(priced, options, lines, calendar, (catalog, stores), notes)
            lines = replace(lines, price=np.nan * lines.price, slack=None).joined(rows)
        support = None
        if promotions is not None:
            span = times_of(
                calendar.days(np.array([0, lines.time.max() + 1])) - [0, 1], calendar.like
            )
            support = promotions.support(catalog, stores, span, notes)
        labels = descriptions(table, place, len(catalog.products))
        return Read(lines, Axes(calendar, catalog, stores, labels), support)

    def _screened(self, table: Table, priced: Table | None, notes: Notes) -> Table:
        """Without the rows that are no sales of the wanted categories."""
        tables = [table] if priced is None else [table, priced]
        self.require_renamed(
            *tables, skip=("time", "category", "start", "end", *self.covariate_columns)
        )
        for column in ("product", "units"):
            if column not in table:
                table.refuse_missing(column)
        if priced is None and price_column(table) is None:
            table.refuse_missing(
                "price",
                " Or name what all units cost in data.columns.revenue, or a table of prices in "
                "data.prices.",
            )
        notes.lacking = ["store"] * ("store" not in table)
        if self.weekly.total_rows == "auto":
            table = without_total_rows(table, notes)
        table = in_categories(table, self.only_categories, notes, "lines")
        table = one_spelling(table, "product", notes, apart=("store", "time"))
        return without_far_dates(table, self.reconcile.far_dates, notes, "rows")

    def rows(self, read: Read, cuts: Cuts, notes: Notes) -> SalesRows:
        lines = read.lines.take(read.lines.time < cuts.end)
        if self.rare.action == "drop":
            units = np.fmax(lines.units, 0) * (lines.time < cuts.validation)
            sold = np.bincount(lines.product, units, len(read.axes.catalog.products))
            rare, note = rare_among(read.axes.catalog, sold, self.rare)
            if rare.any():
                notes.append(note)
                lines = lines.take(~rare[lines.product])
        rows = completed(lines, read.axes.catalog, self.weekly, self.instruments, notes)
        if read.support is not None:
            days = (read.axes.calendar.days(rows.week + n) for n in (0, 1))
            shares = read.support.mean(rows.product, rows.store, *days)
            rows.values.update(zip(read.support.names, shares, strict=True))
        return rows


def panel_of(rows: SalesRows, axes: Axes) -> Panel:
    """Without the stores, products and categories that have no row."""
    stores, products = (np.flatnonzero(np.bincount(each)) for each in (rows.store, rows.product))
    categories, sizes = np.unique(axes.catalog.category_of_product[products], return_counts=True)
    ids = axes.catalog.categories[categories], axes.catalog.products[products]
    panel = sales_panel(
        Catalog(*ids, starts_of(sizes)),
        None if axes.stores is None else axes.stores[stores],
        axes.calendar.times(np.arange(rows.week.max() + 1)),
        rows._replace(store=narrow(ranks(rows.store)), product=narrow(ranks(rows.product))),
        axes.calendar.weekday,
    )
    return panel if axes.labels is None else replace(panel, labels=axes.labels[products])


def read_sales(
    sales: Source,
    *,
    covariates: Sequence[str] = (),
    attributes: Source | None = None,
    demographics: Source | None = None,
    tests: Source | None = None,
    evidence: Source | None = None,
    split: Split | str = "time",
    columns: Mapping[str, str] | None = None,
    prices: Source | None = None,
    promotions: Source | None = None,
    instruments: Sequence[str] = (),
    only_categories: Sequence[str] = (),
    categorical: Sequence[str] = (),
    describe_by: Sequence[str] = (),
    weekly: Mapping[str, str] | None = None,
    rare: Mapping[str, Any] | None = None,
    reconcile: Mapping[str, str] | None = None,
    format: Mapping[str, Any] | None = None,
) -> Panel:
    """Read units by store, product and week or day, from tills without cards.

    A path names a CSV, Parquet, Excel or Stata file, a folder or a pattern.

    Parameters
    ----------
    sales : str, path or DataFrame
        Rows of `time, product, units`, and `price` or `revenue`. Optional are `store, category,
        cost, regular_price, available, description, split` and covariates. `time` is a day, a
        week's date or a week's number. The weeks may also be the columns.
    covariates : sequence of str, default ()
        Columns that enter utility, such as a display. Text gives a term for each level but the
        most common.
    attributes : str, path or DataFrame, optional
        A row for each `product`, and optionally its `category` and `description`. Its other columns
        are the products' traits.
    demographics : str, path or DataFrame, optional
        A row for each `store`. Its other columns are the stores' traits.
    tests : str, path or DataFrame, optional
        The plans of price tests, as `Planner.design_test` writes them: `store, category, product,
        start, end, kind`, and `price_factor` or `price`. `test` and `controls` are optional.
    evidence : str, path or DataFrame, optional
        What tests elsewhere showed of a lasting price: `category, elasticity, standard_error`,
        and a `product` unless the row is about all of the category's prices and units.
    split : Split or str, default "time"
        Which whole weeks are held out. "time" takes the last tenth of them, and at most 13.
        "column" follows the `split` column, and "none" trains on all. The shares of a `Split` are
        shares of the weeks.
    columns : mapping of str to str, optional
        The tables' own names for the columns above, as in `{"time": "week_ending"}`.
    prices : str, path or DataFrame, optional
        For sales without prices: rows of `time, product, price`, and optionally `store` and the
        other columns that go with a price. The weeks may be the columns here too.
    promotions : str, path or DataFrame, optional
        Displays and mailers, as for `read_transactions`.
    instruments : sequence of str, default ()
        Columns that enter no utility, such as "cost". "other_stores" needs no column: it is the
        product's mean price in the other stores.
    only_categories : sequence of str, default ()
        Read these categories alone.
    categorical : sequence of str, default ()
        The covariates and traits whose numbers are codes, such as a brand's id.
    describe_by : sequence of str, default ()
        Attributes that make up a product's description, where the tables have none.
    weekly : mapping, optional
        Overrules what the data suggest. `period` may be "day" or "week", `week_start` a day such as
        "thursday", and `dated_by` "first_day" or "last_day". `missing_rows` may be "zero" or
        "not_stocked", `missing_prices` "regular" or "drop", and `returns` "net" (the default) or
        "ignore". `partial_weeks`, `zero_runs`, `rounding` and `total_rows` may be "keep".
    rare : mapping, optional
        As for `read_transactions`, where `min_purchases` counts the units of the training weeks.
    reconcile : mapping, optional
        `far_dates` may be "drop" or "keep", and `repeats` "across_files", "all" or "keep".
    format : mapping, optional
        How files are written, as for `read_transactions`.

    Returns
    -------
    Panel
        Its consumers are the stores, and each of its purchases is a product's units in one store
        and week. Its `notes` count whatever was dropped or imputed.

    Raises
    ------
    InputError
        If a table or an option cannot be used. The message names the place and a remedy.

    Examples
    --------
    >>> import dyndemand as dd
    >>> import pandas as pd
    >>> sales = pd.DataFrame(
    ...     {
    ...         "time": ["2024-03-04", "2024-03-04", "2024-03-11", "2024-03-11"],
    ...         "product": ["a", "b", "a", "b"],
    ...         "units": [30, 12, 55, 9],
    ...         "price": [2.0, 2.5, 1.5, 2.5],
    ...     }
    ... )
    >>> dd.read_sales(sales, split="none").counts()["train"]
    4
    """
    given: dict[str, Any] = {
        "sales": sales,
        "prices": prices,
        "promotions": promotions,
        "tests": tests,
        "evidence": evidence,
        "covariates": covariates,
        "attributes": attributes,
        "demographics": demographics,
        "split": WeekSplit(split) if isinstance(split, str) else split,
        "columns": columns,
        "instruments": instruments,
        "only_categories": only_categories,
        "categorical": categorical,
        "describe_by": describe_by,
        "weekly": weekly,
        "rare": rare,
        "reconcile": reconcile,
        "format": format,
    }
    return StoreSales.of({}, **given).read(seed=0)
