"""How far the slopes in price differ between products, and between categories.

SVI shrinks such a scale too far in its first steps, the more so the fainter each single effect is,
and it hardly grows back. So each is measured anew, with the effects integrated out. The effects
are then drawn with the variance that they have on average over that marginal posterior.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.special import softmax

from dyndemand.inference.regression import Evidence
from dyndemand.models.hierarchy import LOG_SCALE_SD
from dyndemand.models.population_prior import PopulationPrior

_SIZES = np.geomspace(1e-4, 1, 400)  # as shares of the prior scale of the global slope
_ROUNDING = 1e-9  # of the largest information, below which a direction has none


class Effects(NamedTuple):
    """The likelihood of independent effects, around 0. Each also moves with its group's mean."""

    information: Float[np.ndarray, "effects"]
    score: Float[np.ndarray, "effects"]
    weight: Float[np.ndarray, "effects"]  # of that mean in it
    group: Int[np.ndarray, "effects"]

    def of_groups(self, spread: float) -> "Effects":
        """The groups' means as one group, with the effects integrated out."""
        kept = self.weight / (1 + spread**2 * self.information)
        information = np.bincount(self.group, kept * self.weight * self.information)
        score = np.bincount(self.group, kept * self.score)
        return Effects(information, score, np.ones(len(score)), np.zeros(len(score), int))

    def log_evidence(self, spread: float) -> float:
        gain = spread**2 * self.information
        return np.sum((spread * self.score) ** 2 / (1 + gain) - np.log1p(gain)) / 2


def spread_of(effects: Effects, median: float, most: float) -> float:
    """The one value of a learnt scale that leaves a typical effect as unsure as its whole posterior
    does. `median` is its prior's, and the groups' means are N(0, most²)."""
    sizes = most * _SIZES
    evidence = [effects.log_evidence(s) + effects.of_groups(s).log_evidence(most) for s in sizes]
    prior = -((np.log(sizes / median) / LOG_SCALE_SD) ** 2) / 2
    variance = 1 / (sizes**-2 + np.median(effects.information))
    return float(np.interp(softmax(prior + evidence) @ variance, variance, sizes))


def with_spreads(
    prior: PopulationPrior, evidence: Sequence[Evidence], category: Int[np.ndarray, "products"]
) -> PopulationPrior:
    """Each category's evidence ends with its intercepts and its products' own slopes in price."""
    if (own := prior.own_price) is None:
        return prior
    fitted = np.split(own.fitted, np.bincount(category).cumsum()[:-1])
    information, score, weight = np.hstack(list(map(_of_products, evidence, fitted)))
    products, most = Effects(information, score, weight, category), prior.shared_sd[0]
    spread, own_sd = spread_of(products, own.median, most), prior.own_sd.copy()
    if len(evidence) > 1:
        own_sd[0] = spread_of(products.of_groups(spread), own.median, most)
    return prior._replace(own_price=own._replace(sd=spread), own_sd=own_sd)


def _of_products(evidence: Evidence, fitted: np.ndarray) -> Float[np.ndarray, "3 products"]:
    """The intercepts are integrated out, and the slopes are turned so that they are independent."""
    count, (matrix, score) = len(fitted), evidence
    own, rest = slice(-count, None), slice(-2 * count, -count)
    through = np.linalg.solve(matrix[rest, rest] + np.eye(count), matrix[rest, own]).T
    values, axes = np.linalg.eigh(matrix[own, own] - through @ matrix[rest, own])
    at_zero = (score[own] - through @ score[rest]) @ axes + values * (fitted @ axes)
    is_seen = values > _ROUNDING * np.abs(matrix).max()
    return np.array([values * is_seen, at_zero * is_seen, axes.sum(axis=0)])
