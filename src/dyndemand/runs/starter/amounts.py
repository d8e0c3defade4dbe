"""Which of a table's columns of money is the price, by how the columns relate to each other."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import permutations

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from dyndemand.errors import require
from dyndemand.runs.starter.files import File
from dyndemand.runs.starter.lines import Ask
from dyndemand.runs.starter.profiles import Column, amounts_among, best_named, slope
from dyndemand.runs.starter.totals import is_repeated, is_sum_of, receipts_of

_NEARLY_ALL = 0.95  # of the rows
_OFTEN = 0.1  # of the rows, which are not on a deal
_MOST_TAX = 0.28  # as a share of the price before it
_CENT = 0.0101
_WHICH_PAID = "Which column of {} holds what was paid for a line?"


@dataclass(frozen=True, eq=False)
class Amount:
    """A column of money, among the columns whose `roles` are known."""

    column: Column
    roles: Mapping[str, Column]

    @property
    def header(self) -> str:
        return self.column.header

    @cached_property
    def units(self) -> Float[np.ndarray, "rows"]:
        if "quantity" not in self.roles:
            return np.ones(len(self.column.codes))
        units = self.roles["quantity"].numbers
        return np.where(units > 0, units, np.nan)

    @cached_property
    def is_total(self) -> bool:
        """Whether it is for the whole line, and so grows with its units."""
        quantity = self.roles.get("quantity")
        return quantity is not None and slope(self.column, quantity, self.roles["product"]) > 0.5

    @property
    def role(self) -> str:
        return "spend" if self.is_total else "price"

    @cached_property
    def price(self) -> Float[np.ndarray, "rows"]:
        """Of one unit, or NaN."""
        price = self.column.numbers / self.units if self.is_total else self.column.numbers
        return np.where(price > 0, price, np.nan)

    @cached_property
    def moves(self) -> float:
        """The share of the rows that are off their product's usual price."""
        usual = pd.Series(self.price).groupby(self.roles["product"].codes).transform("median")
        return _share(~is_same(self.price, usual.to_numpy()), self.price)

    @cached_property
    def holds(self) -> float:
        """The share of the rows with the price of the product's last one in that week."""
        week = self.roles["time"].weeks
        last = pd.Series(self.price).groupby([self.roles["product"].codes, week]).shift().to_numpy()
        return _share(is_same(self.price, last), self.price, last)

    def usual_for(self, product: Column) -> Float[np.ndarray, "rows"]:
        """The median price here of each product that another table's column names."""
        own = self.roles["product"]
        usual = pd.Series(self.price).groupby(own.bare_ids[own.codes]).median()
        return usual.reindex(product.bare_ids).to_numpy()[product.codes]

    def has_seen(self, price: Column, product: Column) -> Bool[np.ndarray, "rows"]:
        """Whether each of another table's prices occurs here for its product."""
        own = self.roles["product"]
        ours = pd.MultiIndex.from_arrays([own.bare_ids[own.codes], self.price.round(2)])
        theirs = [product.bare_ids[product.codes], price.numbers.round(2)]
        return pd.MultiIndex.from_arrays(theirs).isin(ours.unique())

    def is_above(self, other: "Amount") -> bool:
        """As a regular price is: hardly ever below the other."""
        below = (self.price < other.price) & ~is_same(self.price, other.price)
        return _share(below, self.price, other.price) < 0.02

    def agrees(self, other: "Amount") -> float:
        """The share of the rows in which both have the same price."""
        return _share(is_same(self.price, other.price, 0.002), self.price, other.price)

    def ratio_to(self, other: "Amount") -> float:
        """NaN unless each product keeps to one ratio, as under a tax."""
        ratio = pd.Series(self.price / other.price)
        usual = ratio.groupby(self.roles["product"].codes).transform("median").to_numpy()
        steady = _share(is_same(self.price, usual * other.price), self.price, other.price)
        taxed = ratio[~is_same(self.price, other.price, 0.002)]
        return float(taxed.median()) if steady >= _NEARLY_ALL and len(taxed) else np.nan


def is_same(
    first: np.ndarray, second: np.ndarray, within: float = 0.01
) -> Bool[np.ndarray, "rows"]:
    return np.isclose(first, second, rtol=within, atol=_CENT)


def paid_on(lines: File, ask: Ask) -> Amount | None:
    """What the lines of the receipts paid, if a column looks like it."""
    for role in ("spend", "price"):
        if role in lines.roles:
            return Amount(lines.roles[role], lines.roles)
    totals = _totals(lines)
    lines.remarks += [f"{column.header} is not used: {why}." for column, why in totals.items()]
    if not (found := amounts_among(column for column in lines.free if column not in totals)):
        return None
    amount = _chosen(lines, found, _WHICH_PAID.format(lines.path), ask)
    lines.roles[amount.role] = amount.column
    return amount


def asked_for_paid(lines: File, ask: Ask) -> Amount:
    """Where no column looks like it, and no table has the prices."""
    totals = _totals(lines)
    others = [c for c in lines.free if c.is_numeric and not c.is_id and c not in totals]
    of_totals = "".join(f" {c.header} will not do: {why}." for c, why in totals.items())
    require(
        others,
        f"No column of {lines.path} holds what was paid for a line.{of_totals} Add such a column "
        "or a file of prices, or name the column with data.columns.spend=COLUMN.",
    )
    amount = _asked([Amount(c, lines.roles) for c in others], _WHICH_PAID.format(lines.path), ask)
    lines.roles[amount.role] = amount.column
    return amount


