"""A category with duplicates and a unique product, and the true sales of any range.

Its form is not the model's. Each type of product has a nesting of its own, a minority of the
households buys little but the unique product, and the price acts in money.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import expit, logsumexp, softmax

FIRST = pd.Timestamp("2023-01-02")
TWINS, UNIQUE = ["twin 1", "twin 2"], "vegan"
PRODUCTS = pd.DataFrame(
    {
        "category": "cheese",
        "product": [*TWINS, UNIQUE, "mild 1", "mild 2", "mild 3", "sharp 1", "sharp 2"],
        "type": ["sliced", "sliced", "vegan", "mild", "mild", "mild", "sharp", "sharp"],
        "brand": list("xyzxyzxy"),
    }
)
REGULAR = np.array([2.9, 3.0, 3.6, 2.6, 3.1, 2.8, 3.4, 3.2])
COSTS = PRODUCTS[["category", "product"]].assign(cost=(0.65 * REGULAR).round(2))
_TYPE = PRODUCTS["type"].factorize()[0]
_NESTING = np.array([0.3, 1.0, 0.6, 0.6])  # by type


@dataclass(frozen=True)
class RangeWorld:
    seed: int = 0
    households: int = 3000
    stores: int = 6
    weeks: int = 70

    def weekly(self, without=()):
        """Each product's units in a week at regular prices, with these off the shelves."""
        price = np.where(PRODUCTS["product"].isin(without), 1e3, REGULAR)
        return pd.Series(self._chances(price).sum(axis=0), PRODUCTS["product"])

    def delisting(self):
        """The category's change in a week without each product, and the share that is passed on."""
        before = self.weekly()
        change = pd.Series({each: (self.weekly([each]) - before).sum() for each in before.index})
        return pd.DataFrame({"units_change": change, "passed_on": 1 + change / before})

    def sales(self):
        units = self._lines.groupby(["time", "store", "product"]).size().rename("units")
        return self._prices.join(units, on=["time", "store", "product"]).fillna({"units": 0})

    def cards(self):
        """The arguments of `read_transactions`."""
        week, consumer = np.indices((self.weeks, self.households)).reshape(2, -1)
        trips = {"consumer": consumer, "store": consumer % self.stores, "time": _monday(week)}
        return {"purchases": self._lines, "prices": self._prices, "trips": pd.DataFrame(trips)}

    def _chances(self, price, shock=0.0):
        taste, sensitivity, need = self._households
        utility = (taste - sensitivity * (price - REGULAR) + shock) / _NESTING[_TYPE]
        in_type = np.where(np.arange(len(_NESTING))[:, None] == _TYPE, utility[:, None], -np.inf)
        value = _NESTING * logsumexp(in_type, axis=2)
        choice = softmax(value, axis=1)[:, _TYPE] * softmax(in_type, axis=2).sum(axis=1)
        return expit(need + 0.7 * logsumexp(value, axis=1))[:, None] * choice

    @cached_property
    def _households(self):
        rng, count = np.random.default_rng([self.seed, 0]), self.households
        taste = rng.normal(0, 1.0, (count, len(_NESTING)))[:, _TYPE]
        taste += rng.normal(0, 0.5, taste.shape) * _NESTING[_TYPE] + rng.normal(0, 0.1, len(_TYPE))
        is_fan = rng.random((count, 1)) < 0.12
        taste += (PRODUCTS["product"] == UNIQUE).to_numpy() * np.where(is_fan, 4.5, -3.0)
        taste -= logsumexp(taste, axis=1, keepdims=True)
        return taste, rng.lognormal(0, 0.3, (count, 1)), rng.normal(-1, 0.5, count)

    @cached_property
    def _shelves(self):
        rng = np.random.default_rng([self.seed, 1])
        planned = rng.random((self.weeks, 1, len(REGULAR))) < 0.15
        planned[-3:] = False
        on_deal = planned & (rng.random((self.weeks, self.stores, len(REGULAR))) < 0.7)
        return (REGULAR * (1 - on_deal * rng.uniform(0.1, 0.35, planned.shape))).round(2)

    @property
    def _prices(self):
        week, store, product = np.indices(self._shelves.shape).reshape(3, -1)
        table = PRODUCTS.iloc[product, :2].reset_index(drop=True)
        return table.assign(store=store, time=_monday(week), price=self._shelves.ravel())

    @cached_property
    def _lines(self):
        rng, store = np.random.default_rng([self.seed, 2]), np.arange(self.households) % self.stores
        chosen = []
        for price in self._shelves:
            chance = self._chances(price[store], rng.normal(0, 0.05, len(REGULAR))).cumsum(axis=1)
            chosen.append((chance < rng.random((len(store), 1))).sum(axis=1))
        week, consumer = np.nonzero(np.array(chosen) < len(REGULAR))
        table = PRODUCTS.iloc[np.array(chosen)[week, consumer], :2].reset_index(drop=True)
        return table.assign(
            consumer=consumer, store=store[consumer], time=_monday(week), quantity=1
        )


def _monday(week):
    return FIRST + pd.to_timedelta(week, "W")
