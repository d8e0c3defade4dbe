"""A fitted quantity stage. Its equations are in `spec/sales/` and `spec/traffic.py`."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from dyndemand.spec.sales.amounts import Sizes
from dyndemand.spec.traffic import Traffic, Trend

# Places among the terms of both regressions. Only that of the units has the last four.
SLOPE, OWN, STOCK, LATER_USE, DEAL, COVARIATES = range(6)


@dataclass(frozen=True, eq=False)
class Excess:
    """A regression for what is bought beyond the least. A group is a product, or a category.

    The log of the mean is the group's level, plus coefficients × (terms − centre), plus the group's
    own slope × (the first term − its pivot).
    """

    coefficients: Float[np.ndarray, "draws categories terms"]
    centre: Float[np.ndarray, "categories terms"]
    level: Float[np.ndarray, "groups 2"]  # the mean, and its standard deviation
    slope: Float[np.ndarray, "groups 2"]  # likewise
    pivot: Float[np.ndarray, "groups"]
    trust: Float[np.ndarray, "categories"]  # the excess that a consumer's own record starts from
    own: Float[np.ndarray, "consumers categories"]  # that term where the data end

    def drawn(
        self,
        coefficients: np.ndarray,
        category: int,
        groups: slice,
        noise: Float[np.ndarray, "2 groups"],
    ) -> tuple[np.ndarray, np.ndarray]:
        """The groups' levels where all terms are 0, and their whole slopes."""
        both = np.array([self.level[groups], self.slope[groups]])
        level, slope = both[..., 0] + both[..., 1] * noise
        level -= self.level[groups, 1] ** 2 / 2  # which keeps the mean of its exponential
        level -= coefficients @ self.centre[category] + slope * self.pivot[groups]
        return level, slope + coefficients[SLOPE]


@dataclass(frozen=True, eq=False)
class Backtest:
    """What would have been forecast when training ended, given the later shelves."""

    first: Int[Any, ""]  # day
    days: Int[Any, ""]  # in a period
    units: Float[np.ndarray, "periods products"]


@dataclass(frozen=True, eq=False)
class Quantity:
    least: Float[np.ndarray, "products"]
    volume: Float[np.ndarray, "products"]
    units: Excess
    products: Excess
    traffic: Traffic
    category_trend: Trend
    product_trend: Trend
    backtest: Backtest | None = None
    # The share of the fitted response that a price has without a deal's support, and its error.
    price_alone: Float[np.ndarray, "2"] | None = None
    # The `Pantry`. For a saved model without these, they are estimated when it is asked.
    payback: Float[np.ndarray, "draws categories"] | None = None
    pace: Float[np.ndarray, "categories"] | None = None
    opening: Float[np.ndarray, "categories"] | None = None  # it is 1 if only this one is missing

    def draws(self, count: int) -> Float[np.ndarray, "count categories terms"]:
        """Those of the products on a trip come last."""
        both = np.dstack([self.units.coefficients, self.products.coefficients])
        return both[np.arange(count) * len(both) // count]

    def sizes(
        self,
        drawn: Float[np.ndarray, "terms"],
        category: int,
        products: slice,
        covariates: tuple[str, ...],
        noise: Float[np.ndarray, "2 products"],
    ) -> Sizes:
        """Under one draw of one category, with the usual stock at home."""
        of_units = drawn[: self.units.centre.shape[1]]
        level, slope = self.units.drawn(of_units, category, products, noise)
        level += of_units[STOCK] * self.units.centre[category, STOCK]
        each = np.outer(of_units, np.ones(len(level)))
        return Sizes(
            level, slope, each[DEAL], dict(zip(covariates, each[COVARIATES:], strict=False))
        )

    def by_offer(self, drawn: Float[np.ndarray, "terms"]) -> float:
        """What a personal offer's depth adds to the slope, if the panel has offers."""
        return float(drawn[self.units.centre.shape[1] - 1])

    def own_units(self, drawn: np.ndarray, consumer: np.ndarray, category: int) -> np.ndarray:
        """Each consumer's factor on the extra units."""
        return np.exp(drawn[OWN] * self.units.own[consumer, category])

    def more_products(
        self, drawn: np.ndarray, consumer: np.ndarray, category: int, noise: np.ndarray
    ) -> tuple[np.ndarray, float]:
        """Each consumer's at the usual shelf, and their slope by the shelf's value."""
        of_products, own = drawn[self.units.centre.shape[1] :], slice(category, category + 1)
        level, slope = self.products.drawn(of_products, category, own, noise)
        return np.exp(level + of_products[OWN] * self.products.own[consumer, category]), slope[0]
