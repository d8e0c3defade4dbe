"""Poisson regressions for what is bought beyond the least, pooled over the categories.

Only the mean is modelled, so weights and counts that vary more than a Poisson's do no harm.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from dyndemand.engines.threads import side_by_side
from dyndemand.inference.regression import POISSON, Evidence, evidence, pooled_draws
from dyndemand.models.stages.quantity import OWN, SLOPE, Excess
from dyndemand.panel.ragged import changes

_ROUNDS = 3  # of the groups' levels, the consumers' records and the coefficients adjusting
_NONE = 1e-6  # the mean excess where there has never been any
_LEAST_VARIANCE, _MOST_VARIANCE = 0.01, 1.0  # between groups, in the log


class Rows(NamedTuple):
    """One category's purchases, in order of consumer and time."""

    excess: Float[np.ndarray, "rows"]  # in multiples of `size`
    x: Float[np.ndarray, "rows terms"]  # its column `OWN` is filled here
    group: Int[np.ndarray, "rows"]  # within the category
    size: Float[np.ndarray, "groups"]
    kind: Int[np.ndarray, "groups"]  # those of a kind are drawn towards each other
    consumer: Int[np.ndarray, "rows"]
    shelf: Int[np.ndarray, "rows"]
    trained: Bool[np.ndarray, "rows"]

    def sums(self, values: np.ndarray) -> Float[np.ndarray, "groups"]:
        return np.bincount(self.group, values * self.trained, len(self.size))


class _Category(NamedTuple):
    evidence: Evidence
    x: Float[np.ndarray, "rows terms"]  # centred
    centre: Float[np.ndarray, "terms"]
    dispersion: float
    trust: float


def estimate_excess(
    categories: Sequence[Rows],
    prior_sd: Float[np.ndarray, "terms"],
    consumers: int,
    draws: int,
    rng: np.random.Generator,
    stretch: Float[np.ndarray, "draws categories"] | None = None,  # as for `pooled_draws`
) -> Excess:
    found = list(side_by_side(lambda rows: _category(rows, prior_sd), categories))
    coefficients = pooled_draws([each.evidence for each in found], prior_sd, draws, rng, stretch)
    groups = []
    for rows, own, mean in zip(categories, found, coefficients.mean(axis=0), strict=True):
        factor, first = np.exp(own.x @ mean), own.x[:, SLOPE] + own.centre[SLOPE]
        expected = factor * _levels(rows, factor, own.dispersion)[0][rows.group]
        pivot = rows.sums(expected * first) / (rows.sums(expected) + 1e-30)
        gap = first - pivot[rows.group]
        slope, slope_sd = shrunk(
            rows.sums((rows.excess - expected) * gap) / own.dispersion,
            rows.sums(expected * gap**2) / own.dispersion,
        )
        level, level_sd = _levels(rows, factor * np.exp(slope[rows.group] * gap), own.dispersion)
        groups.append(np.c_[np.log(level * rows.size), level_sd, slope, slope_sd, pivot])
    table = np.vstack(groups)
    excess = Excess(
        coefficients=coefficients.astype(np.float32),
        centre=np.array([each.centre for each in found]),
        level=table[:, :2],
        slope=table[:, 2:4],
        pivot=table[:, 4],
        trust=np.array([each.trust for each in found]),
        own=np.zeros((consumers, len(found)), np.float32),
    )
    excess.own[:] = last_records(excess, categories)
    return excess


def last_records(excess: Excess, categories: Sequence[Rows]) -> np.ndarray:
    """The term `OWN` of every consumer and category, after these rows."""
    own, first = np.zeros_like(excess.own), 0
    for c, (rows, mean) in enumerate(zip(categories, excess.coefficients.mean(0), strict=True)):
        level = excess.level[first : (first := first + len(rows.size)), 0] - np.log(rows.size)
        x = rows.x - excess.centre[c]
        expected = np.exp(level[rows.group] + x @ mean - x[:, OWN] * mean[OWN])
        got, due = (np.bincount(rows.consumer, v, len(own)) for v in (rows.excess, expected))
        own[:, c] = np.log((got + excess.trust[c]) / (due + excess.trust[c]))
    return own


def _category(rows: Rows, prior_sd: np.ndarray) -> _Category:
    x, y, trained = rows.x.copy(), rows.excess, rows.trained
    weight = trained * (y + _NONE) + 1e-30
    weight /= weight.sum() or 1  # a category may have no purchase that counts
    b, dispersion, factor = np.zeros(x.shape[1]), 1.0, np.ones(len(y))
    for _ in range(_ROUNDS):
        level = _levels(rows, factor, dispersion)[0][rows.group]
        expected = level * factor
        dispersion = _dispersion(y[trained], expected[trained])
        due = level * np.exp(np.delete(x - weight @ x, OWN, 1) @ np.delete(b, OWN))
        got, owed = (np.bincount(rows.consumer, trained * v) / dispersion for v in (y, due))
        trust = dispersion / _variance(got - owed, owed)
        x[:, OWN] = np.log((_earlier(rows, y) + trust) / (_earlier(rows, due) + trust))
        centre = weight @ x
        with_constant = np.c_[x - centre, np.ones(len(y))][trained]
        sd, offset = np.append(prior_sd, 1), np.log(level[trained])
        found = evidence(with_constant, y[trained], sd, rows.shelf[trained], POISSON, offset)
        b = found.mode(sd)[:-1]
        factor = np.exp((x - centre) @ b)
    # Centred so, the terms are all but independent of the constant, which the levels replace.
    return _Category(found.of(slice(-1)), x - centre, centre, dispersion, trust)


def _dispersion(y: np.ndarray, expected: np.ndarray) -> float:
    """The variance over the mean."""
    return (
        max(float(((y - expected) ** 2).sum() / (expected.sum() + 1e-30)), 0.01) if y.any() else 1
    )


def _levels(rows: Rows, factor: np.ndarray, dispersion: float) -> tuple[np.ndarray, np.ndarray]:
    """Each group's mean under a gamma prior around its kind's, and the error of its log."""
    got, exposure = rows.sums(rows.excess) / dispersion, rows.sums(factor) / dispersion
    usual = np.bincount(rows.kind, got) / (np.bincount(rows.kind, exposure) + 1e-30)
    usual = usual[rows.kind].clip(_NONE)
    shape = 1 / _variance(got - usual * exposure, usual * exposure)
    # If the prior is tight, the error is mostly that of the kind's own mean.
    shared = shape / (got + shape) / np.sqrt(np.bincount(rows.kind, got)[rows.kind] + 1)
    return usual * (got + shape) / (usual * exposure + shape), np.hypot(
        (got + shape) ** -0.5, shared
    )


def shrunk(score: np.ndarray, information: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each group's effect and its standard deviation, under a normal prior that they share."""
    precision = information + 1 / _variance(score, information)
    return score / precision, precision**-0.5


def _variance(score: np.ndarray, information: np.ndarray) -> float:
    """Between the groups, by moments: a score's variance is information + variance × its square."""
    variance = (score**2 - information).sum() / ((information**2).sum() + 1e-30)
    return float(np.clip(variance, _LEAST_VARIANCE, _MOST_VARIANCE))


def _earlier(rows: Rows, values: np.ndarray) -> np.ndarray:
    """The sum over the consumer's earlier rows."""
    before, starts = np.cumsum(values) - values, changes(rows.consumer)
    return (before - before[starts][np.cumsum(starts) - 1]).clip(0)
