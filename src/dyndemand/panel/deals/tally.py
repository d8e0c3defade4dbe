"""How many deals the training data show, and whether regular prices move in them."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from dyndemand.panel.deals.regular import RegularPrices
from dyndemand.panel.deals.terms import is_deal
from dyndemand.panel.panel import Panel
from dyndemand.panel.parts import Role

_STILL = 0.02  # of the variance of log prices, below which regular prices have not moved

ByCategory = Float[np.ndarray, "categories"]


class Tally(NamedTuple):
    """Sums over the offers in training."""

    offers: ByCategory
    regular: ByCategory  # those of products that keep to a regular price
    deals: ByCategory
    moves: ByCategory  # the squares of the log price around each product's mean
    regular_moves: ByCategory  # likewise

    @classmethod
    def of(cls, panel: Panel) -> "Tally":
        prices, visits = RegularPrices.of(panel), panel.visits(panel.has_role(Role.TRAIN))
        categories = range(len(panel.catalog.categories))
        return cls(*np.transpose([_sums(prices, category, visits) for category in categories]))

    @property
    def still(self) -> Bool[np.ndarray, "categories"]:
        """Prices moved by deals alone."""
        return (self.regular_moves < _STILL * self.moves) & (self.deals > 0)

    @property
    def is_still(self) -> bool:
        return bool(self.regular_moves.sum() < _STILL * self.moves.sum())


def _sums(prices: RegularPrices, category: int, visits: np.ndarray) -> np.ndarray:
    shelves = prices.shelves
    own = np.flatnonzero((shelves.category == category) & (visits > 0))
    cells = prices.cells(category, shelves, own)
    price = shelves.values[0, cells]
    regular = np.nan_to_num(prices.on(category, shelves, own, prices.weeks.last[own]))
    offers = visits[own, None] * (shelves.available[cells] & (price > 0))
    steady = offers * (prices.table(category).recurs & (regular > 0))
    logs = np.log(np.where(steady > 0, [price, regular], 1))
    logs -= (steady * logs).sum(axis=1, keepdims=True) / steady.sum(axis=0).clip(1)
    counts = offers.sum(), steady.sum(), (steady * is_deal(price, regular)).sum()
    return np.append(counts, (steady * logs**2).sum(axis=(1, 2)))
