"""Draws of lasting elasticities, given what tests showed.

    log elasticity = what history says + bias
    a test's effect = weights · elasticities + noise

History may be right, or far off. So the bias has a mixture of scales, the first of which is 0. Half
of its variance is shared by a category's products. Each draw is moved to the nearest point that
suits a copy of the tests with fresh noise (randomised maximum likelihood: Oliver, He and Reynolds,
1996), which would be exact if the effects were linear in the logs.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.special import softmax

BIAS_SD, BIAS_CHANCE = np.array([[0.0, 0.25, 0.6, 1.5], [0.55, 0.25, 0.13, 0.07]])
_STEPS, _LONGEST_STEP = 40, 0.5

Logs = Float[np.ndarray, "draws products"]


class Shown(NamedTuple):
    """What the tests of one category showed."""

    category: int
    products: Int[np.ndarray, "moved"]  # places in the catalog
    weights: Float[np.ndarray, "effects moved"]
    effect: Float[np.ndarray, "effects"]
    noise: Float[np.ndarray, "effects effects"]  # a covariance


def conditioned(
    logs: Logs, category: Int[np.ndarray, "products"], shown: Shown, rng: np.random.Generator
) -> tuple[Logs, float]:
    """And the chance that history is biased in that category."""
    count, own = len(logs), shown.products
    of_history, is_own = _covariance(logs, category, own), category == shown.category
    of_bias = (is_own[:, None] + (np.arange(len(category))[:, None] == own)) / 2
    priors = of_history + BIAS_SD[:, None, None] ** 2 * of_bias
    mean = logs[:, own].mean(axis=0, keepdims=True)
    evidence = [_nearest(mean, shown.effect, prior[own], shown)[1] for prior in priors]
    chance = softmax(np.log(BIAS_CHANCE) + evidence)
    scale = np.searchsorted(chance.cumsum(), (rng.permutation(count) + 0.5) / count)
    bias = (_normal(rng, count, 1) + _normal(rng, count, len(category))) * is_own / np.sqrt(2)
    copies = (
        shown.effect + _normal(rng, count, len(shown.effect)) @ np.linalg.cholesky(shown.noise).T
    )
    found = logs + BIAS_SD[scale, None] * bias
    for n in np.unique(scale):
        rows = scale == n
        pull = _nearest(found[rows][:, own], copies[rows], priors[n][own], shown)[0]
        found[rows] += pull @ priors[n].T
    return found, float(1 - chance[0])


def _nearest(
    start: Float[np.ndarray, "draws moved"], effect: np.ndarray, prior: np.ndarray, shown: Shown
) -> tuple[Float[np.ndarray, "draws moved"], float]:
    """By Gauss and Newton. The point is `start` + the first result × `prior`. The second is
    Laplace's approximation to the log density of the first draw's effects."""
    pull = np.zeros(start.shape)
    for _ in range(_STEPS):
        moved = pull @ prior
        slope = shown.weights * np.exp(start + moved)[:, None]
        gap = effect - slope.sum(axis=2) + np.einsum("dej,dj->de", slope, moved)
        total = slope @ prior @ slope.swapaxes(1, 2) + shown.noise
        solved = np.linalg.solve(total, gap[..., None])[..., 0]
        step = np.einsum("dej,de->dj", slope, solved) - pull
        length = np.abs(step @ prior).max(axis=1, keepdims=True)
        pull += step / np.maximum(length / _LONGEST_STEP, 2)  # half steps do not swing
    return pull, -float(gap[0] @ solved[0] + np.linalg.slogdet(total[0])[1]) / 2


def _covariance(
    logs: Logs, category: Int[np.ndarray, "products"], own: Int[np.ndarray, "moved"]
) -> Float[np.ndarray, "products moved"]:
    """Products go together only through their categories' means. In a few hundred draws, a
    covariance of all pairs would be mostly chance."""
    logs = logs - logs.mean(axis=0)
    sums = np.add.reduceat(logs, np.searchsorted(category, np.unique(category)), axis=1)
    shared = (sums / (np.linalg.norm(sums, axis=0) + 1e-30))[:, category]
    loading = (logs * shared).sum(axis=0)
    found = loading[:, None] * (shared.T @ shared[:, own]) * loading[own]
    found[own, np.arange(len(own))] = (logs[:, own] ** 2).sum(axis=0)
    return found / len(logs)


def _normal(rng: np.random.Generator, *shape: int) -> np.ndarray:
    drawn = rng.standard_normal(shape)
    return drawn - drawn.mean(axis=0)
