"""Shoppers who do not follow the package's models. Each departure has a switch."""

from dataclasses import dataclass, field
from numbers import Integral
from typing import Any

import numpy as np
from jaxtyping import Float

from dyndemand.datasets.world_history import History, Purchased, Shoppers, Tastes
from dyndemand.errors import require, require_at_least, require_one_of, require_positive
from dyndemand.panel import Panel
from dyndemand.panel.memory import require_memory
from dyndemand.panel.split import Split
from dyndemand.readers.layouts.transactions import Transactions

_FIRST_WEEK = np.datetime64("2023-01-02")  # a Monday
_EARLIER_WEEKS = 40  # are shopped before the data begin
_QUIET_WEEKS = 3  # end the data, so that a scenario starts from regular prices
_DISCOUNTS = (0.1, 0.2, 0.3, 0.4)
_BRAND_STEP = 0.12  # in log price, from one brand to the next
_APPEAL_SD = 0.3  # of a product's mean utility at its regular price
_LEAST = {"consumers": 1, "categories": 1, "brands": 1, "weeks": _QUIET_WEEKS + 1}
_NOT_NEGATIVE = ("habit", "wander_sd", "shock_sd", "taste_sd", "sensitivity_sd")


@dataclass(frozen=True)
class World:
    """The options of `data=world`. By default, shoppers have lasting tastes and nothing else."""

    consumers: int = 1000
    categories: int = 3
    brands: int = 3
    packs: Any = (3.0, 3.5, 4.0)  # the regular price of each size, for a middling brand
    weeks: int = 80
    purchase_rate: float = 0.35  # the mean chance of buying in a category in a week
    deal_rate: float = 0.18  # the chance that a product is on deal in a week
    habit: float = 0.0  # the utility of repeating the last choice
    wander_sd: float = 0.0  # of a taste that holds for a phase, and is then drawn anew
    half_life: float = 10.0  # the weeks within which half of the phases end
    nest: float = 1.0  # 1 is the logit; below it, a brand's sizes are close substitutes
    shock_sd: float = 0.0  # in utility, shared by all buyers of a product in a week
    taste_sd: float = 1.2  # of lasting tastes
    brand_correlation: float = 0.5  # of lasting tastes for two sizes of a brand
    sensitivity: float = 3.0  # the mean utility lost per unit of log price, at a typical price
    sensitivity_sd: float = 0.3  # of its logarithm, over consumers
    price_form: str = "linear"
    split: Split = field(default_factory=Split)
    size_correlation: float = 0.0  # of lasting tastes for two brands in one size

    def __post_init__(self) -> None:
        for name, least in _LEAST.items():
            value = getattr(self, name)
            require(
                isinstance(value, Integral) and int(value) >= least,
                f"data.{name} is {value}. Set it to a whole number of {least} or more.",
            )
        for name in _NOT_NEGATIVE:
            value = getattr(self, name)
            require(
                0 <= value < np.inf, f"data.{name} is {value}. Set it to a number of 0 or more."
            )
        for name in ("half_life", "sensitivity"):
            require_positive(f"data.{name}", getattr(self, name))
        for name in ("purchase_rate", "deal_rate", "nest"):
            value = getattr(self, name)
            require(0 < value <= 1, f"data.{name} is {value}. Set it above 0 and to 1 at most.")
        require(
            0 <= self.brand_correlation <= 1,
            f"data.brand_correlation is {self.brand_correlation}. Set it from 0 to 1.",
        )
        require(
            self.size_correlation >= 0 and self.brand_correlation + self.size_correlation <= 1,
            f"data.size_correlation is {self.size_correlation}. Set it to 0 or more, so that its "
            f"sum with data.brand_correlation, which is {self.brand_correlation}, is 1 at most.",
        )
        require(
            isinstance(self.packs, tuple | list)
            and all(isinstance(p, int | float) and 0 < p < np.inf for p in self.packs),
            f"data.packs is {self.packs}. Give a price above 0 for each size, as in [2,5,12].",
        )
        require(
            self.products > 1,
            "A category needs two products or more. Raise data.brands, or add to data.packs.",
        )
        require_one_of("data.price_form", self.price_form, ("linear", "log"))
        require(
            self.split.method != "column",
            "Simulated data have no split column. Set data.split.method to random, time or none.",
        )

    @property
    def products(self) -> int:
        """In each category. They run through the first brand's sizes, then the second's."""
        return self.brands * len(self.packs)

    def load(self, seed: int) -> Panel:
        return self.panel(self.simulate(seed))

    def simulate(self, seed: int) -> History:
        """What happened, with the true answers. Switches leave a seed's other draws as they are."""
        require_at_least("seed", seed, 0)
        self._require_memory()
        rng = np.random.default_rng([seed, 20])
        shoppers = self._shoppers(rng)
        prices = self._prices(rng, shoppers.regular)
        shocks = self.shock_sd * rng.standard_normal(prices.shape)
        phase, last = shoppers.new_phases(rng), np.full(shoppers.rate.shape, -1)
        records = []
        for week, price, shock in zip(
            range(-_EARLIER_WEEKS, self.weeks), prices, shocks, strict=True
        ):
            phase = shoppers.phases_after(phase, 1, rng)
            # Everyone buys in the earliest week, so that all have a last choice in the data.
            buys = (rng.random(last.shape) < shoppers.rate) | (week == -_EARLIER_WEEKS)
            consumer, category = np.nonzero(buys)
            repeat = last[buys][:, None] == np.arange(self.products)
            liking = (shoppers.taste + phase + shock)[buys] + self.habit * repeat
            chances = shoppers.chances(liking - shoppers.cost(price)[buys])
            below = chances.cumsum(axis=1)[:, :-1] < rng.random((len(chances), 1))
            last[buys] = choice = below.sum(axis=1)
            if week >= 0:
                records.append((consumer, category, np.full_like(choice, week), choice, liking))
        purchased = Purchased(*map(np.concatenate, zip(*records, strict=True)))
        require(
            len(np.unique(purchased.category)) == self.categories,
            "A category has no purchase. Raise data.consumers, data.weeks or data.purchase_rate.",
        )
        return History(seed, shoppers, prices[_EARLIER_WEEKS:], purchased, phase, last)

    def panel(self, history: History) -> Panel:
        """What an analyst sees of it: purchases, weekly prices, and each product's attributes."""
        products, bought = history.products(), history.purchased
        weeks = (_FIRST_WEEK + 7 * np.arange(self.weeks)).astype("datetime64[s]")
        ids = products[["category", "product"]]
        purchases = ids.iloc[bought.category * self.products + bought.choice].assign(
            consumer=bought.consumer + 1, time=weeks[bought.week]
        )
        prices = ids.iloc[np.tile(np.arange(len(ids)), self.weeks)].assign(
            time=weeks.repeat(len(ids)), price=history.prices.ravel()
        )
        source = Transactions(
            purchases=purchases.reset_index(drop=True),
            prices=prices.reset_index(drop=True),
            attributes=products,
            split=self.split,
        )
        return source.load(history.seed)

    def _require_memory(self) -> None:
        runs = float(self.consumers) * self.categories
        shopping = runs * self.weeks * self.purchase_rate * (300 + 50 * self.products)
        prices = 300.0 * self.categories * self.products * (self.weeks + _EARLIER_WEEKS)
        remedy = "Lower data.consumers, data.categories, data.brands or data.weeks"
        require_memory("The simulation", {remedy: shopping + prices + 80 * runs * self.products})

    def _shoppers(self, rng: np.random.Generator) -> Shoppers:
        runs = self.consumers, self.categories
        premium = np.exp(_BRAND_STEP * (np.arange(self.brands) - (self.brands - 1) / 2))
        regular = np.tile(np.outer(premium, self.packs).ravel(), (self.categories, 1))
        taste = self._tastes(rng)
        spread = self.sensitivity_sd * rng.standard_normal((self.consumers, 1))
        sensitivity = self.sensitivity * np.exp(spread - self.sensitivity_sd**2 / 2)
        reach = 0.6 * min(self.purchase_rate, 1 - self.purchase_rate)
        shoppers = Shoppers(
            regular=regular,
            taste=taste + _APPEAL_SD * rng.standard_normal(regular.shape),
            sensitivity=np.broadcast_to(sensitivity, runs),
            rate=self.purchase_rate + reach * rng.uniform(-1, 1, runs),
            brands=self.brands,
            habit=self.habit,
            wander_sd=self.wander_sd,
            half_life=self.half_life,
            nest=self.nest,
            shock_sd=self.shock_sd,
            log_price=self.price_form == "log",
        )
        # A dearer product is better by as much, for the average consumer, so that all of them sell.
        shoppers.taste[...] += shoppers.cost(regular).mean(axis=0)
        return shoppers

    def _tastes(self, rng: np.random.Generator) -> Tastes:
        """The sum of a taste for the brand, one for the size and one for the product itself."""
        runs, sizes = (self.consumers, self.categories), len(self.packs)
        of_brand = rng.standard_normal((*runs, self.brands)).repeat(sizes, axis=-1)
        of_product = rng.standard_normal((*runs, self.products))
        # A stream of its own leaves the seed's other draws as they are.
        of_size = np.tile(rng.spawn(1)[0].standard_normal((*runs, sizes)), self.brands)
        brand, size = self.brand_correlation, self.size_correlation
        shared = np.sqrt(brand) * of_brand + np.sqrt(size) * of_size
        return self.taste_sd * (shared + np.sqrt(1 - (brand + size)) * of_product)

    def _prices(
        self, rng: np.random.Generator, regular: Float[np.ndarray, "categories products"]
    ) -> Float[np.ndarray, "weeks categories products"]:
        shape = (_EARLIER_WEEKS + self.weeks, *regular.shape)
        discount = rng.choice(_DISCOUNTS, shape) * (rng.random(shape) < self.deal_rate)
        discount[-_QUIET_WEEKS:] = 0
        return regular * (1 - discount)
