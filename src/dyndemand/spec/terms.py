"""The terms of utility, and their coefficients.

A consumer's utility of product j is the sum over terms f of
(mean[j, f] + θ′loading[j, f]) × x[j, f]. A term's kind says what its x is.
"""

from collections.abc import Sequence
from enum import IntEnum
from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Float


class Kind(IntEnum):
    """History terms see the consumer's earlier trips in the category, and are 0 on the first.

    LAG and STOCK take the first trip's choice to stand for the unseen ones before it. Without
    habit they then have the same expectation as SHARE, and so cannot stand in for taste.
    """

    CONSTANT = 0
    SHELF = 1  # the price or a covariate
    LAST = 2  # bought on the last trip
    LAG = 3  # the term before this one, one trip earlier
    LAST_NOW = 4  # LAST times a covariate's value now
    LAST_THEN = 5  # LAST times a covariate's value on that trip
    STOCK = 6  # decay × itself + (1 − decay) × the term before this one, both one trip earlier
    COUNT = 7  # log(1 + times bought)
    EVER = 8  # bought at all
    SHARE = 9  # times bought / trips
    FIRST = 10  # bought on the first trip


class Term(NamedTuple):
    name: str
    kind: Kind
    row: int = 0  # of the shelves' values, for the kinds that read one
    varies: bool = True  # over consumers. If not, its loadings are 0 and kernels may skip them.

    @property
    def nature(self) -> str:
        """A promotion moves the habit terms, and leaves the taste terms alone."""
        if self.kind == Kind.SHELF:
            return "shelf"
        return "habit" if Kind.LAST <= self.kind <= Kind.STOCK else "taste"


INTERCEPT, PRICE = 0, 1  # places among every model's terms
INERTIA = Term("inertia", Kind.LAST)


def shelf_terms(names: Sequence[str]) -> tuple[Term, ...]:
    """The intercept, the price and the covariates, with which every model's terms begin."""
    on_shelf = (Term(name, Kind.SHELF, row) for row, name in enumerate(names))
    return (Term("intercept", Kind.CONSTANT), *on_shelf)


class Coefficients(NamedTuple):
    """Utility coefficients in the user's units. A batch of draws has one more axis in front.

    A unit is a consumer, or in a model that fits each category on its own, a run.
    """

    theta: Float[Any, "units factors"]
    mean: Float[Any, "products terms"]
    loading: Float[Any, "products terms factors"]
    decay: Float[Any, "categories"]  # of the STOCK term, if there is one

    @classmethod
    def without_decay(cls, theta: Any, mean: Any, loading: Any, categories: int) -> "Coefficients":
        return cls(theta, mean, loading, jnp.zeros(categories))
