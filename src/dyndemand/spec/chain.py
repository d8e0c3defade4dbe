"""Exact demand where the last choice is all that a consumer remembers."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from dyndemand.posterior.demand.last_trips import ByProduct
from dyndemand.spec.incidence import Timing


class Stage(NamedTuple):
    """The utilities on one trip."""

    base: ByProduct  # without habit
    repeat: ByProduct  # added for what was bought on the last trip


class Response(NamedTuple):
    """Weighted sums over consumers. Row j of `slope` is how demand for j moves with each price."""

    demand: Float[np.ndarray, "products"]
    slope: Float[np.ndarray, "products products"]  # by the log of the price


class Chain:
    """After buying i, a consumer buys j with odds `fresh[j]`, or `again[j]` if j is i."""

    def __init__(self, stage: Stage) -> None:
        base, repeated = stage.base.astype(float), stage.base + stage.repeat.astype(float)
        top = np.maximum(base, repeated).max(axis=1, keepdims=True)
        self.fresh, again = np.exp(base - top), np.exp(repeated - top)
        self.top, self.extra = top, again - self.fresh
        self.total = np.maximum(self.fresh.sum(axis=1, keepdims=True) - self.fresh, 0) + again

    def step(self, last: ByProduct) -> ByProduct:
        """The distribution of a choice, from that of the one before."""
        scaled = last / self.total
        return self.fresh * scaled.sum(axis=1, keepdims=True) + self.extra * scaled


class Steady:
    """The chain is reversible, so its steady state is π[i] ∝ fresh[i] × total[i].

    With incidence, purchases follow the same chain. Demand per trip is π over the mean number of
    trips from one purchase to the next.
    """

    def __init__(self, stage: Stage, timing: Timing | None) -> None:
        self._chain = chain = Chain(stage)
        self._share = chain.fresh * chain.total
        self._share /= self._share.sum(axis=1, keepdims=True)
        self._wait = timing.wait(chain.top + np.log(chain.total)) if timing else None
        self._trips = (self._share * self._wait[0]).sum(axis=1, keepdims=True) if self._wait else 1
        self.demand: ByProduct = self._share / self._trips

    def response(self, weight: Float[np.ndarray, "consumers"], push: ByProduct) -> Response:
        """`push` is the derivative of utility by the log of the product's own price.

        The derivative of π[i] by the utility of k is π[i] (1[i = k] + P(k | i) − 2 π[k]).
        """
        chain, share, demand = self._chain, self._share, weight[:, None] * self.demand
        scaled = demand / chain.total
        slope = scaled.T @ (chain.fresh * push) - 2 * demand.T @ (share * push)
        own = ((demand + scaled * chain.extra) * push).sum(axis=0)
        if self._wait:
            wait, by_value = self._wait
            longer = share * (wait - 2 * self._trips) + chain.step(share * (wait + by_value))
            slope -= demand.T @ (longer * push / self._trips)
        return Response(demand.sum(axis=0), slope + np.diag(own))


def respond(
    probability: Float[np.ndarray, "choices products"],
    weight: Float[np.ndarray, "choices"],
    push: Float[np.ndarray, "choices products"],
) -> Response:
    """The logit's response with every history held as it is."""
    moved = probability * push
    moved *= weight[:, None]
    return Response(weight @ probability, np.diag(moved.sum(axis=0)) - probability.T @ moved)


def by_shelf(values: ByProduct, shelf: np.ndarray, shelves: int) -> np.ndarray:
    products = values.shape[1]
    cell = shelf[:, None] * products + np.arange(products)
    return np.bincount(cell.ravel(), values.ravel(), shelves * products).reshape(shelves, products)
