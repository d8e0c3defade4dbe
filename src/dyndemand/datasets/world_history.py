"""How a world's shoppers choose, and the true answers that follow from what they did.

The equations repeat none of the models' code, so that they can judge it.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int
from scipy.special import softmax

from dyndemand.errors import require, require_at_least

PRICE_FACTOR, DURING, LATER = 0.75, 2, 6  # the promotion whose carry-over is measured

Tastes = Float[np.ndarray, "consumers categories products"]
Prices = Float[np.ndarray, "categories products"]


@dataclass(frozen=True, eq=False)
class Shoppers:
    """What lasts in a world. `World` explains the numbers."""

    regular: Prices
    taste: Tastes
    sensitivity: Float[np.ndarray, "consumers categories"]
    rate: Float[np.ndarray, "consumers categories"]  # the chance of buying in a week
    brands: int
    habit: float
    wander_sd: float
    half_life: float
    nest: float
    shock_sd: float
    log_price: bool

    def relative(self, price: np.ndarray) -> np.ndarray:
        """To the category's typical price, the geometric mean of its regular ones."""
        return price / np.exp(np.log(self.regular).mean(axis=1, keepdims=True))

    def cost(self, price: Prices) -> Tastes:
        """The utility that paying takes away."""
        relative = self.relative(price)
        return self.sensitivity[..., None] * (np.log(relative) if self.log_price else relative)

    def new_phases(self, rng: np.random.Generator) -> Tastes:
        return self.wander_sd * np.sqrt(3) * rng.uniform(-1, 1, self.taste.shape)

    def phases_after(
        self, phase: Tastes, weeks: np.ndarray | int, rng: np.random.Generator
    ) -> Tastes:
        """Each phase holds its value until it ends, which is as likely in any week."""
        lasts = rng.random(phase.shape) < 0.5 ** (weeks / self.half_life)
        return np.where(lasts, phase, self.new_phases(rng))

    def chances(self, utility: Float[np.ndarray, "*rows products"]) -> np.ndarray:
        """Of a brand, times that of a size within it."""
        if self.nest == 1:
            return softmax(utility, axis=-1)
        by_brand = utility.reshape(*utility.shape[:-1], self.brands, self.sizes)
        best = by_brand.max(axis=-1, keepdims=True)
        weight = np.exp((by_brand - best) / self.nest)
        total = weight.sum(axis=-1, keepdims=True)
        brand = softmax(best + self.nest * np.log(total), axis=-2)
        return (brand * weight / total).reshape(utility.shape)

    @property
    def sizes(self) -> int:
        return self.regular.shape[1] // self.brands


class Purchased(NamedTuple):
    """A row per purchase. All count from 0."""

    consumer: Int[np.ndarray, "rows"]
    category: Int[np.ndarray, "rows"]
    week: Int[np.ndarray, "rows"]
    choice: Int[np.ndarray, "rows"]
    liking: Float[np.ndarray, "rows products"]  # all of utility but the price


