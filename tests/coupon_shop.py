"""A shop with personal offers that shoppers may overlook, and the true answer to any of them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import expit, logsumexp, softmax

FIRST = pd.Timestamp("2024-01-01")
PRODUCTS, REGULAR = np.array(list("abcd")), np.array([2.0, 2.5, 3.0, 2.2])
COSTS = pd.DataFrame({"product": PRODUCTS, "cost": 0.3 * REGULAR})


def week_of(week):
    start = FIRST + pd.to_timedelta(7 * week, "D")
    return {"start": start, "end": start + pd.Timedelta(days=6)}


@dataclass(frozen=True)
class Shop:
    """Everyone comes once a week. An offer that is noticed acts as a price."""

    seed: int = 0
    cards: int = 1000
    weeks: int = 30
    noticed: float = 0.5

    @cached_property
    def taste(self):
        return np.random.default_rng([self.seed, 0]).normal(0, 1, (self.cards, 4))

    def by_lot(self, chance):
        """Price factors by week, card and product. Nobody has two offers at once."""
        rng, shape = np.random.default_rng([self.seed, 1]), (self.weeks, self.cards, 1)
        has = (rng.random(shape) < chance) & (rng.integers(4, size=shape) == np.arange(4))
        return np.where(has, rng.choice([0.6, 0.7, 0.8], shape), 1.0)

    def offers(self, factor):
        week, card, product = np.nonzero(factor < 1)
        own = {"product": PRODUCTS[product], "price_factor": factor[week, card, product]}
        return pd.DataFrame({"consumer": card, "category": "tea", **own, **week_of(week)})

    def tables(self, factor):
        """The arguments of `read_transactions`, without the offers."""
        rng = np.random.default_rng([self.seed, 2])
        price = REGULAR * np.where(rng.random((self.weeks, 1, 4)) < 0.2, 0.75, 1)
        price[-6:] = REGULAR
        seen = np.where(rng.random((self.weeks, self.cards, 1)) < self.noticed, factor, 1)
        chance = self._chances(price * seen).cumsum(axis=2)
        choice = (chance < rng.random((self.weeks, self.cards, 1))).sum(axis=2)
        week, card = np.indices(choice.shape).reshape(2, -1)
        day = 7 * week + rng.integers(7, size=len(week))
        trips = pd.DataFrame({"consumer": card, "time": FIRST + pd.to_timedelta(day, "D")})
        product, bought = choice.ravel() % 4, choice.ravel() < 4
        units = 1 + rng.poisson(self._extra((price / REGULAR * seen)[week, card, product]))
        lines = trips.assign(category="tea", product=PRODUCTS[product], quantity=units)
        prices = pd.DataFrame({"product": np.tile(PRODUCTS, self.weeks), "price": price.ravel()})
        prices = prices.assign(
            category="tea", time=week_of(np.arange(self.weeks).repeat(4))["start"]
        )
        return {"purchases": lines[bought], "prices": prices, "trips": trips}

    def lift(self, product, factor):
        """Each card's further units of the product in a week with that offer."""
        own = np.where(product == PRODUCTS, factor, 1)
        before, after = (self._chances(REGULAR * f) * (1 + self._extra(f)) for f in (1, own))
        return self.noticed * (after - before)[:, product == PRODUCTS].ravel()

    def _chances(self, price):
        utility = self.taste - 3 * np.log(price / REGULAR)
        value = logsumexp(utility, axis=-1) - logsumexp(self.taste, axis=-1)
        return expit(0.6 * value - 0.4)[..., None] * softmax(utility, axis=-1)

    def _extra(self, factor):
        return 0.3 / factor**2
