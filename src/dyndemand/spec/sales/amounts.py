"""How much a consumer buys, given a purchase in the category.

    units of product j   = least[j] + own × exp(level[j] + slope[j] × discount + deal + covariates)
    products on the trip = 1 + own × exp(slope × the shelf's value above the usual)

`least` is 1 for what is counted, and 0 for what is weighed. What comes on top of the least flattens
beyond the large purchases in the data, and never reaches twice those.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from dyndemand.panel.deals import is_deal
from dyndemand.spec.bounds import flattened
from dyndemand.spec.terms import PerProduct, Shelf

_DEEPEST = 3.0  # times the regular price, or a third of it: further, the size stays as it is
VALUE_ROOM = 0.5  # in utility: how far beyond the data's values a shelf's value can count

PerConsumer = Float[np.ndarray, "consumers"]


def discount(price: np.ndarray, regular: np.ndarray) -> np.ndarray:
    """The log of the regular price over the price."""
    ratio = np.where(regular > 0, price / (regular + (regular <= 0)), 1)
    return -np.log(np.clip(ratio, 1 / _DEEPEST, _DEEPEST))


class Sizes(NamedTuple):
    """The units of a purchase beyond the least, for the usual consumer."""

    level: Float[Any, "products"]
    slope: Float[Any, "products"]
    by_deal: Float[Any, "products"]
    by_covariate: Mapping[str, Float[Any, "products"]]

    def extra_units(self, shelf: Shelf, regular: PerProduct) -> PerProduct:
        linear = self.level + self.slope * discount(shelf.price, regular)
        linear = linear + self.by_deal * is_deal(shelf.price, regular)
        for name, coefficient in self.by_covariate.items():
            linear = linear + coefficient * shelf.values[name]
        return np.exp(np.minimum(linear, 30))  # which only keeps a float finite


class Amounts(NamedTuple):
    """Of some consumers in one category, under one draw of the posterior."""

    least: Float[np.ndarray, "products"]
    volume: Float[np.ndarray, "products"]  # of a unit
    sizes: Sizes
    own: PerConsumer  # a factor on the extra units
    most_units: Float[np.ndarray, "products"]  # the extra ones of a large purchase
    more_products: PerConsumer  # at the usual value
    by_value: float
    values_seen: tuple[float, float]  # the lowest and the highest
    most_products: float  # likewise, and at most half of the shelf's others

    def units(self, shelf: Shelf, regular: PerProduct) -> PerProduct:
        """Of a product that has been chosen."""
        extra = self.sizes.extra_units(shelf, regular) * self.own[:, None]
        return self.least + flattened(extra, 0, self.most_units, self.most_units)

    def products(self, value: PerConsumer) -> PerConsumer:
        """On a trip with a purchase."""
        value = flattened(value, *self.values_seen, VALUE_ROOM)
        more = self.more_products * np.exp(self.by_value * value)
        return 1 + flattened(more, 0, self.most_products, self.most_products)
