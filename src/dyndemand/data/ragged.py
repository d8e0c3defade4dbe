"""Index arithmetic for groups of unequal size that lie one after another in a flat array."""

import numpy as np
from jaxtyping import Bool, Int


class ReadOnly:
    """Base of frozen dataclasses whose arrays cannot be written to either."""

    def __post_init__(self) -> None:
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False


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


def ranks(*keys: np.ndarray) -> Int[np.ndarray, "rows"]:
    """Number the distinct combinations of the keys from 0, in sorted order."""
    order = np.lexsort(keys[::-1])
    rank = np.empty(len(order), dtype=np.int64)
    rank[order] = np.cumsum(changes(*(key[order] for key in keys))) - 1
    return rank


def first_rows(rank: Int[np.ndarray, "rows"]) -> Int[np.ndarray, "groups"]:
    """For each number that `ranks` gave, the first row that has it."""
    first = np.full(rank.max(initial=-1) + 1, len(rank))
    np.minimum.at(first, rank, np.arange(len(rank)))
    return first
