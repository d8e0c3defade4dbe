"""Index arithmetic for groups of unequal size that lie one after another in a flat array."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Int


class ReadOnly:
    """Base of frozen dataclasses whose arrays cannot be written to either."""

    def __post_init__(self) -> None:
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False


class Groups(NamedTuple):
    """The rows of each value of a small key, in their own order."""

    order: Int[np.ndarray, "rows"]
    start: Int[np.ndarray, "values+1"]

    @classmethod
    def of(cls, key: Int[np.ndarray, "rows"]) -> "Groups":
        small = key.astype(np.min_scalar_type(key.max(initial=0)))  # NumPy sorts those by radix
        return cls(narrow(np.argsort(small, kind="stable")), starts_of(np.bincount(small)))

    def rows(self, value: int) -> Int[np.ndarray, "own"]:
        return self.order[slice(*self.start.take([value, value + 1], mode="clip"))]


def narrow(places: Int[np.ndarray, "rows"]) -> Int[np.ndarray, "rows"]:
    """In half the room, if they fit. A product of two such numbers may not."""
    return places.astype(np.int32, copy=False) if places.max(initial=0) < 2**31 else places


def single(values: Any) -> np.ndarray:
    """In single precision."""
    return np.asarray(values, np.float32)


def starts_of(sizes: Int[np.ndarray, "groups"]) -> Int[np.ndarray, "groups+1"]:
    """Where each group starts, and where the last one ends."""
    return np.concatenate([[0], np.cumsum(sizes, dtype=np.int64)])


def expand(
    sizes: Int[np.ndarray, "groups"],
) -> tuple[Int[np.ndarray, "members"], Int[np.ndarray, "members"]]:
    """Each member's group, and its place within that group."""
    group = np.repeat(np.arange(len(sizes)), sizes)
    return group, np.arange(len(group)) - starts_of(sizes)[group]


def ranges(
    first: Int[np.ndarray, "groups"], sizes: Int[np.ndarray, "groups"]
) -> Int[np.ndarray, "members"]:
    """`first[g]`, `first[g] + 1` and so on, `sizes[g]` numbers for each group in turn."""
    return np.repeat(first - starts_of(sizes)[:-1], sizes) + np.arange(sizes.sum())


def changes(*keys: np.ndarray) -> Bool[np.ndarray, "rows"]:
    """True on the first row, and wherever a key differs from the row before."""
    changed = np.zeros(len(keys[0]), dtype=bool)
    changed[:1] = True
    for key in keys:
        changed[1:] |= key[1:] != key[:-1]
    return changed


def order_by(*keys: np.ndarray) -> Int[np.ndarray, "rows"]:
    """A stable sort by the first key, then the second and so on."""
    rows = len(keys[0])
    bits = rows.bit_length()
    order = None
    # With the row's number in its low bits, a key needs only NumPy's vectorised sort of values,
    # which is many times faster than an argsort.
    for key, span in reversed(_packed(keys, 2 ** (63 - bits))):
        key = key if order is None else key[order]
        if span:
            step = np.sort(key << bits | np.arange(rows)) & (1 << bits) - 1
        else:
            step = np.argsort(key, kind="stable")
        order = step if order is None else order[step]
    return np.arange(rows) if order is None else order


def ranks(*keys: np.ndarray) -> Int[np.ndarray, "rows"]:
    """Number the distinct combinations of the keys from 0, in sorted order."""
    (key, span), *more = _packed(keys, 2**63)
    if not more and 0 < span <= 2 * len(key):
        used = np.zeros(span, dtype=bool)
        used[key] = True
        return (np.cumsum(used) - 1)[key]
    order = order_by(*keys)
    rank = np.empty(len(order), dtype=np.int64)
    rank[order] = np.cumsum(changes(key[order], *(other[order] for other, _ in more))) - 1
    return rank


def repeats(*keys: np.ndarray) -> Bool[np.ndarray, "rows"]:
    """True where an earlier row has the same keys. It takes no sort."""
    (key, _), *more = _packed(keys, 2**63)
    return pd.Series(ranks(*keys) if more else key).duplicated().to_numpy()


def _packed(keys: Sequence[np.ndarray], room: int) -> list[tuple[np.ndarray, int]]:
    """Fewer keys with the same order, each from 0 to below its span. A span of 0 is any key."""
    packed: list[tuple[np.ndarray, int]] = []
    for key in keys:
        span = int(key.max()) - int(key.min()) + 1 if key.dtype.kind == "i" and len(key) else 0
        if not 0 < span < room:
            packed.append((key, 0))
            continue
        key = np.subtract(key, key.min(), dtype=np.int64)
        if packed and 0 < packed[-1][1] * span < room:
            higher, higher_span = packed.pop()
            higher *= span
            key, span = np.add(higher, key, out=key), higher_span * span
        packed.append((key, span))
    return packed


def first_rows(rank: Int[np.ndarray, "rows"]) -> Int[np.ndarray, "groups"]:
    """For each number that `ranks` gave, the first row that has it."""
    first = np.full(rank.max(initial=-1) + 1, len(rank))
    np.minimum.at(first, rank, np.arange(len(rank)))
    return first
