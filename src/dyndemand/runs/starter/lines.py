"""Which column of the receipts' lines holds what."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from dyndemand.errors import InputError, as_override
from dyndemand.panel.calendar import days_of
from dyndemand.readers.layouts.options import EACH_ROW
from dyndemand.runs.starter.profiles import Column, amounts_among, best_named, times_among

# Given a question, the key that would answer it and the choices, it returns one of those.
Ask = Callable[[str, str, Sequence[str]], str]

_MEANINGS = {
    "time": "says when a line was bought",
    "product": "is the product's id",
    "consumer": "is the consumer's id, such as a card's number",
    "quantity": f"holds the units ({EACH_ROW} if each line is one)",
    "spend": "holds what was paid",
}
_FEWEST_CONSUMERS, _FEWEST_DAYS = 10, 1.5  # on which an id recurs, on average
_CLEARLY_MORE = 3  # times the values of any other column, as cards have against stores


@dataclass
class Lines:
    """`roles` fills up with our name for each column that is used."""

    columns: list[Column]
    others: list[Column]  # of the other files
    given: Mapping[str, str]  # by the user
    ask: Ask
    roles: dict[str, Column] = field(default_factory=dict)

    def understand(self) -> dict[str, Column]:
        table = self.columns[0].table
        for role, name in self.given.items():
            if table.has_header(name):
                self.roles[role] = Column(table, str(table[name].name))
        self._pick("time", times_among(self.free))
        self._pick("product", self._products())
        self._pick("consumer", self._consumers())
        product, ids = self.roles["product"], [c for c in self.free if c.is_id]
        self._take("store", best_named((c for c in ids if not c.follows(product)), "store"))
        self._take("trip", [c for c in best_named(ids, "trip") if self._is_trip(c)])
        self._quantity()
        self._amount()
        self._take("description", descriptions_among(self.free, product))
        return self.roles

    @property
    def free(self) -> list[Column]:
        taken = [column.header for column in self.roles.values()]
        return [column for column in self.columns if column.header not in taken]

    def unit_price(self, amount: Column) -> tuple[np.ndarray, bool]:
        """And whether the amount is the line's total, which grows with its units."""
        units = self.roles["quantity"].numbers if "quantity" in self.roles else 1
        is_total = "quantity" in self.roles and self._grows(amount, self.roles["quantity"])
        price = amount.numbers / np.where(units > 0, units, np.nan) ** is_total
        return np.where(price > 0, price.round(2), np.nan), is_total

    def _pick(self, role: str, found: list[Column]) -> None:
        """Columns that sort the lines alike are as good as each other."""
        if role in self.roles:
            return
        if role in self.given:
            self._refuse(role)
        if found and all(c.follows(found[0]) and found[0].follows(c) for c in found[1:]):
            self.roles[role] = found[0]
        else:
            self._ask(role, found or self.free)

    def _take(self, role: str, found: list[Column]) -> None:
        if found:
            self.roles.setdefault(role, found[0])

    def _ask(self, role: str, choices: list[Column], *more: str) -> None:
        by_header = {column.header: column for column in choices}
        question = f"Which column of {self.columns[0].table.name} {_MEANINGS[role]}?"
        answer = self.ask(question, f"data.columns.{role}", [*by_header, *more])
        if answer in by_header:
            self.roles[role] = by_header[answer]

    def _refuse(self, role: str) -> None:
        table = self.columns[0].table
        raise InputError(
            f"{as_override(f'data.columns.{role}', self.given[role])} names no column of "
            f"{table.name}, which has: {', '.join(table.frame.columns)}."
        )

    def _products(self) -> list[Column]:
        """Those that another file has too, or else the one that tells the price best."""
        ids = [column for column in self.free if column.is_id and column.count > 1]
        kinds = ("category", "consumer", "store", "trip", "quantity")
        named = [c for c in ids if c.says("product") and not any(map(c.says, kinds))]
        unnamed = [c for c in ids if not any(map(c.says, kinds))]
        linked = [c for c in named if any(c.overlap(other) for other in self.others if other.is_id)]
        if named:
            plain = [c for c in linked or named if not c.says("description")]
            return best_named(plain or linked or named, "product")
        keys = [other for other in self.others if other.is_id and other.count == len(other.codes)]
        unnamed = [c for c in unnamed if np.mean(c.distinct.text[c.codes] == "1") < 0.5]
        unnamed = [c for c in unnamed if any(c.overlap(key) > 0.5 for key in keys)] or unnamed
        told = {c: _told(a.numbers, c) for a in amounts_among(self.free)[:1] for c in unnamed}
        best = max(told.values(), default=0)
        return [c for c in told if told[c] > max(0.9 * best, 0.2)]

    def _consumers(self) -> list[Column]:
        product, time = self.roles["product"], self.roles["time"]
        found = [
            column
            for column in self.free
            if column.is_id and column.count >= _FEWEST_CONSUMERS
            if not column.follows(product) and self._days(column) >= _FEWEST_DAYS
        ]
        if named := best_named(found, "consumer"):
            found = named
        else:
            kinds = ("store", "trip", "quantity", "amount", "time")
            found = [c for c in found if not any(map(c.says, kinds)) and c is not time]
        most = max((column.count for column in found), default=0)
        return [column for column in found if _CLEARLY_MORE * column.count > most]

    def _is_trip(self, column: Column) -> bool:
        """Not a kind of payment, and not a line's own number."""
        return _FEWEST_CONSUMERS <= column.count < len(column.codes)

    def _days(self, column: Column) -> float:
        time = self.roles["time"]
        day = pd.Series(np.floor(days_of(time.table.times(time.header, local=True))))
        return float(day.groupby(column.codes).nunique().mean())

    def _quantity(self) -> None:
        if "quantity" in self.roles or self.given.get("quantity") == EACH_ROW:
            return
        numeric = [c for c in self.free if c.is_numeric and not c.says("discount")]
        if (named := best_named(numeric, "quantity")) or "quantity" in self.given:
            self._pick("quantity", named)
            return
        small = [c for c in numeric if c.is_id and 0.5 < np.mean(c.numbers == 1) < 1]
        small = [c for c in small if np.nanmax(c.numbers) > 1]
        sure = [c for c in small if any(self._grows(a, c) for a in amounts_among(self.free))]
        if len(sure) == 1:
            self.roles["quantity"] = sure[0]
        elif small:
            self._ask("quantity", small, EACH_ROW)

    def _amount(self) -> None:
        """Beside a list price, what was paid is the one that moves most."""
        if "price" in self.roles or "spend" in self.roles:
            return
        found = sorted(amounts_among(self.free), key=lambda column: -column.says("amount"))
        found = [c for c in found if not c.says("discount")] or found
        if not found:
            return
        moves = np.array([np.nanmean(self._off_usual(self.unit_price(c)[0])) for c in found])
        amount = found[np.argmax(moves > moves.max() - 0.02)]
        price, is_total = self.unit_price(amount)
        self.roles["spend" if is_total else "price"] = amount
        named = best_named([c for c in self.free if c.is_numeric], "regular_price")
        of_unit = [column for column in named if not self.unit_price(column)[1]]
        self._take("regular_price", [c for c in of_unit if is_regular_for(c, price)])
        cuts = [c for c in self.free if c.is_numeric and c.says("discount") and not c.says("rate")]
        for cut in sorted(cuts, key=lambda column: -np.nansum(np.abs(column.numbers)))[:1]:
            given = (np.abs(cut.numbers) > 0) & (price > 0)
            full = pd.Series(np.where(given, np.nan, price)).groupby(self.roles["product"].codes)
            lower = price < 0.99 * full.transform("median").to_numpy()
            if given.any() and lower[given].mean() < 0.3 and cut.count > 2:
                self.roles.setdefault("line_discount", cut)

    def _off_usual(self, price: np.ndarray) -> np.ndarray:
        usual = pd.Series(price).groupby(self.roles["product"].codes).transform("median")
        return np.where(price > 0, np.abs(price / usual - 1) > 0.015, np.nan)

    def _grows(self, amount: Column, quantity: Column) -> bool:
        paid, units = amount.numbers, quantity.numbers
        rows = (paid > 0) & (units > 0)
        logs = pd.DataFrame(np.log([paid[rows], units[rows]]).T)
        logs -= logs.groupby(self.roles["product"].codes[rows]).transform("mean")
        return bool(logs[0] @ logs[1] > 0.5 * (logs[1] @ logs[1]) > 0)


def is_regular_for(column: Column, price: np.ndarray) -> bool:
    """Whether hardly any of these prices is above it."""
    return bool(np.mean(price > 1.01 * column.numbers) < 0.02)


def descriptions_among(columns: Sequence[Column], product: Column) -> list[Column]:
    """Text that belongs to the product, and that few products share."""
    kinds = ("category", "brand", "store", "consumer")
    texts = [c for c in columns if c.is_id and not c.is_numeric and not any(map(c.says, kinds))]
    own = [c for c in texts if c.count >= 0.5 * product.count and c.follows(product)]
    return best_named(own, "description") or [c for c in own if c.count >= 0.9 * product.count]


def _told(amount: np.ndarray, by: Column) -> float:
    """The share of the log amount's variance that the column explains, beyond chance."""
    logs = pd.Series(np.log(amount[amount > 0]))
    groups = logs.groupby(by.codes[amount > 0])
    free = len(logs) - groups.ngroups
    left = ((logs - groups.transform("mean")) ** 2).sum() / max(free, 1)
    return float(1 - left / max(logs.var(), 1e-12)) * (free > len(logs) / 2)
