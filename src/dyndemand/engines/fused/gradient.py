"""The fused CPU kernel: the training log likelihood and its gradient in one pass."""

import math
from typing import Any

import numpy as np

from dyndemand.engines.fused.kinds import Kind
from dyndemand.engines.fused.simd import (
    expanded,
    full,
    inlined,
    keep_loops_rolled,
    load,
    one_hot,
    store,
    total,
)
from dyndemand.engines.fused.steps import (
    SLOPE,
    Workspace,
    begin_block,
    begin_run,
    choose,
    floats,
    remember,
)
from dyndemand.engines.layout import WIDTH
from dyndemand.panel import Role


@expanded
def add_part(
    layout: Any, coefficients: Any, part: int, memory: int, sums: Any, by_cell: Any
) -> None:
    """Fill `sums` with the gradients by θ, mean, loading and decay, and then the value.

    The part's row of `by_cell`, if it has columns, gets the gradient by each cell's utility.
    """
    keep_loops_rolled()
    terms, parts, blocks, runs, purchases, shelves = layout
    theta, mean, loading, decay = coefficients
    n, factors = len(terms), theta.shape[1]
    at_mean = theta.size
    at_loading = at_mean + mean.size
    at_decay = at_loading + loading.size
    for i in range(len(sums)):
        sums[i] = 0.0
    for i in range(by_cell.shape[1]):
        by_cell[part, i] = 0.0

    # One logarithm serves many purchases: their norms are multiplied until that might overflow.
    value, norms = 0.0, 1.0
    for block in range(parts[part, 0], parts[part, 1]):
        category, first_product, products = blocks[block, 0], blocks[block, 1], blocks[block, 2]
        work = begin_block(memory, first_product, products, mean, loading)
        for run in range(blocks[block, 3], blocks[block, 4]):
            unit, end, trips = runs[run, 0], np.int64(runs[run, 2]), np.int64(0)
            while end > runs[run, 1] and purchases[end - 1, 2] != Role.TRAIN:
                end -= 1
            if end == runs[run, 1]:
                continue
            begin_run(work, terms, theta, unit)
            for at in range(runs[run, 1], end):
                if purchases[at, 2] == Role.TRAIN:
                    cell, choice = purchases[at, 0], purchases[at, 1]
                    lead, norm = choose(work, terms, shelves, cell, choice)
                    _add_residuals(work, choice, np.float32(1) / norm, by_cell, part, cell)
                    value += lead
                    norms *= norm
                    if norms > 1e280:
                        value, norms = value - math.log(norms), 1.0
                if at + 1 < end:
                    trips = remember(work, terms, shelves, purchases, at, trips, decay[category])
            sums[at_decay + category] += _end_run(work, terms, theta, unit, sums)

        by_weight = floats(work.weight_sums)
        for j in range(products):
            for f in range(n):
                row, place = (j // WIDTH * n + f) * (factors + 1), (first_product + j) * n + f
                sums[at_mean + place] += by_weight[row + factors, j % WIDTH]
                for k in range(factors):
                    sums[at_loading + place * factors + k] += by_weight[row + k, j % WIDTH]
    sums[at_decay + len(decay)] = value - math.log(norms)


@inlined
def _add_residuals(
    work: Workspace, choice: int, per_odds: float, by_cell: Any, part: int, cell: int
) -> None:
    """The gradient by a coefficient is (chosen − probability) × x, summed over the run."""
    keep_loops_rolled()
    for v in range(len(work.x)):
        residual = one_hot(choice - v * WIDTH) - work.odds[v] * per_odds
        for f in range(work.run_sums.shape[1]):
            work.run_sums[v, f] += residual * work.x[v, f]
        if by_cell.shape[1]:
            at = cell + v * WIDTH
            store(by_cell, part, at, load(by_cell, part, at) + residual)


@inlined
def _end_run(work: Workspace, terms: Any, theta: Any, unit: int, by_theta: Any) -> float:
    """Carry the run's gradient back to θ and the weights. Returns that by the decay."""
    keep_loops_rolled()
    n, factors = len(terms), theta.shape[1]
    varying = n
    while varying and not terms[varying - 1, 2]:
        varying -= 1
    for k in range(factors):
        own, by_own = theta[unit, k], full(0)
        for f in range(varying):
            for v in range(len(work.x)):
                by_own += work.run_sums[v, f] * work.weights[v, f, k]
                work.weight_sums[v, f, k] += own * work.run_sums[v, f]
        by_theta[unit * factors + k] += total(by_own)
    by_decay = full(0)
    for v in range(len(work.x)):
        for f in range(n):
            work.weight_sums[v, f, factors] += work.run_sums[v, f]
            if terms[f, 0] == Kind.STOCK:
                by_decay += work.coefficient[v, f] * work.run_sums[v, n + SLOPE]
    return total(by_decay)
