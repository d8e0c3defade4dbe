"""Weeks without a sale: did nobody buy the product, or was it not on the shelf?

A run of such weeks is taken for an absence if chance explains it less well than an absence does.
The test leans towards chance, since to drop the zeros of a high price would hide its effect.
"""

import numpy as np
from jaxtyping import Bool, Float

from dyndemand.panel.ragged import changes

# The chance that an absence begins in a week: where rows are missing, and where they say 0.
_WITHOUT_ROWS, _WITH_ROWS = 1e-2, 1e-4
_SHAPE = 2  # of the negative binomial for a week's units, which is wide enough for any shock
_OF_A_CATEGORY = 6  # the same for the sum of its products, whose shocks offset each other
_FAST = 20  # units in a usual week, from which their number tells more than the other zeros do
_LUMPY = 0.25  # of the weeks with a sale are followed by none, if a purchase has many units

Cells = Bool[np.ndarray, "weeks stores products"]


def absent(units: Float[np.ndarray, "weeks stores products"], open_: Cells, said: Cells) -> Cells:
    """Among the `open_` cells. In those that are `said`, a row states that nothing sold.

    An absence may be that of a store's whole category, of a product in all stores, or of a product
    in one store. The first two show in sums, even where each series alone is too slow.
    """
    found = np.zeros(units.shape, bool)
    sells = (units > 0).any(axis=0)
    for axis, shape in ((2, _OF_A_CATEGORY), (1, _SHAPE)):
        counted = open_ & sells & ~found
        sums = units.sum(axis=axis), counted.any(axis=axis), (said & counted).any(axis=axis)
        found |= np.expand_dims(_long_runs(*sums, shape), axis)
    flat, counted = (len(units), -1), open_ & sells & ~found
    alone = _long_runs(units.reshape(flat), counted.reshape(flat), said.reshape(flat), _SHAPE)
    found |= alone.reshape(units.shape)
    return (found | _never_carried(units > 0)) & open_ & (units == 0)


def _never_carried(sold: Cells) -> Bool[np.ndarray, "stores products"]:
    weeks = sold.sum(axis=0)
    expected = np.outer(weeks.sum(axis=1), weeks.sum(axis=0)) / max(weeks.sum(), 1)
    return (weeks == 0) & (expected > -np.log(_WITH_ROWS))


def _long_runs(
    units: Float[np.ndarray, "weeks series"],
    counted: Bool[np.ndarray, "weeks series"],
    said: Bool[np.ndarray, "weeks series"],
    shape: float,
) -> Bool[np.ndarray, "weeks series"]:
    """A run goes on through the weeks that are not counted."""
    from scipy.special import betaln  # slow to import

    found, sold = np.zeros(units.shape[::-1], bool), units > 0
    if not (counted & ~sold).any():
        return found.T
    of_cell = np.repeat(np.arange(len(found), dtype=np.int32), counted.sum(axis=0))
    zero = ~sold.T[counted.T]
    start = np.flatnonzero(changes(of_cell, zero))
    length, series, is_zero = np.diff(start, append=len(zero)), of_cell[start], zero[start]
    is_inner = ~changes(series) & ~changes(series[::-1])[::-1]
    sales = sold.sum(axis=0).clip(1)[series]
    zeros, runs = (np.bincount(series, n * is_zero * is_inner)[series] for n in (length, 1))

    usual = np.exp(np.log(units, out=np.zeros(units.shape), where=sold).sum(axis=0)[series] / sales)
    by_rate = -shape * np.log1p((usual - 1).clip(1) / shape) * length
    # The beta-geometric chance of so long a run, given the series' other weeks.
    others = zeros - length * is_zero * is_inner + 1
    by_history = betaln(sales, others + length) - betaln(sales, others)
    is_fast = (usual >= _FAST) & (runs - is_inner <= _LUMPY * sales)
    chance = np.where(is_fast, by_rate, np.maximum(by_rate, by_history))

    is_said = 2 * np.add.reduceat(said.T[counted.T], start, dtype=np.int32) > length
    # Most absences within a product's life are short. A launch or a delisting may lie anywhere.
    absence = np.log(np.where(is_said, _WITH_ROWS, _WITHOUT_ROWS)) - 2 * np.log(length) * is_inner
    found[counted.T] = np.repeat(is_zero & (chance < absence), length)
    return found.T
