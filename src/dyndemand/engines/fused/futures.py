"""Simulated futures on the fused engine, whose habit is the last choice and echoes of it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Float

from dyndemand.engines.engine import HORIZON, Future
from dyndemand.engines.fused import future_loops as loops
from dyndemand.engines.fused.simd import vectors
from dyndemand.engines.layout import WIDTH
from dyndemand.spec.choice import Shoppers
from dyndemand.spec.habit import LastChoice, LastChoiceThen, OlderChoice
from dyndemand.spec.rules import NESTED, Response
from dyndemand.spec.terms import PerProduct, Shelf

FUTURES = 2**14  # at least, of all of a market's consumers together, for each posterior draw
_SHOCKS = 2**16  # Gumbel numbers; each choice reads a stretch of them that starts at random


def path(
    future: Future, shelves: Sequence[Shelf], shelf_of_trip: np.ndarray, group: np.ndarray
) -> Float[np.ndarray, "trips groups products"]:
    """What a covariate adds to the inertia of the next purchase is carried there apart."""
    shoppers, timing, seed = future
    (consumers, products), memory = shoppers.shock.shape, _memory(shoppers)
    now = shoppers.only(lambda term: not isinstance(term, LastChoiceThen))
    then = shoppers.only(lambda term: isinstance(term, LastChoiceThen))
    utilities = [
        (shoppers.base_utility(shelf), *(part.repeat_utility(shelf, shelf) for part in (now, then)))
        for shelf in shelves
    ]
    carried = sum(map(np.multiply, then.coefficient, then.states), 0 * shoppers.shock)
    level, nesting, knots, *rest = timing or ([], 0, [], [], [], [])
    arrays = _floats(level, np.log1p(knots), *rest, shoppers.trips == 0, carried)
    chance = _chance(consumers, products, len(shelf_of_trip), seed)
    demand = np.zeros((len(shelf_of_trip), group.max() + 1, products))
    work = vectors(loops.workspace_rows(len(memory[1])), products)
    when, sums = (np.float32(nesting), *arrays), (work.ctypes.data, group, demand)
    loops.add_trips(*_floats(utilities), shelf_of_trip, memory, when, chance, *sums)
    return demand / (WIDTH * chance[1].shape[1] // consumers)


class Settled:
    """Demand late in the horizon, under an offer that has lasted from the start.

    Arrays by future have the axes [repeats, consumers, lanes].
    """

    def __init__(self, future: Future, shelf: Shelf, reference: Shelf) -> None:
        shoppers, timing, seed = future
        (consumers, products), memory = shoppers.shock.shape, _memory(shoppers)
        if (is_new := shoppers.trips[:, None] == 0).any():  # they start with a typical purchase
            memory[0][:] += is_new * shoppers.rule.probabilities(shoppers.utility(reference))
        stage = shoppers.base_utility(shelf), shoppers.repeat_utility(shelf, shelf)
        chance = _chance(consumers, products, HORIZON, seed)
        futures = chance[1].shape[1] // consumers, consumers
        work = vectors(loops.workspace_rows(len(memory[1])), products)
        sums, values = vectors(3, products, *futures), vectors(loops.LOOKS, *futures)
        addresses = (array.ctypes.data for array in (work, sums, values))
        loops.sum_futures(*_floats([stage]), memory, chance, *addresses)
        self._push, self._rule = shoppers.price_slope(shelf) * shelf.price, shoppers.rule
        self._late, self._score, self._last = sums
        self._wait, self._wait_slope = np.ones_like(values[0]), np.zeros_like(values[0])
        if timing is not None:
            by_consumer = values.transpose(2, 0, 1, 3)
            both = np.array(timing.wait(by_consumer.reshape(consumers, -1)), np.float32)
            wait, slope = both.reshape(2, *by_consumer.shape).transpose(0, 2, 3, 1, 4)
            self._wait, self._wait_slope = wait.mean(axis=0), slope[-1]
        self._trips = _lane_mean(self._wait).mean(axis=0)
        self.demand: PerProduct = (_lane_mean(self._late).mean(axis=1) / self._trips).T

    def response(self, weight: Float[np.ndarray, "consumers"]) -> Response:
        """A price acts directly, and through the choices before.

        The second part is the covariance of late demand with the score of those choices (Glynn's
        likelihood-ratio estimator), so that one simulation serves all prices.
        """

        def flat(by_future: np.ndarray) -> np.ndarray:
            return np.broadcast_to(by_future, self._late.shape).reshape(len(self._late), -1)

        demand, push = self.demand.T[:, None, :, None], flat(self._push.T[:, None, :, None])
        each = weight / (self._trips * len(self._wait) * WIDTH)
        each, last = flat(each.astype(np.float32)[:, None])[0], flat(self._last)
        late = self._late - demand * self._wait
        late -= _lane_mean(late)[..., None]  # within a vector, which costs one degree of freedom
        by_habit = flat(late) @ (each * flat(self._score) * push).T * (WIDTH / (WIDTH - 1))
        by_wait = flat(demand * self._wait_slope) @ (each * last * push).T
        return Response(
            weight @ self.demand,
            self._rule.response(last.T, each, push.T).slope + by_habit - by_wait,
        )


def _memory(shoppers: Shoppers) -> tuple[Any, ...]:
    """The last choice and the older ones, the share that each keeps, and the latter's weights.

    Then each product's nest, if the rule has nests, and λ.
    """
    terms, (coefficient, kept) = shoppers.choice.terms, shoppers.older_habits()
    last = [x for term, x in zip(terms, shoppers.states, strict=True) if type(term) is LastChoice]
    older = [shoppers.states[f] for f in shoppers.choice.places(OlderChoice)]
    start, keep, weights = _floats((last or [0 * shoppers.shock]) + older, [0, *kept], coefficient)
    nest, nesting = shoppers.form.nest, np.float32(shoppers.form.nesting[0])
    nest = np.unique(np.where(nest < 0, -1 - np.arange(len(nest)), nest), return_inverse=True)[1]
    nest = nest[: len(nest) * (shoppers.choice.rule == NESTED)].astype(np.int32)
    return start, keep, weights.reshape(-1, *start.shape[1:]), nest, nesting


def _floats(*arrays: Any) -> tuple[np.ndarray, ...]:
    return tuple(np.array(array, np.float32, order="C") for array in arrays)


def _lane_mean(lanes: np.ndarray) -> np.ndarray:
    return lanes @ np.full(WIDTH, 1 / WIDTH, np.float32)  # far faster than `mean`


def _chance(consumers: int, products: int, trips: int, seed: list[int]) -> tuple[Any, Any]:
    """The shocks, and where each trip and group of futures starts to read them."""
    rng = np.random.default_rng(seed)
    groups = consumers * -(-FUTURES // (WIDTH * consumers))
    shocks = -np.log(
        rng.standard_exponential((1, _SHOCKS + WIDTH * (products + 2))).astype(np.float32)
    )
    return shocks, rng.integers(_SHOCKS, size=(trips, groups), dtype=np.int32)
