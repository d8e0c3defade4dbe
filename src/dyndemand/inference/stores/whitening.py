"""Regressions on a category's weekly sales that allow for its levels, drifts and shocks.

A column is split into each product's weekly mean over the stores, which meets the shocks that all
stores share, and the stores' departures from that mean, which do not.
"""

import numpy as np
from jaxtyping import Float

from dyndemand.inference.stores.state import AtTheMean
from dyndemand.panel.ragged import single
from dyndemand.spec.sales.baseline import PATHS, waves
from dyndemand.spec.sales.stores import Cells

Columns = Float[np.ndarray, "columns products stores weeks"]
ByProduct = Float[np.ndarray, "products columns columns"]

_TINY = 1e-12
_UNKNOWN = 1e3  # the variance of a level


def cross_products(columns: Columns, weight: Cells, at: AtTheMean, category: int) -> ByProduct:
    """Those of generalised least squares, over each product's rows. `weight` is the information of
    each count."""
    length = weight.shape[2]
    variance = dict.fromkeys(PATHS, np.zeros((1, 1, length), np.float32))
    for name, path in at.unknowns.levels.paths.items():
        rows = at.weeks.products(category) if name.startswith("product") else [category]
        has_wave = np.arange(length) < path.weight.shape[2]
        variance[name] = single(path.prior.of_both(length, length)[rows] * has_wave)
    columns = columns - _mean(columns, weight, -1)
    of_chain, of_deals = _mean(columns, weight, -2), at.deal_variance[at.weeks.products(category)]
    noise = 1 / (weight.sum(axis=1, dtype=float) + _TINY) + of_deals
    found = _between(of_chain[:, :, 0], noise, variance, weight.shape[1])
    return found if weight.shape[1] == 1 else found + _within(columns - of_chain, weight, variance)


def _between(
    columns: Float[np.ndarray, "columns products weeks"],
    noise: Float[np.ndarray, "products weeks"],
    variance: dict[str, np.ndarray],
    stores: int,
) -> ByProduct:
    basis = waves(noise.shape[1], noise.shape[1]).astype(float)
    own = variance["product"] + variance["product_in_store"] / stores
    shared = (variance["category"] + variance["store"] / stores)[0, 0] + _TINY
    own = own + _UNKNOWN * (np.arange(len(basis)) == 0)
    precision = np.linalg.inv(basis.T * own @ basis + noise[:, None] * np.eye(len(basis)))
    rows, of_shared = np.moveaxis(columns, 0, -1), basis.T / shared @ basis
    common = np.linalg.solve(precision.sum(axis=0) + of_shared, (precision @ rows).sum(axis=0))
    rows = rows - common
    return rows.swapaxes(1, 2) @ precision @ rows + common.T @ of_shared @ common / len(rows)


def _within(columns: Columns, weight: Cells, variance: dict[str, np.ndarray]) -> ByProduct:
    """Wave by wave, as if a series' weights were even. The store's path is a random effect of all
    its products, which goes with a part of their weighted mean (Fuller and Battese, 1973)."""
    length, usual = weight.shape[2], weight.mean(axis=2, keepdims=True)
    own = (1 + usual * variance["product_in_store"]) ** -0.5
    columns = (columns * np.sqrt(weight)) @ waves(length, length).T * own
    loading = np.sqrt(usual) * own
    size = (loading**2).sum(axis=0) + _TINY
    share = (1 - (1 + variance["store"] * size) ** -0.5) / size
    columns -= loading * (share * (loading * columns).sum(axis=1, keepdims=True))
    rows = columns.reshape(*columns.shape[:2], -1).swapaxes(0, 1)
    return rows @ rows.swapaxes(1, 2)


def _mean(columns: Columns, weight: Cells, axis: int) -> Columns:
    total = weight.sum(axis=axis, keepdims=True) + _TINY
    return (columns * weight).sum(axis=axis, keepdims=True) / total
