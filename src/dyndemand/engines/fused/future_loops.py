"""The compiled loops of a simulation. A vector holds 16 futures of one consumer."""

from typing import Any

import numpy as np

from dyndemand.engines.engine import HORIZON
from dyndemand.engines.fused.simd import (
    equal,
    exp,
    expanded,
    full,
    inlined,
    keep_loops_rolled,
    load,
    log,
    maximum,
    minimum,
    total,
    view,
)
from dyndemand.engines.fused.steps import odds_against
from dyndemand.engines.kernel_cache import cached
from dyndemand.engines.layout import WIDTH
from dyndemand.spec.rules import LEAST_LOG_SHARE

LOOKS = 8  # at the inclusive value, spread over the horizon's second half and ending with it
_STRIDE = HORIZON // 2 // LOOKS


# Rows of the workspace. The habits follow, and then a copy of them.
_PROBABILITY, _APPEAL, _LATE, _SCORE, _CARRIED, _NEST_TOP, _NEST_SUM, _SHARE, _HABITS = range(9)


def workspace_rows(habits: int) -> int:
    return _HABITS + 2 * habits


@expanded
def _begin(work: Any, start: Any, consumer: int) -> None:
    for habit in range(len(start)):
        for j in range(work.shape[1]):
            work[_HABITS + habit, j] = full(start[habit, consumer, j])


@inlined
def _nest_utilities(work: Any, nest: Any, nesting: float) -> None:
    """As in `nests.py`, for vectors of futures. Every product has a nest here."""
    keep_loops_rolled()
    for j in range(len(nest)):
        work[_NEST_TOP, j], work[_NEST_SUM, j] = full(-np.inf), full(0)
    for j in range(len(nest)):
        work[_NEST_TOP, nest[j]] = maximum(work[_PROBABILITY, j], work[_NEST_TOP, nest[j]])
    for j in range(len(nest)):
        below = (work[_PROBABILITY, j] - work[_NEST_TOP, nest[j]]) * (1 / nesting)
        work[_SHARE, j] = maximum(LEAST_LOG_SHARE, below)
        work[_NEST_SUM, nest[j]] += exp(work[_SHARE, j])
    for number in range(len(nest)):
        work[_NEST_SUM, number] = log(maximum(1, work[_NEST_SUM, number]))
    for j in range(len(nest)):
        work[_SHARE, j] -= work[_NEST_SUM, nest[j]]
        work[_PROBABILITY, j] += (1 - nesting) * work[_SHARE, j]


@inlined
def _add_nested_score(work: Any, nest: Any, nesting: float) -> None:
    """What the choice within the chosen nest adds to the gradient of its log probability."""
    keep_loops_rolled()
    for j in range(len(nest)):
        work[_NEST_SUM, j] = full(0)
    for j in range(len(nest)):
        work[_NEST_SUM, nest[j]] += work[_HABITS, j]
    for j in range(len(nest)):
        within = work[_HABITS, j] - exp(work[_SHARE, j]) * work[_NEST_SUM, nest[j]]
        work[_SCORE, j] += (1 / nesting - 1) * within


@expanded
def _shop(work: Any, utilities: Any, stage: int, memory: Any, i: int, shocks: Any, at: int) -> Any:
    """One purchase of consumer i. Leaves its probabilities in the workspace, and moves habit on.

    Returns the highest utility, and the sum of the odds against it.
    """
    _, keep, coefficient, nest, nesting = memory
    products, top, best = work.shape[1], full(-np.inf), full(-np.inf)
    for j in range(products):
        newer = work[_HABITS, j]
        utility = utilities[stage, 0, i, j] + utilities[stage, 1, i, j] * newer + work[_CARRIED, j]
        for habit in range(1, len(keep)):
            own = work[_HABITS + habit, j]
            utility += coefficient[habit - 1, i, j] * own
            work[_HABITS + habit, j] = newer + keep[habit] * (own - newer)
            newer = own
        work[_PROBABILITY, j] = utility
    if len(nest):
        _nest_utilities(work, nest, nesting)
    for j in range(products):
        utility = work[_PROBABILITY, j]
        work[_APPEAL, j] = appeal = utility + load(shocks, 0, at + j * WIDTH)
        top, best = maximum(utility, top), maximum(appeal, best)
    norm = odds_against(work[_PROBABILITY], top, work[_PROBABILITY])
    per_odds = 1 / norm
    for j in range(products):
        work[_PROBABILITY, j] = work[_PROBABILITY, j] * per_odds
        work[_HABITS, j] = equal(work[_APPEAL, j], best)
    return top, norm


