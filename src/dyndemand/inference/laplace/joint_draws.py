"""Draws of all categories' slopes and intercepts, from their evidence and their prior.

Categories interact only through the shared slopes, so the work grows in proportion to their number.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.linalg import cho_solve, cholesky, solve_triangular

from dyndemand.inference.laplace.bend import bend_draws
from dyndemand.inference.laplace.deal_effects import Tag
from dyndemand.inference.laplace.mode import exact_noise
from dyndemand.inference.regression import Evidence
from dyndemand.models.design import Design
from dyndemand.models.population_prior import PopulationPrior


class _Category(NamedTuple):
    """The posterior of what is its own, given the shared slopes."""

    factor: Float[np.ndarray, "own own"]  # Cholesky's, of the precision
    pull: Float[np.ndarray, "own slopes"]  # how far that falls as those rise


def joint_draws(
    evidence: Sequence[Evidence],
    prior: PopulationPrior,
    design: Design,
    draws: int,
    rng: np.random.Generator,
) -> tuple[Float[np.ndarray, "kinds draws products"], Float[np.ndarray, "draws categories slopes"]]:
    """Draw the shared slopes with the categories integrated out, then each category given them.

    Evidence has the slopes, the intercepts, and then any slopes in price of the products' own.
    """
    categories, of_shared = _integrated(evidence, prior)
    slopes, sd, tag = len(prior.own_sd), prior.shared_sd.copy(), None
    if prior.tag:
        tag = Tag.of(*prior.tag, of_shared, sd, design)
    factor = cholesky(np.eye(slopes) + sd[:, None] * of_shared.precision * sd)
    shared = sd[:, None] * solve_triangular(factor, exact_noise(slopes, draws, rng))
    from_mode = np.zeros(slopes)
    if tag:
        shared = tag.redrawn(shared, of_shared.covariance(sd))
        from_mode[tag.place] = tag.fitted - tag.at_mode
        sd[[tag.place, tag.depth]] = 0  # their draws already stand for the bends that they mimic
    if design.is_curved:
        score = of_shared.shift - of_shared.precision @ (from_mode + shared.mean(axis=1))
        bend, noise = prior.unit.shape[1] - 1, exact_noise(1, draws, rng)[0]
        shared += bend_draws(of_shared._replace(shift=score), sd, bend, noise)
    own = [
        solve_triangular(factor, exact_noise(len(factor), draws, rng)) - pull @ shared
        for factor, pull in categories
    ]
    kinds = 1 + bool(prior.own_price)
    of_product = np.hstack([block[slopes:].reshape(kinds, -1, draws) for block in own])
    slope = np.stack([(block[:slopes] + shared).T for block in own], axis=1)
    return of_product.swapaxes(1, 2), slope + from_mode


def _integrated(
    evidence: Sequence[Evidence], prior: PopulationPrior
) -> tuple[list[_Category], Evidence]:
    """And the evidence on the shared slopes, with all else integrated out."""
    slopes, own_price = len(prior.own_sd), [prior.own_price.sd] if prior.own_price else []
    own_bound = np.broadcast_to(prior.own_bound, (len(evidence), slopes))
    intercept_bound = np.broadcast_to(prior.intercept_bound, prior.intercept_sd.shape)
    categories, shared, first = [], Evidence(np.zeros((slopes, slopes)), np.zeros(slopes)), 0
    for c, (matrix, score) in enumerate(evidence):
        size = (len(matrix) - slopes) // (1 + len(own_price))
        products, prices = slice(first, first := first + size), np.repeat(own_price, size)
        own_sd = np.concatenate([prior.own_sd, prior.intercept_sd[products], prices], dtype=float)
        least = np.concatenate([own_bound[c], intercept_bound[products], prices], dtype=float) ** -2
        precision = matrix + np.diag(own_sd**-2)
        # The margin of 2 keeps the noise in the guide's scales out of ordinary cases.
        diagonal = precision.diagonal()
        np.fill_diagonal(precision, np.where(least > 2 * diagonal, least, diagonal))
        factor = cholesky(precision)
        pull = cho_solve((factor, False), matrix[:, :slopes])
        categories.append(_Category(factor, pull))
        shared.precision[:] += matrix[:slopes, :slopes] - matrix[:slopes] @ pull
        shared.shift[:] += score[:slopes] - score @ pull
    return categories, shared
