"""The tables of costs and of owners. Every cost is held against its product's regular price."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int, Shaped

from dyndemand.errors import require, require_one_of
from dyndemand.panel import Panel
from dyndemand.panel.diagnosis.price_lists import regular_prices
from dyndemand.panel.ids import as_text, loosely
from dyndemand.panel.ragged import repeats
from dyndemand.readers.dialect import Dialect
from dyndemand.readers.product_rows import days_in, filled_in, optional_numbers, read_rows
from dyndemand.readers.tables import Source, Table

_COST = ("cost", "checked")
_FOR_OPTIMA = (*_COST, "owner", "lower", "upper", "fixed")
_ONE_COST = dict.fromkeys(
    ("start", "end"), "Give the day from which a cost holds in a column time."
)

# Costs as multiples of the regular price. Beyond the outer two, the unit is taken to be wrong.
_FAR_BELOW, _LOW, _FAR_ABOVE = 0.02, 0.1, 4.0
_MOSTLY_ABOVE = 1.5  # a loss leader may cost so much, but not most of a category
_USUAL = 0.4, 1.0  # a retailer's median. In cents, that is more than a case of 48 would give.
_LIKE_MARGINS = 1 / 3
_FEWEST = 3  # products, to show a pattern
_CENTS = 100

_IF_HIGH = "in cents, for a case, per kilo, in another currency, or a margin in percent"
_IF_LOW = "in a larger unit of money than the prices, for a part of the pack, or a margin"
_REMEDY = (
    "Write the cost of one unit as it is sold, in the unit of prices. If it is right, write 1 in a "
    "column checked."
)

Owners = Shaped[np.ndarray, "products"]  # names, and "" for a product without a row


class Costs(NamedTuple):
    """For each product of the catalog."""

    owner: str | None  # whose prices are set, if the table names owners
    listed: Bool[np.ndarray, "products"]  # has a row
    owned: Bool[np.ndarray, "products"]
    cost: Float[np.ndarray, "products"]  # 0 unless owned
    lower: Float[np.ndarray, "products"]  # NaN unless given
    upper: Float[np.ndarray, "products"]
    fixed: Bool[np.ndarray, "products"]
    notes: list[str]


class Ownership(NamedTuple):
    """For each product of the catalog."""

    owners: Owners
    fixed: Bool[np.ndarray, "products"]
    cost: Float[np.ndarray, "products"]  # NaN unless given
    notes: list[str]


class CostRows(NamedTuple):
    """In order of their days."""

    product: Int[np.ndarray, "rows"]
    day: Float[np.ndarray, "rows"]  # from which it holds
    cost: Float[np.ndarray, "rows"]
    doubts: list[str]  # of the costs against the prices
    notes: list[str]


def read_cost_rows(source: Source, panel: Panel, dialect: Dialect) -> CostRows:
    """For a forecast, whose costs may change with `time`. The costs of `optimize` will do."""
    table, product = read_rows(
        source, "costs", panel, dialect, (*_COST, "time"), _ONE_COST, whole_range=True
    )
    day = days_in(table, "time", panel, -np.inf)
    first = ~repeats(product, pd.factorize(day)[0])
    table.check("product", first, "An earlier row has this product and time. Keep one of them.")
    cost, doubts = _reconciled(table, product, panel)
    order = np.argsort(day, kind="stable")
    return CostRows(product[order], day[order], cost[order], doubts, table.origin.remarks())


def read_costs(source: Source, panel: Panel, dialect: Dialect, owner: object = None) -> Costs:
    """Of other owners' rows only the ids are read. Raises InputError on an unusable row."""
    table, product = _read(source, "costs", panel, dialect, _FOR_OPTIMA)
    name, own = _own_rows(table, owner)
    table, places = table.take(own), product[own]

    def in_catalog(values: np.ndarray, otherwise: float) -> np.ndarray:
        full = np.full(len(panel.catalog.products), otherwise, values.dtype)
        full[places] = values
        return full

    cost, doubts = _reconciled(table, places, panel)
    lower, upper = _bound(table, "lower"), _bound(table, "upper")
    table.check("upper", ~(lower > upper), "It lies below lower. Swap or correct them.")
    every = np.arange(len(panel.catalog.products))
    return Costs(
        owner=name,
        listed=np.isin(every, product),
        owned=np.isin(every, places),
        cost=in_catalog(cost, 0),
        lower=in_catalog(lower, np.nan),
        upper=in_catalog(upper, np.nan),
        fixed=in_catalog(_marked(table, "fixed"), False),
        notes=[*doubts, *table.origin.remarks()],
    )


def costs_in(table: Table) -> Float[np.ndarray, "rows"]:
    _require_column(table, "cost")
    cost = table.numbers("cost", remedy="Write the cost of one unit, in the unit of prices.")
    table.check("cost", cost >= 0, "A cost cannot be negative. Correct the row.")
    return cost


