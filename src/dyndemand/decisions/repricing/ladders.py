"""The prices that each product may take in each zone."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Float, Int

from dyndemand.decisions.repricing.price_list import SAME, PriceList
from dyndemand.readers.rules.prices import PriceRules

_MOST_RUNGS = 32
_CENT, _WHOLE_FROM = 0.01, 50  # whole prices of this size are in a currency without cents


@dataclass(frozen=True, eq=False)
class Ladders:
    """A cell is a product in a zone of its category. Its rungs are in order of their prices."""

    place: Int[np.ndarray, "cells"]  # of its category among the price lists
    zone: Int[np.ndarray, "cells"]
    product: Int[np.ndarray, "cells"]  # in the catalog
    today: Float[np.ndarray, "cells"]
    units: Float[np.ndarray, "cells"]
    cost: Float[np.ndarray, "cells"]
    is_free: Bool[np.ndarray, "cells"]
    cell: Int[np.ndarray, "rungs"]
    price: Float[np.ndarray, "rungs"]
    stays: Bool[np.ndarray, "rungs"]  # it leaves today's prices as they are
    is_odd: Bool[np.ndarray, "rungs"]  # it stays at a price without one of the endings

    @classmethod
    def of(cls, lists: Sequence[PriceList], rules: PriceRules) -> "Ladders":
        cells, rungs = list[tuple](), list[tuple]()
        for place, own in enumerate(lists):
            coins = Coins.of(own.today[own.listed], rules.endings)
            for zone in range(len(own.names)):
                for j, price, stays in _ladders_of_zone(own, zone, rules, coins):
                    odd = stays & ~coins.allows(price) & own.is_free[zone, j]
                    rungs.append((np.full(len(price), len(cells)), price, stays, odd))
                    at = own.today[zone, j], own.units[zone, j], own.cost[j], own.is_free[zone, j]
                    cells.append((place, zone, own.market.products.start + j, *at))
        by_cell = map(np.array, zip(*cells, strict=True))
        return cls(*by_cell, *map(np.concatenate, zip(*rungs, strict=True)))


@dataclass(frozen=True)
class Coins:
    """Prices as whole numbers of the smallest coin."""

    coin: float
    endings: tuple[int, ...]  # of the last two digits

    @classmethod
    def of(cls, prices: np.ndarray, endings: Sequence[int]) -> "Coins":
        """A single digit is the last one. Prices by the gram get coins that are small enough."""
        typical = np.median(prices[prices > 0]) if prices.any() else 1.0
        coin = min(_CENT, 10 ** np.floor(np.log10(typical) - 1.3))
        if typical >= _WHOLE_FROM and np.allclose(prices, prices.round(), rtol=SAME):
            coin = 1.0
        wanted = [n for n in range(100) if n in endings or n % 10 in endings or not endings]
        return cls(coin, tuple(wanted))

    def allows(self, price: np.ndarray) -> np.ndarray:
        count = np.round(price / self.coin)
        return np.isclose(count * self.coin, price, rtol=SAME) & np.isin(count % 100, self.endings)

    def between(self, low: float, high: float) -> Int[np.ndarray, "some"]:
        """The numbers of the allowed prices, in a count of all that there are."""
        ends = np.array([max(np.ceil(low / self.coin - 1e-7), 1), high / self.coin + 1e-7 + 1])
        hundreds, rest = np.divmod(ends.astype(int), 100)
        return np.arange(*(hundreds * len(self.endings) + np.searchsorted(self.endings, rest)))

    def price(self, number: np.ndarray) -> np.ndarray:
        hundreds, ending = np.divmod(number, len(self.endings))
        return ((100 * hundreds + np.take(self.endings, ending)) * self.coin).round(12)


def _ladders_of_zone(
    own: PriceList, zone: int, rules: PriceRules, coins: Coins
) -> list[tuple[int, np.ndarray, np.ndarray]]:
    """Each product's place, its prices, and which of them stays. A long ladder is thinned, but
    keeps its ends, its least margin, and those of the products that share its price."""
    products, today = own.market.products, own.today[zone]
    reach, group = rules.most_change[products], rules.same_price[products]
    least_price = own.cost / (1 - rules.least_margin[products])
    allowed, landmarks = {}, defaultdict[int, list[int]](list)
    for j in np.flatnonzero(own.listed[zone]).tolist():
        allowed[j] = numbers = coins.between(today[j] * (1 - reach[j]), today[j] * (1 + reach[j]))
        if len(numbers):
            near = np.searchsorted(
                coins.price(numbers), np.array([today[j], least_price[j]]) * (1 - 1e-9)
            )
            landmarks[group[j]] += [
                numbers[0],
                numbers[-1],
                *numbers[near.clip(max=len(numbers) - 1)],
            ]
    found = []
    for j, numbers in allowed.items():
        stride = 2 ** np.ceil(np.log2(max(len(numbers) / _MOST_RUNGS, 1)))
        numbers = numbers[(numbers % stride == 0) | np.isin(numbers, landmarks[group[j]])]
        price = coins.price(numbers) if own.is_free[zone, j] else np.zeros(0)
        may_stay = own.is_one[zone, j] or rules.keep[products][j] or not len(price)
        if may_stay:
            price = np.sort(np.append(price[~np.isclose(price, today[j], rtol=SAME)], today[j]))
        found.append((j, price, may_stay & (price == today[j])))
    return found
