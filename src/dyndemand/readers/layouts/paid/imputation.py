"""What was on one category's shelves, and at what price, where no sale shows it."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

_CHANCE = 1e-3  # an absence of sales less likely than this means that a product was not stocked
_MANY = 20  # sales, beyond which their price is taken as exact
_STEP = 0.01  # in the log of a price: discounts are measured in whole percent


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


def typical_prices(
    sold: Int[np.ndarray, "cells"], paid: Float[np.ndarray, "sales"]
) -> Float[np.ndarray, "cells"]:
    """From sales that are sorted by cell, then by what was paid. NaN without a sale."""
    price, counts = np.full(len(sold), np.nan), sold[sold > 0]
    price[sold > 0] = paid[np.cumsum(counts) - 1 - _passed_over(counts)]
    return price


class Evidence(NamedTuple):
    """What the sales show of each price. If they are few, coupons may have lowered it."""

    sold: Int[np.ndarray, "slots products"]
    price: Float[np.ndarray, "slots products"]  # NaN without a sale
    shortfall: Float[np.ndarray, "slots products"]  # by how much its log is expected to be too low
    noise: Float[np.ndarray, "slots products"]  # the variance of that

    @classmethod
    def of(
        cls,
        cell: Int[np.ndarray, "sales"],
        paid: Float[np.ndarray, "sales"],
        shape: tuple[int, int],
    ) -> "Evidence":
        """From sales that are sorted by cell, then by what was paid."""
        from scipy.special import bdtr  # slow to import, and most data come with prices

        sold = np.bincount(cell, minlength=shape[0] * shape[1])
        price = typical_prices(sold, paid)
        # Where several bought, those who paid less show how common and deep discounts are.
        steps = np.round(np.log(price[cell] / paid).clip(0) / _STEP).astype(int)
        common = np.cumsum(np.bincount(steps, sold[cell] - 1.0, minlength=1)) + 1e-9
        sales, depth = np.arange(1, _MANY + 1)[:, None], _STEP * np.arange(len(common))
        deeper = bdtr(_passed_over(sales), sales, common / common[-1])
        chance = -np.diff(deeper, prepend=1)
        mean = chance @ depth
        shortfall, noise = (np.pad(by, 1) for by in (mean, chance @ depth**2 - mean**2))
        few = np.minimum(sold, _MANY + 1)
        return cls(*(a.reshape(shape) for a in (sold, price, shortfall[few], noise[few])))


def expected_prices(grid: Grid, shown: Evidence) -> Float[np.ndarray, "slots products"]:
    """Each price's expected value, given all the evidence.

    A price that is merely carried forward, or read off one sale with a coupon, is wrong by more
    than it tells, which pulls its coefficient towards 0. An expected value does not (regression
    calibration). The log of a price, less its product's mean, is regressed on three such gaps: the
    store's mean in other periods, the period's mean in other stores, and the store's last. What
    was seen is then weighed against that forecast by its noise. Without noise it stays as it is.
    """
    price, seen = shown.price, shown.sold > 0
    if not seen.any():
        return np.zeros_like(price)
    logs = np.log(price, where=seen, out=np.zeros_like(price)) + shown.shortfall
    usual = logs.sum(axis=0) / np.maximum(seen.sum(axis=0), 1)
    gap = (logs - usual) * seen
    # No cell is a hint of itself. The 1 shrinks a mean of few towards 0.
    means = [(_sums(g, gap)[g] - gap) / (_sums(g, seen)[g] - seen + 1) for g in grid]
    hints = np.stack([*means, _last(grid.store, gap, seen)])
    forecast = np.einsum("h,hsj->sj", _weights(hints * seen, gap), hints)
    surprise = np.mean((gap - forecast)[seen] ** 2)
    signal = max(surprise - shown.noise[seen].mean(), 1e-9)
    trust = seen * signal / (signal + shown.noise)
    expected = np.exp(usual + forecast + trust * (gap - forecast))
    expected = expected.clip(np.fmin.reduce(price), np.fmax.reduce(price))
    return np.where(np.abs(expected / price - 1) < _STEP / 2, price, expected)


def _weights(hints: Float[np.ndarray, "hints slots products"], gap: np.ndarray) -> np.ndarray:
    """Least squares without negative weights, from the normal equations, which are small."""
    from scipy.optimize import nnls

    gram = np.einsum("gsj,hsj->gh", hints, hints) + 1e-9 * np.eye(len(hints))
    root = np.linalg.cholesky(gram)
    return nnls(root.T, np.linalg.solve(root, np.einsum("hsj,sj->h", hints, gap)))[0]


def _passed_over(sales: np.ndarray) -> np.ndarray:
    """How many paid more than the price that is taken: the upper quartile.

    Coupons only lower a price, and their holders are the likeliest buyers. But the very highest of
    many may be a slip.
    """
    return (sales - 1) // 4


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
