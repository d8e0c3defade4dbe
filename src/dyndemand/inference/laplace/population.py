"""The Laplace step for a model that states its `PopulationPrior`.

Categories interact only through the shared slopes, so the work grows in proportion to their number.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import jax
import numpy as np
from jaxtyping import Float
from scipy.linalg import cho_solve, cholesky, solve_triangular

from dyndemand.engines.layout import Layout, shocked
from dyndemand.engines.program_cache import Program
from dyndemand.engines.selection import Observed, log_likelihood
from dyndemand.inference.base import PRICED_SHIFT, UNPRICED, Latents, Posterior
from dyndemand.inference.laplace.form_error import form_error
from dyndemand.inference.laplace.marginal_shocks import shocks_at, without_shocks
from dyndemand.inference.laplace.mode import STEP, Mode, exact_noise, semidefinite
from dyndemand.inference.laplace.ridge import along_the_ridge
from dyndemand.inference.laplace.shelf_evidence import shelf_effects, shelf_evidence
from dyndemand.models.base import Model
from dyndemand.models.design import INTERCEPT_SHIFT, PRICE_SHIFT, SLOPE_SHIFT, Design, Shift
from dyndemand.models.population_prior import PopulationPrior
from dyndemand.panel import Panel
from dyndemand.spec.price import CurvedPrice
from dyndemand.spec.terms import PRICE

_MOST_PURCHASES = 2**21  # beyond which differences are one-sided: half the work, and 1% off


def corrected(
    posterior: Posterior,
    prior: PopulationPrior,
    mode: Mode,
    panel: Panel,
    layout: Layout,
    draws: int,
    rng: np.random.Generator,
) -> Posterior:
    design, unit, shifts = mode.design, prior.unit, {}
    scale = {name: scale * (name not in prior.sites) for name, scale in posterior.scale.items()}
    if design.pricing is None:
        prior = prior._replace(own_price=None)  # without shocks, mean-field is right about those
        information = _information(mode, panel, prior, None, range(unit.shape[1]))[0]
    else:
        shocks, effects = shocks_at(design, posterior.loc), shelf_effects(mode, panel, prior)
        history = np.flatnonzero(~effects.any(axis=0)).tolist()
        of_history = _information(mode, panel, prior, shocks.utility, history)
        layout = replace(layout, shelves=np.array(shocked(layout.shelves, shocks.utility)))
        evidence = shelf_evidence(panel, layout, mode.coefficients(0 * unit))
        information, prior, unpriced = without_shocks(
            *of_history, effects, evidence, design, prior, shocks, posterior.loc
        )
        scale = {name: own * (name not in prior.sites) for name, own in scale.items()}
        shifts[UNPRICED] = np.tile(unpriced, (draws, 1))
    information, slopes = list(map(semidefinite, information)), np.arange(unit.shape[1])
    for matrix, least in zip(information, prior.least_information + 0 * unit, strict=True):
        matrix[slopes, slopes] = np.maximum(matrix[slopes, slopes], least)
    of_product, slope = _draw(information, prior, draws, rng)
    slope = along_the_ridge(slope, design)
    shifts |= {INTERCEPT_SHIFT: of_product[0], SLOPE_SHIFT: slope[..., : unit.shape[1]] / unit}
    if slope.shape[2] > unit.shape[1]:
        shifts[PRICED_SHIFT] = slope[..., unit.shape[1]]
    if prior.own_price:
        shifts[PRICE_SHIFT] = of_product[1] / unit[design.category, 0]
        scale[prior.own_price[0]][:, 0] = 0
    if isinstance(design.terms[PRICE], CurvedPrice):
        error = form_error(mode, mode.coefficients(0 * unit).draw(0), panel, draws, rng)
        shifts[PRICE_SHIFT] = shifts.get(PRICE_SHIFT, 0) + error
    joint = {name: shift.astype(np.float32) for name, shift in shifts.items()}
    return Posterior(posterior.loc, scale, joint)


@lru_cache
def _gradient(model: Model) -> Program:
    def likelihood(
        shift: Any, shock: Any, design: Design, observed: Observed, loc: Latents
    ) -> jax.Array:
        return log_likelihood(observed, model.at(replace(design, shift=shift), loc), shock)

    return Program(jax.grad(likelihood, argnums=(0, 1)), model)


def _information(
    mode: Mode, panel: Panel, prior: PopulationPrior, shock: Any, wanted: Sequence[int]
) -> tuple[list[np.ndarray], Float[np.ndarray, "cells wanted"]]:
    """Each category's Fisher information of the wanted slopes, from differences of the gradient.
    With shocks, also that between those and each cell. Without, the intercepts come after them.

    Categories do not interact, so one pair of gradients gives a column for all of them.
    """
    design, unit = mode.design, prior.unit
    category, on_device = design.category, jax.device_put(mode[1:])
    first = np.flatnonzero(np.diff(category, prepend=-1))
    place = np.arange(len(category)) - first[category]
    of_cell = category[:0] if design.pricing is None else category[design.pricing.product]

    def gradient(move: Sequence[np.ndarray], sign: int) -> Any:
        shift = Shift(*(np.float32(sign * m) for m in move))
        own = _gradient(mode.model)(shift, shock, *on_device)
        return jax.tree.map(panel.team.summed, jax.device_get(own))

    is_large = sum(panel.by_role) > _MOST_PURCHASES
    centre = gradient((category, unit, category), 0) if is_large else None

    def column(intercept: np.ndarray, slope: np.ndarray, step: np.ndarray) -> list[np.ndarray]:
        move = step[category] * intercept, step[:, None] * slope, 0 * intercept
        ends = (centre, gradient(move, 1)) if centre else (gradient(move, -1), gradient(move, 1))
        length = 1 if centre else 2
        by, by_cell = jax.tree.map(lambda a, b: np.subtract(a, b, dtype=float) / length, *ends)
        return [
            (by.slope / unit / step[:, None])[:, wanted],
            by.intercept / step[category],
            (np.ravel(() if by_cell is None else by_cell) / step[of_cell]).astype(np.float32),
        ]

    steps, each = STEP * unit / prior.spread, np.eye(unit.shape[1])
    columns = [column(0 * place, each[f] / unit, steps[:, f]) for f in wanted]
    if shock is None:
        widest, step = place.max() + 1, np.full(len(unit), STEP)
        columns += [column(place == j, 0 * unit, step) for j in range(widest)]
    if not columns:
        return [np.zeros((0, 0))] * len(unit), np.zeros((len(of_cell), 0))
    by_slope, by_intercept, by_cell = (np.stack(a, axis=-1) for a in zip(*columns, strict=True))
    if shock is not None:
        return list(by_slope), by_cell
    rows = zip(by_slope, np.split(by_intercept, first[1:]), strict=True)
    return [np.vstack(both)[:, : sum(map(len, both))] for both in rows], by_cell


def _draw(
    information: list[np.ndarray], prior: PopulationPrior, draws: int, rng: np.random.Generator
) -> tuple[Float[np.ndarray, "kinds draws products"], Float[np.ndarray, "draws categories slopes"]]:
    """Draw the shared slopes with the categories integrated out, then each category given them.

    A matrix has the slopes, the intercepts, and then any slopes in price of the products' own.
    """
    slopes, own_price = len(prior.own_sd), prior.own_price[1:] if prior.own_price else ()
    kinds = 1 + len(own_price)
    own_bound = np.broadcast_to(prior.own_bound, prior.unit.shape)
    intercept_bound = np.broadcast_to(prior.intercept_bound, prior.intercept_sd.shape)
    factors, pulls, on_shared, first = [], [], np.zeros((slopes, slopes)), 0
    for c, matrix in enumerate(information):
        size = (len(matrix) - slopes) // kinds
        products, prices = slice(first, first := first + size), np.repeat(own_price, size)
        own_sd = np.concatenate([prior.own_sd, prior.intercept_sd[products], prices], dtype=float)
        least = np.concatenate([own_bound[c], intercept_bound[products], prices], dtype=float) ** -2
        precision = matrix + np.diag(own_sd**-2)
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
    of_product = np.hstack([block[slopes:].reshape(kinds, -1, draws) for block in own])
    slope = np.stack([(block[:slopes] + shared).T for block in own], axis=1)
    return of_product.swapaxes(1, 2), slope
