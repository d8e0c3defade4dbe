"""Costs held against their products' regular prices, which shows those in another unit."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Bool, Float, Int

from dyndemand.panel import Panel
from dyndemand.panel.diagnosis.price_lists import regular_prices
from dyndemand.panel.ragged import repeats
from dyndemand.readers.product_rows import filled_in
from dyndemand.readers.tables import Table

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


def in_unit_of_prices(
    table: Table,
    panel: Panel,
    product: Int[np.ndarray, "rows"],
    cost: Float[np.ndarray, "rows"],
    checked: Bool[np.ndarray, "rows"],
) -> tuple[Float[np.ndarray, "rows"], list[str]]:
    """The costs in the unit of prices, and reasons to doubt those that are not `checked`.

    Raises InputError if some cannot be in that unit, and it is not clear in which they are.
    """
    price = _usual_prices(panel)[product]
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
