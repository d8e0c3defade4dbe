"""What a column's values look like, before anything is known of its meaning."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from jaxtyping import Float

from dyndemand.panel.calendar import WEEK, days_of, is_dated
from dyndemand.panel.ids import as_text, loosely
from dyndemand.readers.tables import Table, look_numeric
from dyndemand.readers.tables.values import Distinct
from dyndemand.runs.starter.vocabulary import sureness

_DATE = (
    r"\d{4}[-/.]\d\d?[-/.]\d\d?(?!\d)|\d\d?[-/.]\d\d?[-/.]\d\d(?:\d\d)?(?!\d)|\d{4}-?W\d\d"
    r"|\d\d?\.?[- ]?[^\W\d_]{3,9}\.?[- ]?\d{4}|[^\W\d_]{3,9} \d\d?, \d{4}"
)
_SAMPLE = 2000  # distinct values
_MOSTLY = 0.95
_PAID = 0.8  # of all lines. A discount is 0 on more.
_YEAR_AND_WEEK = r"20[0-4]\d(?:0[1-9]|[1-4]\d|5[0-3])"
_NO_PRICES = ("rate", "tax", "cost", "margin", "tender", "discount")


@dataclass(frozen=True, eq=False)
class Column:
    table: Table
    header: str

    @cached_property
    def distinct(self) -> Distinct:
        return self.table.distinct(self.header)

    @property
    def codes(self) -> np.ndarray:
        return self.distinct.codes

    @cached_property
    def count(self) -> int:
        """Of its distinct values."""
        return int((~self.distinct.missing).sum())

    def says(self, meaning: str) -> int:
        return sureness(self.header, meaning)

    @cached_property
    def is_dated(self) -> bool:
        return self._mostly(self._sample.str.match(_DATE))

    @cached_property
    def is_numeric(self) -> bool:
        return not self.is_dated and self._mostly(look_numeric(self._sample))

    @cached_property
    def is_id(self) -> bool:
        """Text or whole numbers."""
        decimals = self._sample.str.contains(r"[.,]\d*[1-9]")
        clock = self._mostly(self._sample.str.match(r"\d\d?:\d\d"))
        return self.count > 0 and not (
            self.is_dated or clock or (self.is_numeric and decimals.mean() > 1 - _MOSTLY)
        )

    @cached_property
    def is_flag(self) -> bool:
        return not np.isnan(self.distinct.flags()).any()

    @cached_property
    def numbers(self) -> Float[np.ndarray, "rows"]:
        """NaN where a value is none."""
        known = look_numeric(self.distinct.text)[self.codes]
        return np.where(known, self.table.numbers(self.header, known), np.nan)

    @cached_property
    def days(self) -> Float[np.ndarray, "rows"]:
        """Of a column of times. Numbers stay as they are."""
        return np.floor(days_of(self.table.times(self.header, local=True)))

    @cached_property
    def weeks(self) -> Float[np.ndarray, "rows"]:
        """Of a column of times. Numbers stay as they are."""
        return self.days // (WEEK if is_dated(self.table.times(self.header)) else 1)

    @cached_property
    def ids(self) -> pd.Index:
        """Each distinct value, as the readers compare ids."""
        text = as_text(self.distinct.text).str.replace(r'^="(.*)"$', r"\1", regex=True)
        return loosely(text.str.replace(r"^(\d+)[.,]0$", r"\1", regex=True))

    @cached_property
    def bare_ids(self) -> pd.Index:
        """The same without leading zeros, which a spreadsheet takes off."""
        return self.ids.str.replace(r"^0+(\d+)$", r"\1", regex=True)

    def follows(self, other: "Column", share: float = _MOSTLY) -> bool:
        """Whether the other's value tells this one's, in this share of the rows."""
        pairs = pd.Series(self.codes).groupby([other.codes, self.codes]).size()
        return pairs.groupby(level=0).max().sum() >= share * len(self.codes)

    def found_in(self, other: "Column") -> float:
        """The share of the rows with a value whose id the other has too."""
        given = ~self.distinct.missing
        shared = given & self.bare_ids.isin(other.bare_ids)
        return float(shared[self.codes].sum() / max(given[self.codes].sum(), 1))

    def overlap(self, other: "Column", role: str = "") -> float:
        """1 if both have the same ids, and 0 unless the other has half of this one's rows.

        It may cover fewer, as prices do for one category, if most of its own ids are here. Small
        numbers are so by chance, and need a name that suits the `role`.
        """
        named = other.header == self.header or bool(role and other.says(role))
        is_part = (named or not other.is_numeric) and other.found_in(self) >= 0.5
        if not is_part and self.found_in(other) < 0.5:
            return 0.0
        ours, theirs = self.bare_ids.unique(), other.bare_ids.unique()
        shared = ours.isin(theirs).sum()
        return float(shared / (len(ours) + len(theirs) - shared))

    @cached_property
    def is_year_and_week(self) -> bool:
        return self._mostly(self._sample.str.fullmatch(_YEAR_AND_WEEK))

    @cached_property
    def _sample(self) -> pd.Index:
        given = self.distinct.text[~self.distinct.missing]
        return given[:: len(given) // _SAMPLE + 1]

    def _mostly(self, marked: np.ndarray) -> bool:
        return len(marked) > 0 and bool(np.mean(marked) >= _MOSTLY)


def columns_in(table: Table) -> list[Column]:
    return [Column(table, h) for h in table.frame.columns if h.strip() not in ("", "Unnamed: 0")]


def best_named(columns: Iterable[Column], meaning: str) -> list[Column]:
    """Those whose names suggest the meaning most surely."""
    named = [column for column in columns if column.says(meaning)]
    surest = max((column.says(meaning) for column in named), default=0)
    return [column for column in named if column.says(meaning) == surest]


def times_among(columns: Iterable[Column], least: int = 2) -> list[Column]:
    """Dates, or failing those, what its name calls a time. An end counts if there is no other.

    A column needs this many distinct values, and one with several is preferred.
    """
    timely = [c for c in columns if c.count >= least and not c.says("other_time")]
    return _times([column for column in timely if column.count > 1]) or _times(timely)


def _times(columns: list[Column]) -> list[Column]:
    dated = [column for column in columns if column.is_dated]
    found = dated or [column for column in columns if column.says("time")]
    found = found or [column for column in columns if column.is_year_and_week]
    found = [column for column in found if not column.says("end")] or found
    return best_named(found, "start") or best_named(found, "time") or found


def amounts_among(columns: Iterable[Column]) -> list[Column]:
    """What may be a price or a line's total."""
    numeric = [c for c in columns if c.is_numeric and not any(map(c.says, _NO_PRICES))]
    numeric = [column for column in numeric if np.mean(column.numbers > 0) > _PAID]
    named = [
        column
        for column in numeric
        if column.says("amount") and not (column.says("code") and column.is_id)
        if column.says("price") or not column.says("size")
    ]
    return named or [column for column in numeric if not (column.is_id or column.says("size"))]


def slope(amount: Column, units: Column, product: Column) -> float:
    """Of the log amount in the log units, within products: 1 for a total, and 0 for a price."""
    size = np.abs(amount.numbers)
    rows = (size > 0) & (units.numbers > 0)
    logs = pd.DataFrame(np.log([size[rows], units.numbers[rows]]).T)
    logs -= logs.groupby(product.codes[rows]).transform("mean")
    spread = logs[1] @ logs[1]
    return float(logs[0] @ logs[1] / spread) if spread > 1e-9 else np.nan
