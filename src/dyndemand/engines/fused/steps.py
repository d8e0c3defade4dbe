"""The steps that the fused kernels share, from a category's weights to choice probabilities.

Products lie along vectors: in `x[v, f]`, lane l belongs to product `v * WIDTH + l`.
"""

from typing import Any, NamedTuple

import numpy as np

from dyndemand.engines.fused.kinds import Kind
from dyndemand.engines.fused.simd import (
    exp,
    expanded,
    full,
    inlined,
    keep_loops_rolled,
    largest,
    load,
    maximum,
    minimum,
    one_hot,
    total,
    view,
)
from dyndemand.engines.layout import WIDTH, Layout
from dyndemand.spec.choice import Coefficients
from dyndemand.spec.rules import UNAVAILABLE
from dyndemand.spec.terms import INTERCEPT

# Rows of `x` after the terms.
SLOPE = 0  # derivative of the stock by its decay
_BOUGHT = 1  # on the current trip
LAST = 2
_TIMES = 3
_THEN = 4  # from here on, each term's covariate at what was bought on the current trip

_VECTOR_BYTES = 4 * WIDTH


class Workspace(NamedTuple):
    """One thread's arrays of vectors, each with the category's vectors as its first axis."""

    weights: Any  # [v, f, k]: the loadings, and last the mean
    weight_sums: Any  # the same shape, for a kernel's own sums over a block; there is room for 3
    coefficient: Any  # [v, f]: the current run's
    run_sums: Any  # [v, f + 1], for a kernel's own sums over a run
    x: Any  # [v, f], then the rows named above
    utility: Any  # [v]
    odds: Any  # [v]: proportional to the probabilities


def single_precision(coefficients: Coefficients) -> tuple[np.ndarray, ...]:
    return tuple(np.require(array, np.float32, ["C", "W"]) for array in coefficients)


