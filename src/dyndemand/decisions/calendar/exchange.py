"""Improving one category's calendar by exchanges, with what deals do to each other."""

from collections.abc import Iterator

import numpy as np
import scipy
from jaxtyping import Bool, Float, Int

from dyndemand.decisions.calendar.columns import Columns
from dyndemand.decisions.program import SLACK, Rows, Taken

_ROUNDS = 4
_NOISE = 0.1  # by which a refill misjudges the gains, so that it finds other calendars


class Draft:
    """A calendar, with the room that it leaves under each rule and what each deal would add."""

    def __init__(
        self,
        columns: Columns,
        value: Float[np.ndarray, "columns"],
        interplay: Float[np.ndarray, "lines lines gaps"],
        rows: Rows,
        taken: Taken,
    ) -> None:
        """The columns are one category's, with their lines counted within it."""
        self._columns, self._value = columns, value
        self._matrix = scipy.sparse.csc_array(rows.matrix)
        weeks = np.arange(columns.last.max() + 1)
        gap = np.abs(weeks - weeks[:, None]).clip(max=interplay.shape[2] - 1)
        self._interplay, self._gap = interplay, gap
        self._field = np.zeros((len(interplay), len(weeks)))  # on a unit of lift, by line and week
        self._room, self.total = rows.most + SLACK, 0.0
        self.taken = np.zeros(len(columns), bool)
        for column in np.flatnonzero(taken).tolist():
            self.add(column)

    def gains(self) -> Float[np.ndarray, "columns"]:
        """Of those that are not taken."""
        columns, sums = self._columns, self._field.cumsum(axis=1)
        felt = sums[columns.line, columns.last] - (sums - self._field)[columns.line, columns.first]
        return self._value + columns.lift * felt

    def gain(self, column: int) -> float:
        columns = self._columns
        felt = self._field[columns.line[column], columns.first[column] : columns.last[column] + 1]
        return float(self._value[column] + columns.lift[column] * felt.sum())

    def fitting(self) -> Bool[np.ndarray, "columns"]:
        """Those that could be added."""
        matrix = self._matrix
        too_much = matrix.data > self._room[matrix.indices]
        return ~np.logical_or.reduceat(too_much, matrix.indptr[:-1]) & ~self.taken

    @property
    def keeps_the_rules(self) -> bool:
        return bool((self._room >= 0).all())

    def add(self, column: int) -> None:
        self.total += self.gain(column)
        self._move(column, 1)

    def remove(self, column: int) -> None:
        self._move(column, -1)
        self.total -= self.gain(column)

    def _move(self, column: int, sign: int) -> None:
        columns, matrix = self._columns, self._matrix
        entries = slice(*matrix.indptr[column : column + 2])
        self._room[matrix.indices[entries]] -= sign * matrix.data[entries]
        gap = self._gap[columns.first[column] : columns.last[column] + 1]
        felt = self._interplay[:, columns.line[column]][:, gap].sum(axis=1)
        self._field += sign * columns.lift[column] * felt
        self.taken[column] = sign > 0


def improve(draft: Draft, columns: Columns, rng: np.random.Generator) -> None:
    """Take some deals out and fill the calendar again, as long as that gives a better one."""
    for _ in range(_ROUNDS):
        before = draft.total
        for removed, noise in _removals(draft, columns, rng):
            _try(draft, removed, 1 + noise * rng.standard_normal(len(columns)) if noise else 1.0)
        if draft.total <= before + SLACK * abs(before):
            break


def _removals(
    draft: Draft, columns: Columns, rng: np.random.Generator
) -> Iterator[tuple[Int[np.ndarray, "some"], float]]:
    """No deal, each deal alone, and each with those of its week and of another week."""
    yield np.zeros(0, int), 0
    for column in np.flatnonzero(draft.taken):
        if draft.taken[column]:
            yield np.array([column]), 0
    weeks = np.unique(columns.first[draft.taken])
    for week in [*weeks, *weeks]:
        other = np.clip(week + rng.integers(-4, 5), weeks[0], weeks[-1])
        covers = [(columns.first <= each) & (each <= columns.last) for each in (week, other)]
        yield np.flatnonzero(draft.taken & np.any(covers, axis=0)), _NOISE


def _try(draft: Draft, removed: np.ndarray, weight: np.ndarray | float) -> None:
    before, added = draft.total, []
    for column in removed:
        draft.remove(column)
    while (gain := np.where(draft.fitting(), draft.gains() * weight, 0)).max() > 0:
        added.append(int(gain.argmax()))
        draft.add(added[-1])
    if draft.keeps_the_rules and draft.total > before + SLACK * abs(before):
        return
    for column in added:
        draft.remove(column)
    for column in removed:
        draft.add(column)