def read_owners(
    source: Source, panel: Panel, dialect: Dialect, also: tuple[str, ...] = (), what: str = "owners"
) -> Ownership:
    """`also` names those of `fixed` and `cost` that have a use. A table of costs will do."""
    columns = "owner", *also, *(["checked"] if "cost" in also else [])
    table, product = _read(source, what, panel, dialect, columns)
    _require_column(table, "owner")
    count = len(panel.catalog.products)
    owners, fixed, cost = np.full(count, "", object), np.zeros(count, bool), np.full(count, np.nan)
    owners[product] = _names(table)
    if "fixed" in also:
        fixed[product] = _marked(table, "fixed")
    doubts: list[str] = []
    if "cost" in also and (given := filled_in(table, "cost")).any():
        cost[product[given]], doubts = _reconciled(table.take(given), product[given], panel)
    return Ownership(owners, fixed, cost, [*doubts, *table.origin.remarks()])


def spelled_like(names: Owners, known: Owners) -> Owners:
    """ACME is the owner that was first written Acme."""
    both = pd.Index([*known, *names], dtype="str")
    return both.to_series().groupby(loosely(both)).transform("first").to_numpy(object)[len(known) :]


def _reconciled(
    table: Table, product: Int[np.ndarray, "rows"], panel: Panel
) -> tuple[Float[np.ndarray, "rows"], list[str]]:
    """The costs in the unit of prices, and reasons to doubt them. Every cost passes through here.

    Raises InputError if some cannot be in that unit, and it is not clear in which they are.
    """
    cost, price = costs_in(table), _usual_prices(panel)[product]
    checked = _marked(table, "checked")
    judged = ~checked & (price > 0)
    pairs = _CostsAndPrices(table.take(judged), panel, product[judged], cost[judged], price[judged])
    doubts = []
    # A checked row shows that the unit is right, and bounds might be in either.
    is_uniform = not (checked | filled_in(table, "lower") | filled_in(table, "upper")).any()
    if is_uniform and (factor := pairs.clear_factor()) != 1:
        doubts.append(pairs.conversion_in_words(factor))
        cost = cost * factor
        pairs = replace(pairs, cost=cost[judged])
    pairs.require_one_unit()
    return cost, [*doubts, *pairs.doubts()]


def _usual_prices(panel: Panel) -> Float[np.ndarray, "products"]:
    """The regular ones. For a product that has left the shelves, the highest that it had."""
    highest = np.zeros(len(panel.catalog.products))
    np.maximum.at(highest, panel.product_of_cell, panel.shelves.values[0])
    regular = regular_prices(panel)[0]
    return np.where(np.isnan(regular), highest, regular)