def shelf_price_in(prices: File, found: Sequence[Column], ask: Ask) -> Amount:
    if "price" not in prices.roles:
        question = f"Which column of {prices.path} holds the price on the shelf?"
        prices.roles["price"] = _chosen(prices, found, question, ask).column
    return Amount(prices.roles["price"], prices.roles)


def find_regular(file: File, paid: Amount) -> None:
    """A unit's price that is hardly ever below what was paid, and is named so or steadier."""
    numeric = [column for column in file.free if column.is_numeric]
    named = [Amount(column, file.roles) for column in best_named(numeric, "regular_price")]
    others = [Amount(column, file.roles) for column in amounts_among(numeric)]
    others = [a for a in others if _OFTEN <= a.agrees(paid) < _NEARLY_ALL]
    others = [a for a in others if a.moves < paid.moves and np.isnan(a.ratio_to(paid))]
    for amount in (*named, *others):
        if not amount.is_total and amount.is_above(paid):
            file.roles.setdefault("regular_price", amount.column)


def _totals(lines: File) -> dict[Column, str]:
    """The columns of money that are a whole receipt's, each with the evidence."""
    numeric = [c for c in lines.free if c.is_numeric and (c.says("amount") or not c.is_id)]
    amounts = [Amount(column, lines.roles) for column in numeric if not column.says("discount")]
    receipt, found = receipts_of(lines.roles), {}
    for total in (amount.column for amount in amounts):
        parts = [a for a in amounts if a.column is not total]
        if summed := [a for a in parts if is_sum_of(total.numbers, a.price * a.units, receipt)]:
            found[total] = f"it is the receipt's total, the sum of its lines by {summed[0].header}"
        elif is_repeated(total.numbers, receipt, lines.roles["product"]):
            found[total] = "it is the same on all lines of a receipt, as its total is"
    return found


def _chosen(file: File, columns: Sequence[Column], question: str, ask: Ask) -> Amount:
    """The amount that is left when each has been held against the others."""
    columns = sorted(columns, key=lambda column: -column.says("amount"))
    amounts = [Amount(column, file.roles) for column in columns]
    readings: list[Amount] = []  # a price, and a total of price times quantity, are one
    for amount in amounts:
        if not any(_are_one(amount, other) for other in readings):
            readings.append(amount)
    stated_twice = [
        r for r in readings if any(_are_one(r, a) and a.is_total != r.is_total for a in amounts)
    ]
    against = {}
    for amount, other in permutations(readings, 2):
        if why := _against(amount, other, stated_twice):
            against[amount] = why
    left = [amount for amount in readings if amount not in against]
    if len(left) != 1:
        return _asked(left or readings, question, ask)
    file.remarks += [f"{a.header} is not what was paid: {why}." for a, why in against.items()]
    return left[0]


def _are_one(first: Amount, second: Amount) -> bool:
    return first.agrees(second) > 0.995


def _against(amount: Amount, other: Amount, stated_twice: Sequence[Amount]) -> str | None:
    """Why the other is the better reading of what was paid, if it is."""
    ratio = amount.ratio_to(other)
    if not np.isnan(ratio) and (amount.moves or other.moves):
        if ratio < _MOST_TAX and not amount.column.says("amount") and ratio > 0.01:
            return f"it is a small and fixed share of {other.header}, as a tax is"
        if not 1 / (1 + _MOST_TAX) < ratio < 1 + _MOST_TAX:
            return None
        # A tax that is added at the till is not on the shelf, whose price the line repeats.
        if (amount in stated_twice) != (other in stated_twice):
            by_tax = f"it differs by a tax from {other.header}, which is price times quantity"
            return by_tax if other in stated_twice else None
        return f"it is a fixed share below {other.header}, as before a tax" if ratio < 1 else None
    if amount.agrees(other) >= _OFTEN and amount.is_above(other) != other.is_above(amount):
        return f"it equals {other.header} or lies above it" if amount.is_above(other) else None
    if amount.holds < 0.25 and other.holds > 0.6:
        return f"it differs among a product's lines of one week, and {other.header} does not"
    if amount.moves < 0.01 and other.moves > 0.05 and not other.holds < 0.6:
        return f"it stays the same when {other.header} moves, as a cost or a list price does"
    if amount.column.says("regular_price") > other.column.says("regular_price"):
        return "it is a regular price" if amount.is_above(other) else None
    return None


def _asked(amounts: Sequence[Amount], question: str, ask: Ask) -> Amount:
    answer = ask(question, {each.header: f"data.columns.{each.role}" for each in amounts})
    return next(amount for amount in amounts if amount.header == answer)


def _share(marked: Bool[np.ndarray, "rows"], *known: Float[np.ndarray, "rows"]) -> float:
    """Among the rows in which all of these are numbers."""
    rows = np.isfinite(known).all(axis=0)
    return float(marked[rows].mean()) if rows.any() else np.nan
