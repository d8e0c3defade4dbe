"""What a column's values look like, before anything is known of its meaning."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from jaxtyping import Float

from dyndemand.panel.ids import as_text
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
    def numbers(self) -> Float[np.ndarray, "rows"]:
        """NaN where a value is none."""
        known = look_numeric(self.distinct.text)[self.codes]
        return np.where(known, self.table.numbers(self.header, known), np.nan)

    def follows(self, other: "Column") -> bool:
        """Whether the other's value nearly always tells this one's."""
        pairs = pd.Series(self.codes).groupby([other.codes, self.codes]).size()
        return pairs.groupby(level=0).max().sum() >= _MOSTLY * len(self.codes)

    def overlap(self, other: "Column") -> float:
        """0 unless the other has half of this one's rows, and 1 if both have the same values."""
        ours, theirs = self._ids, other._ids
        shared = ours.isin(theirs)
        if shared[self.codes].mean() < 0.5 * (~self.distinct.missing)[self.codes].mean():
            return 0.0
        return float(shared.sum() / (len(ours) + len(theirs) - shared.sum()))

    @cached_property
    def _ids(self) -> pd.Index:
        return as_text(self.distinct.text).str.replace(r"^(\d+)[.,]0$", r"\1", regex=True)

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


def times_among(columns: Iterable[Column]) -> list[Column]:
    """Dates, or failing those, what its name calls a time."""
    varying = [column for column in columns if column.count > 1]
    dated = [column for column in varying if column.is_dated]
    return best_named(dated, "time") or dated or best_named(varying, "time")


def amounts_among(columns: Iterable[Column]) -> list[Column]:
    """What may be a price or a line's total."""
    numeric = [c for c in columns if c.is_numeric and not (c.says("rate") or c.says("cost"))]
    named = [column for column in numeric if column.says("amount") and not column.says("code")]
    found = named or [column for column in numeric if not column.is_id]
    return [column for column in found if np.mean(column.numbers > 0) > _PAID]
