"""What is on offer, and how it acts where it lies beyond all that the data have seen."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from dyndemand.panel.deals import DEPTH, deal_terms
from dyndemand.spec.bounds import flattened
from dyndemand.spec.choice import Choice
from dyndemand.spec.price import DealTerm
from dyndemand.spec.terms import PerProduct, Shelf

_FREE = 1e-30  # stands for a price of 0 in a logarithm


class Offered(NamedTuple):
    """A shelf with its prices' background."""

    shelf: Shelf
    regular: PerProduct  # prices
    # The prices from which the shelf's differ without the displays that deals usually have.
    unsupported_from: PerProduct


class Reach(NamedTuple):
    """The range of the data. Beyond it a response flattens, by a room that differs between draws.

    A price above that range is taken as it is, since it can only lower the product's sales.
    """

    lowest_price: Float[Any, "products"]
    seen: Mapping[str, tuple[Any, Any]]  # the lowest and the highest of the other values
    room: Float[Any, "products"]  # in the log of a price, and as a share of another value's range
    price_alone: Float[Any, "products"]  # the share of a price's effect that needs no support

    def within(self, choice: Choice, offered: Offered) -> Offered:
        """The offer as it acts."""
        price, regular = self._price(offered.shelf.price), self._price(offered.regular)
        values = dict(choice.priced(offered.shelf, price).values)
        if choice.places(DealTerm):
            values[DEPTH] = deal_terms(price, regular)[DEPTH]
        for name, (low, high) in self.seen.items():
            values[name] = flattened(values[name], low, high, self.room * (high - low) + _FREE)
        shelf = Shelf(values, offered.shelf.available)
        return Offered(shelf, regular, self._price(offered.unsupported_from))

    def for_choice(self, choice: Choice, offered: Offered) -> Shelf:
        """With the prices that would move a choice as far if they had a deal's usual support."""
        price, before = offered.shelf.price + _FREE, offered.unsupported_from + _FREE
        return choice.priced(offered.shelf, price * (before / price) ** (1 - self.price_alone))

    def _price(self, price: PerProduct) -> PerProduct:
        lowest = self.lowest_price + _FREE
        below = np.log(np.minimum(price + _FREE, lowest) / lowest)
        return np.where(below < 0, lowest * np.exp(flattened(below, 0, 0, self.room)), price)
