"""How much a consumer buys, given a purchase in the category.

    units of product j = least[j] + exp(level[j] + slope[j] × discount + deal + others)
    products on the trip = 1 + exp(level + slope × the shelf's value above the usual + own)

`least` is 1 for what is counted, and 0 for what is weighed. The others are the covariates, the
consumer's own record and the stock.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

from jaxtyping import Float

from dyndemand.spec.rules import library_of
from dyndemand.spec.terms import PerProduct, Shelf

_DEEPEST = 3.0  # times the regular price, or a third of it: further, the size stays as it is
_FULL_DEAL = 0.15  # a discount


def discount(price: Any, regular: Any) -> Any:
    """The log of the regular price over the price."""
    library = library_of(price)
    ratio = library.where(regular > 0, price / (regular + (regular <= 0)), 1)
    return -library.log(library.clip(ratio, 1 / _DEEPEST, _DEEPEST))


def deal_term(discount: Any) -> Any:
    """From 0 to 1. People stock up at any clear deal, beyond what its depth explains."""
    return library_of(discount).clip(discount / _FULL_DEAL, 0, 1)


class Amounts(NamedTuple):
    """Of some consumers in one category, under one draw of the posterior."""

    least: Float[Any, "products"]
    volume: Float[Any, "products"]  # of a unit
    regular: PerProduct  # prices
    level: Float[Any, "products"]
    slope: Float[Any, "products"]
    by_deal: Any
    by_covariate: Mapping[str, Any]
    by_stock: Any
    own: Float[Any, "consumers"]  # a factor
    more_products: Float[Any, "consumers"]  # at the usual value
    by_value: Any

    def extra_units(self, shelf: Shelf) -> PerProduct:
        """Beyond the least, with nothing at home."""
        off = discount(shelf.price, self.regular)
        linear = self.level + self.slope * off + self.by_deal * deal_term(off)
        linear = sum((b * shelf.values[name] for name, b in self.by_covariate.items()), linear)
        return library_of(linear).exp(linear) * self.own[:, None]

    def with_stock(self, term: Any) -> Any:
        """The factor by which a `stock_term` changes the extra units."""
        return library_of(term).exp(self.by_stock * term)

    def units(self, shelf: Shelf, value: Any, stock: Float[Any, "consumers"]) -> PerProduct:
        """Those of a trip with a purchase, for each product if it were the only one chosen."""
        extra = self.extra_units(shelf) * self.with_stock(stock)[:, None]
        return self.products(value)[:, None] * (self.least + extra)

    def products(self, value: Float[Any, "consumers"]) -> Float[Any, "consumers"]:
        return 1 + self.more_products * library_of(value).exp(self.by_value * value)
