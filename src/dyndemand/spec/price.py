"""Price as it acts: between the price and its logarithm, and through covariates made from it."""

from dataclasses import dataclass
from typing import Any

from dyndemand.spec.form import Form
from dyndemand.spec.rules import library_of
from dyndemand.spec.terms import PerProduct, Price, Shelf, ShelfValue

PRICE_OFFSET = 0.01  # of the usual price. It keeps the logarithm of a free offer finite.
STEEPEST = 60.0  # the largest log slope, beyond which a float would soon overflow

# How a covariate x moves with the log of the price p: by a x + b + c p.
MADE_FROM_PRICE = {
    "proportional": (1, 0, 0),  # such as the price per litre, or price × income
    "log": (0, 1, 0),
    "discount": (1, -1, 0),  # 1 − p / regular price
    "percent_off": (1, -100, 0),  # 100 times that
    "saving": (0, 0, -1),  # regular price − p
}


class CurvedPrice(Price):
    """The Box-Cox transform of the price over its usual value, with the power κ.

    It is 0 at the usual price, where its slope is 1. So its coefficient is in utility per unit of
    price there. That coefficient is −exp(mean + θ′loading), and demand slopes down for everyone.
    """

    reads = "form"

    def coefficient(self, linear: PerProduct) -> PerProduct:
        library = library_of(linear)
        return -library.exp(library.minimum(linear, STEEPEST))

    def value(self, state: Form, shelf: Shelf) -> PerProduct:
        library, power = library_of(shelf.price), state.price_power
        curve = library.expm1(power * library.log(_ratio(state, shelf))) / power
        return state.usual_price / (1 - PRICE_OFFSET) * curve

    def price_slope(self, state: Form, shelf: Shelf) -> PerProduct:
        return _ratio(state, shelf) ** (state.price_power - 1)


def _ratio(form: Form, shelf: Shelf) -> PerProduct:
    return PRICE_OFFSET + (1 - PRICE_OFFSET) * shelf.price / form.usual_price


@dataclass(frozen=True)
class FromPrice(ShelfValue):
    """A covariate that is made from the price, in one of the ways of `MADE_FROM_PRICE`."""

    way: str = "proportional"

    depends_on_price = True

    def price_slope(self, state: Any, shelf: Shelf) -> PerProduct:
        a, b, c = MADE_FROM_PRICE[self.way]
        return (a * shelf.values[self.name] + b) / _positive(shelf.price) + c

    def at_price(self, shelf: Shelf, price: PerProduct) -> PerProduct:
        """The covariate once the price has moved there."""
        if self.way == "log":
            ratio = _positive(price) / _positive(shelf.price)
            return shelf.values[self.name] + library_of(ratio).log(ratio)
        return shelf.values[self.name] + self.price_slope(None, shelf) * (price - shelf.price)


class DealTerm(ShelfValue):
    """Being on deal, or the deal's depth. A change of the regular price leaves both as they are."""


def _positive(price: PerProduct) -> PerProduct:
    """A price of 0 says nothing of how the covariate scales, and must not be divided by."""
    return price + (price == 0)
