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

from dyndemand.engines.fused.simd import WIDTH, cached
from dyndemand.engines.fused.steps import begin_block, begin_run, choose, floats, remember
from dyndemand.engines.layout import UNAVAILABLE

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
    """The purchases of the units that are to be inferred, by unit, category and trip."""

    terms: Int[np.ndarray, "terms 3"]  # these three as in a `Layout`
    shelves: Float[np.ndarray, "names+1 cells"]
    purchases: Int[np.ndarray, "purchases 4"]
    unit_start: Int[np.ndarray, "units+1"]
    category: Int[np.ndarray, "purchases"]
    trip: Int[np.ndarray, "purchases"]
    by_trip: Int[np.ndarray, "purchases"]  # their order by unit and trip
    informs: Bool[np.ndarray, "purchases"]
    start: Int[np.ndarray, "purchases+1"]  # of each one's alternatives
    first_product: Int[np.ndarray, "categories+1"]
    fitted: Bool[np.ndarray, "products"]


class Draw(NamedTuple):
    """One posterior draw of all but θ, and the belief about θ before any purchase."""

    mean: Float[np.ndarray, "products terms"]
    loading: Float[np.ndarray, "products terms factors"]
    decay: Float[np.ndarray, "categories"]
    centre: Float[np.ndarray, "units factors"]
    precision: Float[np.ndarray, "factors factors"]
    noise: Float[np.ndarray, "factors"]  # standard normal, and turns a belief into a draw of θ


@cached(numba.njit, nogil=True, no_cfunc_wrapper=True)
def add_draw(data: Any, draw: Any, units: Any, memory: int, probability: Any) -> None:
    """Add these units' probabilities under one draw. `memory` is the address of a workspace."""
    factors, loading, terms = len(draw.noise), draw.loading, data.terms
    no_theta = np.empty((1, 0), np.float32)
    no_loading = np.empty((len(draw.mean), len(terms), 0), np.float32)
    root, theta = np.empty((factors, factors)), np.empty(factors)
    scratch = np.empty((factors + 3, factors))
    for unit in units:
        first, end = data.unit_start[unit], data.unit_start[unit + 1]
        offset = data.start[first]
        # For each alternative, the slopes of its utility in θ, and last its utility at θ = 0.
        linear = np.zeros((data.start[end] - offset, factors + 1))
        odds = np.empty(len(linear))
        work, trips = begin_block(memory, np.int64(0), np.int64(0), draw.mean, no_loading), 0
        for at in range(first, end):
            category = data.category[at]
            product, products = data.first_product[category], data.start[at + 1] - data.start[at]
            if at == first or category != data.category[at - 1]:
                work, trips = begin_block(memory, product, products, draw.mean, no_loading), 0
                begin_run(work, terms, no_theta, 0)
            choose(work, terms, data.shelves, data.purchases[at, 0], data.purchases[at, 1])
            first_row = data.start[at] - offset
            x, utility, rows = floats(work.x), floats(work.utility), work.x.shape[1]
            for j in range(products):
                row = first_row + j
                linear[row, factors] = utility[j // WIDTH, j % WIDTH]
                for f in range(len(terms)):
                    value = x[j // WIDTH * rows + f, j % WIDTH]
                    if terms[f, 2] and value:
                        for k in range(factors):
                            linear[row, k] += value * loading[product + j, f, k]
            decay = draw.decay[category]
            trips = remember(work, terms, data.shelves, data.purchases, at, trips, decay)

        centre, precision = draw.centre[unit].copy(), draw.precision.copy()
        _cholesky(precision, root)
        for place in range(first, end):
            at = data.by_trip[place]
            if place == first or data.trip[at] != data.trip[data.by_trip[place - 1]]:
                _solve_upper(root, draw.noise, theta)
                for k in range(factors):
                    theta[k] += centre[k]
            own = linear[data.start[at] - offset : data.start[at + 1] - offset]
            total = _odds(own, theta, odds)
            for j in range(len(own)):
                probability[data.start[at] + j] += odds[j] / total
            if data.informs[at]:
                # A logit holds within any subset, so the choice among fitted products is enough.
                for j in range(len(own)):
                    if not data.fitted[data.first_product[data.category[at]] + j]:
                        own[j, factors] = UNAVAILABLE
                _update(own, data.purchases[at, 1], centre, precision, root, odds, scratch)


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
        reach = _reach(linear, step)
        damping = _damping(reach)
        for k in range(factors):
            theta[k] += damping * step[k]
        if reach <= _TOLERANCE:
            break
    _skew(linear, odds, total, average, root, centre, step)
    damping = _damping(_reach(linear, step))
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
def _damping(reach: float) -> float:
    """A logit's curvature changes by at most e^reach, so a Newton step cut thus always gains."""
    return math.log1p(reach) / reach if reach > _TOLERANCE else 1.0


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
def _reach(linear: Any, step: Any) -> float:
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
