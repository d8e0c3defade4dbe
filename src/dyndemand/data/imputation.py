"""What was on one category's shelves, and at what price, where no sale shows it."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

_CHANCE = 1e-3  # an absence of sales less likely than this means that a product was not stocked


class Grid(NamedTuple):
    """Each slot is a store in a period. They are sorted by store, then period."""

    store: Int[np.ndarray, "slots"]
    period: Int[np.ndarray, "slots"]


def stocked(
    grid: Grid, sold: Int[np.ndarray, "slots products"]
) -> Bool[np.ndarray, "slots products"]:
    """A product with any sale is on every shelf, unless its absence can hardly be chance.

    That is judged for whole stores, and for the times before its first and after its last sale. A
    gap in between may be the work of a high price, and to hide the product there would hide that.
    """
    sales, total = sold.sum(axis=0), max(sold.sum(), 1)

    def telling(empty: np.ndarray, share: np.ndarray) -> np.ndarray:
        """Would all of a product's sales miss this share of the category's, if by chance?"""
        return empty & ((1 - np.minimum(share, 1)) ** sales < _CHANCE)

    by_store, by_period = _sums(grid.store, sold), _sums(grid.period, sold)
    absent = telling(by_store == 0, by_store.sum(axis=1, keepdims=True) / total)[grid.store]
    for step in (1, -1):
        beyond = np.cumsum(by_period[::step], axis=0)[::step] == 0
        absent |= telling(beyond, by_period.sum(axis=1) @ beyond / total)[grid.period]
    return ~absent & (sales > 0)


def filled_prices(
    grid: Grid, price: Float[np.ndarray, "slots products"]
) -> Float[np.ndarray, "slots products"]:
    """The prices, with each NaN replaced by what the others lead one to expect.

    The log of a price, less its product's mean, is regressed on three such gaps: the store's mean
    in other periods, the period's mean in other stores, and the store's last. A price that is
    merely carried forward is wrong by more than it tells, which pulls its coefficient towards 0.
    """
    from scipy.optimize import nnls  # slow to import, and most data come with prices

    seen = ~np.isnan(price)
    if not seen.any():
        return np.zeros_like(price)
    logs = np.log(price, where=seen, out=np.zeros_like(price))
    level = logs.sum(axis=0) / np.maximum(seen.sum(axis=0), 1)
    gap = (logs - level) * seen
    # The count includes the cell itself where it is seen, and the 1 shrinks means of few to 0.
    means = [(_sums(g, gap)[g] - gap) / (_sums(g, seen)[g] - seen + 1) for g in grid]
    hints = np.stack([*means, _last(grid.store, gap, seen)], axis=-1)
    expected = np.exp(level + hints @ nnls(hints[seen], gap[seen])[0])
    return np.where(seen, price, expected.clip(np.fmin.reduce(price), np.fmax.reduce(price)))


def _sums(group: Int[np.ndarray, "slots"], values: np.ndarray) -> np.ndarray:
    width = values.shape[1]
    cell = group[:, None] * width + np.arange(width)
    return np.bincount(cell.ravel(), values.ravel(), (group.max() + 1) * width).reshape(-1, width)


def _last(store: Int[np.ndarray, "slots"], gap: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """The latest value that the store showed before each slot, or 0."""
    latest = np.maximum.accumulate(np.where(seen, np.arange(len(store))[:, None], -1), axis=0)
    before = np.vstack([np.full_like(latest[:1], -1), latest[:-1]])
    same = (before >= 0) & (store[before] == store[:, None])
    return np.take_along_axis(gap, before, axis=0) * same
