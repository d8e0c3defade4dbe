"""What a term of utility is, and the terms that keep no state."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Bool, Float

PerProduct = Float[Any, "*consumers products"]

INTERCEPT, PRICE = 0, 1  # places among every model's terms
_TRIAL_PRODUCTS = 5


class Shelf(NamedTuple):
    """What a consumer finds in one category on one trip. Each array has an entry per product.

    Attributes
    ----------
    values : mapping of str to array
        The price, under `"price"`, and each covariate, under its name, in the data's units.
    available : array of bool
        Whether the product is on offer. The values of the others mean nothing.
    time : float
        One number for the trip. For dates it is the days since Monday 1 January 2001, and for
        times that are numbers it is those. In data without times, it counts the trips.

    Examples
    --------
    >>> import jax.numpy as jnp
    >>> shelf = dd.Shelf({"price": jnp.array([2.0, 3.0])}, jnp.array([True, False]))
    >>> shelf.price[shelf.available].tolist()
    [2.0]
    """

    values: Mapping[str, PerProduct]
    available: Bool[Any, "*consumers products"]
    time: Any = None

    @property
    def price(self) -> PerProduct:
        """The same as `values["price"]`."""
        return self.values["price"]

    def priced(self, price: PerProduct) -> "Shelf":
        """The same shelf at other prices."""
        return self._replace(values={**self.values, "price": price})


class Trip(NamedTuple):
    """A trip on which a consumer has bought in the category.

    Attributes
    ----------
    bought : array
        1 for each product that was bought, and 0 for the others.
    shelf : Shelf
        What the consumer found.
    number : int
        How many such trips came before this one.
    decay : float
        The category's learnt decay, which is 0 unless the model's prior gives one.
    states : mapping of str to state
        The state of every term before this trip, by the term's name.

    Examples
    --------
    >>> import jax.numpy as jnp
    >>> class Spent(dd.Term):
    ...     def update(self, state, trip):
    ...         return state + trip.bought * trip.shelf.price
    >>> shelf = dd.Shelf({"price": jnp.array([2.0, 3.0])}, jnp.array([True, True]))
    >>> trip = dd.Trip(jnp.array([0.0, 1.0]), shelf, number=0, decay=0.0, states={})
    >>> Spent("spent").update(jnp.zeros(2), trip).tolist()
    [0.0, 3.0]
    """

    bought: PerProduct
    shelf: Shelf
    number: Any
    decay: Any
    states: Mapping[str, Any]
    # For beliefs: the sums of y − P and of P (1 − P) over the trip's purchases, and a `Form`.
    surprise: Any = None
    information: Any = None
    form: Any = None

    @property
    def time(self) -> Any:
        """The same as `shelf.time`."""
        return self.shelf.time


@dataclass(frozen=True)
class Term:
    """One term of utility: a value x for each product, which a coefficient multiplies.

    A subclass overrides `value`, and `update` if it remembers earlier trips. The methods are
    written in `jax.numpy`, for one consumer in one category. A model lists its terms in
    `history_terms`. A fit first tries them out, and refuses one that breaks a rule given here.

    Parameters
    ----------
    name : str
        What tables call the term.
    varies : bool, default True
        Whether its coefficient may differ between consumers.

    Attributes
    ----------
    unit_of : str or None
        The price or covariate whose unit x has. The built-in priors are then the same in any
        unit. Without it they expect x to be about 1 in size.

    Examples
    --------
    >>> import dyndemand as dd
    >>> class EndsInNine(dd.Term):
    ...     def value(self, state, shelf):
    ...         return (100 * shelf.price).round() % 10 == 9
    >>> EndsInNine("ends_in_nine").nature
    'shelf'
    """

    name: str
    varies: bool = field(default=True, kw_only=True)

    unit_of: ClassVar[Any] = None
    # A built-in term says no to the first and yes to the second, which spares work.
    depends_on_price: ClassVar[Any] = True
    takes_many_consumers: ClassVar[bool] = False
    reads: ClassVar[str | None] = None  # "form" or "belief", in place of a state of its own

    @property
    def nature(self) -> str:
        """`shelf` if it keeps no state, and otherwise `habit`. A subclass may say `taste`.

        A promotion moves habit. Taste stays as the data leave it.
        """
        return "shelf" if type(self).update is Term.update else "habit"

    def coefficient(self, linear: PerProduct) -> PerProduct:
        """From mean + θ′loading. Only a built-in term may be other than that."""
        return linear

    def start(self, products: int) -> Any:
        """The state before the first trip: an array or a tuple of arrays, by default zeros."""
        return jnp.zeros(products)

    def update(self, state: Any, trip: Trip) -> Any:
        """The state after a trip. It keeps its shape."""
        return state

    def value(self, state: Any, shelf: Shelf) -> PerProduct:
        """x, by default the state. Of this shelf's prices, only a product's own may enter it."""
        return state

    def price_slope(self, state: Any, shelf: Shelf) -> PerProduct:
        """The derivative of x by the product's own price, which JAX works out."""

        def at(price: PerProduct) -> PerProduct:
            return self.value(state, shelf.priced(price)) + 0 * price

        return jax.jvp(at, (shelf.price,), (jnp.ones_like(shelf.price),))[1]


class BuiltIn(Term):
    """Its `value` uses operators alone, and so takes NumPy's arrays of many consumers too."""

    depends_on_price = False
    takes_many_consumers = True


class Intercept(BuiltIn):
    nature = "taste"

    def value(self, state: Any, shelf: Shelf) -> Any:
        return 1


class ShelfValue(BuiltIn):
    """The covariate of the term's name."""

    @property
    def unit_of(self) -> str:
        return self.name

    def value(self, state: Any, shelf: Shelf) -> PerProduct:
        return shelf.values[self.name]


class Price(ShelfValue):
    depends_on_price = True

    def price_slope(self, state: Any, shelf: Shelf) -> Any:
        return 1


@lru_cache
def follows_time(term: Term) -> bool:
    """Whether its value reads the shelf's time."""
    if isinstance(term, BuiltIn):
        return False

    def at(time: Any) -> PerProduct:
        ones = jnp.ones(_TRIAL_PRODUCTS)
        shelf = Shelf(defaultdict(lambda: ones, price=ones), ones > 0, time)
        return ones * term.value(term.start(_TRIAL_PRODUCTS), shelf)

    program = jax.make_jaxpr(at)(0.0).jaxpr
    return any(used is program.invars[0] for step in program.eqns for used in step.invars)


def shelf_terms(covariates: tuple[str, ...]) -> tuple[Term, ...]:
    """The intercept, the price and the covariates, with which every model's terms begin."""
    return Intercept("intercept"), Price("price"), *map(ShelfValue, covariates)
