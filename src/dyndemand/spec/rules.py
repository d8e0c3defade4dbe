"""Choice rules: from utilities to probabilities. This is the one place that says how.

Products lie along the last axis. A rule computes with the library that its arrays come from, so
JAX can differentiate it, and NumPy can run it on arrays of any size without compiling.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from dyndemand.spec.form import Form
from dyndemand.spec.terms import PerProduct

UNAVAILABLE = -1e30  # the utility of what is not on offer; finite, so that no 0 × infinity arises
LEAST_LOG_SHARE = -1e4  # within a nest, for the same reason
_TINY = 1e-30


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

    @abstractmethod
    def evidence(self, probability: PerProduct, chosen: PerProduct) -> tuple[Any, Any]:
        """The gradient of these choices' log likelihood by the utilities, and its variance."""

    def probabilities(self, utility: PerProduct) -> PerProduct:
        return library_of(utility).exp(self.log_probabilities(utility))

    def both(self, utility: PerProduct) -> tuple[PerProduct, Float[Any, "*consumers"]]:
        """The probabilities and the inclusive value."""
        return self.probabilities(utility), self.inclusive_value(utility)

    def each_alone(self, utility: PerProduct, moved: PerProduct) -> tuple[PerProduct, PerProduct]:
        """Each product's probability, and the inclusive value, if only its utility has moved."""
        own = np.eye(utility.shape[-1], dtype=bool)
        probability, value = self.both(np.where(own, moved[..., None, :], utility[..., None, :]))
        return probability[..., own], value

    def given(self, form: Form) -> "ChoiceRule":
        """The rule of one category, or of each consumer's, under one draw."""
        return self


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

    def each_alone(self, utility: PerProduct, moved: PerProduct) -> tuple[PerProduct, PerProduct]:
        top, odds = _odds(utility)
        own = np.exp(moved - top)
        total = (odds.sum(axis=-1, keepdims=True) - odds).clip(0) + own + _TINY
        return own / total, top + np.log(total)

    def own_slope(self, probability: PerProduct) -> PerProduct:
        return 1 - probability

    def response(self, probability: PerProduct, weight: Any, push: PerProduct) -> Response:
        moved = probability * push
        moved *= weight[:, None]
        own = library_of(moved).diag(moved.sum(axis=0))
        return Response(weight @ probability, own - probability.T @ moved)

    def evidence(self, probability: PerProduct, chosen: PerProduct) -> tuple[Any, Any]:
        demand = probability.sum(axis=0)
        return chosen.sum(axis=0) - demand, np.diag(demand) - probability.T @ probability


