"""Regressions on a category's weekly sales that allow for its levels, drifts and shocks."""

import numpy as np
from jaxtyping import Float

from dyndemand.inference.stores.state import AtTheMean
from dyndemand.spec.sales.baseline import PATHS, waves
from dyndemand.spec.sales.stores import Cells

Columns = Float[np.ndarray, "columns products stores weeks"]

_TINY = 1e-20


def cross_products(
    columns: Columns, weight: Cells, at: AtTheMean, category: int
) -> Float[np.ndarray, "products columns columns"]:
    """Those of generalised least squares, over each product's rows. `weight` is the information of
    each count. Wave by wave, a path is a random effect that some of the rows share."""
    length, total = weight.shape[2], weight.sum(axis=-1, keepdims=True)
    columns = columns - (columns * weight).sum(axis=-1, keepdims=True) / (total + _TINY)
    columns = (columns * np.sqrt(weight)) @ waves(length, length).T
    variance = dict.fromkeys(PATHS, np.zeros(length, np.float32))
    for name, path in at.unknowns.levels.paths.items():
        rows = at.weeks.products(category) if name.startswith("product") else [category]
        has_wave = np.arange(length) < path.weight.shape[2]
        variance[name] = np.float32(path.prior.of_both(length, length)[rows] * has_wave)
    own = (1 + total / length * variance["product_in_store"]) ** -0.5
    loading = np.sqrt(total / length) * own
    both = np.concatenate([columns * own, loading[None]])  # the last is the category's loading
    both = _without(both, loading, variance["store"], (-3,))
    both = _without(both, loading, variance["product"], (-2,))
    columns = _without(both[:-1], both[-1], variance["category"], (-3, -2))
    rows = columns.reshape(*columns.shape[:2], -1).swapaxes(0, 1)
    return (rows @ rows.swapaxes(1, 2)).astype(float)


def _without(columns: Columns, loading: Cells, variance: np.ndarray, axes: tuple) -> Columns:
    """Taking out a part of the rows' weighted mean leaves them independent (Fuller and Battese,
    1973). Where two such effects cross, doing so for one after the other is an approximation."""
    size = (loading**2).sum(axis=axes, keepdims=True) + _TINY
    share = (1 - (1 + variance * size) ** -0.5) / size
    return columns - loading * (share * (loading * columns).sum(axis=axes, keepdims=True))