@dataclass(frozen=True, eq=False)
class History:
    """One run of a world. `phase` and `last` are as the data leave them."""

    seed: int
    shoppers: Shoppers
    prices: Float[np.ndarray, "weeks categories products"]
    purchased: Purchased
    phase: Tastes
    last: Int[np.ndarray, "consumers categories"]

    def products(self) -> pd.DataFrame:
        """`category, product, brand, size`. Ids count from 1, and no brand spans categories."""
        category, product = np.indices(self.shoppers.regular.shape).reshape(2, -1)
        brand, size = np.divmod(product, self.shoppers.sizes)
        return pd.DataFrame(
            {
                "category": category + 1,
                "product": product + 1,
                "brand": [f"brand {b + 1}" for b in category * self.shoppers.brands + brand],
                "size": [f"size {s + 1}" for s in size],
            }
        )

    def elasticities(self) -> pd.DataFrame:
        """`category, product, truth`: kind `market`, at the purchases with their states held."""
        demand, slope = self._responses()
        own = slope.diagonal(axis1=1, axis2=2) / demand
        return self.products()[["category", "product"]].assign(truth=own.ravel())

    def diversion(self) -> pd.DataFrame:
        """`category, product, diverted_to, same_brand, truth`, at the same purchases."""
        slope = self._responses()[1]
        category, product, other = np.indices(slope.shape).reshape(3, -1)
        table = pd.DataFrame(
            {
                "category": category + 1,
                "product": product + 1,
                "diverted_to": other + 1,
                "same_brand": product // self.shoppers.sizes == other // self.shoppers.sizes,
                "truth": -slope[category, other, product] / slope[category, product, product],
            }
        )
        return table[product != other].reset_index(drop=True)

    def carry_over(self, product: int = 1, futures: int = 4) -> float:
        """The lift in share on six later purchases, over that during a cut of 25% on the next two.

        The cut is on `product` in every category, from regular prices, for those who have bought
        in the category. Choices are summed over exactly. Waiting times, phases and shocks are
        drawn `futures` times for each consumer, and are the same with and without the cut.
        """
        products = self.shoppers.regular.shape[1]
        require(
            product in range(1, products + 1),
            f"product is {product!r}. Set it to a whole number from 1 to {products}.",
        )
        require_at_least("futures", futures, 1)
        buyers = np.zeros(self.last.shape)
        buyers[self.purchased.consumer, self.purchased.category] = 1
        rng = np.random.default_rng([self.seed, 21])
        lifts = np.mean([self._lifts(int(product) - 1, rng) for _ in range(futures)], axis=0)
        lift = (lifts * buyers / buyers.sum(axis=0)).sum(axis=(1, 2))
        return float(lift[DURING:].sum() / lift[:DURING].sum())

    def _lifts(
        self, place: int, rng: np.random.Generator
    ) -> Float[np.ndarray, "purchases consumers categories"]:
        shoppers, phase = self.shoppers, self.phase
        each = np.eye(phase.shape[-1])
        usual = shoppers.cost(shoppers.regular)
        cut = shoppers.cost(shoppers.regular * np.where(each[place], PRICE_FACTOR, 1))

        def moves(utility: Tastes) -> Float[np.ndarray, "consumers categories last products"]:
            return shoppers.chances(utility[:, :, None] + shoppers.habit * each)

        before = after = each[self.last][:, :, None]
        lifts = []
        for purchase in range(DURING + LATER):
            phase = shoppers.phases_after(phase, rng.geometric(shoppers.rate)[..., None], rng)
            liking = shoppers.taste + phase + shoppers.shock_sd * rng.standard_normal(phase.shape)
            plain = moves(liking - usual)
            before = before @ plain
            after = after @ (moves(liking - cut) if purchase < DURING else plain)
            lifts.append((after - before)[:, :, 0, place])
        return np.array(lifts)

    def _responses(self) -> tuple[Prices, Float[np.ndarray, "categories products price_of"]]:
        """Expected purchases, and their derivatives by each log price."""
        shoppers, bought = self.shoppers, self.purchased
        relative = shoppers.relative(self.prices)[bought.week, bought.category]
        sensitivity = shoppers.sensitivity[bought.consumer, bought.category, None]
        cost = sensitivity * (np.log(relative) if shoppers.log_price else relative)
        push = -sensitivity * (np.ones_like(relative) if shoppers.log_price else relative)
        chances = shoppers.chances(bought.liking - cost)
        brand = np.arange(chances.shape[1]) // shoppers.sizes
        siblings = brand[:, None] == brand
        within = chances / np.maximum(chances @ siblings, np.finfo(float).tiny)
        demand, slope = [], []
        for category in range(len(shoppers.regular)):
            p, q, d = (values[bought.category == category] for values in (chances, within, push))
            own = np.diag((p * d).sum(axis=0)) / shoppers.nest
            slope.append(own - (1 / shoppers.nest - 1) * siblings * (p.T @ (q * d)) - p.T @ (p * d))
            demand.append(p.sum(axis=0))
        return np.array(demand), np.array(slope)
