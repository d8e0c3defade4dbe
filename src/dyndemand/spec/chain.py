"""Exact demand under a logit where the last choice is all that a consumer remembers."""

from typing import Any

from jaxtyping import Float

from dyndemand.spec.incidence import Timing
from dyndemand.spec.rules import LOGIT, Response, library_of
from dyndemand.spec.terms import PerProduct


class Chain:
    """After buying i, a consumer buys j with odds `fresh[j]`, or `again[j]` if j is i.

    `base` is the utility without habit, and `repeat` is added for the last choice.
    """

    def __init__(self, base: PerProduct, repeat: PerProduct) -> None:
        self._base, self.fresh = base, LOGIT.probabilities(base)
        self.again = self.fresh * library_of(repeat).exp(repeat)
        self.total = 1 - self.fresh + self.again

    def step(self, last: PerProduct) -> PerProduct:
        """The distribution of a choice, from that of the one before."""
        scaled = last / self.total
        return self.fresh * scaled.sum(axis=1, keepdims=True) + (self.again - self.fresh) * scaled

    def steady_shares(self) -> PerProduct:
        """The chain is reversible, so its steady state is π[i] ∝ fresh[i] × total[i]."""
        weight = self.fresh * self.total
        return weight / weight.sum(axis=1, keepdims=True)

    def inclusive_values(self) -> PerProduct:
        """After each last choice."""
        return LOGIT.inclusive_value(self._base)[:, None] + library_of(self.total).log(self.total)


class Steady:
    """A chain's long run. `push` is the derivative of utility by the log of the own price.

    With incidence, purchases follow the same chain. Demand per trip is π over the mean number of
    trips from one purchase to the next.
    """

    def __init__(self, chain: Chain, timing: Timing | None, push: PerProduct) -> None:
        self._chain, self._share, self._push = chain, chain.steady_shares(), push
        self._wait = timing.wait(chain.inclusive_values()) if timing else None
        self._trips = (self._share * self._wait[0]).sum(axis=1, keepdims=True) if self._wait else 1
        self.demand: PerProduct = self._share / self._trips

    def response(self, weight: Float[Any, "consumers"]) -> Response:
        """The derivative of π[i] by the utility of k is π[i] (1[i = k] + P(k | i) − 2 π[k])."""
        chain, share, push = self._chain, self._share, self._push
        demand = weight[:, None] * self.demand
        scaled = demand / chain.total
        slope = scaled.T @ (chain.fresh * push) - 2 * demand.T @ (share * push)
        own = ((demand + scaled * (chain.again - chain.fresh)) * push).sum(axis=0)
        if self._wait:
            wait, by_value = self._wait
            longer = share * (wait - 2 * self._trips) + chain.step(share * (wait + by_value))
            slope -= demand.T @ (longer * push / self._trips)
        return Response(demand.sum(axis=0), slope + library_of(own).diag(own))
