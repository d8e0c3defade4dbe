"""The world of `store_world.py`, in whose last weeks some stores test three prices."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from store_world import FIRST, StoreWorld

FACTORS = {"a": 0.88, "c": 1.12, "e": 0.88}


@dataclass(frozen=True)
class WorldWithATest(StoreWorld):
    stores: int = 16
    length: int = 8
    after: int = 0  # weeks between the test's end and the data's
    strays: tuple[int, ...] = ()  # places of test stores that keep their prices

    @property
    def treated(self):
        return np.sort(np.random.default_rng(self.seed).permutation(self.stores)[::2])

    @property
    def during(self):
        return slice(self.weeks - self.after - self.length, self.weeks - self.after)

    def plan(self):
        start, end = (FIRST + pd.Timedelta(weeks=n) for n in (self.during.start, self.during.stop))
        rows = pd.DataFrame({"product": list(FACTORS), "price_factor": FACTORS.values()})
        rows = rows.assign(kind="regular", start=start, end=end - pd.Timedelta(days=1))
        return pd.DataFrame({"store": self.treated + 1, "category": "tea"}).merge(rows, "cross")

    def effect(self):
        """In the log of the tested products' units."""
        return np.log(self.future(self._factor).sum(0) / self.future().sum(0))[::2]

    def arms_without_the_test(self):
        """The test stores' units over the controls', by product."""
        shelves = self._untested._shelves
        regular, shock = shelves["regular"][-1:], shelves["shock"][-1:]
        units = self._size[:, None] * self.expected(regular, regular, shock=shock).sum(axis=(0, 2))
        return units[self.treated].sum(axis=0) / np.delete(units, self.treated, 0).sum(axis=0)

    def future(self, factor=1.0, deal=False, weeks=4):
        """From the prices without the test."""
        return StoreWorld.future(self._untested, factor, deal, weeks)

    @cached_property
    def _untested(self):
        return StoreWorld(**{name: getattr(self, name) for name in StoreWorld.__annotations__})

    @property
    def _factor(self):
        return np.array([FACTORS.get(name, 1) for name in "abcdef"])

    @cached_property
    def _shelves(self):
        shelves = {name: each.copy() for name, each in self._untested._shelves.items()}
        for name in ("price", "regular"):
            for store in np.delete(self.treated, list(self.strays)):
                own = shelves[name][self.during, store]
                own[:] = (own * self._factor).round(2)
        return shelves
