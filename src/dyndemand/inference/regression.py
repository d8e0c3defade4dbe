"""Logistic and Poisson regressions that share a prior, one for each group.

Each group's likelihood is summarised by a normal around its mode. So the groups' rows need never
be in memory together, and pooling them takes no pass over the data.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.special import expit, log_expit

from dyndemand.errors import FitError

_MOST_STEPS = 50
_FEWEST_CLUSTERS = 10
_POOLING_STEPS = 200
_MANY_ROWS, _FIRST_SHARE = 50_000, 8  # with more, Newton's method begins on one row in so many
_LEAST_SPREAD = 0.02  # as a share of the prior's scale: no coefficient is pooled completely


class Evidence(NamedTuple):
    """A log likelihood of b′shift − b′precision b / 2, for the coefficients b."""

    precision: Float[np.ndarray, "terms terms"]
    shift: Float[np.ndarray, "terms"]

    def of(self, terms: Any) -> "Evidence":
        """With the other terms' coefficients at 0."""
        return Evidence(self.precision[terms][:, terms], self.shift[terms])

    def mode(self, prior_sd: Float[np.ndarray, "terms"]) -> Float[np.ndarray, "terms"]:
        return np.linalg.solve(self.precision + np.diag(prior_sd**-2.0), self.shift)

    def covariance(self, prior_sd: Float[np.ndarray, "terms"]) -> Float[np.ndarray, "terms terms"]:
        """The posterior's. A prior of no width holds its term at 0."""
        both = np.outer(prior_sd, prior_sd)
        return both * np.linalg.inv(np.eye(len(both)) + both * self.precision)


class Family(NamedTuple):
    mean: Callable[[np.ndarray], np.ndarray]  # from the linear predictor
    variance: Callable[[np.ndarray], np.ndarray]  # from the mean
    log_likelihood: Callable[[np.ndarray, np.ndarray], np.ndarray]  # from that predictor and y


LOGISTIC = Family(expit, lambda p: p * (1 - p), lambda z, y: log_expit(np.where(y, z, -z)))
POISSON = Family(np.exp, lambda mean: mean, lambda z, y: y * z - np.exp(np.minimum(z, 50)))


def evidence(
    x: Float[np.ndarray, "rows terms"],
    y: np.ndarray,
    prior_sd: Float[np.ndarray, "terms"],
    cluster: Int[np.ndarray, "rows"],
    family: Family = LOGISTIC,
    offset: np.ndarray | float = 0.0,
) -> Evidence:
    """By Newton's method. If the first term's scores move together within clusters, the evidence
    is weakened by the ratio of its clustered variance to the plain one."""
    prior, start = np.diag(prior_sd**-2.0), np.zeros(x.shape[1])
    if len(x) > _MANY_ROWS and family is LOGISTIC:  # whose mean cannot overflow on the other rows
        some, offsets = slice(None, None, _FIRST_SHARE), np.broadcast_to(offset, len(x))
        start = _mode(np.asfortranarray(x[some]), y[some], offsets[some], prior, family, start)[0]
    b, p, precision, gradient = _mode(x, y, offset, prior, family, start)
    row = np.linalg.inv(precision + prior)[0]
    influence = np.bincount(cluster, (x @ row) * (y - p))
    clustered = np.count_nonzero(influence) >= _FEWEST_CLUSTERS
    inflation = max(1.0, influence @ influence / row[0]) if clustered else 1.0
    return Evidence(precision / inflation, (precision @ b + gradient) / inflation)


def _mode(
    x: np.ndarray, y: np.ndarray, offset: Any, prior: np.ndarray, family: Family, b: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """From the coefficients `b`. With it come the rows' means, and the log likelihood's precision
    and gradient. `prior` is a precision."""

    def objective(b: np.ndarray) -> float:
        return family.log_likelihood(x @ b + offset, y).sum() - b @ prior @ b / 2

    value = objective(b)
    for _ in range(_MOST_STEPS):
        p = family.mean(x @ b + offset)
        weighted = x * np.sqrt(family.variance(p))[:, None]
        precision, gradient = weighted.T @ weighted, x.T @ (y - p)
        step = np.linalg.solve(precision + prior, gradient - prior @ b)
        if step @ (gradient - prior @ b) < 1e-3:
            return b, p, precision, gradient
        while (reached := objective(b + step)) < value:
            step /= 2
        b, value = b + step, reached
    raise FitError("A stage's regression did not converge. Look for extreme prices.")


def pooled_draws(
    groups: Sequence[Evidence],
    prior_sd: Float[np.ndarray, "terms"],
    draws: int,
    rng: np.random.Generator,
    stretch: Float[np.ndarray, "draws groups"] | None = None,
) -> Float[np.ndarray, "draws groups terms"]:
    """Each coefficient is a shared mean ~ N(0, prior_sd²) plus the group's own normal deviation.

    The deviations' variances are learnt by expectation-maximisation. If the first term is itself
    an estimate, `stretch` is the share by which it is larger in each of its draws, and the
    coefficients respond to that linearly.
    """
    precision, shift = map(np.array, zip(*groups, strict=True))
    spread = prior_sd / 2
    for _ in range(_POOLING_STEPS):
        own = np.linalg.inv(precision + np.diag(spread**-2.0))  # of a deviation, given the mean
        pull = own @ precision
        shared = np.linalg.inv(np.diag(prior_sd**-2.0) + (precision - precision @ pull).sum(axis=0))
        alone = np.einsum("gab,gb->ga", own, shift)
        mean = shared @ (shift - np.einsum("gab,gb->ga", precision, alone)).sum(axis=0)
        deviation = alone - pull @ mean
        variance = np.einsum("gaa->ga", own + pull @ shared @ pull.swapaxes(1, 2))
        spread = np.sqrt((deviation**2 + variance).mean(axis=0)).clip(_LEAST_SPREAD * prior_sd)

    def noise(covariance: np.ndarray) -> np.ndarray:
        values, axes = np.linalg.eigh(covariance)
        normal = rng.standard_normal((draws, *values.shape))
        return np.einsum(
            "...ab,d...b->d...a", axes, (normal - normal.mean(0)) * values.clip(0) ** 0.5
        )

    means = mean + noise(shared)
    if stretch is not None:
        # The stretch adds to the linear predictor, as an offset along the first term would.
        moved = -(stretch * (mean + deviation)[:, 0])[..., None] * precision[:, 0]
        response = np.einsum("gab,dgb->dga", own, moved)
        means += (moved - np.einsum("gab,dgb->dga", precision, response)).sum(axis=1) @ shared
        alone = alone + response
    return means[:, None] + alone - np.einsum("gab,db->dga", pull, means) + noise(own)
