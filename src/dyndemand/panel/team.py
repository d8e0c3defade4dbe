"""The processes among which a panel's consumers are shared out. Usually there is only one.

Each of them holds the purchases of its own consumers, and all else of the panel whole. They run the
same code, and whatever is true of all purchases passes through their `Team`. So every process must
make the same calls in the same order: none may depend on what only one of them sees.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from jaxtyping import Int

from dyndemand.errors import require

_Value = TypeVar("_Value")
_Column = TypeVar("_Column", np.ndarray, pd.Index)
_AT_ONCE = 2**19  # numbers in a stretch


class Team:
    """One process alone. A team of several overrides `gathered`, on which all else rests."""

    rank, count = 0, 1

    def gathered(self, value: _Value) -> list[_Value]:
        """Every process's value, by rank."""
        return [value]

    def part(self) -> None:
        """Let the others go. Nothing can be gathered afterwards."""

    def first(self, value: Any) -> Any:
        """That of process 0."""
        return self.gathered(None if self.rank else value)[0]

    def summed(self, value: Any) -> Any:
        first, *others = self.gathered(value)
        return sum(others, first)

    def joined(self, column: _Column) -> _Column:
        return _end_to_end(self.gathered(column))

    def collected(self, column: _Column) -> _Column:
        """Like `joined`, but only for process 0. The others get an empty column."""
        others: list[Any] = self.gathered(column if self.rank else column[:0])[1:]
        return column[:0] if self.rank else _end_to_end([column, *others])

    def counted(self, values: np.ndarray) -> tuple[np.ndarray, Int[np.ndarray, "distinct"]]:
        """The distinct values in order, and how often each occurs."""
        distinct, counts = map(self.joined, np.unique(values, return_counts=True))
        distinct, place = np.unique(distinct, return_inverse=True)
        return distinct, np.bincount(place, counts).astype(np.int64)

    def require_same(self, text: str, message: str) -> None:
        require(len(set(self.gathered(text))) == 1, message)

    def stretches(
        self, consumer: Int[np.ndarray, "rows"], consumers: int, numbers: int
    ) -> Iterator[slice]:
        """Of rows in the order of their consumers, which hold so many `numbers` in all. A stretch
        has the same consumers in every process, and is small enough to be collected."""
        bounds = np.linspace(0, consumers, self.summed(numbers) // _AT_ONCE + 2)
        for first, end in pairwise(consumer.searchsorted(bounds.astype(consumer.dtype))):
            yield slice(first, end)


ALONE = Team()


def median_of(values: np.ndarray, counts: Int[np.ndarray, "values"]) -> float:
    """Of values in order, each of which occurs so many times."""
    ends = np.cumsum(counts)
    return values[ends.searchsorted([(ends[-1] - 1) // 2, ends[-1] // 2], "right")].mean()


def _end_to_end(columns: list[Any]) -> Any:
    first, *others = columns
    if not others:
        return first
    return first.append(others) if isinstance(first, pd.Index) else np.concatenate(columns)
