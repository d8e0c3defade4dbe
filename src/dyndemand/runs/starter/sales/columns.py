"""Whether a file holds sales by period, and which of its columns holds what."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from dyndemand.errors import InputError, require
from dyndemand.panel.ragged import ranks
from dyndemand.readers.layouts.sales.wide import with_weeks_as_rows
from dyndemand.runs.starter.amounts import Amount, find_regular, shelf_price_in
from dyndemand.runs.starter.files import File
from dyndemand.runs.starter.lines import Ask, Lines, descriptions_among
from dyndemand.runs.starter.profiles import Column, best_named, columns_in, slope, times_among
from dyndemand.runs.starter.support import support_among
from dyndemand.runs.starter.vocabulary import sureness

_NOT_SOLD = re.compile(r"(?i)stock|invent|bestand|on.?hand|order|forecast|plan|min|max|return")
_NO_PRICES = ("rate", "tax", "cost", "margin", "tender", "discount", "support", "regular_price")
_ONCE = 0.6  # of the rows have a store, product and time of their own, even if exports overlap
_DENSE = 0.3  # of all stores, products and times have a row
_FEWEST_CARDS = 10


@dataclass
class SalesColumns(Lines):
    def keys(self) -> dict[str, Column]:
        """The time, the product, the store and the units."""
        table = self.columns[0].table
        for role, name in self.given.items():
            if table.has_header(name):
                self.roles[role] = Column(table, str(table[name].name))
        self._pick("time", times_among(self.free)[:1])
        self._pick("product", self._products())
        self._take("store", self._stores())
        self._pick("units", self._units())
        return self.roles

    def _pick(self, role: str, found: list[Column]) -> None:
        """Where nobody is asked, there must be evidence."""
        is_unknown = not found and role not in self.roles and self.ask is _first
        require(not is_unknown, f"No column seems to hold the {role}.")
        super()._pick(role, found)

    def _stores(self) -> list[Column]:
        """By name, or else what sets apart the rows of one product and time."""
        product, time = self.roles["product"], self.roles["time"]
        ids = [column for column in self.free if column.is_id and not column.says("other_time")]
        if named := best_named([c for c in ids if c.count == 1 or not c.follows(product)], "store"):
            return sorted(named, key=lambda column: -column.count)
        if own_share([time, product]) > 0.9:
            return []
        kinds = ("consumer", "quantity", "amount", "support", "deal", "year", "trip", "time")
        ids = [column for column in ids if not any(map(column.says, kinds))]
        apart = [column for column in ids if own_share([time, product, column]) > 0.98]
        return sorted(apart, key=lambda column: column.count)

    def _units(self) -> list[Column]:
        keys = [self.roles[role] for role in ("product", "store", "time") if role in self.roles]
        numeric = [c for c in self.free if c.is_numeric and not _NOT_SOLD.search(c.header)]
        numeric = [c for c in numeric if not any(map(c.says, ("price", *_NO_PRICES)))]
        named = best_named([c for c in numeric if not c.follows(keys[0], 1)], "quantity")
        if named:
            return [column for column in named if not column.says("deal")] or named
        counts = [c for c in numeric if c.is_id and c.count > 3 and not any(map(c.follows, keys))]
        counts = [c for c in counts if not (c.says("consumer") or c.says("trip") or c.says("code"))]
        return [column for column in counts if not column.says("amount")] or counts


def own_share(keys: Sequence[Column]) -> float:
    """The distinct combinations of these columns, over the rows."""
    return float((ranks(*(key.codes for key in keys)).max() + 1) / len(keys[0].codes))


def density(roles: Mapping[str, Column]) -> float:
    """The share of all stores, products and times that have a row."""
    keys = [roles[role] for role in ("time", "product", "store") if role in roles]
    return own_share(keys) * len(keys[0].codes) / float(np.prod([float(k.count) for k in keys]))


def in_rows(file: File) -> File:
    """A new file with no roles. If the weeks are its columns, they become rows."""
    if any(column.is_dated for column in times_among(file.columns)):
        return File(file.path, file.columns, remarks=[*file.remarks], changes=[*file.changes])
    is_prices = bool(sureness(file.path.rpartition("/")[2], "price"))
    table = with_weeks_as_rows(file.table, "price" if is_prices else "units")
    remarks = [*file.remarks, *["Its weeks are columns."] * (table is not file.table)]
    return File(file.path, columns_in(table), remarks=remarks, changes=[*file.changes])


def keys_of_sales(
    file: File, others: list[Column], given: Mapping[str, str]
) -> dict[str, Column] | None:
    """Its likeliest keys, if it has units by product and period and no cards."""
    if not times_among(file.columns):
        return None
    found = SalesColumns(file.columns, others, given, _first)
    try:
        roles = found.keys()
    except InputError:
        return None
    keys = [roles[role] for role in ("time", "product", "store") if role in roles]
    keys += best_named(file.columns, "year")[:1]
    is_dense, once = density(roles) >= _DENSE, own_share(keys)
    if "store" in roles and not (roles["store"].says("store") or "store" in given or is_dense):
        return None
    has_cards = any(may_be_cards(column, keys) for column in found.free)
    has_money = any(column.is_numeric for column in found.free)
    is_counted = roles["units"].says("quantity") or has_money
    return (
        roles
        if is_counted and ((is_dense and once >= 0.99) or (once >= _ONCE and not has_cards))
        else None
    )


def may_be_cards(column: Column, keys: Sequence[Column]) -> bool:
    if not column.is_id or column.count < _FEWEST_CARDS:
        return False
    kinds = ("store", "product", "quantity", "amount", "time", "cost", "category", "description")
    is_other = any(map(column.says, kinds)) or any(map(column.follows, keys))
    return bool(column.says("consumer")) or not is_other


def _first(question: str, choices: Mapping[str, str]) -> str:
    return next(iter(choices))


def understand(file: File, others: list[Column], given: Mapping[str, str], ask: Ask) -> None:
    """Sets the file's roles and its support."""
    file.roles = SalesColumns(file.columns, others, given, ask).keys()
    product, units = file.roles["product"], file.roles["units"]
    numeric = [
        c for c in file.free if c.is_numeric and np.mean(c.numbers[units.numbers > 0] > 0) > 0.8
    ]
    if not ({"price", "revenue"} & file.roles.keys()):
        _find_money(file, [c for c in numeric if not any(map(c.says, _NO_PRICES))], ask)
    for role, found in (
        ("cost", best_named(numeric, "cost")),
        ("available", [c for c in best_named(file.free, "available") if c.is_flag]),
        ("description", descriptions_among(file.free, product)),
    ):
        for column in [each for each in found if each in file.free][:1]:
            file.roles.setdefault(role, column)
    if paid := file.roles.get("price") or file.roles.get("revenue"):
        find_regular(file, Amount(paid, {**file.roles, "quantity": units}))
    file.support = [c for c in support_among(file.free, product) if not c.follows(product, 1)]


def _find_money(file: File, numeric: list[Column], ask: Ask) -> None:
    """A price is taken before a revenue, which has none for the weeks without a sale."""
    product, units = file.roles["product"], file.roles["units"]
    named = [c for c in numeric if c.says("amount") or c.says("revenue")]
    amounts = named + [c for c in numeric if c not in named and not (c.is_id or c.says("size"))]
    amounts = [c for c in amounts if c.says("price") or not c.says("quantity")]
    revenue = [column for column in amounts if slope(column, units, product) > 0.25]
    prices = [c for c in amounts if c not in revenue and not (c.says("deal") and revenue)]
    prices = [c for c in prices if c in named] or ([] if set(revenue) & set(named) else prices)
    revenue = [c for c in revenue if c in named and not c.says("deal")] or revenue
    if prices:
        shelf_price_in(file, prices, ask)
    elif len(revenue) == 1:
        file.roles["revenue"] = revenue[0]
    elif revenue:
        question = f"Which column of {file.path} holds what the shoppers paid for the units?"
        answer = ask(question, {column.header: "data.columns.revenue" for column in revenue})
        file.roles["revenue"] = file.column(answer)
