"""Exact demand where the last choice is all that a consumer remembers."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from dyndemand.analysis.demand.history import ByProduct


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
        self.extra = again - self.fresh
        self.total = np.maximum(self.fresh.sum(axis=1, keepdims=True) - self.fresh, 0) + again

    def step(self, last: ByProduct) -> ByProduct:
        """The distribution of a choice, from that of the one before."""
        scaled = last / self.total
        return self.fresh * scaled.sum(axis=1, keepdims=True) + self.extra * scaled

    def steady(self, weight: Float[np.ndarray, "consumers"], push: ByProduct) -> Response:
        """`push` is the derivative of utility by the log of the product's own price.

        The chain is reversible, so its steady state is π[i] ∝ fresh[i] × total[i]. The derivative
        of that by the utility of k is π[i] (1[i = k] + P(k | i) − 2 π[k]).
        """
        share = self.fresh * self.total
        share /= share.sum(axis=1, keepdims=True)
        demand = weight[:, None] * share
        scaled = demand / self.total
        slope = scaled.T @ (self.fresh * push) - 2 * demand.T @ (share * push)
        own = ((demand + scaled * self.extra) * push).sum(axis=0)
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
