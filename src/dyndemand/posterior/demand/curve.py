"""Demand as a JAX function of the prices, for every solver of this package.

It is exact on the next trip, and in the long run if habit is the last choice alone. Older habit
terms are replaced by their expectation, given the last choice and the consumer's steady shares.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpy.polynomial import chebyshev

from dyndemand.economics.pricing.list_prices import ListPrices
from dyndemand.posterior.demand import Buyers
from dyndemand.spec.incidence import Timing
from dyndemand.spec.terms import PRICE

# Consumers come last, so that sums over the products are sums of long vectors.
ByConsumer = Float[Any, "products consumers"]

_ROUNDS = 3  # of shares and older habit adjusting to each other
_NODES = 12  # of the polynomial for the pause
_MIDDLE, _WIDTH = -2.0, 4.0  # of the log odds over which the wait passes from long to short gaps


class Habit(NamedTuple):
    repeat: ByConsumer
    older: Float[Any, "terms products consumers"]
    keep: Float[Any, "terms"]
    start: ByConsumer  # a first guess of the steady shares


class Buying(NamedTuple):
    """The chance of a purchase on a trip is expit(z + pause(z)), z = level + nesting × value.

    In the long run, pause(z) is the one constant pause that gives the same mean wait between
    purchases as the true ones. It is smooth and bounded, so a short polynomial holds it.
    """

    level: Float[Any, "consumers"]
    nesting: Float[Any, ""]
    pause: Float[Any, "nodes consumers"]  # Chebyshev coefficients

    @classmethod
    def of(cls, timing: Timing, long_run: bool) -> "Buying":
        if not long_run:
            return cls(timing.level, timing.nesting, timing.pause(timing.gap)[None])
        nodes = chebyshev.chebpts1(_NODES)
        log_odds = np.tile(_MIDDLE + _WIDTH * np.arctanh(nodes), (len(timing.level), 1))
        pause = -np.log(timing.wait_at(log_odds)[0] - 1) - log_odds
        polynomial = np.linalg.inv(chebyshev.chebvander(nodes, _NODES - 1)) @ pause.T
        return cls(timing.level, timing.nesting, polynomial)

    def wait(self, value: Array) -> Array:
        """Trips per purchase."""
        log_odds = self.level + self.nesting * value
        x = jnp.tanh((log_odds - _MIDDLE) / _WIDTH)
        pause, before, now = self.pause[0], jnp.ones_like(x), x
        for coefficient in self.pause[1:]:
            pause, before, now = pause + coefficient * now, now, 2 * x * now - before
        return 1 + jnp.exp(-log_odds - pause)


class Curve(NamedTuple):
    """One market under one posterior draw."""

    last: Float[Any, "products"]
    utility: ByConsumer  # at the last prices
    slope: ByConsumer  # of utility, by the product's price
    ratio: ByConsumer  # of the price that the consumer meets to the product's
    trips: Float[Any, "consumers"]
    habit: Habit | None  # None on the next trip, where it is part of `utility`
    buying: Buying | None

    @classmethod
    def of(cls, buyers: Buyers, tags: ListPrices, long_run: bool) -> "Curve":
        """Call it, and the functions of the result, with JAX's 64-bit mode on."""
        market, habit = buyers.market, None
        if long_run:
            utility, repeat = buyers.stage(market.offer, market.offer)
            memory, start = buyers.lasting_memory, buyers.next_purchase(market.offer)
            habit = Habit(repeat.T, memory.coefficient.swapaxes(1, 2), memory.keep[1:], start.T)
        else:
            utility = buyers.next_utility(market.offer)
        ratio = tags.ratio[market.shelf].T
        buying = Buying.of(buyers.timing, long_run) if buyers.timing else None
        slope = buyers.coefficient[PRICE].T * ratio
        curve = cls(tags.last, utility.T, slope, ratio, market.trips, habit, buying)
        return jax.device_put(jax.tree.map(lambda x: np.array(x, float, order="C"), curve))


def sales(price: Float[Array, "products"], curve: Curve) -> Float[Array, "2 products"]:
    """Units, and revenue over the price. The two are equal if all stores have one price."""
    utility = curve.utility + curve.slope * (price - curve.last)[:, None]
    if curve.habit is None:
        share, value = jax.nn.softmax(utility, axis=0), jax.nn.logsumexp(utility, 0, keepdims=True)
    else:
        share, value = _steady(utility, curve.habit)
    wait = (share * curve.buying.wait(value)).sum(axis=0) if curve.buying else 1
    weight = curve.trips / wait
    return jnp.stack([share @ weight, (share * curve.ratio) @ weight])


def _steady(utility: ByConsumer, habit: Habit) -> tuple[ByConsumer, ByConsumer]:
    """The steady shares, and the inclusive value after each last choice."""

    def chain(share: ByConsumer, persistence: Array) -> tuple[Array, ...]:
        base, repeat, like_last = utility, habit.repeat, 1.0
        for coefficient, keep in zip(habit.older, habit.keep, strict=True):
            like_last *= (1 - keep) * persistence / (1 - keep * persistence)
            base = base + coefficient * (1 - like_last) * share
            repeat = repeat + coefficient * like_last
        top = jax.lax.stop_gradient(base.max(axis=0))
        fresh, again = jnp.exp(base - top), jnp.exp(base + repeat - top)
        total = fresh.sum(axis=0) - fresh + again
        share = fresh * total / (fresh * total).sum(axis=0)
        # The autocorrelation of choices: 1 − switches / (switches of independent choices).
        switches = (share * (1 - again / total)).sum(axis=0)
        persistence = 1 - switches / (1 + 1e-9 - (share**2).sum(axis=0))
        return share, persistence, top, total

    state = habit.start, jnp.zeros(utility.shape[1])
    if len(habit.keep):
        state = jax.lax.fori_loop(0, _ROUNDS, lambda _, state: chain(*state)[:2], state)
    share, _, top, total = chain(*state)
    return share, top + jnp.log(total)
