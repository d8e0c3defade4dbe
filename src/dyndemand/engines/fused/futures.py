"""Simulated demand, where habit reaches beyond the last purchase or trips may go without one.

Choices are drawn only to move habit: what is added up is their probabilities, which are far less
noisy. The same seed gives each future the same shocks, whatever the offers.
"""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from dyndemand.engines.fused import future_loops as kernels
from dyndemand.engines.fused.simd import WIDTH
from dyndemand.posterior.demand.last_trips import ByProduct
from dyndemand.spec.chain import Response, Stage, respond
from dyndemand.spec.incidence import Timing

FUTURES = 2**14  # at least, of all of a market's consumers together, for each posterior draw
_SHOCKS = 2**16  # Gumbel numbers; each choice reads a stretch of them that starts at random


class Memory(NamedTuple):
    """The habit terms. On each trip, one keeps a part of itself and takes the rest from the term
    before it. The first is the last choice, whose coefficient is a stage's `repeat`."""

    start: Float[np.ndarray, "habits consumers products"]
    keep: Float[np.ndarray, "habits"]
    coefficient: Float[np.ndarray, "habits-1 consumers products"]


class Skipping(NamedTuple):
    """What a path needs besides, if trips may go without a purchase."""

    timing: Timing
    is_new: Bool[np.ndarray, "consumers"]  # has never bought in the category
    carried: ByProduct  # the utility that the covariates of the last purchase add to the next
    carry: list[ByProduct]  # the same for a purchase at each stage

    def for_kernel(self) -> tuple[Any, ...]:
        level, nesting, knots, pauses, gap, spacing = self.timing
        arrays = np.log1p(knots), pauses, gap, spacing, self.is_new, self.carried
        floats = (np.array(array, np.float32, order="C") for array in arrays)
        return level.astype(np.float32), np.float32(nesting), *floats


def path(
    stages: list[Stage],
    stage_of_trip: Int[np.ndarray, "trips"],
    memory: Memory,
    shelf: Int[np.ndarray, "consumers"],
    seed: list[int],
    skipping: Skipping | None = None,
) -> Float[np.ndarray, "trips shelves products"]:
    """Expected purchases."""
    consumers, products = stages[0].base.shape
    chance = _chance(consumers, products, len(stage_of_trip), seed)
    demand = np.zeros((len(stage_of_trip), shelf.max() + 1, products))
    work = _vectors(kernels.workspace_rows(len(memory.keep)), products)
    rest = chance, work.ctypes.data, shelf, demand
    if skipping is None:
        kernels.add_paths(np.array(stages, np.float32), stage_of_trip, tuple(memory), *rest)
    else:
        rows = [(*stage, carry) for stage, carry in zip(stages, skipping.carry, strict=True)]
        utilities = np.array(rows, np.float32)
        kernels.add_trips(utilities, stage_of_trip, tuple(memory), skipping.for_kernel(), *rest)
    return demand / (WIDTH * chance[1].shape[1] // consumers)


class Settled:
    """Demand late in the horizon, under an offer that has lasted from the start.

    Arrays by future have the axes [repeats, consumers, lanes].
    """

    def __init__(
        self, stage: Stage, memory: Memory, timing: Timing | None, seed: list[int]
    ) -> None:
        consumers, products = stage.base.shape
        chance = _chance(consumers, products, kernels.HORIZON, seed)
        futures = chance[1].shape[1] // consumers, consumers
        work = _vectors(kernels.workspace_rows(len(memory.keep)), products)
        sums, values = _vectors(3, products, *futures), _vectors(kernels.LOOKS, *futures)
        addresses = (array.ctypes.data for array in (work, sums, values))
        kernels.sum_futures(np.array([stage], np.float32), tuple(memory), chance, *addresses)
        self._late, self._score, self._last = sums
        self._wait, self._wait_slope = np.ones_like(values[0]), np.zeros_like(values[0])
        if timing is not None:
            by_consumer = values.transpose(2, 0, 1, 3)
            both = np.array(timing.wait(by_consumer.reshape(consumers, -1)), np.float32)
            wait, slope = both.reshape(2, *by_consumer.shape).transpose(0, 2, 3, 1, 4)
            self._wait, self._wait_slope = wait.mean(axis=0), slope[-1]
        self._trips = _lane_mean(self._wait).mean(axis=0)
        self.demand: ByProduct = (_lane_mean(self._late).mean(axis=1) / self._trips).T

    def response(self, weight: Float[np.ndarray, "consumers"], push: ByProduct) -> Response:
        """A price acts directly, and through the choices before.

        The second part is the covariance of late demand with the score of those choices (Glynn's
        likelihood-ratio estimator), so that one simulation serves all prices.
        """

        def flat(by_future: np.ndarray) -> np.ndarray:
            return np.broadcast_to(by_future, self._late.shape).reshape(len(self._late), -1)

        demand, push = self.demand.T[:, None, :, None], flat(push.T[:, None, :, None])
        each = weight / (self._trips * len(self._wait) * WIDTH)
        each, last = flat(each.astype(np.float32)[:, None])[0], flat(self._last)
        late = self._late - demand * self._wait
        late -= _lane_mean(late)[..., None]  # within a vector, which costs one degree of freedom
        by_habit = flat(late) @ (each * flat(self._score) * push).T * (WIDTH / (WIDTH - 1))
        by_wait = flat(demand * self._wait_slope) @ (each * last * push).T
        return Response(
            weight @ self.demand, respond(last.T, each, push.T).slope + by_habit - by_wait
        )


def _lane_mean(vectors: np.ndarray) -> np.ndarray:
    return vectors @ np.full(WIDTH, 1 / WIDTH, np.float32)  # far faster than `mean`


def _chance(consumers: int, products: int, trips: int, seed: list[int]) -> tuple[Any, Any]:
    """The shocks, and where each trip and group of futures starts to read them."""
    rng = np.random.default_rng(seed)
    groups = consumers * -(-FUTURES // (WIDTH * consumers))
    shocks = -np.log(
        rng.standard_exponential((1, _SHOCKS + WIDTH * (products + 2))).astype(np.float32)
    )
    return shocks, rng.integers(_SHOCKS, size=(trips, groups), dtype=np.int32)


def _vectors(*shape: int) -> Float[np.ndarray, "*shape lanes"]:
    """Zeros, aligned so that a kernel may view them as vectors."""
    size = WIDTH * int(np.prod(shape))
    floats = np.zeros(size + WIDTH, np.float32)
    skip = -floats.ctypes.data // floats.itemsize % WIDTH
    return floats[skip : skip + size].reshape(*shape, WIDTH)
