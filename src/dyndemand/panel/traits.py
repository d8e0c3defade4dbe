"""What is known about consumers or products, as numbers that a model can use."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from dyndemand.errors import InputError
from dyndemand.panel.numerals import as_numbers
from dyndemand.panel.ragged import ReadOnly

_MOST_DEVIATIONS = 4.0  # so that one outlier or slip cannot move a prior without bound
_NO_NUMBER = ("na", "n/a", "#n/a", "nan", "null", "none", ".", "-", "?")


@dataclass(frozen=True, eq=False)
class Traits(ReadOnly):
    """Row r has the effect `sum over c of value[r, c] * W[level[r, c]]`, with a weight per level.

    A numeric column has one level, and its values are standardised within groups of rows. Any other
    column has a level for each text that two or more rows hold, and the value 1. What is missing
    or has no level has the value 0.
    """

    names: tuple[str, ...]
    level: Int[np.ndarray, "rows columns"]
    value: Float[np.ndarray, "rows columns"]
    column_of_level: Int[np.ndarray, "levels"]
    level_names: pd.Index  # the text of each level, and "" for that of a numeric column
    scaling: Float[np.ndarray, "groups columns 3"]  # see `_scaling`
    # As text, with the columns that say nothing here: under another panel's encoding they may.
    raw: pd.DataFrame

    @classmethod
    def none(cls, rows: int) -> Self:
        return cls.of(pd.DataFrame(index=pd.RangeIndex(rows)), (), np.zeros(rows, dtype=int))

    @classmethod
    def of(
        cls,
        raw: pd.DataFrame,
        numeric: Collection[str],
        group: Int[np.ndarray, "rows"],
        skip: Collection[str] = (),
    ) -> Self:
        """Learn an encoding from a table of text. Columns that would be 0 throughout get none."""
        groups = group.max(initial=-1) + 1
        levels: dict[str, list[str]] = {}
        scaling: dict[str, np.ndarray] = {}
        for name in raw.columns.drop(list(skip)):
            if name in numeric:
                scaling[name] = _scaling(_numbers(raw[name]), group, range(groups))
                levels[name] = [""] if scaling[name].any() else []
            else:
                counts = raw[name].value_counts()
                scaling[name] = np.zeros((groups, 3))
                levels[name] = sorted(counts.index[counts > 1])
        names = tuple(name for name in levels if levels[name])
        sizes = np.array([len(levels[name]) for name in names], dtype=int)
        encoding = cls(
            names=names,
            level=np.zeros((0, len(names)), dtype=np.int32),
            value=np.zeros((0, len(names)), dtype=np.float32),
            column_of_level=np.repeat(np.arange(len(names), dtype=np.int32), sizes),
            level_names=pd.Index([text for name in names for text in levels[name]], dtype="str"),
            scaling=np.reshape([scaling[n] for n in names], (len(names), groups, 3)).swapaxes(0, 1),
            raw=raw.iloc[:0],
        )
        return encoding.with_rows(raw, group)

    def __len__(self) -> int:
        return len(self.level)

    @property
    def numeric(self) -> Bool[np.ndarray, "columns"]:
        return np.isin(np.arange(len(self.names)), self.column_of_level[self.level_names == ""])

    def take(self, rows: Int[np.ndarray, "taken"]) -> Self:
        raw = self.raw.iloc[rows].reset_index(drop=True)
        return replace(self, level=self.level[rows], value=self.value[rows], raw=raw)

    def with_rows(self, raw: pd.DataFrame, group: Int[np.ndarray, "added"]) -> Self:
        """With further rows in the same encoding. A new group is standardised by its own rows.

        Raises InputError on text in a numeric column.
        """
        ours = {name.casefold(): name for name in self.raw.columns}
        raw = raw.rename(columns=lambda name: ours.get(name.casefold(), name))
        raw = raw.reindex(columns=self.raw.columns).astype("str")
        level = np.zeros((len(raw), len(self.names)), dtype=np.int32)
        value = np.zeros(level.shape, dtype=np.float32)
        new_groups = range(len(self.scaling), group.max(initial=-1) + 1)
        scaling = np.pad(self.scaling, ((0, len(new_groups)), (0, 0), (0, 0)))
        for column, (name, numeric) in enumerate(zip(self.names, self.numeric, strict=True)):
            own = np.flatnonzero(self.column_of_level == column)
            if numeric:
                numbers = _numbers(raw[name])
                scaling[new_groups.start :, column] = _scaling(numbers, group, new_groups)
                level[:, column] = own[0]
                value[:, column] = _standardised(numbers, *scaling[group, column].T)
            else:
                place = self.level_names[own].get_indexer(raw[name])
                level[:, column], value[:, column] = own[np.maximum(place, 0)], place >= 0
        return replace(
            self,
            level=np.vstack([self.level, level]),
            value=np.vstack([self.value, value]),
            scaling=scaling,
            raw=pd.concat([self.raw, raw], ignore_index=True),
        )


def numbers_in(text: pd.Series) -> tuple[Float[np.ndarray, "rows"], Bool[np.ndarray, "rows"]]:
    """Numbers or NaN, and the rows that hold neither a number nor a word for a missing one."""
    numbers = as_numbers(pd.Index(text)).to_numpy(float)
    given = text.notna() & ~text.str.lower().isin(_NO_NUMBER)
    return numbers, np.isnan(numbers) & given.to_numpy()


def _numbers(text: pd.Series) -> Float[np.ndarray, "rows"]:
    numbers, other = numbers_in(text)
    if other.any():
        raise InputError(
            f"Column {text.name!r} holds '{text[other].iloc[0]}', but the model was fitted with "
            "numbers there. Write a number, or leave it empty."
        )
    return numbers


def _scaling(
    numbers: Float[np.ndarray, "rows"], group: Int[np.ndarray, "rows"], groups: range
) -> Float[np.ndarray, "groups 3"]:
    """Each group's unit for `_tamed`, and the mean and deviation after it. All 0 if none vary."""
    scaling = np.zeros((len(groups), 3))
    for place, number in enumerate(groups):
        # Sorted, so that not even the rounding of sums depends on the order of the rows.
        known = np.sort(numbers[(group == number) & ~np.isnan(numbers)])
        if len(known) and known[0] < known[-1]:
            unit = 0.0 if known[0] > 0 else np.median(np.abs(known[known != 0]))
            tamed = _tamed(known, np.full_like(known, unit))
            scaling[place] = unit, tamed.mean(), tamed.std()
    return scaling


def _tamed(numbers: np.ndarray, unit: np.ndarray) -> np.ndarray:
    """Logs where the unit is 0. Elsewhere asinh, which has a log's tails and takes any sign."""
    logs = np.log(np.maximum(numbers, np.finfo(float).tiny))
    return np.where(unit > 0, np.arcsinh(numbers / np.where(unit > 0, unit, 1)), logs)


def _standardised(
    numbers: np.ndarray, unit: np.ndarray, mean: np.ndarray, deviation: np.ndarray
) -> np.ndarray:
    score = (_tamed(numbers, unit) - mean) / np.where(deviation > 0, deviation, np.inf)
    return np.nan_to_num(score).clip(-_MOST_DEVIATIONS, _MOST_DEVIATIONS)
