"""Draws of lasting elasticities, given what tests showed.

    log elasticity = what history says + bias
    a test's effect = weights · elasticities + noise

History may be right, or far off, however sure it seems. So its true error has a mixture of scales,
and the bias makes up what its own error lacks of each. Half of the bias's variance is shared by a
category's products. Each draw is moved to the nearest point that suits a copy of the tests with
fresh noise (randomised maximum likelihood), which would be exact if all were linear and normal.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.special import softmax

_ERROR_SD, _CHANCE = np.array([[0.0, 0.25, 0.6, 1.5], [0.55, 0.25, 0.13, 0.07]])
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
    of_bias = is_own[:, None] / 2 + (np.arange(len(category))[:, None] == own) / 2
    bias_sd = np.sqrt((_ERROR_SD**2 - logs[:, own].var(axis=0).mean()).clip(0))
    priors = of_history + bias_sd[:, None, None] ** 2 * of_bias
    mean = logs[:, own].mean(axis=0, keepdims=True)
    modes = [_nearest(mean, mean, shown.effect, prior[own], shown) for prior in priors]
    chance = softmax(np.log(_CHANCE) + [each.log_density for each in modes])
    scale = np.searchsorted(chance.cumsum(), (rng.permutation(count) + 0.5) / count)
    bias = (_normal(rng, count, 1) + _normal(rng, count, len(category))) * is_own / np.sqrt(2)
    luck = _normal(rng, count, len(shown.effect)) @ np.linalg.cholesky(shown.noise).T
    found = logs + bias_sd[scale, None] * bias
    for n in np.unique(scale):
        # Where an elasticity is near 0 the tests have no slope, so the search begins at the mode.
        rows, prior = scale == n, priors[n][own]
        given = found[rows][:, own], mean + modes[n].pull @ prior, shown.effect + luck[rows]
        found[rows] += _nearest(*given, prior, shown).pull @ priors[n].T
    return found, float(chance @ (bias_sd > 0))


class _Nearest(NamedTuple):
    pull: Float[np.ndarray, "draws moved"]  # times the prior's covariance, it is a draw's move
    log_density: float  # of the first draw's effects, by Laplace's approximation


def _nearest(
    drawn: Logs, start: Logs, effect: np.ndarray, prior: np.ndarray, shown: Shown
) -> _Nearest:
    """By Gauss and Newton, from the point `start`."""
    point = start + 0 * drawn
    for _ in range(_STEPS):
        slope = shown.weights * np.exp(point)[:, None]
        gap = effect - np.einsum("dej,dj->de", slope, 1 + drawn - point)
        total = slope @ prior @ slope.swapaxes(1, 2) + shown.noise
        solved = np.linalg.solve(total, gap[..., None])[..., 0]
        pull = np.einsum("dej,de->dj", slope, solved)
        step = drawn + pull @ prior - point
        length = np.abs(step).max(axis=1, keepdims=True)
        point = point + step / np.maximum(length / _LONGEST_STEP, 2)  # half steps do not swing
    return _Nearest(pull, -float(gap[0] @ solved[0] + np.linalg.slogdet(total[0])[1]) / 2)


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
