"""Where a Laplace step measures the curvature, and how it draws."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from dyndemand.engines.selection import Observed
from dyndemand.inference.base import Latents
from dyndemand.models.base import Model
from dyndemand.models.design import Design


class Mode(NamedTuple):
    """A model and its data, at the means of a mean-field posterior."""

    model: Model
    design: Design
    observed: Observed
    loc: Latents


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