@dataclass(frozen=True)
class NestedLogit(ChoiceRule):
    """A logit of u[j] + (1 − λ) log q[j], where q is the logit of u / λ within j's nest."""

    form: Form = Form()  # noqa: RUF009

    def given(self, form: Form) -> "NestedLogit":
        return NestedLogit(form)

    def as_logit(self, utility: PerProduct) -> PerProduct:
        """The utilities at which a plain logit has these probabilities and this inclusive value."""
        return utility + (1 - self.form.nesting) * self._log_shares(utility)

    def repeat_as_logit(self, base: PerProduct, repeat: PerProduct) -> PerProduct:
        """What must be added to a product's utility there, for the odds that `repeat` gives it."""
        library, nesting = library_of(base), self.form.nesting
        share, nest = library.exp(self._log_shares(base)), self._nest(self.probabilities(base))
        grown = 1 - share + share * library.exp(repeat / nesting)
        rest = 1 - nest + nest * (1 - share) * grown ** (nesting - 1)
        others = library.log((rest + _TINY) / (1 - nest * share + _TINY))
        return repeat / nesting + (nesting - 1) * library.log(grown) - others

    def inclusive_value(self, utility: PerProduct) -> Float[Any, "*consumers"]:
        return LOGIT.inclusive_value(self.as_logit(utility))

    def log_probabilities(self, utility: PerProduct) -> PerProduct:
        return LOGIT.log_probabilities(self.as_logit(utility))

    def both(self, utility: PerProduct) -> tuple[PerProduct, Float[Any, "*consumers"]]:
        return LOGIT.both(self.as_logit(utility))

    def each_alone(self, utility: PerProduct, moved: PerProduct) -> tuple[PerProduct, PerProduct]:
        value, nesting = self.inclusive_value(utility)[..., None], self.form.nesting
        before, own = (np.exp((each - value) / nesting) for each in (utility, moved))
        nest = self._nest(before)
        after = (nest - before).clip(0) + own + np.finfo(own.dtype).tiny
        total = (1 - nest**nesting).clip(0) + after**nesting
        return own / after * after**nesting / total, value + np.log(total)

    def own_slope(self, probability: PerProduct) -> PerProduct:
        share = probability / (self._nest(probability) + _TINY)
        return 1 - probability + (1 / self.form.nesting - 1) * (1 - share)

    def response(self, probability: PerProduct, weight: Any, push: PerProduct) -> Response:
        library, nest = library_of(probability), _numbered(self.form.nest)
        demand, slope = LOGIT.response(probability, weight, push)
        weighted = weight[:, None] * probability
        moved = weighted.T @ (probability / (self._nest(probability) + _TINY) * push)
        within = library.diag((weighted * push).sum(axis=0)) - moved * (nest[:, None] == nest)
        return Response(demand, slope + (1 / self.form.nesting - 1) * within)

    def evidence(self, probability: PerProduct, chosen: PerProduct) -> tuple[Any, Any]:
        nest, nesting = _numbered(self.form.nest), self.form.nesting
        together = nest[:, None] == nest
        share = probability / (probability @ together + _TINY)
        score, information = LOGIT.evidence(probability, chosen)
        within = np.diag(probability.sum(axis=0)) - probability.T @ share * together
        score += (1 / nesting - 1) * (chosen - share * (chosen @ together)).sum(axis=0)
        return score, information + (1 / nesting**2 - 1) * within

    def _nest(self, probability: PerProduct) -> PerProduct:
        return within_nests(probability, self.form.nest, "sum")

    def _log_shares(self, utility: PerProduct) -> PerProduct:
        library = library_of(utility)
        below = (utility - within_nests(utility, self.form.nest, "max")) / self.form.nesting
        below = library.maximum(below, LEAST_LOG_SHARE)
        return below - library.log(self._nest(library.exp(below)))


LOGIT, NESTED = MultinomialLogit(), NestedLogit()


def within_nests(values: PerProduct, nest: Any, reduction: str) -> PerProduct:
    """For each product, the "sum" or the "max" over its nest. NumPy takes one category's nests."""
    if isinstance(values, jax.Array):
        nest = _numbered(nest)
        together = nest[..., None] == nest[..., None, :]
        if reduction == "sum":
            return jnp.where(together, values[..., None, :], 0).sum(axis=-1)
        return jax.lax.stop_gradient(jnp.where(together, values[..., None, :], -np.inf).max(-1))
    members, place = _members(tuple(nest.tolist()))
    # With the products in front, each step runs along the many consumers.
    by_product, combine = values.T, np.add if reduction == "sum" else np.maximum
    return np.array([combine.reduce(by_product[own]) for own in members])[place].T


@lru_cache(maxsize=1024)
def _members(nest: tuple[float, ...]) -> tuple[list[np.ndarray], np.ndarray]:
    """Each nest's products, and each product's nest. Finding them takes as long as a sum."""
    numbers, place = np.unique(_numbered(np.array(nest)), return_inverse=True)
    return [np.flatnonzero(place == own) for own in range(len(numbers))], place


def _numbered(nest: Any) -> Any:
    """With a number of its own for each product that is in no nest."""
    return library_of(nest).where(nest < 0, -1 - np.arange(nest.shape[-1]), nest)


def _odds(utility: PerProduct) -> tuple[Any, PerProduct]:
    """The highest utility, and the odds against it, which cannot overflow."""
    top = utility.max(axis=-1, keepdims=True)
    if isinstance(top, jax.Array):
        top = jax.lax.stop_gradient(top)
    return top, library_of(utility).exp(utility - top)