@expanded
def _pause(gap: Any, edges: Any, pauses: Any) -> Any:
    where, pause = log(1 + gap), full(pauses[0])
    for k in range(1, len(edges)):
        ramp = (where - edges[k - 1]) / (edges[k] - edges[k - 1])
        pause += (pauses[k] - pauses[k - 1]) * minimum(maximum(ramp, 0), 1)
    return pause


@expanded
def _settle(work: Any, habits: int, carry: Any, buys: Any, new: Any) -> None:
    """Take back the move of habit where nothing is bought. A first purchase fills every term."""
    for j in range(work.shape[1]):
        choice = work[_HABITS, j]
        work[_CARRIED, j] += buys * (carry[j] * choice - work[_CARRIED, j])
        for row in range(_HABITS, _HABITS + habits):
            moved, before = work[row, j] + new * (choice - work[row, j]), work[row + habits, j]
            work[row, j] = work[row + habits, j] = before + buys * (moved - before)


@cached(_nrt=False)
def add_trips(
    utilities: Any,
    stages: Any,
    memory: Any,
    timing: Any,
    chance: Any,
    address: int,
    shelf: Any,
    demand: Any,
) -> None:
    """Add each future's probabilities to `demand`. Without a `level`, every trip has a purchase."""
    keep_loops_rolled()
    consumers, products = utilities.shape[2:]
    nesting, level, edges, pauses, first_gap, spacing, is_new, carried = timing
    (shocks, offset), habits = chance, len(memory[1])
    work = view(address, (_HABITS + 2 * habits, products), None)
    for group in range(offset.shape[1]):
        i = group % consumers
        _begin(work, memory[0], i)
        for j in range(products):
            work[_CARRIED, j] = full(carried[i, j])
            for row in range(_HABITS, _HABITS + habits):
                work[row + habits, j] = work[row, j]
        gap, new = full(first_gap[i] if len(level) else 0), full(is_new[i])
        for trip in range(len(offset)):
            at = offset[trip, group]
            top, norm = _shop(work, utilities, stages[trip], memory, i, shocks, at)
            if not len(level):
                for j in range(products):
                    demand[trip, shelf[i], j] += total(work[_PROBABILITY, j])
                    work[_CARRIED, j] = utilities[stages[trip], 2, i, j] * work[_HABITS, j]
                continue
            log_odds = level[i] + nesting * (top + log(norm)) + _pause(gap, edges, pauses)
            buying = 1 / (1 + exp(minimum(0 - log_odds, 60)))
            for j in range(products):
                demand[trip, shelf[i], j] += total(buying * work[_PROBABILITY, j])
            inside = log_odds + load(shocks, 0, at + products * WIDTH)
            buys = equal(inside, maximum(inside, load(shocks, 0, at + (products + 1) * WIDTH)))
            _settle(work, habits, utilities[stages[trip], 2, i], buys, new)
            gap, new = (1 - buys) * gap + spacing[i], (1 - buys) * new


@cached(_nrt=False)
def sum_futures(
    utilities: Any, memory: Any, chance: Any, address: int, out: int, out_values: int
) -> None:
    """For each future: its mean late probabilities, its score, and its last probabilities. And
    its late inclusive values."""
    keep_loops_rolled()
    consumers, products = utilities.shape[2:]
    shocks, offset = chance
    work = view(address, (_HABITS + len(memory[1]), products), None)
    sums = view(out, (3, products, offset.shape[1]), None)
    values = view(out_values, (LOOKS, offset.shape[1]), None)
    for group in range(offset.shape[1]):
        i = group % consumers
        _begin(work, memory[0], i)
        for trip in range(len(offset)):
            top, norm = _shop(work, utilities, 0, memory, i, shocks, offset[trip, group])
            if trip >= HORIZON // 2 and (trip + 1) % _STRIDE == 0:
                values[(trip - HORIZON // 2) // _STRIDE, group] = top + log(norm)
            _add_nested_score(work, memory[3], memory[4])
            counts = np.float32((trip >= HORIZON // 2) / (HORIZON // 2))
            for j in range(products):
                probability = work[_PROBABILITY, j]
                work[_LATE, j] += counts * probability
                work[_SCORE, j] += work[_HABITS, j] - probability
        for j in range(products):
            for place, row in enumerate((_LATE, _SCORE, _PROBABILITY)):
                sums[place, j, group] = work[row, j]
            work[_LATE, j] = work[_SCORE, j] = full(0)
