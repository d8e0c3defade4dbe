"""The data-generating process of Brunner, Heiss and Schmidt, section 4.1."""

from dataclasses import dataclass, field, replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int
from scipy.special import expit, logit, logsumexp, softmax

from dyndemand.errors import require, require_at_least, require_one_of
from dyndemand.panel import Catalog, Panel, Purchases, Role, Shelves, Truth
from dyndemand.panel.mapped import mapped
from dyndemand.panel.memory import Size, require_memory
from dyndemand.panel.price_log import PriceLog
from dyndemand.panel.ragged import expand, starts_of
from dyndemand.panel.shopping import ListedPrices, Shopping, TripList
from dyndemand.panel.split import Split
from dyndemand.readers.layouts.options import as_split

_NO_CHOICE = -1
_NOT_NEGATIVE = ("price_shock_sd", "price_floor", "nesting", "cost_shock_sd", "demand_shock_sd")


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
    incidence: bool = False  # prices decide which categories are bought, not `basket_share`
    purchase_rate: float = 0.5  # of an average consumer without a habit, at the usual prices
    nesting: float = 0.7  # the weight of the inclusive value in that decision
    cost_shock_sd: float = 0.0  # a part of the prices that the instrument "cost" shows
    demand_shock_sd: float = 0.0  # in utility, shared by all buyers at a shelf
    endogeneity: float = 0.0  # how much a price rises with a unit of its demand shock
    first_purchase: str = "none"
    split: Split = field(default_factory=lambda: Split("random"))

    def __post_init__(self) -> None:
        for name in ("consumers", "trips", "categories", "factors"):
            require_at_least(f"data.{name}", getattr(self, name), 1)
        for name in _NOT_NEGATIVE:
            value = getattr(self, name)
            require(
                0 <= value < np.inf, f"data.{name} is {value}. Set it to a number of 0 or more."
            )
        require(
            0 < self.purchase_rate < 1,
            f"data.purchase_rate is {self.purchase_rate}. Set it between 0 and 1.",
        )
        require(
            np.isfinite(self.endogeneity) and (self.demand_shock_sd or not self.endogeneity),
            f"data.endogeneity is {self.endogeneity}. It needs to be a number, and needs demand "
            "shocks for prices to follow: set data.demand_shock_sd, for instance to 0.3.",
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
                is_pair = np.shape(bounds) == (2,) and np.isfinite(bounds).all()
                message = f"data.{name} is {bounds}. Give it as [low,high]."
                require(is_pair and bounds[0] <= bounds[1], message)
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

    def size(self) -> Size:
        """Without simulating. Floats, since absurd settings overflow NumPy's integers."""
        runs, width = float(self.consumers) * self.categories, float(np.mean(self.products))
        purchases = runs * self.trips * sum(self.basket_share) / 2
        held_out = 0 if self.split.method == "none" else self.split.test_fraction
        held_out += self.split.validation_fraction or 0
        return Size(
            consumers=self.consumers,
            runs=runs,
            products=width * self.categories,
            widest=float(np.max(self.products)),
            purchases=purchases,
            alternatives=purchases * width,
            held_out=purchases * width * held_out,
            cells=width * self.categories * self.trips,
            shelf_terms=1,
            simulated=True,
            categories=self.categories,
            trips=float(self.consumers) * self.trips,
        )

    def peak_bytes(self) -> dict[str, float]:
        """By what lowers them. `benchmarks/resources.py` checks the constants."""
        size = self.size()
        data = 90 * size.purchases + 9 * size.alternatives + 40 * size.cells + 10 * size.runs
        loadings = 16 * self.factors * (size.consumers + 3 * size.products)
        return {size.remedy: data, "Lower data.factors": loadings}

    def require_memory(self) -> None:
        require_memory("The simulation", self.peak_bytes())

    def load(self, seed: int) -> Panel:
        require_at_least("seed", seed, 0)
        self.require_memory()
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
        usual, prices = self._prices(rng, catalog)
        # A stream of their own, so that these options leave the paper's draws as they are.
        cost, shock = np.random.default_rng([seed, 6]).standard_normal((2, *prices.shape))
        cost, shock = self.cost_shock_sd * cost, self.demand_shock_sd * shock
        prices = np.maximum(self.price_floor, prices + cost + self.endogeneity * shock)
        truth = Truth(theta, loading, np.zeros(0), shock.ravel() if shock.any() else np.zeros(0))
        if self.incidence:
            truth = replace(truth, incidence=self._incidence(catalog, truth, usual))
        purchases, truth = self._shop(rng, catalog, truth, prices, shock)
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
        instruments = {"cost": cost.ravel()} if self.cost_shock_sd else {}
        shopping = self._shopping(catalog, shelves, instruments)
        panel = Panel(consumers, catalog, shelves, purchases, (), truth)
        panel = replace(panel, instruments=instruments, shopping=shopping)
        return mapped(self.split.apply(panel, seed, self.first_purchase))

    def _prices(
        self, rng: np.random.Generator, catalog: Catalog
    ) -> tuple[Float[np.ndarray, "products"], Float[np.ndarray, "trips products"]]:
        level = rng.uniform(*self.price_level, self.categories)[catalog.category_of_product]
        spread = rng.uniform(*self.price_spread, self.categories)[catalog.category_of_product]
        base = rng.uniform(level, level + spread)
        return base, base + rng.normal(0, self.price_shock_sd, (self.trips, len(base)))

    def _incidence(
        self, catalog: Catalog, truth: Truth, usual: Float[np.ndarray, "products"]
    ) -> Float[np.ndarray, "categories"]:
        """The constants that give the average consumer the purchase rate."""
        intercept, slope, _ = (truth.loading @ truth.theta.mean(axis=0)).T
        value = np.logaddexp.reduceat(intercept + slope * usual, catalog.start[:-1])
        return logit(self.purchase_rate) - self.nesting * value

    def _shopping(
        self, catalog: Catalog, shelves: Shelves, instruments: dict[str, np.ndarray]
    ) -> Shopping:
        trip, product = np.divmod(np.arange(shelves.start[-1]), shelves.start[self.categories])
        names = (*shelves.names, *instruments)
        values = np.vstack([shelves.values, *instruments.values()])
        prices = PriceLog(product, 0 * product, trip + 1, shelves.available, names, values)
        return Shopping(catalog, ListedPrices(prices), self._all_trips, complete=True)

    def _all_trips(self) -> TripList:
        consumer, trip = np.divmod(np.arange(self.consumers * self.trips), self.trips)
        return TripList(consumer, trip + 1, 0 * trip, trip + 1, pd.Index(trip + 1))

    def _baskets(self, rng: np.random.Generator) -> Bool[np.ndarray, "consumers categories"]:
        fewest, most = self._basket_sizes
        size = rng.integers(fewest, most, self.consumers, endpoint=True)
        return rng.permuted(np.arange(self.categories) < size[:, None], axis=1)

    def _shop(
        self,
        rng: np.random.Generator,
        catalog: Catalog,
        truth: Truth,
        prices: Float[np.ndarray, "trips products"],
        shock: Float[np.ndarray, "trips products"],
    ) -> tuple[Purchases, Truth]:
        """Send all consumers on each trip. Returns their purchases, and the rest of the truth."""
        last = np.full((self.consumers, self.categories), _NO_CHOICE)
        records, probabilities, expansions = [], [], []

        def record(trip: int, category: int, buyers: np.ndarray, utility: np.ndarray) -> None:
            choice = np.argmax(utility + rng.gumbel(size=utility.shape), axis=1)
            last[buyers, category] = choice
            records.append(np.array(np.broadcast_arrays(buyers, category, trip, choice), np.int32))
            probabilities.append(softmax(utility, axis=1).astype(np.float32))

        if self.first_purchase == "random":
            for category, size in enumerate(catalog.sizes):
                expansions.append(np.zeros(self.consumers))
                record(0, category, np.arange(self.consumers), np.zeros((self.consumers, size)))
        bought, response = np.zeros((2, self.categories))
        for trip, price in enumerate(prices, start=1):
            for category, buys in enumerate(self._baskets(rng).T):
                buyers = np.flatnonzero(buys | self.incidence)
                own = slice(*catalog.start[category : category + 2])
                loading = truth.loading[own].transpose(1, 2, 0)
                intercept, slope, inertia = truth.theta[buyers] @ loading
                repeat = np.arange(catalog.sizes[category]) == last[buyers, category, None]
                utility = intercept + slope * price[own] + inertia * repeat + shock[trip - 1, own]
                if self.incidence:
                    chance = expit(truth.incidence[category] + self.nesting * logsumexp(utility, 1))
                    push = (softmax(utility, axis=1) * slope) @ price[own]
                    bought[category] += chance.sum()
                    response[category] += self.nesting * (chance * (1 - chance)) @ push
                    buyers = np.flatnonzero(rng.random(len(chance)) < chance)
                    utility = utility[buyers]
                    expansions.append(self.nesting * (1 - chance[buyers]))
                record(trip, category, buyers, utility)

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
        order = purchases.order()
        truth = replace(truth, probability=_sorted(probabilities, catalog.sizes[categories], order))
        if self.incidence:
            expansion = np.concatenate(expansions)[order]
            truth = replace(truth, expansion=expansion, category_elasticity=response / bought)
        return purchases.take(order), truth


def _sorted(
    tables: list[np.ndarray], sizes: Int[np.ndarray, "rows"], order: Int[np.ndarray, "rows"]
) -> Float[np.ndarray, "alternatives"]:
    """The rows of all tables, end to end in that order. An index of each entry would be huge."""
    start = np.empty_like(order)
    start[order] = starts_of(sizes[order])[:-1]
    flat, done = np.empty(sizes.sum(), np.float32), 0
    for table in tables:
        flat[start[done : done + len(table), None] + np.arange(table.shape[1])] = table
        done += len(table)
    return flat


def simulate(*, seed: int = 0, split: Split | str = "random", **constants: Any) -> Panel:
    """Simulate the paper's retail panel, with its true coefficients and probabilities.

    The defaults are those of Brunner, Heiss and Schmidt, section 4.1. Each pair gives the bounds of
    a uniform distribution. A consumer's coefficient is the sum over factors of their `theta` times
    the product's loading.

    Parameters
    ----------
    seed : int, default 0
        Fixes the simulation and its split.
    split : Split or str, default "random"
        Which purchases are held out: a `Split`, or one of "random", "time" and "none". By default
        it is a fifth of them.
    consumers : int, default 200
        The number of consumers.
    products : int or sequence of int, default 10
        The number of products in every category, or one number for each category.
    trips : int, default 20
        The number of shopping trips of each consumer.
    categories : int, default 10
        The number of categories.
    factors : int, default 5
        The number of factors.
    theta : pair of float, default (0, 1)
        The consumers' factors.
    intercept_loading : pair of float, default (0.3, 0.4)
        The loadings of a product's intercept, in utility.
    price_loading : pair of float, default (0.3, 0.4)
        The loadings of price, in utility per unit of money. They enter with a minus sign.
    inertia_loading : pair of float, default (0, 2)
        The loadings of having bought the product last time, in utility.
    price_level : pair of float, default (1, 10)
        A category's level of prices, in money.
    price_spread : pair of float, default (0, 1)
        How far a category's base prices may lie above its level, in money.
    price_shock_sd : float, default 0.2
        The standard deviation of a price around its base on each trip, in money.
    price_floor : float, default 0.1
        No price falls below this.
    basket_share : pair of float, default (0.5, 1)
        The share of all categories that is bought on one trip.
    incidence : bool, default False
        Whether prices decide which categories are bought, in place of `basket_share`.
    purchase_rate : float, default 0.5
        With `incidence`, the chance that an average consumer without a habit buys in a category on
        a trip, at the usual prices.
    nesting : float, default 0.7
        With `incidence`, the weight of the inclusive value in that decision.
    cost_shock_sd : float, default 0
        The standard deviation, in money, of a part of the prices that the instrument "cost" shows.
    demand_shock_sd : float, default 0
        The standard deviation, in utility, of a shock that all buyers at a shelf share.
    endogeneity : float, default 0
        How much a price rises with a unit of its demand shock. It needs `demand_shock_sd`.
    first_purchase : {"none", "random", "drop"}, default "none"
        The history of a consumer's first purchase in a category. "none" gives it no last choice,
        "random" draws one, and "drop" uses the purchase only as history.

    Returns
    -------
    Panel
        The purchases and their shelves. Its `truth` holds what generated them.

    Raises
    ------
    InputError
        If a value is impossible, or the panel would not fit in memory.

    Examples
    --------
    >>> import dyndemand as dd
    >>> dd.simulate(consumers=20, products=3, trips=5, categories=2, basket_share=(1, 1))
    Panel(consumers=20, categories=2, products=6, train=160, test=40)
    """
    return Simulation(split=as_split(split), **constants).load(seed)
