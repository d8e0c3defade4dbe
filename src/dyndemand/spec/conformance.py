"""Whether terms from outside the package keep the rules on which every answer rests."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from dyndemand.errors import InputError, require, require_one_of
from dyndemand.spec.choice import Choice
from dyndemand.spec.terms import BuiltIn, Shelf, Term, Trip

_PRODUCTS, _TRIPS = 5, 4
_FIRST_DAY = 8400  # 1 January 2024


def check_terms(choice: Choice) -> None:
    """Take each term through a few made-up trips. Raises InputError on one that breaks a rule."""
    for term in choice.terms:
        try:
            if not isinstance(term, BuiltIn):
                _check(choice, term)
        except (TypeError, KeyError, IndexError) as error:  # JAX's own errors are among them
            cause = f"{type(error).__name__}: {str(error).splitlines()[0]}"
            raise InputError(
                f"The term {term.name!r} fails ({cause}). Write it in jax.numpy, for one consumer, "
                f"on a shelf that has {', '.join(choice.shelf_names)}."
            ) from error


def _check(choice: Choice, term: Term) -> None:
    def demand(kept: object, rule: str) -> None:
        require(kept, f"The term {term.name!r} must {rule}.")

    require_one_of(f"The nature of {term.name!r}", term.nature, ("shelf", "habit", "taste"))
    require_one_of(f"The unit_of {term.name!r}", term.unit_of, (None, *choice.shelf_names))
    x, slope, by_price = _values(choice, term, 0)
    demand(x.shape == (_TRIPS, _PRODUCTS), "give a value for each product")
    demand(np.isfinite([x, slope]).all(), "be finite, on a consumer's first trip too")
    own = np.einsum("tjj->tj", by_price)
    demand(
        np.allclose(by_price, own[:, None] * np.eye(_PRODUCTS), atol=1e-5),
        "not depend on the other products' present prices, which elasticities would miss",
    )
    demand(
        np.allclose(slope * term.depends_on_price, own, 1e-4, 1e-5), "state its price_slope rightly"
    )
    demand(
        np.allclose(_values(choice, term, 2)[0][:, :_PRODUCTS], x, 1e-4, 1e-5),
        "ignore products that are not on offer. Leave them out by shelf.available",
    )


@partial(jax.jit, static_argnums=(0, 1, 2))
def _values(choice: Choice, term: Term, absent: int) -> list[jax.Array]:
    """On each trip: x, its `price_slope`, and its derivatives by all prices."""
    rng, size, found = np.random.default_rng(0), _PRODUCTS + absent, []
    states = {each.name: each.start(size) for each in choice.terms}
    for number in range(_TRIPS):
        values = {
            name: jnp.append(rng.uniform(1, 3, _PRODUCTS), np.ones(absent))
            for name in choice.shelf_names
        }
        shelf = Shelf(values, jnp.arange(size) < _PRODUCTS, jnp.float32(_FIRST_DAY + 9 * number))
        state = states[term.name]

        def value(price: jax.Array, state: Any = state, shelf: Shelf = shelf) -> jax.Array:
            return 1.0 * term.value(state, shelf.priced(price))

        found.append(
            (value(shelf.price), term.price_slope(state, shelf), jax.jacfwd(value)(shelf.price))
        )
        trip = Trip(
            jax.nn.one_hot(number % 3, size), shelf, jnp.int32(number), jnp.float32(0.5), states
        )
        states = {each.name: each.update(states[each.name], trip) for each in choice.terms}
        if jax.tree.map(jnp.shape, state) != jax.tree.map(jnp.shape, states[term.name]):
            raise TypeError("update gives a state of another shape than start")
    return [jnp.stack(each) for each in zip(*found, strict=True)]
