"""Prices that are revenue over units, and differ only because those two were rounded."""

import numpy as np
from jaxtyping import Float

from dyndemand.panel.deals.path import Weekly

_STEPS = (1, 0.1, 0.01, 0.001)
_ENOUGH = 100_000  # rows, to see how a column is rounded
_EXACT = 0.9  # of the prices, which then show that revenue was not rounded
_HALF_A_CENT = 0.005
_HARMLESS = 0.002  # of a price
_MOST_PRICES = 12  # of a series, which are looked for


def slack_of(
    revenue: np.ndarray, units: np.ndarray, price: np.ndarray
) -> Float[np.ndarray, "rows"]:
    """By how much rounding may have moved each price. Whole units are counts, and so exact."""
    sold = units > 0
    of_revenue, of_units = _step(revenue[sold]), _step(units[sold]) % 1
    several = price[(units >= 3) & (price > 0)]
    if of_revenue and not of_units and len(several):
        of_revenue *= np.mean(_is_multiple(several, of_revenue)) < _EXACT
    error = (of_revenue + np.abs(price) * of_units) / 2
    return np.divide(error, units, out=np.zeros(len(units)), where=sold)


def _step(values: np.ndarray) -> float:
    some = values[:: len(values) // _ENOUGH + 1]
    return next((step for step in _STEPS if _is_multiple(some[some > 0], step).all()), 0)


def _is_multiple(values: np.ndarray, step: float) -> np.ndarray:
    return np.abs(values / step - np.round(values / step)) < 1e-6


def without_rounding(price: Weekly, slack: Weekly, units: Weekly) -> Weekly:
    """The weeks of a series that can have had one price get it. It is in cents if it can be."""
    found = np.where(np.abs(price.round(2) - price) <= slack + 1e-9, price.round(2), price)
    own = np.flatnonzero((slack > _HARMLESS * price).any(axis=0))
    if not len(own):
        return found
    left, slack, units, settled = price[:, own], slack[:, own], units[:, own], found[:, own]
    series = np.arange(len(own))
    for _ in range(_MOST_PRICES):
        middle = np.argsort(left, axis=0)[np.isfinite(left).sum(axis=0) // 2, series]
        near = np.abs(left - left[middle, series]) <= slack + slack[middle, series]
        common = left[middle, series]
        for _ in range(2):  # the mean of those weeks is more exact, and may rule some of them out
            weight = np.where(near, units, 0) ** 2
            total = np.nansum(weight * left, axis=0)
            common = np.divide(total, weight.sum(axis=0), out=common, where=near.any(axis=0))
            near = np.abs(left - common) <= slack + np.minimum(_HALF_A_CENT, _HARMLESS * common)
        in_cents = np.abs(common.round(2) - common) <= 2 * _HARMLESS * common
        common = np.where(in_cents, common.round(2), common)
        settled = np.where(near & (near.sum(axis=0) > 1), common, settled)
        left[near], left[middle, series] = np.nan, np.nan
    found[:, own] = settled
    return found
