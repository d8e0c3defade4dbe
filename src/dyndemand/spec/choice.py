"""The choice of a product, given a purchase in its category.

A consumer's utility of product j is the sum over the terms f of
(mean[j, f] + θ′loading[j, f]) × x[j, f], plus the shelf's demand shock.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int

from dyndemand.spec.beliefs import Belief, TasteBelief
from dyndemand.spec.form import Form
from dyndemand.spec.habit import LastChoice, OlderChoice
from dyndemand.spec.price import FromPrice
from dyndemand.spec.rules import LOGIT, NESTED, UNAVAILABLE, ChoiceRule, library_of
from dyndemand.spec.terms import BuiltIn, PerProduct, Shelf, ShelfValue, Term, Trip, follows_time


class Coefficients(NamedTuple):
    """Utility coefficients in the data's units. A batch of draws has one more axis in front.

    A unit is a consumer, or in a model that fits each category on its own, a run.
    """

    theta: Float[Any, "units factors"]
    mean: Float[Any, "products terms"]
    loading: Float[Any, "products terms factors"]
    decay: Float[Any, "categories"]  # of the habit stock, if there is one
    form: Float[Any, "products 8"]  # the table of a `Form`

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
    def is_timed(self) -> bool:
        """Whether a term may ask for the time. No built-in one does."""
        return not all(isinstance(term, BuiltIn) for term in self.terms)

    @property
    def has_standard_habit(self) -> bool:
        """Whether it is a logit, nested or not, whose habit is the last choice and echoes of it."""
        habits = (term for term in self.terms if term.nature == "habit")
        is_known = self.rule in (LOGIT, NESTED) and not any(map(follows_time, self.terms))
        return is_known and all(isinstance(t, LastChoice | OlderChoice) for t in habits)

    @property
    def is_chain(self) -> bool:
        """Whether choices form a `Chain`, whose future needs no simulation."""
        return self.rule == LOGIT and self.has_standard_habit and not self.places(OlderChoice)

    def priced(self, shelf: Shelf, price: PerProduct) -> Shelf:
        """The shelf at other prices. Covariates that are made from price move with it."""
        moved = {t.name: t.at_price(shelf, price) for t in self.terms if isinstance(t, FromPrice)}
        return Shelf({**shelf.values, **moved, "price": price}, shelf.available)

    def usual(self, shelf: Shelf, means: Mapping[str, PerProduct]) -> Shelf:
        """The shelf with the price, and any of the covariates, at these means."""
        moving = {"price", *(t.name for t in self.terms if isinstance(t, FromPrice))}
        held = {name: mean + 0 * shelf.price for name, mean in means.items() if name not in moving}
        shelf = Shelf({**shelf.values, **held}, shelf.available)
        return self.priced(shelf, means["price"] + 0 * shelf.price)

    def coefficients(
        self,
        draw: Coefficients,
        products: slice,
        theta: np.ndarray,
        places: Sequence[int] | None = None,
    ) -> list[PerProduct]:
        """Of each term, or of those in these places, for these consumers in one category."""
        mean, loading, shape = draw.mean[products], draw.loading[products], (len(theta), 1)
        return [
            term.coefficient(mean[:, f] + theta @ loading[:, f].T)
            if term.varies
            else np.broadcast_to(mean[:, f], np.broadcast_shapes(shape, len(mean)))
            for f, term in enumerate(self.terms)
            if places is None or f in places
        ]


class Shoppers(NamedTuple):
    """Consumers in one category, between two trips. Their arrays have a row for each."""

    choice: Choice
    coefficient: Sequence[PerProduct]  # of each term
    states: Sequence[Any]  # likewise
    trips: Int[Any, "consumers"]  # so far, with a purchase in the category
    decay: Float[Any, "consumers"]
    shock: PerProduct
    form: Form  # of their category, or of each one's
    # If the choice `is_timed`: when their next trip is, and the time between the later ones.
    time: Float[Any, "consumers"] | None = None
    gap: Float[Any, "consumers"] | None = None

    @property
    def rule(self) -> Any:
        return self.choice.rule.given(self.form)

    def values(self, shelf: Shelf, method: str = "value") -> list[PerProduct]:
        """Each term's x."""
        as_array, shelf = library_of(shelf.available).asarray, self.timed(shelf)
        return [
            getattr(term, method)(self._read(term, state), shelf)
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

    def after(self, bought: PerProduct, shelf: Shelf, *observed: Any) -> "Shoppers":
        """After a trip. Only an observed one, which has a surprise and information, moves taste."""
        terms = self.choice.terms
        before = {term.name: state for term, state in zip(terms, self.states, strict=True)}
        trip = Trip(
            bought,
            self.timed(shelf),
            self.trips,
            self.decay,
            before,
            *observed,
            *[self.form] * bool(observed),
        )
        states = [
            _of_each(term, "update", state, trip) if observed or term.nature == "habit" else state
            for term, state in zip(terms, self.states, strict=True)
        ]
        return self._replace(states=states, trips=self.trips + 1)

    def later(self, elapsed: Any) -> "Shoppers":
        """Once that much time has passed, in which their beliefs fade."""
        return self._replace(
            states=[
                s.after(self.form, elapsed) if isinstance(s, Belief) else s for s in self.states
            ]
        )

    def timed(self, shelf: Shelf) -> Shelf:
        """The shelf as they meet it on their next trip."""
        return shelf._replace(time=self.time)

    def waited(self, gaps: Any = 1) -> "Shoppers":
        """With their next trip so many of their gaps later."""
        return self if self.time is None else self._replace(time=self.time + gaps * self.gap)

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

    def _read(self, term: Term, state: Any) -> Any:
        if term.reads == "belief":
            return self.states[self.choice.places(TasteBelief)[0]], self.form
        return self.form if term.reads == "form" else state

    def _weighted(self, values: Sequence[PerProduct]) -> Any:
        return sum(own * x for own, x in zip(self.coefficient, values, strict=True))


@partial(jax.jit, static_argnums=(0, 1))
def _of_each(term: Term, method: str, *arguments: Any) -> Any:
    return jax.vmap(getattr(term, method))(*arguments)
