"""Purchases as a JAX function of the prices, for pricing with a fit that has no quantities.

It is exact on the next trip, and in the long run if habit is the last choice alone. Older habit
terms are replaced by their expectation, given the last choice and the consumer's steady shares.
Nests are replaced by the plain logit with the same chances of a first and of a repeated choice.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from dyndemand.errors import require
from dyndemand.posterior.demand.at_draw import Demand
from dyndemand.spec.chain import Chain
from dyndemand.spec.choice import Shoppers
from dyndemand.spec.incidence import SmoothTiming
from dyndemand.spec.rules import NestedLogit
from dyndemand.spec.terms import PerProduct, Shelf

_ROUNDS = 3  # of shares and older habit adjusting to each other


class Habit(NamedTuple):
    repeat: PerProduct
    older: list[PerProduct]
    keep: list[Any]
    start: PerProduct  # a first guess of the steady shares


class Curve(NamedTuple):
    """A `PriceResponse` of one market under one posterior draw."""

    last: Float[Any, "products"]
    ratio: PerProduct  # of the price that the consumer meets to the product's
    shoppers: Shoppers  # with the terms that depend on price. The others are part of the shock.
    shelf: Shelf
    trips: Float[Any, "consumers"]
    habit: Habit | None  # None on the next trip, where it is part of the shoppers
    timing: SmoothTiming | None

    @classmethod
    def of(cls, demand: Demand, last: np.ndarray, ratio: np.ndarray, long_run: bool) -> "Curve":
        """Call it, and the functions of the result, with JAX's 64-bit mode on."""
        market, shoppers, habit = demand.market, demand.shoppers, None
        shelf = market.seen(market.offer)
        if long_run:
            require(
                shoppers.choice.has_standard_habit,
                "Prices for the long run can only be solved for with the built-in habit terms. "
                "Ask for the horizon next_trip, and try lasting prices in a scenario.",
            )
            repeat, start = (
                shoppers.repeat_utility(shelf, shelf),
                demand.next_purchase(market.offer),
            )
            habit = Habit(repeat, *shoppers.older_habits(), start)
            shoppers = shoppers.only(lambda term: term.nature != "habit")
        fixed = shoppers.only(lambda term: not term.depends_on_price).utility(shelf)
        priced = shoppers.only(lambda term: term.depends_on_price)._replace(shock=fixed)
        timing = demand.timing and demand.timing.smooth(long_run)
        curve = cls(last, ratio[market.shelf], priced, shelf, market.trips, habit, timing)
        return jax.device_put(jax.tree.map(_double, curve))

    @property
    def precision(self) -> float:
        return 1e-9

    def sales(self, price: np.ndarray) -> np.ndarray:
        return np.asarray(_sales(price, self))

    def slopes(self, price: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return jax.device_get(_sales_and_slopes(price, self))

    def earnings(
        self, price: np.ndarray, counted: np.ndarray, cost: np.ndarray
    ) -> tuple[float, np.ndarray]:
        return jax.device_get(_earnings(price, self, counted, cost))


@jax.jit
def _sales_and_slopes(price: Array, curve: Curve) -> tuple[Array, Array]:
    return jax.jacfwd(lambda p: (_sales(p, curve),) * 2, has_aux=True)(price)[::-1]


@jax.jit
@jax.value_and_grad
def _earnings(price: Array, curve: Curve, counted: Array, cost: Array) -> Array:
    units, revenue = _sales(price, curve)
    return (counted * price) @ revenue - cost @ units


@jax.jit
def _sales(price: Float[Array, "products"], curve: Curve) -> Float[Array, "2 products"]:
    shoppers, rule = curve.shoppers, curve.shoppers.rule
    shelf = shoppers.choice.priced(curve.shelf, curve.ratio * price)
    utility = shoppers.utility(shelf)
    if curve.habit is None:
        share, value = rule.probabilities(utility), rule.inclusive_value(utility)[:, None]
    else:
        chain = _steady(utility, curve.habit, rule)
        share, value = chain.steady_shares(), chain.inclusive_values()
    wait = (share * curve.timing.wait(value.T).T).sum(axis=1) if curve.timing else 1
    units = (curve.trips / wait)[:, None] * share
    return jnp.stack([units.sum(axis=0), (units * curve.ratio).sum(axis=0)])


def _steady(utility: PerProduct, habit: Habit, rule: Any) -> Chain:
    def chain(share: PerProduct, persistence: Array) -> Chain:
        base, repeat, like_last = utility, habit.repeat, 1.0
        for coefficient, keep in zip(habit.older, habit.keep, strict=True):
            like_last *= (1 - keep) * persistence / (1 - keep * persistence)
            base = base + coefficient * (1 - like_last) * share
            repeat = repeat + coefficient * like_last
        if isinstance(rule, NestedLogit):
            base, repeat = rule.as_logit(base), rule.repeat_as_logit(base, repeat)
        return Chain(base, repeat)

    def adjusted(_: int, state: tuple[PerProduct, Array]) -> tuple[PerProduct, Array]:
        share = (now := chain(*state)).steady_shares()
        # The autocorrelation of choices: 1 − switches / (switches of independent choices).
        switches = (share * (1 - now.again / now.total)).sum(axis=1, keepdims=True)
        return share, 1 - switches / (1 + 1e-9 - (share**2).sum(axis=1, keepdims=True))

    state = habit.start, jnp.zeros((len(utility), 1))
    return chain(*jax.lax.fori_loop(0, _ROUNDS, adjusted, state) if habit.keep else state)


def _double(array: Any) -> np.ndarray:
    return np.array(array, float if np.result_type(array).kind == "f" else None, order="C")
