"""The choice of a product, given a purchase in its category.

A consumer's utility of product j is the sum over the terms f of
(mean[j, f] + θ′loading[j, f]) × x[j, f], plus the shelf's demand shock.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import jax
from jaxtyping import Float, Int

from dyndemand.spec.habit import LastChoice, OlderChoice
from dyndemand.spec.rules import LOGIT, UNAVAILABLE, ChoiceRule, library_of
from dyndemand.spec.terms import PerProduct, Shelf, ShelfValue, Term, Trip


class Coefficients(NamedTuple):
    """Utility coefficients in the data's units. A batch of draws has one more axis in front.

    A unit is a consumer, or in a model that fits each category on its own, a run.
    """

    theta: Float[Any, "units factors"]
    mean: Float[Any, "products terms"]
    loading: Float[Any, "products terms factors"]
    decay: Float[Any, "categories"]  # of the habit stock, if there is one

    def draw(self, place: Any) -> "Coefficients":
        return Coefficients(*(array[place] for array in self))


@jax.tree_util.register_static
@dataclass(frozen=True)
class Choice:
    """A model's terms and its choice rule. The terms begin with `shelf_terms`."""

    terms: tuple[Term, ...]
    rule: ChoiceRule = LOGIT

    @property
    def shelf_names(self) -> list[str]:
        """The price and the covariates."""
        return [term.name for term in self.terms if isinstance(term, ShelfValue)]

    def places(self, kind: type[Term]) -> list[int]:
        return [f for f, term in enumerate(self.terms) if isinstance(term, kind)]

    @property
    def has_standard_habit(self) -> bool:
        """Whether it is a logit whose habit is the last choice and echoes of it."""
        habits = (term for term in self.terms if term.nature == "habit")
        return self.rule == LOGIT and all(isinstance(t, LastChoice | OlderChoice) for t in habits)

    @property
    def is_chain(self) -> bool:
        """Whether choices form a `Chain`, whose future needs no simulation."""
        return self.has_standard_habit and not self.places(OlderChoice)


class Shoppers(NamedTuple):
    """Consumers in one category, between two trips. Their arrays have a row for each."""

    choice: Choice
    coefficient: Sequence[PerProduct]  # of each term
    states: Sequence[Any]  # likewise
    trips: Int[Any, "consumers"]  # so far, with a purchase in the category
    decay: Float[Any, "consumers"]
    shock: PerProduct

    def values(self, shelf: Shelf, method: str = "value") -> list[PerProduct]:
        """Each term's x."""
        as_array = library_of(shelf.available).asarray
        return [
            getattr(term, method)(state, shelf)
            if term.takes_many_consumers
            else as_array(_of_each(term, method, state, shelf)) * shelf.available
            for term, state in zip(self.choice.terms, self.states, strict=True)
        ]

    def utility(self, shelf: Shelf) -> PerProduct:
        utility = self._weighted(self.values(shelf)) + self.shock
        return library_of(utility).where(shelf.available, utility, UNAVAILABLE)

    def price_slope(self, shelf: Shelf) -> PerProduct:
        """The derivative of utility by the product's own price, with the states held."""
        priced = self.only(lambda term: term.depends_on_price)
        return priced._weighted(priced.values(shelf, "price_slope"))

    def after(self, bought: PerProduct, shelf: Shelf, *, observed: bool) -> "Shoppers":
        """After a trip. Only an `observed` one says anything of their taste."""
        terms = self.choice.terms
        before = {term.name: state for term, state in zip(terms, self.states, strict=True)}
        trip = Trip(bought, shelf, self.trips, self.decay, before)
        states = [
            _of_each(term, "update", state, trip) if observed or term.nature == "habit" else state
            for term, state in zip(terms, self.states, strict=True)
        ]
        return self._replace(states=states, trips=self.trips + 1)

    def only(self, wanted: Callable[[Term], bool]) -> "Shoppers":
        """With the wanted terms alone."""
        kept = [f for f, term in enumerate(self.choice.terms) if wanted(term)]
        return self._replace(
            choice=replace(self.choice, terms=tuple(self.choice.terms[f] for f in kept)),
            coefficient=[self.coefficient[f] for f in kept],
            states=[self.states[f] for f in kept],
        )

    def base_utility(self, shelf: Shelf) -> PerProduct:
        """Without habit."""
        return self.only(lambda term: term.nature != "habit").utility(shelf)

    def repeat_utility(self, shelf: Shelf, before: Shelf) -> PerProduct:
        """What a product gains from having been the last choice, at the shelf `before`."""
        last = self.only(lambda term: isinstance(term, LastChoice))
        trip = Trip(library_of(self.shock).ones_like(self.shock), before, 0, 0, {})
        last = last._replace(states=[term.update(None, trip) for term in last.choice.terms])
        return last._weighted(last.values(shelf)) + 0 * self.shock

    def older_habits(self) -> tuple[list[PerProduct], list[Any]]:
        """The coefficient of each `OlderChoice`, and the share of itself that it keeps."""
        older: Any = self.only(lambda term: isinstance(term, OlderChoice))
        return older.coefficient, [term.kept(self.decay[0]) for term in older.choice.terms]

    def _weighted(self, values: Sequence[PerProduct]) -> Any:
        return sum(own * x for own, x in zip(self.coefficient, values, strict=True))


@partial(jax.jit, static_argnums=(0, 1))
def _of_each(term: Term, method: str, *arguments: Any) -> Any:
    return jax.vmap(getattr(term, method))(*arguments)
