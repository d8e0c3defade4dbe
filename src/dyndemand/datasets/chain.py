"""A chain of stores with empty shelves and baskets, and the true answers about those.

Its form differs from the model's on purpose. A purchase in the first category raises the odds of
one in the second. Households choose a store by what a trip is worth, or by their usual bill. Tastes
for the categories are correlated, and seasons and large trips move all categories together.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, logsumexp, softmax

from dyndemand.datasets.households import FIRST_DAY

_STEP = 0.01  # in the log of a price, for an elasticity
_SIZES = np.array([-0.7, 0.7])  # of trips, in log odds. Each is as likely as the other.


class _Week(NamedTuple):
    store: np.ndarray  # [households, stores]: the chance that a trip goes there
    buying: np.ndarray  # [sizes, households, stores, categories], before what the first one adds
    choice: np.ndarray  # [households, stores, categories, products]


@dataclass(frozen=True)
class Chain:
    seed: int = 0
    consumers: int = 1500
    categories: int = 3
    products: int = 5
    weeks: int = 70
    stores: int = 1
    missing: float = 0.0  # the share of the product-weeks in which it is listed and not there
    complement: float = 0.0  # what the first category adds to the log odds of the second
    roaming: float = 0.0  # the weight of what a trip to a store is worth, in its log odds
    thrift: float = 0.0  # and that of what the household's usual basket costs there

    def tables(self) -> dict[str, pd.DataFrame]:
        """The arguments of `read_transactions`."""
        rng, lines, visits = np.random.default_rng([self.seed, 2]), [], []
        for week, (price, gone) in enumerate(zip(self.prices, self.gone, strict=True)):
            now = self._week(price, gone, week, rng)
            i = np.flatnonzero(rng.random(self.consumers) < self._traits["trips"])
            store = (np.log(now.store[i]) + rng.gumbel(size=now.store[i].shape)).argmax(axis=1)
            odds = now.buying[rng.integers(2, size=len(i)), i, store] + rng.logistic(
                size=(len(i), self.categories)
            )
            odds[:, 1:2] += self.complement * (odds[:, :1] > 0)
            row, c = np.nonzero(odds > 0)
            share = now.choice[i[row], store[row], c]
            j = (share.cumsum(axis=1) < rng.random((len(row), 1)) * 0.999999).sum(axis=1)
            day = 7 * week + rng.integers(7, size=len(i))
            visits.append((i, day, store))
            lines.append((i[row], day[row], store[row], c, j, 1 + rng.poisson(0.3, len(row))))
        i, day, store, c, j, units = np.hstack(lines)
        who, when, where = np.hstack(visits)
        frames = {
            "purchases": self.named(day, store, c, j).assign(consumer=i, quantity=units),
            "prices": self.cells().assign(price=self.prices.ravel()),
            "trips": self.named(when, where).assign(consumer=who),
        }
        return {k: v.drop(columns=["store"] * (self.stores == 1)) for k, v in frames.items()}

    def cells(self) -> pd.DataFrame:
        """In the order of `prices` and `gone`."""
        week, *ids = np.indices(self.prices.shape).reshape(4, -1)
        return self.named(7 * week, *ids)

    def named(self, day: np.ndarray, *ids: np.ndarray) -> pd.DataFrame:
        names = zip(("store", "category", "product"), ids, strict=False)
        time = FIRST_DAY + pd.to_timedelta(day, "D")
        return pd.DataFrame({"time": time, **{name: each + 1 for name, each in names}})

    def purchases(self, price: np.ndarray, week: int | None = None) -> np.ndarray:
        """Expected in a week at these prices, by household, store, category and product."""
        now = self._week(price, np.zeros(price.shape, bool), self.weeks if week is None else week)
        chance, more = expit(now.buying), expit(now.buying[..., 1:2] + self.complement)
        chance[..., 1:2] += chance[..., :1] * (more - chance[..., 1:2])
        trips = self._traits["trips"][:, None] * now.store
        return (trips[..., None] * chance.mean(axis=0))[..., None] * now.choice

    def elasticities(self, where: Any) -> np.ndarray:
        """Of the purchases by store and category, for the prices at this index of `regular`."""
        factor, weeks = np.zeros(self.regular.shape), range(0, self.weeks, 3)
        factor[where] = _STEP / 2
        low, high = (
            sum(self.purchases(self.prices[w] * np.exp(sign * factor), w) for w in weeks)
            for sign in (-1, 1)
        )
        return np.log(np.sum(high, axis=(0, 3)) / np.sum(low, axis=(0, 3))) / _STEP

    @cached_property
    def regular(self) -> np.ndarray:
        price = np.random.default_rng([self.seed, 3]).uniform(
            2, 3, (self.categories, self.products)
        )
        return np.tile(price.round(2), (self.stores, 1, 1))

    @cached_property
    def prices(self) -> np.ndarray:
        """Some deals are on one product, and some on a whole category."""
        rng, shape = np.random.default_rng([self.seed, 4]), (self.weeks, *self.regular.shape)
        deal = (rng.random(shape) < 0.12) | (rng.random((*shape[:3], 1)) < 0.12)
        return (self.regular * (1 - deal * rng.choice([0.15, 0.25, 0.35], shape))).round(2)

    @cached_property
    def gone(self) -> np.ndarray:
        return np.random.default_rng([self.seed, 5]).random(self.prices.shape) < self.missing

    @cached_property
    def _traits(self) -> dict[str, np.ndarray]:
        rng, count = np.random.default_rng([self.seed, 0]), self.consumers
        return {
            "taste": rng.normal(0, 1.2, (count, 1, self.categories, self.products)),
            "sensitivity": 2.5 * rng.lognormal(0, 0.3, (count, 1, 1, 1)),
            "need": rng.normal(-1, 0.7, (count, 1, 1))
            + rng.normal(0, 0.5, (count, 1, self.categories)),
            "near": rng.normal(0, 1.2, (count, self.stores)),
            "trips": rng.beta(5, 3, count),
        }

    def _week(self, price: np.ndarray, gone: np.ndarray, week: int, rng: Any = None) -> _Week:
        """With `rng`, the week has demand shocks."""
        own = self._traits
        shock = 0 if rng is None else rng.normal(0, 0.15, price.shape)
        utility = own["taste"] - own["sensitivity"] * np.log(price / self.regular) - 99 * gone
        gain = logsumexp(utility + shock, axis=-1) - logsumexp(own["taste"], axis=-1)
        need = own["need"] + 0.6 * gain + 0.3 * np.sin(2 * np.pi * week / 52)
        basket = expit(own["need"])[..., None] * softmax(own["taste"], axis=-1)
        worth, bill = np.logaddexp(0, need).sum(axis=2), (basket * price).sum(axis=(2, 3))
        store = softmax(own["near"] + self.roaming * worth - self.thrift * bill, axis=1)
        return _Week(store, need + _SIZES[:, None, None, None], softmax(utility + shock, axis=-1))
