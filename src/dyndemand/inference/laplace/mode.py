"""Where a Laplace step measures the curvature, and how it draws."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from dyndemand.engines.selection import Observed
from dyndemand.inference.base import Latents
from dyndemand.inference.laplace.bend import bent
from dyndemand.models.base import Model
from dyndemand.models.demand_shocks import SHOCK_SITES
from dyndemand.models.design import INTERCEPT_SHIFT, PRICE_SHIFT, SLOPE_SHIFT, Design
from dyndemand.spec.choice import Coefficients

STEP = 0.01  # in utility; the error of a central difference is about its square


class Mode(NamedTuple):
    """A model and its data, at the means of a mean-field posterior."""

    model: Model
    design: Design
    observed: Observed
    loc: Latents

    def coefficients(self, slope: Float[np.ndarray, "categories slopes"]) -> Coefficients:
        """A stack of one, with the categories' slopes shifted. It is asked for as the posterior's
        draws will be, so that one compiled program serves both. Any bend comes last."""
        design = replace(self.design, pricing=None)
        still = np.zeros(len(design.category), np.float32)
        slope = slope.astype(np.float32)
        of_prior = slope[:, :-1] if design.is_curved else slope
        shifts = {INTERCEPT_SHIFT: still, SLOPE_SHIFT: of_prior, PRICE_SHIFT: still}
        latents = {name: x for name, x in self.loc.items() if name not in SHOCK_SITES}
        found = self.model.coefficients(design, [latents | shifts])
        return bent(found, slope[design.category, -1]) if design.is_curved else found


def semidefinite(matrix: np.ndarray) -> np.ndarray:
    """Rounding leaves directions without information slightly negative."""
    values, vectors = np.linalg.eigh((matrix + matrix.T) / 2)
    return vectors * np.maximum(values, 0) @ vectors.T


def exact_noise(size: int, draws: int, rng: np.random.Generator) -> Float[np.ndarray, "size draws"]:
    """Standard normals with a mean of exactly 0 and, given enough draws, an exact covariance."""
    noise = rng.standard_normal((size, draws))
    noise -= noise.mean(axis=1, keepdims=True)
    if size < draws:
        left, _, right = np.linalg.svd(noise, full_matrices=False)
        noise = left @ right * np.sqrt(draws - 1)
    return noise
