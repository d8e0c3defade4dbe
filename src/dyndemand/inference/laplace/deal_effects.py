"""The Laplace step's part for deals, which may have no effect beyond that of their price.

SVI fits a shelf tag that sells. Its effect cannot be negative, so noise alone makes it positive,
and takes that much from the price. Here the tag has an even chance of no effect at all, and the
evidence weighs the two cases.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.special import erf, expit, log_ndtr, ndtr, ndtri

from dyndemand.inference.regression import Evidence
from dyndemand.models.design import Design
from dyndemand.panel.deals import DEPTH, ON_DEAL

_LAST_QUANTILE = 1 - 1e-9

Slopes = Float[np.ndarray, "slopes"]


class Tag(NamedTuple):
    """The global coefficient of being on deal."""

    place: int  # among the slopes
    depth: int  # the place of the other deal term
    at_mode: float
    fitted: float  # its mean-field mean, which the other slopes are fitted to
    absent: float  # the posterior chance that it is 0

    @classmethod
    def of(cls, loc: float, scale: float, shared: Evidence, sd: Slopes, design: Design) -> "Tag":
        """It is the size of N(loc, scale²). `sd` is the prior's, of each of the shared slopes."""
        place, depth = (design.place(name) - 1 for name in (ON_DEAL, DEPTH))
        ratio, as_fitted = loc / scale / np.sqrt(2), sd.copy()
        mean = scale * np.sqrt(2 / np.pi) * np.exp(-(ratio**2)) + loc * erf(ratio)
        if design.only_deals:
            as_fitted[depth] = 0
        variance = shared.covariance(as_fitted)[place, place]
        # The Savage-Dickey ratio: the posterior's density at 0 over the prior's, both cut there.
        z = mean / np.sqrt(variance)
        log_odds = np.log(sd[place] / np.sqrt(variance) / 2) - z**2 / 2 - log_ndtr(z)
        return cls(place, depth, abs(loc), mean, expit(log_odds))

    def redrawn(
        self, normal: Float[np.ndarray, "slopes draws"], covariance: Float[np.ndarray, "slopes _"]
    ) -> Float[np.ndarray, "slopes draws"]:
        """Each draw of the tag keeps its rank, and the other slopes follow it."""
        column = covariance[self.place]
        sd = np.sqrt(column[self.place])
        rank = (ndtr(normal[self.place] / sd) - self.absent) / (1 - self.absent)
        below = ndtr(-self.fitted / sd)
        quantile = np.clip(below + rank * (1 - below), below, _LAST_QUANTILE)
        move = np.maximum(sd * ndtri(quantile), -self.fitted) - normal[self.place]
        return normal + np.outer(column / sd**2, move)
