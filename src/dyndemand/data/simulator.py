"""The data-generating process of Brunner, Heiss and Schmidt, section 4.1."""

from dataclasses import dataclass, field
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int
from scipy.special import softmax

from dyndemand.data.panel import Catalog, Panel, Purchases, Role, Shelves, Truth
from dyndemand.data.ragged import expand, ranges, starts_of
from dyndemand.data.reading import as_split
from dyndemand.data.split import Split
from dyndemand.errors import require, require_at_least, require_one_of

_NO_CHOICE = -1


@dataclass(frozen=True)
class Simulation:
    """The simulator's constants, by default the paper's. Pairs bound a uniform distribution."""

    consumers: int = 200
    products: Any = 10  # per category: one number, or one for each category
    trips: int = 20
    categories: int = 10
    factors: int = 5
    theta: tuple[float, float] = (0.0, 1.0)
    intercept_loading: tuple[float, float] = (0.3, 0.4)
    price_loading: tuple[float, float] = (0.3, 0.4)
    inertia_loading: tuple[float, float] = (0.0, 2.0)
    price_level: tuple[float, float] = (1.0, 10.0)
    price_spread: tuple[float, float] = (0.0, 1.0)
    price_shock_sd: float = 0.2
    price_floor: float = 0.1
    basket_share: tuple[float, float] = (0.5, 1.0)  # of all categories, bought on one trip
    first_purchase: str = "none"
    split: Split = field(default_factory=lambda: Split("random"))

    def __post_init__(self) -> None:
        for name in ("consumers", "trips", "categories", "factors"):
            require_at_least(f"data.{name}", getattr(self, name), 1)
        for name in ("price_shock_sd", "price_floor"):
            value = getattr(self, name)
            require(
                0 <= value < np.inf, f"data.{name} is {value}. Set it to a number of 0 or more."
            )
        sizes = np.asarray(self.products, dtype=object)
        require(
            sizes.shape in ((), (self.categories,))
            and all(isinstance(size, Integral) and 1 < int(size) < 2**31 for size in sizes.flat),
            f"data.products is {self.products}. Give one whole number of 2 or more, or a list "
            f"with one for each of the data.categories={self.categories} categories.",
        )
        for name, bounds in vars(self).items():
            if isinstance(getattr(Simulation, name, None), tuple):
                require(
                    np.shape(bounds) == (2,)
                    and np.isfinite(bounds).all()
                    and bounds[0] <= bounds[1],
                    f"data.{name} is {bounds}. Give it as [low,high].",
                )
        require_at_least("The low end of data.price_spread", self.price_spread[0], 0)
        require(
            self.basket_share[0] >= 0 and self.basket_share[1] <= 1 and self._basket_sizes[1] >= 1,
            f"data.basket_share is {list(self.basket_share)}. Give shares between 0 and 1, "
            "the higher one large enough for one category.",
        )
        require_one_of("data.first_purchase", self.first_purchase, ("none", "random", "drop"))
        require(
            self.split.method != "column",
            "Simulated data have no split column. Set data.split.method to random, time or none.",
        )

    @property
    def _basket_sizes(self) -> Int[np.ndarray, "2"]:
        # The margin keeps 0.29 * 100, which is a hair below 29, from rounding down to 28.
        return np.floor(np.multiply(self.basket_share, self.categories) + 1e-9).astype(int)

    def load(self, seed: int) -> Panel:
        require_at_least("seed", seed, 0)
        rng = np.random.default_rng([seed, 0])
        sizes = np.broadcast_to(self.products, self.categories)
        catalog = Catalog(
            categories=pd.Index(np.arange(1, self.categories + 1)),
            products=pd.Index(expand(sizes)[1] + 1),
            start=starts_of(sizes),
        )
        theta = rng.uniform(*self.theta, (self.consumers, self.factors))
        shape = (len(catalog.products), self.factors)
        loading = np.stack(
            [
                rng.uniform(*self.intercept_loading, shape),
                -rng.uniform(*self.price_loading, shape),
                rng.uniform(*self.inertia_loading, shape),
            ],
            axis=1,
        )
        prices = self._prices(rng, catalog)
        purchases, probability = self._shop(rng, catalog, theta, loading, prices)
        shelf_category = np.tile(np.arange(self.categories), self.trips)
        shelves = Shelves(
            category=shelf_category,
            store=np.zeros_like(shelf_category),
            start=starts_of(sizes[shelf_category]),
            available=np.ones(prices.size, dtype=bool),
            names=("price",),
            values=prices.reshape(1, -1),
        )
        consumers = pd.Index(np.arange(1, self.consumers + 1))
        panel = Panel(
            consumers, catalog, shelves, purchases, (), Truth(theta, loading, probability)
        )
        return self.split.apply(panel, seed, self.first_purchase)

    def _prices(
        self, rng: np.random.Generator, catalog: Catalog
    ) -> Float[np.ndarray, "trips products"]:
        level = rng.uniform(*self.price_level, self.categories)[catalog.category_of_product]
        spread = rng.uniform(*self.price_spread, self.categories)[catalog.category_of_product]
        base = rng.uniform(level, level + spread)
        shocks = rng.normal(0, self.price_shock_sd, (self.trips, len(base)))
        return np.maximum(self.price_floor, base + shocks)

    def _baskets(self, rng: np.random.Generator) -> Bool[np.ndarray, "consumers categories"]:
        fewest, most = self._basket_sizes
        size = rng.integers(fewest, most, self.consumers, endpoint=True)
        return rng.permuted(np.arange(self.categories) < size[:, None], axis=1)

    def _shop(
        self,
        rng: np.random.Generator,
        catalog: Catalog,
        theta: Float[np.ndarray, "consumers factors"],
        loading: Float[np.ndarray, "products 3 factors"],
        prices: Float[np.ndarray, "trips products"],
    ) -> tuple[Purchases, Float[np.ndarray, "alternatives"]]:
        """Send all consumers on each trip. Returns their purchases and the true probabilities."""
        last = np.full((self.consumers, self.categories), _NO_CHOICE)
        records, probabilities = [], []

        def record(trip: int, category: int, buyers: np.ndarray, utility: np.ndarray) -> None:
            choice = np.argmax(utility + rng.gumbel(size=utility.shape), axis=1)
            last[buyers, category] = choice
            records.append(np.array(np.broadcast_arrays(buyers, category, trip, choice), np.int32))
            probabilities.append(softmax(utility, axis=1).astype(np.float32).ravel())

        if self.first_purchase == "random":
            for category, size in enumerate(catalog.sizes):
                record(0, category, np.arange(self.consumers), np.zeros((self.consumers, size)))
        for trip, price in enumerate(prices, start=1):
            for category, buys in enumerate(self._baskets(rng).T):
                buyers = np.flatnonzero(buys)
                own = slice(*catalog.start[category : category + 2])
                intercept, slope, inertia = theta[buyers] @ loading[own].transpose(1, 2, 0)
                repeat = np.arange(catalog.sizes[category]) == last[buyers, category, None]
                record(trip, category, buyers, intercept + slope * price[own] + inertia * repeat)

        consumers, categories, trips, choices = np.concatenate(records, axis=1)
        purchases = Purchases(
            consumer=consumers,
            category=categories,
            trip=trips,
            shelf=np.maximum(trips - 1, 0) * self.categories + categories,
            choice=choices,
            role=np.where(trips == 0, Role.HISTORY, Role.TRAIN).astype(np.int8),
            time=pd.Index(trips, dtype="int64"),
        )
        order, sizes = purchases.order(), catalog.sizes[categories]
        alternatives = ranges(starts_of(sizes)[order], sizes[order])
        return purchases.take(order), np.concatenate(probabilities)[alternatives]


def simulate(*, seed: int = 0, split: Split | str = "random", **constants: Any) -> Panel:
    """Simulate the paper's retail panel, with its true coefficients and probabilities.

    The keywords are the keys of `data=simulated`, such as `consumers`, `products`, `trips`,
    `categories`, `factors` and `split`. Raises InputError on an impossible value.
    """
    return Simulation(split=as_split(split), **constants).load(seed)