def workspace_size(layout: Layout, coefficients: Coefficients) -> int:
    """In floats, with a vector to spare for alignment."""
    terms, factors = coefficients.loading.shape[-2:]
    per_vector = 2 * terms * (factors + 1) + 4 * terms + _THEN + 4
    return WIDTH * (1 + -(-layout.widest // WIDTH) * per_vector)


@inlined
def begin_block(
    memory: int, first_product: int, products: int, mean: Any, loading: Any
) -> Workspace:
    """Carve a workspace at the address `memory`, and copy the category's weights into it."""
    keep_loops_rolled()
    n, terms, factors = (products + WIDTH - 1) // WIDTH, loading.shape[1], loading.shape[2]
    start = (memory + _VECTOR_BYTES - 1) // _VECTOR_BYTES * _VECTOR_BYTES
    row, shape = n * _VECTOR_BYTES, (n, terms, factors + 1)
    sums = start + row * terms * (factors + 1)
    rest = sums + row * (terms * (factors + 1) + 1)
    work = Workspace(
        view(start, shape, None),
        view(sums, shape, None),
        view(rest, (n, terms), None),
        view(rest + row * terms, (n, terms + 1), None),
        view(rest + row * (2 * terms + 1), (n, 2 * terms + _THEN), None),
        view(rest + row * (4 * terms + 1 + _THEN), (n,), None),
        view(rest + row * (4 * terms + 2 + _THEN), (n,), None),
    )
    clear(work.weights)
    clear(work.weight_sums)
    weights = floats(work.weights)
    for j in range(products):
        for f in range(terms):
            at = (j // WIDTH * terms + f) * (factors + 1)
            for k in range(factors):
                weights[at + k, j % WIDTH] = loading[first_product + j, f, k]
            weights[at + factors, j % WIDTH] = mean[first_product + j, f]
    # Lanes past the last product read the next shelf's cells. This switches them off.
    for j in range(products, n * WIDTH):
        weights[((n - 1) * terms + INTERCEPT) * (factors + 1) + factors, j % WIDTH] = UNAVAILABLE
    return work


@expanded
def floats(vectors: Any) -> Any:
    """An array of vectors as a float32 matrix with a row per vector."""
    return view(np.int64(vectors.ctypes.data), (vectors.size, WIDTH), np.float32)


@inlined
def clear(vectors: Any) -> None:
    keep_loops_rolled()
    flat = view(np.int64(vectors.ctypes.data), (vectors.size,), None)
    for i in range(len(flat)):
        flat[i] = full(0)


@inlined
def begin_run(work: Workspace, kinds: Any, theta: Any, unit: int) -> None:
    """Form this consumer's coefficients, and forget the previous one's history."""
    keep_loops_rolled()
    terms, factors = work.coefficient.shape[1], theta.shape[1]
    for v in range(len(work.x)):
        for f in range(terms):
            coefficient = work.weights[v, f, factors]
            for k in range(factors * kinds[f, 2]):
                coefficient += theta[unit, k] * work.weights[v, f, k]
            work.coefficient[v, f] = coefficient
            work.run_sums[v, f] = work.x[v, f] = work.x[v, terms + _THEN + f] = full(0)
        for f in range(terms, terms + _THEN):
            work.x[v, f] = full(0)
        work.run_sums[v, terms] = full(0)
        work.x[v, INTERCEPT] = full(1)


@inlined
def choose(work: Workspace, terms: Any, shelves: Any, cell: int, choice: int) -> tuple[Any, Any]:
    """Fill in `x`, the utilities and the odds at a shelf.

    Returns (lead, norm). Probabilities are odds / norm, and the log of the choice's is
    lead − log(norm), with 1 ≤ norm < 1e8.
    """
    keep_loops_rolled()
    x, n = work.x, len(terms)
    for v in range(len(x)):
        at = cell + v * WIDTH
        utility = work.coefficient[v, INTERCEPT] + load(shelves, len(shelves) - 1, at)
        for f in range(1, n):
            if terms[f, 0] == Kind.SHELF:
                x[v, f] = load(shelves, terms[f, 1], at)
            elif terms[f, 0] == Kind.LAST_NOW:
                x[v, f] = x[v, n + LAST] * load(shelves, terms[f, 1], at)
            utility += work.coefficient[v, f] * x[v, f]
        work.utility[v] = utility
    # Odds against the choice spare us the search for the highest utility, unless it is far ahead.
    chosen = floats(work.utility)[np.uint32(choice) // WIDTH, np.uint32(choice) % WIDTH]
    norm = total(odds_against(work.utility, chosen, work.odds))
    if norm < 1e8:
        return np.float32(0), norm
    top = highest_utility(work)
    return chosen - top, total(odds_against(work.utility, top, work.odds))


@inlined
def inclusive_value(work: Workspace) -> float:
    """log Σ exp(utility), after `choose`."""
    top = highest_utility(work)
    return top + np.log(total(odds_against(work.utility, top, work.odds)))


@inlined
def odds_against(utility: Any, level: Any, odds: Any) -> Any:
    """The logit: fill in exp(utility − level) for each vector, and return their sum."""
    keep_loops_rolled()
    sums = full(0)
    for v in range(len(odds)):
        odds[v] = own = exp(minimum(20, utility[v] - level))
        sums += own
    return sums


@inlined
def highest_utility(work: Workspace) -> float:
    keep_loops_rolled()
    highest = work.utility[0]
    for v in range(1, len(work.utility)):
        highest = maximum(work.utility[v], highest)
    return largest(highest)


@inlined
def remember(
    work: Workspace, terms: Any, shelves: Any, purchases: Any, at: int, trips: int, decay: float
) -> int:
    """Add a purchase to the history, which moves on when its trip ends.

    `trips` counts the run's finished trips. Returns the new count.
    """
    keep_loops_rolled()
    x, n = work.x, len(terms)
    cell, choice, ends_trip = purchases[at, 0], purchases[at, 1], purchases[at, 3]
    for v in range(len(x)):
        picked = one_hot(choice - v * WIDTH)
        bought = x[v, n + _BOUGHT] + picked
        if not ends_trip:
            x[v, n + _BOUGHT] = bought
            for f in range(n):
                if terms[f, 0] == Kind.LAST_THEN:
                    x[v, n + _THEN + f] += picked * load(shelves, terms[f, 1], cell + v * WIDTH)
            continue
        times = x[v, n + _TIMES] + bought
        x[v, n + _BOUGHT], x[v, n + LAST], x[v, n + _TIMES] = full(0), bought, times
        for f in range(n - 1, 1, -1):  # backwards, so that a lag takes the old value before it
            kind = terms[f, 0]
            if kind == Kind.LAST:
                x[v, f] = bought
            elif kind == Kind.LAG:
                x[v, f] = x[v, f - 1] if trips else bought
            elif kind == Kind.LAST_THEN:
                now = picked * load(shelves, terms[f, 1], cell + v * WIDTH)
                x[v, f], x[v, n + _THEN + f] = x[v, n + _THEN + f] + now, full(0)
            elif kind == Kind.STOCK and trips:
                older = x[v, f - 1]
                x[v, n + SLOPE] = x[v, f] - older + decay * x[v, n + SLOPE]
                x[v, f] = older + decay * (x[v, f] - older)
            elif kind == Kind.COUNT:
                x[v, f] += bought * _log_step(times)
            elif kind == Kind.EVER:
                x[v, f] = minimum(times, 1)
            elif kind == Kind.SHARE:
                x[v, f] = times * (np.float32(1) / np.float32(trips + 1))
            elif trips == 0 and (kind == Kind.FIRST or kind == Kind.STOCK):
                x[v, f] = bought
    return trips + ends_trip


@inlined
def _log_step(times: Any) -> Any:
    """log(1 + times) − log(times), as 2 artanh(z). For times ≥ 1 the series is good to 1e-7."""
    z = 1 / (2 * times + 1)
    w = z * z
    return 2 * z * (1 + w * (1 / 3 + w * (1 / 5 + w * (1 / 7 + w * (1 / 9 + w / 11)))))
