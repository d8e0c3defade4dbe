"""Choice rules: from utilities to probabilities. This is the one place that says how.

Products lie along the last axis. A rule computes with the library that its arrays come from, so
JAX can differentiate it, and NumPy can run it on arrays of any size without compiling.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
from jaxtyping import Float

from dyndemand.spec.terms import PerProduct

UNAVAILABLE = -1e30  # the utility of what is not on offer; finite, so that no 0 × infinity arises


class Response(NamedTuple):
    """Weighted sums over consumers. Row j of `slope` is how demand for j moves with each price."""

    demand: Float[Any, "products"]
    slope: Float[Any, "products products"]  # by the log of the price


def library_of(array: Any) -> Any:
    """`numpy` or `jax.numpy`."""
    return array.__array_namespace__()


@dataclass(frozen=True)
class ChoiceRule(ABC):
    @abstractmethod
    def inclusive_value(self, utility: PerProduct) -> Float[Any, "*consumers"]:
        """The expected utility of the best product, up to a constant."""

    @abstractmethod
    def log_probabilities(self, utility: PerProduct) -> PerProduct:
        """The probabilities are the derivatives of the inclusive value by the utilities."""

    @abstractmethod
    def own_slope(self, probability: PerProduct) -> PerProduct:
        """The derivative of each log probability by the product's own utility."""

    @abstractmethod
    def response(self, probability: PerProduct, weight: Any, push: PerProduct) -> Response:
        """With every history held. `push` is the derivative of utility by the log own price."""

    def probabilities(self, utility: PerProduct) -> PerProduct:
        return library_of(utility).exp(self.log_probabilities(utility))


class MultinomialLogit(ChoiceRule):
    """P[j] = exp(u[j]) / Σ exp(u[k])"""

    def inclusive_value(self, utility: PerProduct) -> Float[Any, "*consumers"]:
        top, odds = _odds(utility)
        return top[..., 0] + library_of(odds).log(odds.sum(axis=-1))

    def log_probabilities(self, utility: PerProduct) -> PerProduct:
        top, odds = _odds(utility)
        return utility - top - library_of(odds).log(odds.sum(axis=-1, keepdims=True))

    def probabilities(self, utility: PerProduct) -> PerProduct:
        odds = _odds(utility)[1]
        return odds / odds.sum(axis=-1, keepdims=True)

    def own_slope(self, probability: PerProduct) -> PerProduct:
        return 1 - probability

    def response(self, probability: PerProduct, weight: Any, push: PerProduct) -> Response:
        moved = probability * push
        moved *= weight[:, None]
        own = library_of(moved).diag(moved.sum(axis=0))
        return Response(weight @ probability, own - probability.T @ moved)


LOGIT = MultinomialLogit()


def _odds(utility: PerProduct) -> tuple[Any, PerProduct]:
    """The highest utility, and the odds against it, which cannot overflow."""
    top = utility.max(axis=-1, keepdims=True)
    if isinstance(top, jax.Array):
        top = jax.lax.stop_gradient(top)
    return top, library_of(utility).exp(utility - top)
