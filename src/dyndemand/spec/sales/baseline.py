"""A store's usual units, week by week, and how its sales scatter around what is expected.

    log usual units = level + calendar + the paths of the product, the category, the store, and
                      the product in the store

A path is a drift that fades, plus a shock that lasts one week. Those of the product and of the
category are shared by all stores, so a price that all stores share is one experiment. Paths are
held as cosine waves, under which both their prior and their posterior are nearly independent.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from dyndemand.panel.ragged import single
from dyndemand.spec.rules import library_of

PATHS = ("product", "category", "store", "product_in_store")
LEAST_MEAN = 1e-6  # so that no sale is impossible
HALF_LOG_TAU = 0.5 * math.log(math.tau)


def waves(weeks: int, count: int) -> Float[np.ndarray, "count weeks"]:
    """Orthonormal, from the constant one up."""
    cosines = np.cos(np.pi * np.arange(count)[:, None] * (np.arange(weeks) + 0.5) / weeks)
    return single(cosines / np.linalg.norm(cosines, axis=1, keepdims=True))


class Spectrum(NamedTuple):
    """The prior of some paths."""

    shock_sd: Any
    drift_sd: Any  # of one week's step
    kept: Any  # the share of the drift that is left a week later

    def of_drift(self, count: int, weeks: int) -> Any:
        """The variance of each wave. The constant one is left to the level."""
        turn = single(np.cos(np.pi * np.arange(count) / weeks))
        variance = self.drift_sd**2 / (1 + self.kept**2 - 2 * self.kept * turn)
        return variance * (np.arange(count) > 0)

    def of_both(self, count: int, weeks: int) -> Any:
        return self.of_drift(count, weeks) + self.shock_sd**2 + 1e-12


class Drift(NamedTuple):
    """Where some paths stand in the last week. The arrays have the axes of their series."""

    now: np.ndarray
    error: np.ndarray  # the standard deviation of that
    shock_sd: np.ndarray
    drift_sd: np.ndarray
    kept: np.ndarray

    def ahead(self, weeks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the variance so many weeks later, along a new last axis."""
        now, error, _, step, kept = (np.asarray(each)[..., None] for each in self)
        left = kept ** single(weeks)
        return now * left, (error * left) ** 2 + step**2 * (1 - left**2) / (1 - kept**2)


def deal_variance(deal_sd: Any, utility: Any) -> Any:
    """One promotion works better than another, in all stores alike. This is the variance of that
    luck, for a shelf whose mean utility lies so far above the average. It leaves the mean alone."""
    return deal_sd**2 * utility.clip(0)


def log_density_of_counts(count: Any, mean: Any, shape: Any, log_gamma_of_shape: Any) -> Any:
    """Negative binomial with the variance mean + mean² / shape, less log(count!).

    Γ(count + shape) is by Stirling's series, which is within 0.002 from 1 on, and ten times as
    fast as the exact function.
    """
    library, both = library_of(mean), count + shape
    log_total = library.log(mean + shape)
    gamma = (both - 0.5) * library.log(both) - both + 1 / (12 * both) + HALF_LOG_TAU
    given_some = gamma - log_gamma_of_shape + count * (library.log(mean) - log_total)
    return library.where(count > 0, given_some, 0) + shape * (library.log(shape) - log_total)
