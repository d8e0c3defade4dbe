"""The fused CPU kernel: the training log likelihood and its gradient in one pass."""

import math
from typing import Any

import numpy as np

from dyndemand.engines.fused.kinds import BELIEF, NESTS, Kind
from dyndemand.engines.fused.nests import back_through_nests
from dyndemand.engines.fused.simd import (
    expanded,
    full,
    inlined,
    keep_loops_rolled,
    load,
    one_hot,
    store,
    total,
    view,
)
from dyndemand.engines.fused.steps import begin_run, choose, remember
from dyndemand.engines.fused.taste_filter import (
    back_through_learning,
    back_through_surprise,
    back_through_waiting,
    note_surprise,
    wait,
)
from dyndemand.engines.fused.workspace import (
    BY_DECAY,
    BY_POWER,
    LOG_SHARE,
    NESTING,
    POWER,
    PROBABILITY,
    RECORDED,
    Workspace,
    begin_block,
    clear,
    floats,
)
from dyndemand.engines.layout import WIDTH
from dyndemand.panel import Role
from dyndemand.spec.terms import PRICE


@expanded
def add_part(
    layout: Any, coefficients: Any, part: int, memory: int, sums: Any, by_cell: Any
) -> None:
    """Fill `sums` with the gradients by θ, mean, loading, decay and form, and then the value.

    The part's row of `by_cell`, if it has columns, gets the gradient by each cell's utility.
    """
    keep_loops_rolled()
    terms, parts, blocks, runs, purchases, elapsed, _, _, shelves = layout
    theta, mean, loading, decay, form = coefficients
    n, factors = len(terms), theta.shape[1]
    at_mean = theta.size
    at_loading = at_mean + mean.size
    at_decay = at_loading + loading.size
    at_form, learns = at_decay + len(decay), terms[0, BELIEF] > 0
    rows = n + (3 if terms[0, NESTS] or terms[PRICE, 0] == Kind.CURVED else 1)
    for i in range(len(sums)):
        sums[i] = 0.0
    for i in range(by_cell.shape[1]):
        by_cell[part, i] = 0.0

    # One logarithm serves many purchases: their norms are multiplied until that might overflow.
    value, norms = 0.0, 1.0
    for block in range(parts[part, 0], parts[part, 1]):
        category, first_product, products = blocks[block, 0], blocks[block, 1], blocks[block, 2]
        work = begin_block(memory, first_product, products, mean, loading, form)
        for run in range(blocks[block, 3], blocks[block, 4]):
            unit, end, trips = runs[run, 0], np.int64(runs[run, 2]), np.int64(0)
            while end > runs[run, 1] and purchases[end - 1, 2] != Role.TRAIN:
                end -= 1
            if end == runs[run, 1]:
                continue
            begin_run(work, terms, theta, unit)
            first = np.int64(runs[run, 1])
            record = view(work.free, (end - first, len(work.x), n + RECORDED), None)
            for at in range(first, end):
                cell, choice = purchases[at, 0], purchases[at, 1]
                if learns:
                    wait(work, terms, elapsed[at])
                if learns or purchases[at, 2] == Role.TRAIN:
                    lead, norm = choose(work, layout, at, choice)
                    if purchases[at, 2] == Role.TRAIN:
                        value, norms = value + lead, norms * norm
                        if norms > 1e280:
                            value, norms = value - math.log(norms), 1.0
                    per_odds = np.float32(1) / norm
                    if learns:
                        note_surprise(work, n, choice, per_odds)
                        _copy(work.x, record[at - first])
                    else:
                        for v in range(len(work.x)):
                            work.odds[v] = one_hot(choice - v * WIDTH) - work.odds[v] * per_odds
                        _add_residual(work, work.x, terms, rows, by_cell, part, cell)
                if at + 1 < end:
                    trips = remember(work, terms, shelves, purchases, at, trips, decay[category])
            if learns:
                _go_back(work, record, terms, purchases[first:end], elapsed[first:], by_cell, part)
            sums[at_decay + category] += _end_run(work, terms, theta, unit, sums)

        by_weight, by_form = floats(work.weight_sums), floats(work.form_sums)
        for j in range(products):
            for k in range(form.shape[1]):
                own = by_form[k * len(work.x) + j // WIDTH, j % WIDTH]
                sums[at_form + (first_product + j) * form.shape[1] + k] += own
            for f in range(n):
                row, place = (j // WIDTH * n + f) * (factors + 1), (first_product + j) * n + f
                sums[at_mean + place] += by_weight[row + factors, j % WIDTH]
                for k in range(factors):
                    sums[at_loading + place * factors + k] += by_weight[row + k, j % WIDTH]
    sums[at_form + form.size] = value - math.log(norms)


@inlined
def _copy(x: Any, record: Any) -> None:
    keep_loops_rolled()
    for v in range(len(x)):
        for row in range(record.shape[1]):
            record[v, row] = x[v, row]


@inlined
def _go_back(
    work: Workspace, record: Any, terms: Any, purchases: Any, elapsed: Any, by_cell: Any, part: int
) -> None:
    """Through a run with beliefs, whose purchases each move the utilities of all later ones."""
    keep_loops_rolled()
    clear(work.spare)
    n, residual = len(terms), work.odds
    for at in range(len(record) - 1, -1, -1):
        x = record[at]
        if purchases[at, 3] and at + 1 < len(record):
            back_through_learning(work, x, n)
        back_through_surprise(work, x, n, residual)
        for v in range(len(x) if purchases[at, 2] == Role.TRAIN else 0):
            residual[v] += one_hot(purchases[at, 1] - v * WIDTH) - x[v, n + PROBABILITY]
        _add_residual(work, x, terms, n + 3, by_cell, part, purchases[at, 0])
        back_through_waiting(work, x, terms, residual, elapsed[at])


@inlined
def _add_residual(
    work: Workspace, x: Any, terms: Any, rows: int, by_cell: Any, part: int, cell: int
) -> None:
    """`work.odds` holds the gradient by the utilities. Times x, it is that by the coefficients."""
    keep_loops_rolled()
    if terms[0, NESTS]:
        back_through_nests(work, x, len(terms), work.odds)
    for v in range(len(x)):
        residual = work.odds[v]
        for f in range(rows):
            work.run_sums[v, f] += residual * x[v, f]
        if by_cell.shape[1]:
            at = cell + v * WIDTH
            store(by_cell, part, at, load(by_cell, part, at) + residual)


@inlined
def _end_run(work: Workspace, terms: Any, theta: Any, unit: int, by_theta: Any) -> float:
    """Carry the run's gradient back to θ and the weights. Returns that by the decay."""
    keep_loops_rolled()
    n, factors = len(terms), theta.shape[1]
    for v in range(len(work.x)):
        work.form_sums[NESTING, v] -= work.run_sums[v, n + LOG_SHARE]
        if terms[PRICE, 0] == Kind.CURVED:
            work.form_sums[POWER, v] += work.coefficient[v, PRICE] * work.run_sums[v, n + BY_POWER]
            work.run_sums[v, PRICE] *= work.coefficient[v, PRICE]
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
                by_decay += work.coefficient[v, f] * work.run_sums[v, n + BY_DECAY]
    return total(by_decay)
