"""The kernel that learns a unit's θ trip by trip, and predicts each trip before learning from it.

With the loadings fixed, utility is linear in θ. The belief about θ is a normal distribution, which
each purchase replaces by the Laplace approximation of belief × likelihood. So the work grows
in proportion to the number of purchases.
"""

import math
from typing import Any, NamedTuple

import numba
import numpy as np
from jaxtyping import Bool, Float, Int

from dyndemand.engines.kernel_cache import cached
from dyndemand.spec.rules import UNAVAILABLE

_TOLERANCE = 0.25  # in utility. A Newton step this small leaves less than half of its square.
_MOST_STEPS = 50

_step = numba.njit(
    _nrt=False,
    error_model="numpy",
    fastmath={"contract", "reassoc", "arcp"},
    no_cpython_wrapper=True,
    no_cfunc_wrapper=True,
)


class Histories(NamedTuple):
    """The purchases of the units that are to be inferred, in the order of their layout."""

    by_trip: Int[np.ndarray, "purchases"]  # their order by unit and trip
    unit_start: Int[np.ndarray, "units+1"]  # in that order
    trip: Int[np.ndarray, "purchases"]
    choice: Int[np.ndarray, "purchases"]
    informs: Bool[np.ndarray, "purchases"]
    start: Int[np.ndarray, "purchases+1"]  # of each one's alternatives
    fitted: Bool[np.ndarray, "alternatives"]  # whether the fit knows the product


class Belief(NamedTuple):
    """About θ before any purchase, under one draw of all else."""

    centre: Float[np.ndarray, "units factors"]
    precision: Float[np.ndarray, "factors factors"]
    noise: Float[np.ndarray, "factors"]  # standard normal, and turns a belief into a draw of θ


@cached()
def learnt_probabilities(data: Any, belief: Any, linear: Any) -> Any:
    """Of all alternatives. It overwrites `linear`, which is an engine's `linear_utility`."""
    factors, probability = len(belief.noise), np.empty(len(linear))
    root, theta = np.empty((factors, factors)), np.empty(factors)
    scratch, odds = np.empty((factors + 3, factors)), np.empty(np.diff(data.start).max())
    for unit in range(len(belief.centre)):
        centre, precision = belief.centre[unit].copy(), belief.precision.copy()
        _cholesky(precision, root)
        for place in range(data.unit_start[unit], data.unit_start[unit + 1]):
            at = data.by_trip[place]
            first, own = data.start[at], linear[data.start[at] : data.start[at + 1]]
            if (
                place == data.unit_start[unit]
                or data.trip[at] != data.trip[data.by_trip[place - 1]]
            ):
                _solve_upper(root, belief.noise, theta)
                theta += centre
            total = _odds(own, theta, odds)
            for j in range(len(own)):
                probability[first + j] = odds[j] / total
                # A logit holds within any subset, so the choice among fitted products is enough.
                if not data.fitted[first + j]:
                    own[j, factors] = UNAVAILABLE
            if data.informs[at]:
                _update(own, data.choice[at], centre, precision, root, odds, scratch)
    return probability


@_step
def _update(
    linear: Any, choice: int, centre: Any, precision: Any, root: Any, odds: Any, scratch: Any
) -> None:
    """Learn from one choice. Newton's method finds the mode, and the curvature there."""
    factors = len(centre)
    theta, average, step, curvature = scratch[0], scratch[1], scratch[2], scratch[3:]
    for k in range(factors):
        theta[k] = centre[k]
    for _ in range(_MOST_STEPS):
        total = _odds(linear, theta, odds)
        for k in range(factors):
            average[k] = 0.0
            for j in range(len(linear)):
                average[k] += odds[j] * linear[j, k]
            average[k] /= total
            step[k] = linear[choice, k] - average[k]
            for m in range(factors):
                step[k] -= precision[k, m] * (theta[m] - centre[m])
            for m in range(k + 1):
                square = 0.0
                for j in range(len(linear)):
                    square += odds[j] * linear[j, k] * linear[j, m]
                added = square / total - average[k] * average[m]
                curvature[k, m] = curvature[m, k] = precision[k, m] + added
        _cholesky(curvature, root)
        _solve_lower(root, step)
        _solve_upper(root, step, step)
        swing = _swing(linear, step)
        damping = _damping(swing)
        for k in range(factors):
            theta[k] += damping * step[k]
        if swing <= _TOLERANCE:
            break
    _skew(linear, odds, total, average, root, centre, step)
    damping = _damping(_swing(linear, step))
    for k in range(factors):
        centre[k] = theta[k] + damping * step[k]
        for m in range(factors):
            precision[k, m] = curvature[k, m]


@_step
def _skew(
    linear: Any, odds: Any, total: float, average: Any, root: Any, spare: Any, shift: Any
) -> None:
    """The mean less the mode, from the third derivative. Left out, it adds up over purchases."""
    for k in range(len(shift)):
        shift[k] = 0.0
    for j in range(len(linear)):
        for k in range(len(shift)):
            spare[k] = linear[j, k] - average[k]
        _solve_lower(root, spare)
        variance = 0.0
        for k in range(len(shift)):
            variance += spare[k] ** 2
        for k in range(len(shift)):
            shift[k] -= 0.5 * odds[j] / total * variance * spare[k]
    _solve_upper(root, shift, shift)


@_step
def _damping(swing: float) -> float:
    """A logit's curvature changes by at most e^swing, so a Newton step cut thus always gains."""
    return math.log1p(swing) / swing if swing > _TOLERANCE else 1.0


@_step
def _odds(linear: Any, theta: Any, odds: Any) -> float:
    """Fill in the odds against the likeliest product, and return their sum."""
    highest, total = -np.inf, 0.0
    for j in range(len(linear)):
        odds[j] = linear[j, len(theta)] + _dot(linear, j, theta)
        highest = max(highest, odds[j])
    for j in range(len(linear)):
        odds[j] = math.exp(odds[j] - highest)
        total += odds[j]
    return total


@_step
def _swing(linear: Any, step: Any) -> float:
    """The most that a step in θ changes the difference between two utilities."""
    low, high = np.inf, -np.inf
    for j in range(len(linear)):
        if linear[j, len(step)] > UNAVAILABLE / 2:
            change = _dot(linear, j, step)
            low, high = min(low, change), max(high, change)
    return high - low


@_step
def _dot(matrix: Any, row: int, vector: Any) -> float:
    total = 0.0
    for k in range(len(vector)):
        total += matrix[row, k] * vector[k]
    return total


# On matrices this small, a call to LAPACK costs more than the arithmetic.
@_step
def _cholesky(matrix: Any, root: Any) -> None:
    for k in range(len(matrix)):
        for m in range(k + 1):
            rest = matrix[k, m]
            for n in range(m):
                rest -= root[k, n] * root[m, n]
            root[k, m] = math.sqrt(rest) if m == k else rest / root[m, m]


@_step
def _solve_lower(root: Any, vector: Any) -> None:
    for k in range(len(vector)):
        for m in range(k):
            vector[k] -= root[k, m] * vector[m]
        vector[k] /= root[k, k]


@_step
def _solve_upper(root: Any, vector: Any, solution: Any) -> None:
    for k in range(len(vector) - 1, -1, -1):
        rest = vector[k]
        for m in range(k + 1, len(vector)):
            rest -= root[m, k] * solution[m]
        solution[k] = rest / root[k, k]
