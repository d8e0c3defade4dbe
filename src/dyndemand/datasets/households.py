"""Households that shop day by day and keep a pantry, with the true answer to a promotion.

Their form differs from the model's on purpose: a full pantry puts off a purchase by a bounded
amount, its effect on use levels off, and extra units are linear in the discount.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, logsumexp, softmax

FIRST_DAY = pd.Timestamp("2023-01-02")  # a Monday
_EARLIER_WEEKS = 20  # are shopped before the data begin
_WEEKDAY = np.array([0.8, 0.7, 0.8, 1.0, 1.4, 1.7, 0.6])
_SIZES = (1.0, 1.0, 2.0, 1.5, 0.5)


class _Home(NamedTuple):
    stock: np.ndarray  # by household and category
    last: np.ndarray  # the product
    present: np.ndarray  # by household


@dataclass(frozen=True)
class Households:
    """Each departure from a logit with one unit a purchase has a switch, which 0 turns off."""

    seed: int = 0
    consumers: int = 800
    categories: int = 2
    products: int = 5
    weeks: int = 70
    stores: int = 1  # each has deals of its own
    habit: float = 0.5
    expansion: float = 0.6  # how far a better shelf raises the log odds of buying
    stock_up: float = 5.0  # how far the share taken off the price raises the extra units
    pantry: float = 4.0  # the most that stock at home lowers the log odds
    appetite: float = 0.3  # the most that it adds to use, as a share
    several: float = 0.08  # the chance of a second choice on a trip
    leaving: float = 0.002  # the share of the households, a week

    def tables(self) -> dict[str, pd.DataFrame]:
        """The arguments of `read_transactions`. Purchases have what was paid."""
        came, units = self._history[1:]
        day, i, c, j = np.concatenate(units).T[:4]
        quantity, store = np.concatenate(units)[:, 4], self._traits["store"]
        paid = self._prices[day // 7, store[i], c, j]
        week, shop, category, product = np.indices(self._prices.shape).reshape(4, -1)
        prices = self._named(7 * week, shop, category, product) | {"price": self._prices.ravel()}
        when, who = np.nonzero(came)
        trips = {"consumer": who, "time": self.day(when), "store": store[who] + 1}
        purchases = {"consumer": i, **self._named(day, store[i], c, j), "quantity": quantity}
        tables = {"purchases": purchases | {"price": paid}, "prices": prices, "trips": trips}
        frames = {name: pd.DataFrame(columns) for name, columns in tables.items()}
        sizes = pd.DataFrame({"product": 1 + np.arange(self.products), "size": self._sizes})
        gone = ["store"] * (self.stores == 1)
        return {name: frame.drop(columns=gone) for name, frame in frames.items()} | {
            "attributes": sizes
        }

    def day(self, number: Any) -> Any:
        return FIRST_DAY + pd.to_timedelta(number, "D")

    def cut(self, factor: float = 0.75, weeks: int = 2) -> pd.DataFrame:
        """Each category's first product, from the day after the data end."""
        days = {"start": self.day(7 * self.weeks), "end": self.day(7 * (self.weeks + weeks) - 1)}
        category = 1 + np.arange(self.categories)
        return pd.DataFrame({"category": category, "product": 1, "price_factor": factor, **days})

    def future(
        self, factor: float = 1, during: int = 2, weeks: int = 12, futures: int = 20
    ) -> np.ndarray:
        """Expected units by week, category and product under the `cut`, with the same luck."""
        total = np.zeros((weeks, self.categories, self.products))
        for number in range(futures):
            rng, home = np.random.default_rng([self.seed, 2, number]), self._history[0]
            for day in range(7 * weeks):
                price = self.regular[None] * np.ones((self.stores, 1, 1))
                price[..., 0] *= factor if day < 7 * during else 1
                home, expected, *_ = self._shop(home, day, price, rng)
                total[day // 7] += expected
        return total / futures

    @cached_property
    def regular(self) -> np.ndarray:
        rng = np.random.default_rng([self.seed, 3])
        return (rng.uniform(2, 3, (self.categories, self.products)) * self._sizes**0.8).round(2)

    @property
    def _sizes(self) -> np.ndarray:
        return np.resize(_SIZES, self.products)

    @cached_property
    def _prices(self) -> np.ndarray:
        rng, shape = (
            np.random.default_rng([self.seed, 4]),
            (self.weeks, self.stores, *self.regular.shape),
        )
        off = (rng.random(shape) < 0.15) * rng.choice([0.15, 0.25, 0.35], shape)
        return (self.regular * (1 - off)).round(2)

    @cached_property
    def _traits(self) -> dict[str, np.ndarray]:
        rng, shape = np.random.default_rng([self.seed, 0]), (self.consumers, self.categories)
        return {
            "taste": rng.normal(0, 1.2, (*shape, self.products)),
            "sensitivity": 3 * rng.lognormal(0, 0.3, (*shape, 1)),
            "trips": rng.gamma(4, 0.04, self.consumers).clip(0.02, 0.55),  # a day
            "use": 0.4 * rng.lognormal(0, 0.5, shape),  # a week
            "extra": 0.25 * rng.lognormal(0, 0.5, (*shape, 1)),
            "store": rng.integers(self.stores, size=self.consumers),
        }

    @cached_property
    def _history(self) -> tuple[_Home, np.ndarray, list[np.ndarray]]:
        rng, use = np.random.default_rng([self.seed, 1]), self._traits["use"]
        home, came, lines = _Home(2 * use, np.full(use.shape, -1), np.ones(len(use), bool)), [], []
        for day in range(-7 * _EARLIER_WEEKS, 7 * self.weeks):
            home, _, visited, units = self._shop(
                home, day, self._prices[day // 7 % self.weeks], rng
            )
            if day >= 0:
                came.append(visited)
                where = np.nonzero(units)
                lines.append(np.column_stack([0 * where[0] + day, *where, units[where]]))
        return home, np.array(came), lines

    def _shop(self, home: _Home, day: int, price: np.ndarray, rng: np.random.Generator) -> tuple:
        """One day: the homes after it, the expected units, who came, and what they bought."""
        own, weeks = self._traits, home.stock / self._traits["use"]
        ratio, shape = (price / self.regular)[own["store"]], own["use"].shape
        usual = own["taste"] + self.habit * (np.arange(self.products) == home.last[..., None])
        utility = usual - own["sensitivity"] * np.log(ratio)
        share, gain = softmax(utility, axis=-1), logsumexp(utility, -1) - logsumexp(usual, -1)
        need = np.log(own["use"]) + self.pantry * (np.exp(-weeks / 4) - 0.55)
        buying, extra = (
            expit(need + self.expansion * gain),
            own["extra"] * (1 + self.stock_up * (1 - ratio)),
        )
        coming = own["trips"] * _WEEKDAY[day % 7] * home.present
        expected = (coming[:, None] * buying)[..., None] * share * (1 + self.several) * (1 + extra)

        came, luck = rng.random(len(coming)) < coming, rng.random((4, *shape, 1))
        bought = came[:, None, None] & (luck[0] < buying[..., None])
        chosen = (share.cumsum(axis=-1) < luck[2:]).sum(axis=-1)
        first, second = chosen[..., None] == np.arange(self.products)
        # Binomial, and from a fixed count of random numbers so that two futures share their luck.
        more = (rng.random((8, *shape, 1)) < extra / 8).sum(axis=0)
        units = bought * (1 * first + second * (luck[1] < self.several)) * (1 + more)
        used = own["use"] / 7 * (1 + self.appetite * np.tanh(weeks / 6))
        after = _Home(
            np.maximum(home.stock + units @ self._sizes - used, 0),
            np.where(bought[..., 0], chosen[0], home.last),
            home.present & (rng.random(len(coming)) >= self.leaving / 7 * (day >= 0)),
        )
        return after, expected.sum(axis=0), came, units

    def _named(self, day: np.ndarray, *ids: np.ndarray) -> dict[str, Any]:
        named = zip(("store", "category", "product"), ids, strict=True)
        return {"time": self.day(day), **{name: each + 1 for name, each in named}}


def sources(before: np.ndarray, after: np.ndarray, during: int = 2) -> dict[str, float]:
    """The lift of the first products in two `Households.future`, and the shares of its sources."""
    change = after - before
    lift = change[:during, :, 0].sum()
    return {
        "lift": lift,
        "other_products_share": 1 - change[:during].sum() / lift,
        "later_weeks_share": -change[during:].sum() / lift,
        "growth_share": change.sum() / lift,
    }