@dataclass(frozen=True, eq=False)
class _CostsAndPrices:
    """Rows of costs, each beside a price above 0."""

    table: Table
    panel: Panel
    product: Int[np.ndarray, "rows"]
    cost: Float[np.ndarray, "rows"]
    price: Float[np.ndarray, "rows"]

    @property
    def ratio(self) -> Float[np.ndarray, "rows"]:
        return self.cost / self.price

    def clear_factor(self) -> float:
        """What turns all costs into the unit of prices, if they differ from it as cents do. Else 1.

        Margins do not follow the prices, and the costs of cases are rarely all whole numbers.
        """
        rows = self.cost > 0
        if not self._follow_prices(rows):
            return 1
        for factor in (1 / _CENTS, _CENTS):
            ratio = self.ratio[rows] * factor
            is_usual = _USUAL[0] <= np.median(ratio) <= _USUAL[1]
            is_whole = factor > 1 or np.allclose(self.cost, self.cost.round())
            if is_usual and is_whole and ratio.min() >= _LOW and ratio.max() <= _FAR_ABOVE:
                return factor
        return 1

    def conversion_in_words(self, factor: float) -> str:
        median = np.median(self.ratio[self.cost > 0])
        if factor < 1:
            found = f"{median:.0f} times their regular prices. They are taken for cents and divided"
        else:
            found = (
                f"{median:.2%} of their regular prices. The prices are taken for cents, and the "
                "costs are multiplied"
            )
        return (
            f"The costs in {self.table.name} are about {found} by {_CENTS}, in all "
            f"{len(self.cost):,} rows. That makes them {median * factor:.0%} of the prices. If "
            "that is wrong, write the cost of one unit as it is sold, in the unit of prices."
        )

    def require_one_unit(self) -> None:
        ratio = self.ratio
        high = (ratio > _FAR_ABOVE) | self._most_of_a_group(ratio > _MOSTLY_ABOVE)
        low = self._most_of_a_group((ratio > 0) & (ratio < _FAR_BELOW))
        for wrong, choices in ((high, _IF_HIGH), (low, _IF_LOW)):
            if wrong.any():
                row = int(wrong.argmax())
                size = f"{ratio[row]:,.1f} times" if ratio[row] > 1 else f"{ratio[row]:.2%} of"
                self.table.check(
                    "cost",
                    ~wrong,
                    f"That is {size} the regular price of {self._name(row)}, which is "
                    f"{self.price[row]:,.6g}. It may be {choices}. {_REMEDY}",
                )

    def doubts(self) -> Iterator[str]:
        margins = self._like_margins()
        findings = {
            "The cost exceeds the regular price for {}, so each sale loses money. Unless that is "
            f"meant, it may be {_IF_HIGH}.": (self.ratio > 1) & ~np.isclose(self.ratio, 1),
            "The costs are low and do not follow the prices for {}. They may be margins, or shares "
            "of the price.": margins,
            f"The cost is under {_LOW:.0%} of the regular price for {{}}, so nearly all revenue "
            f"counts as margin. It may be missing, {_IF_LOW}.": (self.ratio < _LOW) & ~margins,
        }
        for text, rows in findings.items():
            if rows.any():
                yield f"{text.format(self._some(rows))} {_REMEDY}"

    def _groups(self) -> Iterator[Bool[np.ndarray, "rows"]]:
        """The whole table and each category, if they have enough products to show a pattern."""
        category = self.panel.catalog.category_of_product[self.product]
        for rows in (category >= 0, *(category == each for each in np.unique(category))):
            if len(np.unique(self.product[rows])) >= _FEWEST:
                yield rows

    def _most_of_a_group(self, marked: Bool[np.ndarray, "rows"]) -> Bool[np.ndarray, "rows"]:
        """The marked rows of the groups in which they are the most, and at least `_FEWEST`."""
        found = np.zeros_like(marked)
        for rows in self._groups():
            if marked[rows].mean() > 0.5 and marked[rows].sum() >= _FEWEST:
                found |= marked & rows
        return found

    def _like_margins(self) -> Bool[np.ndarray, "rows"]:
        found = np.zeros(len(self.cost), dtype=bool)
        for rows in self._groups():
            least, most = self.cost[rows].min(), self.cost[rows].max()
            are_shares, are_percents = least > 0 and most < 1, least >= 5 and most < 100
            is_low = np.median(self.ratio[rows]) < _LIKE_MARGINS
            if (are_shares or are_percents) and is_low and not self._follow_prices(rows):
                found |= rows
        return found

    def _follow_prices(self, rows: Bool[np.ndarray, "rows"]) -> bool:
        """Whether the costs' ratios to the prices differ less than the costs themselves."""
        if len(np.unique(self.product[rows])) < _FEWEST:
            return False
        return bool(np.log(self.ratio[rows]).std() < 0.7 * np.log(self.cost[rows]).std() - 1e-9)

    def _some(self, rows: Bool[np.ndarray, "rows"]) -> str:
        """How many products these rows have, with the first few."""
        first = np.flatnonzero(rows)[~repeats(self.product[rows])]
        shown = [
            f"{self._name(row)}: {self.cost[row]:,.6g} beside {self.price[row]:,.6g}"
            for row in first[:3]
        ]
        listed = "; ".join(shown) + ("; …" if len(first) > 3 else "")
        return f"{len(first):,} product{'' if len(first) == 1 else 's'} ({listed})"

    def _name(self, row: int) -> str:
        catalog, product = self.panel.catalog, self.product[row]
        category = catalog.categories[catalog.category_of_product[product]]
        return f"{category}/{catalog.products[product]}"


def _require_column(table: Table, column: str) -> None:
    require(
        column in table,
        f"There is no column {column!r} in {table.name}, which has: "
        f"{', '.join(table.frame.columns)}. Add it, or give one of these that name.",
    )


def _marked(table: Table, column: str) -> Bool[np.ndarray, "rows"]:
    marked = filled_in(table, column).copy()
    if marked.any():
        marked[marked.copy()] = table.take(marked).flags(column)
    return marked


def _read(
    source: Source, what: str, panel: Panel, dialect: Dialect, columns: tuple[str, ...]
) -> tuple[Table, Int[np.ndarray, "rows"]]:
    table, product = read_rows(
        source, what, panel, dialect, columns, whole_range=what != "new owners"
    )
    first = ~pd.Index(product).duplicated()
    table.check("product", first, "An earlier row has this product too. Keep one of them.")
    return table, product


def _own_rows(table: Table, owner: object) -> tuple[str | None, Bool[np.ndarray, "rows"]]:
    if "owner" not in table:
        require(
            owner is None,
            f"owner is {owner!r}, but {table.name} has no column 'owner'. Add it, or name none.",
        )
        return None, np.ones(len(table), dtype=bool)
    names = _names(table)
    known = list(dict.fromkeys(names))
    require(
        owner is not None or len(known) == 1,
        f"There are {len(known):,} owners in {table.name}: {', '.join(known[:8])}"
        f"{', …' if len(known) > 8 else '.'} Name the one whose prices to set, with --owner or "
        "owner=. The others keep their last prices.",
    )
    name = known[0] if owner is None else spelled_like(np.array([str(owner)]), names)[0]
    require_one_of("owner", name, known)
    return name, names == name


def _names(table: Table) -> Shaped[np.ndarray, "rows"]:
    ids = table.ids("owner")
    names = as_text(ids.labels).to_numpy(object)[ids.codes]
    return spelled_like(names, names[:0])


def _bound(table: Table, column: str) -> Float[np.ndarray, "rows"]:
    prices = optional_numbers(table, column, np.nan)
    table.check(column, ~(prices < 0), "A bound is a price, and cannot be negative.")
    return prices
