"""The Laplace step for a model that states its `PopulationPrior`.

Categories interact only through the shared slopes, so the work grows in proportion to their number.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import jax
import numpy as np
from jaxtyping import Float
from scipy.linalg import cho_solve, cholesky, solve_triangular

from dyndemand.engines.selection import QUICK_COMPILE, Observed, log_likelihood
from dyndemand.inference.base import PRICED_SHIFT, UNPRICED, Latents, Posterior
from dyndemand.inference.laplace.marginal_shocks import shocks_at, without_shocks
from dyndemand.inference.laplace.mode import Mode, exact_noise, semidefinite
from dyndemand.models.base import Model
from dyndemand.models.design import INTERCEPT_SHIFT, SLOPE_SHIFT, Design
from dyndemand.models.population_prior import PopulationPrior

_STEP = 0.01  # in utility; the error of a central difference is about its square


def corrected(
    posterior: Posterior, prior: PopulationPrior, mode: Mode, draws: int, rng: np.random.Generator
) -> Posterior:
    design, unit, shifts = mode.design, prior.unit, {}
    if design.pricing is None:
        information = _information(mode, prior, None)[0]
    else:
        shocks = shocks_at(design, posterior.loc)
        still = np.zeros(len(design.category), np.float32), np.zeros(unit.shape, np.float32)
        gradient = np.asarray(_gradient(*mode, still, shocks.utility)[1])
        information, prior, unpriced = without_shocks(
            *_information(mode, prior, shocks.utility),
            gradient,
            design,
            mode.observed,
            prior,
            shocks,
        )
        shifts[UNPRICED] = np.tile(unpriced, (draws, 1))
    intercept, slope = _draw(list(map(semidefinite, information)), prior, draws, rng)
    shifts |= {INTERCEPT_SHIFT: intercept, SLOPE_SHIFT: slope[..., : unit.shape[1]] / unit}
    if slope.shape[2] > unit.shape[1]:
        shifts[PRICED_SHIFT] = slope[..., unit.shape[1]]
    return Posterior(
        posterior.loc,
        {name: scale * (name not in prior.sites) for name, scale in posterior.scale.items()},
        {name: shift.astype(np.float32) for name, shift in shifts.items()},
    )


@partial(jax.jit, static_argnums=0, compiler_options=QUICK_COMPILE)
def _gradient(
    model: Model, design: Design, observed: Observed, loc: Latents, shift: Any, shock: Any
) -> Any:
    def likelihood(shift: Any, shock: Any) -> jax.Array:
        return log_likelihood(observed, model.at(replace(design, shift=shift), loc), shock)

    return jax.grad(likelihood, argnums=(0, 1))(shift, shock)


def _information(
    mode: Mode, prior: PopulationPrior, shock: Any
) -> tuple[list[np.ndarray], Float[np.ndarray, "cells slopes+widest"]]:
    """Each category's Fisher information of its slopes and intercepts, from differences of the
    gradient. If there are shocks, also that between each cell's and those.

    Categories do not interact, so one pair of gradients gives a column for all of them.
    """
    design, unit, slopes = mode.design, prior.unit, prior.unit.shape[1]
    category, on_device = design.category, (mode.model, *jax.device_put(mode[1:]))
    first = np.flatnonzero(np.diff(category, prepend=-1))
    place = np.arange(len(category)) - first[category]

    def column(intercept: np.ndarray, slope: np.ndarray, step: np.ndarray) -> list[np.ndarray]:
        move = np.float32(step[category] * intercept), np.float32(step[:, None] * slope)
        down, up = (
            _gradient(*on_device, (sign * move[0], sign * move[1]), shock) for sign in (-1, 1)
        )
        (by_intercept, by_slope), by_cell = jax.tree.map(
            lambda a, b: np.subtract(a, b, dtype=float) / 2, down, up
        )
        by_cell = (
            np.zeros(0)
            if design.pricing is None
            else by_cell / step[category[design.pricing.product]]
        )
        return [
            by_slope / unit / step[:, None],
            by_intercept / step[category],
            by_cell.astype(np.float32),
        ]

    steps = _STEP * unit / prior.spread
    columns = [column(0 * place, np.eye(slopes)[f] / unit, steps[:, f]) for f in range(slopes)]
    columns += [
        column(place == j, 0 * unit, np.full(len(unit), _STEP)) for j in range(place.max() + 1)
    ]
    by_slope, by_intercept, by_cell = (np.stack(a, axis=-1) for a in zip(*columns, strict=True))
    rows = enumerate(np.split(by_intercept, first[1:]))
    return [np.vstack([by_slope[c], own])[:, : slopes + len(own)] for c, own in rows], by_cell


def _draw(
    information: list[np.ndarray], prior: PopulationPrior, draws: int, rng: np.random.Generator
) -> tuple[Float[np.ndarray, "draws products"], Float[np.ndarray, "draws categories slopes"]]:
    """Draw the shared slopes with the categories integrated out, then each category given them."""
    slopes = len(prior.own_sd)
    own_bound = np.broadcast_to(prior.own_bound, prior.unit.shape)
    intercept_bound = np.broadcast_to(prior.intercept_bound, prior.intercept_sd.shape)
    factors, pulls, on_shared, first = [], [], np.zeros((slopes, slopes)), 0
    for c, matrix in enumerate(information):
        products = slice(first, first := first + len(matrix) - slopes)
        own_precision = np.append(prior.own_sd, prior.intercept_sd[products]).astype(float) ** -2
        least = np.append(own_bound[c], intercept_bound[products]).astype(float) ** -2
        precision = matrix + np.diag(own_precision)
        # The margin of 2 keeps the noise in the guide's scales out of ordinary cases.
        diagonal = precision.diagonal()
        np.fill_diagonal(precision, np.where(least > 2 * diagonal, least, diagonal))
        factors.append(cholesky(precision))
        pulls.append(cho_solve((factors[-1], False), matrix[:, :slopes]))
        on_shared += matrix[:slopes, :slopes] - matrix[:slopes] @ pulls[-1]

    sd = prior.shared_sd
    factor = cholesky(np.eye(slopes) + sd[:, None] * on_shared * sd)
    shared = sd[:, None] * solve_triangular(factor, exact_noise(slopes, draws, rng))
    own = [
        solve_triangular(factor, exact_noise(len(factor), draws, rng)) - pull @ shared
        for factor, pull in zip(factors, pulls, strict=True)
    ]
    intercept = np.vstack([block[slopes:] for block in own]).T
    return intercept, np.stack([(block[:slopes] + shared).T for block in own], axis=1)
