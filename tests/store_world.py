"""Weekly sales of shoppers who differ, with the true answer to any shelf.

Their form is not the model's: a mixed logit that is linear in price, with shocks in utility, a
chance of buying that saturates, and a dip that lasts two weeks.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import expit, logsumexp, softmax

FIRST = pd.Timestamp("2023-01-02")
THANKSGIVING = 46  # the week of 23 November 2023
PRODUCTS = pd.DataFrame({"product": list("abcdef"), "brand": list("xxyyzz"), "category": "tea"})
REGULAR = np.array([2.5, 2.9, 3.1, 2.7, 3.5, 3.3])
_TYPES = 120


@dataclass(frozen=True)
class StoreWorld:
    seed: int = 0
    stores: int = 6
    weeks: int = 78
    shock: float = 0.1  # in utility, shared by all stores
    zones: bool = True  # whether regular prices differ, and a store may skip a deal
    feast: float = 0.0  # the log of what Thanksgiving adds
    endogeneity: float = 0.0  # the utility that comes with a regular price 10% above its cost's

    def expected(self, price, regular, display=0.0, shock=0.0, types=slice(None)):
        """Units for each shopper type, from arrays of [weeks, ..., products]."""
        taste, sensitivity = (each[types] for each in self._types)
        depth = (1 - price / regular)[..., None, :]
        shelf = 0.3 * (depth > 0) + 0.5 * depth + (0.5 * display + shock + 0 * price)[..., None, :]
        utility = taste - sensitivity * price[..., None, :] + shelf
        gain = logsumexp(utility, -1) - logsumexp(taste - sensitivity * REGULAR, -1)
        units = expit(-1 + 0.5 * gain)[..., None] * softmax(utility, -1) * (1 + depth)
        surplus = np.pad(units.sum(-1) / expit(-1) - 1, [(2, 0)] + [(0, 0)] * (units.ndim - 2))
        return units * (1 - 0.2 * surplus[1:-1] - 0.1 * surplus[:-2])[..., None]

    def future(self, factor=1.0, deal=False, weeks=4):
        """The chain's units by week and product, from the last regular prices."""
        regular = np.tile(self._shelves["regular"][-1], (weeks, 1, 1))
        price = regular * factor
        if deal:
            price[1:] = regular[1:]
        return self.expected(price, regular if deal else price).sum(2).swapaxes(1, 2) @ self._size

    @property
    def start(self):
        return FIRST + pd.Timedelta(weeks=self.weeks)

    def sales(self):
        shelves, rng = self._shelves, np.random.default_rng([self.seed, 2])
        week, store, product = np.indices(shelves["price"].shape).reshape(3, -1)
        mean = self._history.sum(axis=2) * self._size[:, None]
        mean[THANKSGIVING : THANKSGIVING + 1] *= np.exp(self.feast)
        return (
            PRODUCTS.iloc[product, [2, 0]]
            .reset_index(drop=True)
            .assign(
                store=store + 1,
                time=FIRST + pd.to_timedelta(week, "W"),
                units=rng.poisson(mean * rng.gamma(50, 1 / 50, mean.shape)).ravel(),
                **{name: shelves[name].ravel() for name in ("price", "display", "cost")},
            )
        )

    def purchases(self):
        """Of one card holder for each store and every second type."""
        rng, shelves = np.random.default_rng([self.seed, 3]), self._shelves
        depth = (1 - shelves["price"] / shelves["regular"])[:, :, None]
        chance = (self._history[:, :, ::2] / (1 + depth)).cumsum(axis=-1)
        choice = (chance < rng.random((*chance.shape[:-1], 1))).sum(axis=-1)
        week, store, kind = np.nonzero(choice < len(PRODUCTS))
        product = choice[week, store, kind]
        return (
            PRODUCTS.iloc[product, [2, 0]]
            .reset_index(drop=True)
            .assign(
                consumer=1000 * (store + 1) + kind,
                store=store + 1,
                time=FIRST + pd.to_timedelta(week, "W"),
                quantity=1 + (rng.random(len(week)) < depth[week, store, 0, product]),
            )
        )

    @cached_property
    def _types(self):
        rng = np.random.default_rng([self.seed, 0])
        sensitivity = 0.9 * rng.lognormal(0, 0.3, (_TYPES, 1))
        taste = rng.normal(0, 1.3, (_TYPES, 3)).repeat(2, 1) + rng.normal(0, 0.4, (_TYPES, 6))
        return taste + 0.9 * REGULAR, sensitivity

    @cached_property
    def _size(self):
        return np.linspace(4, 12, self.stores)

    @cached_property
    def _shelves(self):
        rng, shape = np.random.default_rng([self.seed, 1]), (self.weeks, self.stores, len(REGULAR))

        def steps(zones):
            """They last ten weeks or so, and end before the data do."""
            moves = rng.normal(0, 0.06, (self.weeks // 10, zones, len(REGULAR)))
            moves = moves[(np.arange(self.weeks) // 10).clip(max=len(moves) - 1)]
            return moves[:, np.arange(self.stores) % zones]

        cost, markup = steps(3 if self.zones else 1), steps(3 if self.zones else 1)
        regular = (REGULAR * np.exp(cost + markup * bool(self.endogeneity))).round(2)
        planned = rng.random((self.weeks, 1, len(REGULAR))) < 0.15
        planned[-3:] = False
        cut, shown = rng.uniform(0.1, 0.35, planned.shape), rng.random(planned.shape) < 0.5
        shock = self.shock * rng.normal(size=planned.shape) + 10 * self.endogeneity * markup
        on_deal = planned & (rng.random(shape) < (0.85 if self.zones else 1))
        return {
            "regular": regular,
            "price": (regular * (1 - on_deal * cut)).round(2),
            "display": 1.0 * (on_deal & shown),
            "shock": shock,
            "cost": (0.6 * REGULAR * np.exp(cost)).round(3),
        }

    @cached_property
    def _history(self):
        return self.expected(*(self._shelves[n] for n in ("price", "regular", "display", "shock")))
