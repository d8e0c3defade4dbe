"""The fused kernel without a gradient: probabilities and price responses, for batches of draws."""

import math
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from dyndemand.engines.engine import Predicted, Totals
from dyndemand.engines.fused.kinds import BELIEF, BY_PRICE, NESTS, Kind, arrays_of
from dyndemand.engines.fused.simd import (
    equal,
    exp,
    expanded,
    inlined,
    keep_loops_rolled,
    load,
    view,
)
from dyndemand.engines.fused.steps import begin_run, choose, highest_utility, remember
from dyndemand.engines.fused.taste_filter import note_surprise, wait
from dyndemand.engines.fused.workspace import (
    LOG_SHARE,
    PER_NESTING,
    PUSH,
    Workspace,
    begin_block,
    clear,
    floats,
    single_precision,
    workspace_size,
)
from dyndemand.engines.kernel_cache import cached
from dyndemand.engines.layout import WIDTH, Layout
from dyndemand.panel import Role
from dyndemand.spec.choice import Coefficients
from dyndemand.spec.terms import PRICE

_SUMS = 5  # the `Totals` by product


def forward(layout: Layout, draws: Coefficients, predicted: Predicted) -> Totals:
    """Add a batch of draws to `predicted`, and return their totals."""
    arrays, (count, products) = single_precision(draws), draws.mean.shape[:2]

    def of_part(part: int) -> tuple[np.ndarray, np.ndarray]:
        overall, by_product = np.zeros((3, count)), np.zeros((_SUMS, count, products))
        memory = np.empty(workspace_size(layout, draws), np.float32)
        sums = tuple(predicted), overall, by_product
        _add_part(arrays_of(layout), arrays, part, memory.ctypes.data, *sums)
        return overall, by_product

    with ThreadPoolExecutor(len(layout.parts)) as threads:
        overall, by_product = zip(*threads.map(of_part, range(len(layout.parts))), strict=True)
    return Totals(*np.sum(overall, axis=0), *np.sum(by_product, axis=0))


@cached(_nrt=False)
def _add_part(
    layout: Any, draws: Any, part: int, memory: int, predicted: Any, overall: Any, by_product: Any
) -> None:
    for block in range(layout[1][part, 0], layout[1][part, 1]):
        for draw in range(len(draws[0])):
            _add_block(layout, draws, block, draw, memory, predicted, overall, by_product)


@expanded
def _add_block(
    layout: Any,
    draws: Any,
    block: int,
    draw: int,
    memory: int,
    predicted: Any,
    overall: Any,
    by_product: Any,
) -> None:
    keep_loops_rolled()
    terms, _, blocks, runs, purchases, elapsed, _, _, shelves = layout
    number, start, truth, probability, log_chosen, skip = predicted
    first_product, products = blocks[block, 1], blocks[block, 2]
    theta, decay = draws[0][draw], draws[3][draw, blocks[block, 0]]
    work = begin_block(
        memory, first_product, products, draws[1][draw], draws[2][draw], draws[4][draw]
    )
    odds = floats(work.odds)
    utility = floats(work.utility)
    block_sums = view(np.int64(work.weight_sums.ctypes.data), (len(work.x), _SUMS), None)
    clear(block_sums)
    log_likelihood, hits, squared_error = 0.0, 0.0, 0.0
    for run in range(blocks[block, 3], blocks[block, 4]):
        trips = np.int64(0)
        begin_run(work, terms, theta, runs[run, 0])
        for at in range(runs[run, 1], runs[run, 2]):
            choice, lead, norm = purchases[at, 1], np.float32(0), np.float32(1)
            if terms[0, BELIEF]:
                wait(work, terms, elapsed[at])
            if terms[0, BELIEF] or purchases[at, 2] != Role.HISTORY:
                lead, norm = choose(work, layout, at, choice)
            per_odds = np.float32(1) / norm
            if terms[0, BELIEF]:
                note_surprise(work, len(terms), choice, per_odds)
            if purchases[at, 2] != Role.HISTORY:
                idle = skip[at] if len(skip) else np.float32(0)
                _add_responses(work, terms, shelves, purchases[at, 0], per_odds, idle)
                log_p = np.float64(lead - math.log(norm))
                if purchases[at, 2] == Role.TRAIN:
                    log_likelihood += log_p
                n = number[at]
                if n >= 0:
                    hits += utility[choice // WIDTH, choice % WIDTH] == highest_utility(work)
                    high, low = max(log_chosen[n], log_p), min(log_chosen[n], log_p)
                    log_chosen[n] = high + math.log1p(math.exp(low - high))
                    for j in range(products):
                        own = odds[j // WIDTH, j % WIDTH] * per_odds
                        probability[start[n] + j] += own
                        if len(truth):
                            squared_error += (own - truth[start[n] + j]) ** 2
            if at + 1 < runs[run, 2]:
                trips = remember(work, terms, shelves, purchases, at, trips, decay)
        for v in range(len(work.x)):
            for row in range(_SUMS):
                block_sums[v, row] += work.run_sums[v, row]
    sums = floats(block_sums)
    for j in range(products):
        for row in range(_SUMS):
            by_product[row, draw, first_product + j] += sums[j // WIDTH * _SUMS + row, j % WIDTH]
    overall[0, draw] += log_likelihood
    overall[1, draw] += hits
    overall[2, draw] += squared_error


@inlined
def _add_responses(
    work: Workspace, terms: Any, shelves: Any, cell: int, per_odds: float, skip: float
) -> None:
    keep_loops_rolled()
    n = len(terms)
    for v in range(len(work.x)):
        p = work.odds[v] * per_odds
        row = n + PUSH if terms[PRICE, 0] == Kind.CURVED else PRICE
        push, own = work.coefficient[v, PRICE] * work.x[v, row], 1 - p
        for f in range(PRICE + 1, min(n, len(shelves))):
            a, b, c = terms[f, BY_PRICE], terms[f, BY_PRICE + 1], terms[f, BY_PRICE + 2]
            if a or b or c:
                price = load(shelves, 0, cell + v * WIDTH)
                push += work.coefficient[v, f] * (
                    (a * work.x[v, f] + b) * (1 - equal(price, 0)) + c * price
                )
        if terms[0, NESTS]:
            own += (work.form[PER_NESTING, v] - 1) * (1 - exp(work.x[v, n + LOG_SHARE]))
        elasticity = push * own
        work.run_sums[v, 0] += p
        work.run_sums[v, 1] += elasticity
        work.run_sums[v, 2] += elasticity * p
        expansion = push * p * skip
        work.run_sums[v, 3] += expansion
        work.run_sums[v, 4] += expansion * p
