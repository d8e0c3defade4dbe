"""A Laplace step, which gives the population-level coefficients their joint uncertainty.

The mean-field guide finds their means well. But it ignores that terms such as price and promotion
move together, and so its intervals are too narrow. Holding the other latent variables at their
means, the step replaces its noise with draws from the normal that has the posterior's curvature.
"""

from typing import Any

import jax
import numpy as np
from jaxtyping import Float
from scipy.linalg import cho_solve, cholesky, solve_triangular

from dyndemand.engines.selection import Observed, log_likelihood, observe
from dyndemand.inference.base import INTERCEPT_SHIFT, PRICED_SHIFT, SLOPE_SHIFT, UNPRICED, Posterior
from dyndemand.inference.variational.laplace_shocks import shocks_at, without_shocks
from dyndemand.models.base import Model
from dyndemand.models.design import Design
from dyndemand.models.population_prior import PopulationPrior
from dyndemand.panel import Panel
from dyndemand.spec.terms import Coefficients

_STEP = 0.01  # in utility; the error of a central difference is about its square


def corrected(
    posterior: Posterior,
    model: Model,
    design: Design,
    panel: Panel,
    kernel: str,
    draws: int,
    rng: np.random.Generator,
) -> Posterior:
    levels = model.levels(design, posterior.loc, posterior.scale)
    if levels is None:
        return posterior
    observed = observe(model.layout(panel), kernel)
    centre = model.coefficients(design, {name: loc[None] for name, loc in posterior.loc.items()})
    at, unit = Coefficients(*(array[0] for array in centre)), levels.unit
    shifts = {}
    if design.pricing is None:
        information = _information(design, observed, at, levels, None)[0]
    else:
        shocks = shocks_at(design, posterior.loc)
        curvature = _information(design, observed, at, levels, shocks.utility)
        gradient = np.asarray(_gradient(observed, jax.device_put(at), shocks.utility)[1])
        information, levels, unpriced = without_shocks(
            *curvature, gradient, design, observed, levels, shocks
        )
        shifts[UNPRICED] = np.tile(unpriced, (draws, 1))
    intercept, slope = _draw(list(map(_semidefinite, information)), levels, draws, rng)
    shifts |= {INTERCEPT_SHIFT: intercept, SLOPE_SHIFT: slope[..., : unit.shape[1]] / unit}
    if design.pricing is not None:
        shifts[PRICED_SHIFT] = slope[..., unit.shape[1]]
    return Posterior(
        posterior.loc,
        {name: scale * (name not in levels.sites) for name, scale in posterior.scale.items()},
        {name: shift.astype(np.float32) for name, shift in shifts.items()},
    )


@jax.jit
def _gradient(observed: Observed, at: Coefficients, shock: Any) -> tuple[jax.Array, Any]:
    by_coefficient, by_shock = jax.grad(log_likelihood, argnums=(1, 2))(observed, at, shock)
    return by_coefficient.mean, by_shock


def _information(
    design: Design, observed: Observed, at: Coefficients, levels: PopulationPrior, shock: Any
) -> tuple[list[np.ndarray], Float[np.ndarray, "cells slopes+widest"]]:
    """Each category's Fisher information of its slopes and intercepts, from differences of the
    gradient. If there are shocks, also that between each cell's and those.

    Categories do not interact, so one pair of gradients gives a column for all of them.
    """
    category, centre = design.category, design.centre[:, 1:].astype(float)
    first = np.flatnonzero(np.diff(category, prepend=-1))
    place, unit = np.arange(len(category)) - first[category], levels.unit[category]
    slopes, on_device = centre.shape[1], jax.device_put(at)

    def column(
        intercept: np.ndarray, slope: np.ndarray, step: np.ndarray
    ) -> tuple[np.ndarray, ...]:
        move = step[:, None] * np.column_stack([intercept - (centre * slope).sum(axis=1), slope])
        down, up = (
            _gradient(observed, on_device._replace(mean=np.float32(mean)), shock)
            for mean in (at.mean - move, at.mean + move)
        )
        change = (np.asarray(down[0], float) - np.asarray(up[0])) / (2 * step[:, None])
        by_slope = (change[:, 1:] - centre * change[:, :1]) / unit
        by_cell = np.zeros(0)
        if design.pricing is not None:
            by_cell = np.asarray((down[1] - up[1]) / (2 * step[design.pricing.product]))
        return np.add.reduceat(by_slope, first), change[:, 0], by_cell

    steps = _STEP * unit / design.spread[category, 1:]
    columns = [column(0 * place, np.eye(slopes)[f] / unit, steps[:, f]) for f in range(slopes)]
    columns += [
        column(place == j, 0 * unit, np.full(len(place), _STEP)) for j in range(place.max() + 1)
    ]
    by_slope, by_intercept, by_cell = (np.stack(a, axis=-1) for a in zip(*columns, strict=True))
    rows = enumerate(np.split(by_intercept, first[1:]))
    return [np.vstack([by_slope[c], own])[:, : slopes + len(own)] for c, own in rows], by_cell


def _semidefinite(matrix: np.ndarray) -> np.ndarray:
    """Rounding leaves directions without information slightly negative."""
    values, vectors = np.linalg.eigh((matrix + matrix.T) / 2)
    return vectors * np.maximum(values, 0) @ vectors.T


def _draw(
    information: list[np.ndarray], levels: PopulationPrior, draws: int, rng: np.random.Generator
) -> tuple[Float[np.ndarray, "draws products"], Float[np.ndarray, "draws categories slopes"]]:
    """Draw the shared slopes with the categories integrated out, then each category given them."""
    slopes = len(levels.own_sd)
    own_bound = np.broadcast_to(levels.own_bound, levels.unit.shape)
    intercept_bound = np.broadcast_to(levels.intercept_bound, levels.intercept_sd.shape)
    factors, pulls, on_shared, first = [], [], np.zeros((slopes, slopes)), 0
    for c, matrix in enumerate(information):
        products = slice(first, first := first + len(matrix) - slopes)
        prior = np.append(levels.own_sd, levels.intercept_sd[products]).astype(float) ** -2
        least = np.append(own_bound[c], intercept_bound[products]).astype(float) ** -2
        precision = matrix + np.diag(prior)
        # The margin of 2 keeps the noise in the guide's scales out of ordinary cases.
        diagonal = precision.diagonal()
        np.fill_diagonal(precision, np.where(least > 2 * diagonal, least, diagonal))
        factors.append(cholesky(precision))
        pulls.append(cho_solve((factors[-1], False), matrix[:, :slopes]))
        on_shared += matrix[:slopes, :slopes] - matrix[:slopes] @ pulls[-1]

    sd = levels.shared_sd
    factor = cholesky(np.eye(slopes) + sd[:, None] * on_shared * sd)
    shared = sd[:, None] * solve_triangular(factor, _noise(slopes, draws, rng))
    own = [
        solve_triangular(factor, _noise(len(factor), draws, rng)) - pull @ shared
        for factor, pull in zip(factors, pulls, strict=True)
    ]
    intercept = np.vstack([block[slopes:] for block in own]).T
    return intercept, np.stack([(block[:slopes] + shared).T for block in own], axis=1)


def _noise(size: int, draws: int, rng: np.random.Generator) -> Float[np.ndarray, "size draws"]:
    """Standard normals with a mean of exactly 0 and, given enough draws, an exact covariance."""
    noise = rng.standard_normal((size, draws))
    noise -= noise.mean(axis=1, keepdims=True)
    if size < draws:
        left, _, right = np.linalg.svd(noise, full_matrices=False)
        noise = left @ right * np.sqrt(draws - 1)
    return noise
