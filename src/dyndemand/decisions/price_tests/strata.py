"""Grouping stores that sold alike, and drawing the test stores within each group."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Bool, Float

from dyndemand.inference.experiments.lots import count_of_lots
from dyndemand.panel.experiments.plans import OUTSIDE, Arms
from dyndemand.panel.experiments.weekly import StoreWeekly

_ENOUGH_LOTS = 200  # with fewer, a p-value moves in steps that are too coarse
_BLOCKS, _BLOCK = 13, 4  # the year whose sales are matched, in stretches of so many weeks


def past_sales(
    weeklies: Sequence[StoreWeekly], products: Sequence[np.ndarray]
) -> Float[np.ndarray, "stores features"]:
    """Logs of each category's units over the last year, and of the tested products' in all of it.
    The two count the same."""
    features = []
    for weekly, own in zip(weeklies, products, strict=True):
        year = weekly.units[::-1][: _BLOCKS * _BLOCK]
        path = np.add.reduceat(year.sum(axis=2), np.arange(0, len(year), _BLOCK)).T
        for units in (path, year[..., own].sum(axis=0)):
            logs = np.log(units + 0.05 * units.mean(axis=0) + 1e-30)
            features.append(logs / np.sqrt(units.shape[1]))
    return np.hstack(features)


def drawn_arms(
    features: Float[np.ndarray, "stores features"],
    eligible: Bool[np.ndarray, "stores"],
    treated: int,
    rng: np.random.Generator,
) -> Arms:
    """The most unusual store that is left gets its nearest neighbours, and so on."""
    stratum, is_treated = np.full(len(eligible), OUTSIDE), np.zeros(len(eligible), bool)
    left = np.flatnonzero(eligible)
    for number, (size, count) in enumerate(zip(*_sizes(len(left), treated), strict=True)):
        own = features[left]
        farthest = own[np.linalg.norm(own - own.mean(axis=0), axis=1).argmax()]
        order = left[np.argsort(np.linalg.norm(own - farthest, axis=1), kind="stable")]
        members, left = order[:size], order[size:]
        stratum[members], is_treated[rng.choice(members, count, replace=False)] = number, True
    return Arms(stratum, is_treated)


def _sizes(stores: int, treated: int) -> tuple[list[int], list[int]]:
    """The stores and the test stores of as many strata as leave enough lots. Pairs come first."""
    for strata in range(min(treated, stores - treated), 0, -1):
        sizes, counts = ([(n + k) // strata for k in range(strata)] for n in (stores, treated))
        if all(np.less(counts, sizes)) and count_of_lots(sizes, counts) >= _ENOUGH_LOTS:
            return sizes, counts
    return [stores], [treated]
