"""Simulated demand where habit reaches further back than the last trip.

A vector holds 16 futures of one consumer. Choices are drawn only to move habit: what is added up
is their probabilities, which are far less noisy.
"""

from typing import Any, NamedTuple

import numba
import numpy as np
from jaxtyping import Float, Int
from numba.extending import intrinsic

from dyndemand.analysis.demand.chain import Response, Stage, respond
from dyndemand.analysis.demand.history import ByProduct
from dyndemand.likelihood.simd import (
    WIDTH,
    cached,
    exp,
    expanded,
    full,
    keep_loops_rolled,
    lanes,
    load,
    maximum,
    total,
    view,
)

FUTURES = 2**14  # at least, of all of a market's consumers together, for each posterior draw
HORIZON = 64  # trips, of which the second half stands for the long run
_SHOCKS = 2**16  # Gumbel numbers; each choice reads a stretch of them that starts at random


class Memory(NamedTuple):
    """The habit terms. On each trip, one keeps a part of itself and takes the rest from the term
    before it. The first is the last choice, whose coefficient is a stage's `repeat`."""

    start: Float[np.ndarray, "habits consumers products"]
    keep: Float[np.ndarray, "habits"]
    coefficient: Float[np.ndarray, "habits-1 consumers products"]


def path(
    stages: list[Stage],
    stage_of_trip: Int[np.ndarray, "trips"],
    memory: Memory,
    shelf: Int[np.ndarray, "consumers"],
    seed: list[int],
) -> Float[np.ndarray, "trips shelves products"]:
    """Expected purchases. The same seed gives each future the same shocks, whatever the stages."""
    consumers, products = stages[0].base.shape
    chance = _chance(consumers, products, len(stage_of_trip), seed)
    demand = np.zeros((len(stage_of_trip), shelf.max() + 1, products))
    work = _vectors(_HABITS + len(memory.keep), products)
    utilities = np.array(stages, np.float32)
    _add_paths(utilities, stage_of_trip, tuple(memory), chance, work.ctypes.data, shelf, demand)
    return demand / (WIDTH * chance[1].shape[1] // consumers)


def steady(
    stage: Stage,
    memory: Memory,
    weight: Float[np.ndarray, "consumers"],
    push: ByProduct,
    seed: list[int],
) -> Response:
    """Demand late in the horizon, and its response to a change that has lasted from the start.

    A price acts directly, and through the choices before. The second part is the covariance of
    late demand with the score of those choices (Glynn's likelihood-ratio estimator), so that one
    simulation serves all prices.
    """
    consumers, products = stage.base.shape
    chance = _chance(consumers, products, HORIZON, seed)
    groups = chance[1].shape[1]
    work, sums = _vectors(_HABITS + len(memory.keep), products), _vectors(3, products, groups)
    utilities = np.array([stage], np.float32)
    _sum_futures(utilities, tuple(memory), chance, work.ctypes.data, sums.ctypes.data)
    level = sums[0] @ np.ones(WIDTH, np.float32)
    sums[0] -= level[..., None] / WIDTH  # within a consumer, which costs one degree of freedom
    late, score, last = sums.reshape(3, products, -1)
    consumer = np.arange(groups) % consumers
    weight = (weight * consumers / (groups * WIDTH)).astype(np.float32)[consumer].repeat(WIDTH)
    push = push.T[:, consumer].repeat(WIDTH, axis=1)
    by_habit = late @ (weight * score * push).T * (WIDTH / (WIDTH - 1))
    direct = respond(last.T, weight, push.T).slope
    return Response(level @ weight[::WIDTH], direct + by_habit)


def _chance(consumers: int, products: int, trips: int, seed: list[int]) -> tuple[Any, Any]:
    """The shocks, and where each trip and group of futures starts to read them."""
    rng = np.random.default_rng(seed)
    groups = consumers * -(-FUTURES // (WIDTH * consumers))
    shocks = -np.log(rng.standard_exponential((1, _SHOCKS + WIDTH * products)).astype(np.float32))
    return shocks, rng.integers(_SHOCKS, size=(trips, groups), dtype=np.int32)


def _vectors(*shape: int) -> Float[np.ndarray, "*shape lanes"]:
    """Zeros, aligned so that a kernel may view them as vectors."""
    size = WIDTH * int(np.prod(shape))
    floats = np.zeros(size + WIDTH, np.float32)
    skip = -floats.ctypes.data // floats.itemsize % WIDTH
    return floats[skip : skip + size].reshape(*shape, WIDTH)


@intrinsic
def _equal(_: Any, a: Any, b: Any) -> Any:
    """1 in the lanes that are equal, and 0 in the others."""

    def build(_: Any, builder: Any, __: Any, args: Any) -> Any:
        return builder.uitofp(builder.fcmp_ordered("==", *args), args[0].type)

    return lanes(lanes, lanes), build


# Rows of the workspace.
_PROBABILITY, _APPEAL, _LATE, _SCORE, _HABITS = range(5)


@expanded
def _begin(work: Any, start: Any, consumer: int) -> None:
    for habit in range(len(start)):
        for j in range(work.shape[1]):
            work[_HABITS + habit, j] = full(start[habit, consumer, j])


@expanded
def _shop(work: Any, utilities: Any, stage: int, memory: Any, i: int, shocks: Any, at: int) -> None:
    """One trip of consumer i. Leaves its probabilities in the workspace, and moves habit on."""
    _, keep, coefficient = memory
    products, top, best, norm = work.shape[1], full(-np.inf), full(-np.inf), full(0)
    for j in range(products):
        newer = work[_HABITS, j]
        utility = utilities[stage, 0, i, j] + utilities[stage, 1, i, j] * newer
        for habit in range(1, len(keep)):
            own = work[_HABITS + habit, j]
            utility += coefficient[habit - 1, i, j] * own
            work[_HABITS + habit, j] = newer + keep[habit] * (own - newer)
            newer = own
        appeal = utility + load(shocks, 0, at + j * WIDTH)
        work[_PROBABILITY, j], work[_APPEAL, j] = utility, appeal
        top, best = maximum(utility, top), maximum(appeal, best)
    for j in range(products):
        work[_PROBABILITY, j] = exp(work[_PROBABILITY, j] - top)
        norm += work[_PROBABILITY, j]
    per_odds = 1 / norm
    for j in range(products):
        work[_PROBABILITY, j] = work[_PROBABILITY, j] * per_odds
        work[_HABITS, j] = _equal(work[_APPEAL, j], best)


@cached(numba.njit, nogil=True, _nrt=False, no_cfunc_wrapper=True)
def _add_paths(
    utilities: Any, stages: Any, memory: Any, chance: Any, address: int, shelf: Any, demand: Any
) -> None:
    keep_loops_rolled()
    consumers, products = utilities.shape[2:]
    shocks, offset = chance
    work = view(address, (_HABITS + len(memory[1]), products), None)
    for group in range(offset.shape[1]):
        i = group % consumers
        _begin(work, memory[0], i)
        for trip in range(len(offset)):
            _shop(work, utilities, stages[trip], memory, i, shocks, offset[trip, group])
            for j in range(products):
                demand[trip, shelf[i], j] += total(work[_PROBABILITY, j])


@cached(numba.njit, nogil=True, _nrt=False, no_cfunc_wrapper=True)
def _sum_futures(utilities: Any, memory: Any, chance: Any, address: int, out: int) -> None:
    """For each future: its mean late probabilities, its score, and its last probabilities."""
    keep_loops_rolled()
    consumers, products = utilities.shape[2:]
    shocks, offset = chance
    work = view(address, (_HABITS + len(memory[1]), products), None)
    sums = view(out, (3, products, offset.shape[1]), None)
    for group in range(offset.shape[1]):
        i = group % consumers
        _begin(work, memory[0], i)
        for trip in range(len(offset)):
            _shop(work, utilities, 0, memory, i, shocks, offset[trip, group])
            counts = np.float32((trip >= HORIZON // 2) / (HORIZON // 2))
            for j in range(products):
                probability = work[_PROBABILITY, j]
                work[_LATE, j] += counts * probability
                work[_SCORE, j] += work[_HABITS, j] - probability
        for j in range(products):
            for place, row in enumerate((_LATE, _SCORE, _PROBABILITY)):
                sums[place, j, group] = work[row, j]
            work[_LATE, j] = work[_SCORE, j] = full(0)
