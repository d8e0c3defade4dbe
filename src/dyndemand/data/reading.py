"""Options and steps that all layouts of input share."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from dyndemand.data.panel import Role
from dyndemand.data.split import Split
from dyndemand.data.table import Table
from dyndemand.errors import require, require_one_of


@dataclass(frozen=True)
class FileOptions:
    """How to read a user's files, whatever their layout."""

    COLUMNS: ClassVar[tuple[str, ...]] = ()

    columns: dict[str, str | None] = field(default_factory=dict)
    covariates: tuple[str, ...] = ()
    first_purchase: str = "none"
    split: Split = field(default_factory=Split)

    def __post_init__(self) -> None:
        require_one_of("data.first_purchase", self.first_purchase, ("none", "drop"))
        for name in self.columns:
            require_one_of("A key of data.columns", name, (*self.COLUMNS, *self.covariates))
        for place, name in enumerate(self.covariates):
            require(
                name not in (*self.COLUMNS, *self.covariates[:place]),
                f"data.covariates lists {name!r}, which is in the model already. Remove it.",
            )

    @property
    def renamed(self) -> Mapping[str, str]:
        return {ours: theirs for ours, theirs in self.columns.items() if theirs not in (None, "")}

    def require_renamed(self, *tables: Table) -> None:
        """An optional column that the user has named must be there."""
        for name in self.renamed:
            if not any(name in table for table in tables):
                tables[0][name]

    def shelf_values(
        self, table: Table, available: Bool[np.ndarray, "rows"]
    ) -> tuple[tuple[str, ...], Float[np.ndarray, "names rows"]]:
        """The names and values of price and covariates."""
        names = ("price", *self.covariates)
        values = np.stack([table.numbers(name, needed=available) for name in names])
        table.check("price", values[0] >= 0, "A price cannot be negative. Correct the row.")
        return names, values

    def roles(self, table: Table, notes: "Notes") -> Int[np.ndarray, "rows"]:
        """TEST where the split column says so and is in use, and TRAIN elsewhere."""
        if self.split.method == "column":
            held_out = table.words("split", {"train": False, "test": True}, "Write train or test.")
            return np.where(held_out, Role.TEST, Role.TRAIN).astype(np.int8)
        if "split" in table:
            notes.append(
                f"The split column is not used, because data.split.method is {self.split.method}. "
                "Set data.split.method=column to use it."
            )
        return np.full(len(table), Role.TRAIN, dtype=np.int8)


class Notes(list[str]):
    """What was dropped or imputed, in words."""

    def tally(self, rows: Bool[np.ndarray, "rows"], what: str) -> None:
        if rows.any():
            self.append(f"{what}: {np.count_nonzero(rows):,}.")


def availability(table: Table) -> Bool[np.ndarray, "rows"]:
    return table.flags("available") if "available" in table else np.ones(len(table), dtype=bool)


def as_split(split: Split | str) -> Split:
    return Split(split) if isinstance(split, str) else split


def as_names(names: Sequence[str] | str) -> tuple[str, ...]:
    return (names,) if isinstance(names, str) else tuple(names)


def comparable(first: pd.Index, second: pd.Index, names: str) -> tuple[np.ndarray, np.ndarray]:
    """Two columns of times on one scale. A time without a zone is read in the other's zone."""
    dated = [isinstance(times, pd.DatetimeIndex) for times in (first, second)]
    require(
        dated[0] == dated[1],
        f"Times are dates in one and numbers in the other of {names}. Use one kind in both.",
    )
    if not dated[0]:
        return first.to_numpy(), second.to_numpy()
    if first.tz is None or second.tz is None:
        first, second = first.tz_localize(None), second.tz_localize(None)
    return first.as_unit("us").asi8, second.as_unit("us").asi8
