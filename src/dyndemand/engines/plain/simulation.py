"""Simulated futures by the definitions, for any term and any choice rule."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from dyndemand.engines.engine import HORIZON, Future
from dyndemand.engines.plain.lanes import where
from dyndemand.spec.choice import Shoppers
from dyndemand.spec.incidence import SmoothTiming, Timing
from dyndemand.spec.rules import Response
from dyndemand.spec.terms import Shelf

FUTURES = 2**12  # at least, of all of a market's consumers together, for each posterior draw


def path(
    future: Future, shelves: Sequence[Shelf], shelf_of_trip: np.ndarray, group: np.ndarray
) -> Float[np.ndarray, "trips groups products"]:
    stacked = jax.tree.map(lambda *arrays: np.stack(arrays), *shelves)
    members = np.float32(np.arange(group.max() + 1)[:, None] == group)
    found = _paths(future.shoppers, future.timing, stacked, shelf_of_trip, members, _keys(future))
    return np.asarray(found, float)


@jax.jit
def _paths(
    shoppers: Shoppers,
    timing: Timing | None,
    shelves: Shelf,
    order: Array,
    members: Array,
    keys: Array,
) -> Array:
    def trip(carry: Any, now: Any) -> Any:
        (shoppers, timing), (place, key) = carry, now
        shelf, (for_choice, for_buying) = (
            jax.tree.map(lambda a: a[place], shelves),
            jax.random.split(key),
        )
        after, probability, value, _ = _purchase(shoppers, shelf, for_choice)
        if timing is None:
            return (after.waited(), None), members @ probability
        buying = jax.nn.sigmoid(timing.next_trip(value))
        buys = jax.random.bernoulli(for_buying, buying)
        timing = timing._replace(gap=~buys * timing.gap + timing.spacing)
        moved = {
            n: where(buys, getattr(after, n), getattr(shoppers, n)) for n in ("states", "trips")
        }
        return (shoppers._replace(**moved).waited(), timing), members * buying @ probability

    def one(key: Array) -> Array:
        return jax.lax.scan(trip, (shoppers, timing), (order, jax.random.split(key, len(order))))[1]

    return jax.vmap(one)(keys).mean(axis=0)


class Simulated:
    """Demand late in the horizon, under a shelf that has lasted from the start."""

    def __init__(self, future: Future, shelf: Shelf, reference: Shelf) -> None:
        timing = future.timing and future.timing.smooth(long_run=True)
        self._given = future.shoppers, timing, shelf, _keys(future)
        self._unchanged = np.zeros(shelf.price.shape[1], np.float32)
        self.demand = np.asarray(_late(self._unchanged, *self._given))

    def response(self, weight: Float[np.ndarray, "consumers"]) -> Response:
        slope = _late_slope(self._unchanged, weight, *self._given)
        return Response(weight @ self.demand, np.asarray(slope))


@jax.jit
def _late(
    change: Array, shoppers: Shoppers, timing: SmoothTiming | None, shelf: Shelf, keys: Array
) -> Array:
    """With the log prices changed. A price acts directly, through the terms' states, and through
    the choices before. The last part is the covariance of late demand with the score of those
    choices (Glynn's likelihood-ratio estimator)."""
    shelf = shoppers.choice.priced(shelf, shelf.price * jnp.exp(change))

    def purchase(carry: Any, now: Any) -> Any:
        (shoppers, *sums), (key, counts) = carry, now
        after, probability, value, log_chosen = _purchase(shoppers, shelf, key)
        wait = timing.wait(value) if timing else 1
        added = counts * probability, counts * wait, log_chosen
        return (after.waited(wait), *map(jnp.add, sums, added)), None

    def one(key: Array) -> Any:
        steps = jax.random.split(key, HORIZON), np.arange(HORIZON) >= HORIZON // 2
        zero = 0 * shelf.price
        return jax.lax.scan(purchase, (shoppers, zero, zero[:, 0], zero[:, 0]), steps)[0][1:]

    late, wait, score = jax.vmap(one)(keys)
    tilt = (score - jax.lax.stop_gradient(score))[..., None] / (len(keys) - 1)
    late, wait = (x.mean(0) + ((x - x.mean(0)) * tilt).sum(0) for x in (late, wait[..., None]))
    return late / wait


@jax.jit
@jax.jacfwd
def _late_slope(change: Array, weight: Array, *given: Any) -> Array:
    return weight @ _late(change, *given)


def _purchase(shoppers: Shoppers, shelf: Shelf, key: Array) -> tuple[Shoppers, Array, Array, Array]:
    """The shoppers after it, its probabilities, inclusive value, and the choice's log chance."""
    rule, utility = shoppers.rule, shoppers.utility(shelf)
    log_p = rule.log_probabilities(utility)
    bought = jax.nn.one_hot(jax.random.categorical(key, log_p), log_p.shape[1], dtype=log_p.dtype)
    after = shoppers.after(bought, shelf)
    return after, jnp.exp(log_p), rule.inclusive_value(utility), (bought * log_p).sum(axis=1)


def _keys(future: Future) -> np.ndarray:
    """One for each time that all consumers are simulated."""
    repeats = max(4, -(-FUTURES // len(future.shoppers.trips)))
    return np.random.default_rng(future.seed).integers(2**32, size=(repeats, 2), dtype=np.uint32)
