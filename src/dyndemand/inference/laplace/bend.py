"""Doubt about the form of the price curve, as large as the data make it.

An elasticity is the slope of demand at a point. Prices move in steps, so the data show chords, and
the model's form leads from those to the slope. The Laplace step therefore frees one more number,
the bend. It is added to the curve's power κ, also beyond 0 and 1, and leaves each product's slope
at its usual price as it is. The slopes are drawn as they would move with it.
"""

from typing import Any

import numpy as np
from jaxtyping import Float
from scipy.special import expit

from dyndemand.inference.regression import Evidence
from dyndemand.models.population_prior import NO_SPREAD, PopulationPrior
from dyndemand.spec.choice import Coefficients
from dyndemand.spec.form import Form

_PRIOR_SD = 0.5  # half the way from the price to its logarithm
_SPREAD = 2.0  # which halves the step of a difference, so that the power stays above 0
_POWER = np.array([name == "price_power" for name in Form._fields], np.float32)


def with_bend(prior: PopulationPrior) -> PopulationPrior:
    """As its last slope. That is held at 0 in all draws but those of `bend_draws`."""

    def padded(values: Any, last: float) -> np.ndarray:
        return np.pad(values + 0 * prior.unit, ((0, 0), (0, 1)), constant_values=last)

    return prior._replace(
        unit=padded(prior.unit, 1),
        spread=padded(prior.spread, _SPREAD),
        least_information=padded(prior.least_information, 0),
        own_sd=np.append(prior.own_sd, NO_SPREAD),
        shared_sd=np.append(prior.shared_sd, 0),
    )


def bent(found: Coefficients, bend: Float[Any, "products"]) -> Coefficients:
    return found._replace(form=found.form + bend[:, None] * _POWER)


def bend_draws(
    shared: Evidence, sd: Float[np.ndarray, "slopes"], bend: int, noise: Float[np.ndarray, "draws"]
) -> Float[np.ndarray, "slopes draws"]:
    """Of the shared slopes, whose prior has these standard deviations.

    The fit has no bend, so its error is the true one. The draws have that error's mean square,
    under a prior by which the fitted curve has an even chance of being right.
    """
    sd = np.where(np.arange(len(sd)) == bend, _PRIOR_SD, sd)
    covariance = shared.covariance(sd)[bend]
    mean, variance = covariance @ shared.shift, covariance[bend]
    # The Savage-Dickey ratio: the prior's density at 0 over the posterior's.
    is_bent = expit((np.log(variance / _PRIOR_SD**2) + mean**2 / variance) / 2)
    size = np.sqrt(is_bent * (mean**2 + variance))
    return np.outer(covariance / variance, size * noise)
