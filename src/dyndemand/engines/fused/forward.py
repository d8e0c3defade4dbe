"""The fused kernel without a gradient: probabilities and price responses, for batches of draws."""

import math
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numba
import numpy as np

from dyndemand.engines.engine import Predicted, Totals
from dyndemand.engines.fused.kinds import arrays_of
from dyndemand.engines.fused.simd import cached, expanded, full, inlined, keep_loops_rolled, view
from dyndemand.engines.fused.steps import (
    Workspace,
    begin_block,
    begin_run,
    choose,
    clear,
    floats,
    highest_utility,
    remember,
    single_precision,
    workspace_size,
)
from dyndemand.engines.layout import WIDTH, Layout
from dyndemand.panel import Role
from dyndemand.spec.choice import Coefficients
from dyndemand.spec.terms import PRICE


def forward(layout: Layout, draws: Coefficients, predicted: Predicted) -> Totals:
    """Add a batch of draws to `predicted`, and return their totals."""
    arrays, (count, products) = single_precision(draws), draws.mean.shape[:2]

    def of_part(part: int) -> tuple[np.ndarray, np.ndarray]:
        overall, by_product = np.zeros((3, count)), np.zeros((3, count, products))
        memory = np.empty(workspace_size(layout, draws), np.float32)
        sums = tuple(predicted), overall, by_product
        _add_part(arrays_of(layout), arrays, part, memory.ctypes.data, *sums)
        return overall, by_product

    with ThreadPoolExecutor(len(layout.parts)) as threads:
        overall, by_product = zip(*threads.map(of_part, range(len(layout.parts))), strict=True)
    return Totals(*np.sum(overall, axis=0), *np.sum(by_product, axis=0))


@cached(numba.njit, nogil=True, _nrt=False, no_cfunc_wrapper=True)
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
    terms, _, blocks, runs, purchases, shelves = layout
    number, start, truth, probability, log_chosen = predicted
    first_product, products = blocks[block, 1], blocks[block, 2]
    theta, decay = draws[0][draw], draws[3][draw, blocks[block, 0]]
    work = begin_block(memory, first_product, products, draws[1][draw], draws[2][draw])
    odds = floats(work.odds)
    utility = floats(work.utility)
    block_sums = view(np.int64(work.weight_sums.ctypes.data), (len(work.x), 3), None)
    clear(block_sums)
    log_likelihood, hits, squared_error = 0.0, 0.0, 0.0
    for run in range(blocks[block, 3], blocks[block, 4]):
        trips = np.int64(0)
        begin_run(work, terms, theta, runs[run, 0])
        for at in range(runs[run, 1], runs[run, 2]):
            if purchases[at, 2] != Role.HISTORY:
                choice = purchases[at, 1]
                lead, norm = choose(work, terms, shelves, purchases[at, 0], choice)
                per_odds = np.float32(1) / norm
                _add_responses(work, per_odds)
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
            for row in range(3):
                block_sums[v, row] += work.run_sums[v, row]
    sums = floats(block_sums)
    for j in range(products):
        for row in range(3):
            by_product[row, draw, first_product + j] += sums[j // WIDTH * 3 + row, j % WIDTH]
    overall[0, draw] += log_likelihood
    overall[1, draw] += hits
    overall[2, draw] += squared_error


@inlined
def _add_responses(work: Workspace, per_odds: float) -> None:
    keep_loops_rolled()
    for v in range(len(work.x)):
        p = work.odds[v] * per_odds
        elasticity = work.coefficient[v, PRICE] * work.x[v, PRICE] * (full(1) - p)
        work.run_sums[v, 0] += p
        work.run_sums[v, 1] += elasticity
        work.run_sums[v, 2] += elasticity * p
