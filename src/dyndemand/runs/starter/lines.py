"""Which column of the receipts' lines holds what."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from dyndemand.errors import InputError, as_override, require
from dyndemand.readers.layouts.options import EACH_ROW
from dyndemand.runs.starter.profiles import Column, amounts_among, best_named, slope, times_among
from dyndemand.runs.starter.totals import is_repeated, receipts_of

# Given a question and the choices, each with the key that would say so, it returns one of those.
Ask = Callable[[str, Mapping[str, str]], str]

NEEDS_CONSUMERS = (
    "To fit the units by week without cards, add data.sales=FILE. To learn what each consumer "
    "chose, dyndemand needs the lines of the receipts, with a consumer column such as the card's "
    "number."
)
_MEANINGS = {
    "time": "says when a line was bought",
    "product": "is the product's id",
    "consumer": "is the consumer's id, such as a card's number",
    "units": "holds the units that were sold",
    "quantity": f"holds the units ({EACH_ROW} if each line is one)",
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
        if "consumer" not in self.roles:
            self._pick("consumer", self._consumers())
        product, ids = self.roles["product"], [c for c in self.free if c.is_id]
        self._take("store", best_named((c for c in ids if not c.follows(product)), "store"))
        self._take("trip", [c for c in best_named(ids, "trip") if self._is_trip(c)])
        self._quantity()
        self._take("description", descriptions_among(self.free, product))
        return self.roles

    @property
    def free(self) -> list[Column]:
        taken = [column.header for column in self.roles.values()]
        return [column for column in self.columns if column.header not in taken]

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
        answer = self.ask(question, dict.fromkeys([*by_header, *more], f"data.columns.{role}"))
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
        linked = [c for c in named if any(c.overlap(o, "product") for o in self.others if o.is_id)]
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
        require(
            found or "consumer" in self.given or best_named(self.free, "consumer"),
            f"No column of {self.columns[0].table.name} seems to hold consumers' ids. "
            f"{NEEDS_CONSUMERS} If it is one of {', '.join(c.header for c in self.free)}, name it "
            "with data.columns.consumer=COLUMN.",
        )
        most = max((column.count for column in found), default=0)
        return [column for column in found if _CLEARLY_MORE * column.count > most]

    def _is_trip(self, column: Column) -> bool:
        """Not a kind of payment, and not a line's own number."""
        return _FEWEST_CONSUMERS <= column.count < len(column.codes)

    def _days(self, column: Column) -> float:
        return float(pd.Series(self.roles["time"].days).groupby(column.codes).nunique().mean())

    def _is_of_receipt(self, column: Column) -> bool:
        return is_repeated(column.numbers, receipts_of(self.roles), self.roles["product"])

    def _quantity(self) -> None:
        if "quantity" in self.roles or self.given.get("quantity") == EACH_ROW:
            return
        numeric = [c for c in self.free if c.is_numeric and not c.says("discount")]
        numeric = [c for c in numeric if not c.says("price")]
        if (named := best_named(numeric, "quantity")) or "quantity" in self.given:
            self._pick("quantity", [c for c in named if not self._is_of_receipt(c)] or named)
            return
        small = [c for c in numeric if c.is_id and 0.5 < np.mean(c.numbers == 1) < 1]
        small = [c for c in small if np.nanmax(c.numbers) > 1]
        small = [c for c in small if not (c.says("support") or c.says("store"))]
        amounts, product = amounts_among(self.free), self.roles["product"]
        sure = [c for c in small if any(slope(a, c, product) > 0.5 for a in amounts)]
        if len(sure) == 1:
            self.roles["quantity"] = sure[0]
        elif small:
            self._ask("quantity", small, EACH_ROW)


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
