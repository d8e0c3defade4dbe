"""The deals that a category's calendar may choose from."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, product
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from dyndemand.decisions.calendar.custom import Custom
from dyndemand.economics.forecast.horizon import Horizon
from dyndemand.panel.lookup import is_tail
from dyndemand.posterior.demand import Market
from dyndemand.readers.changes import Change
from dyndemand.readers.product_rows import EVERY_STORE
from dyndemand.readers.rules.calendar import CalendarRules

_ROUNDING = 1e-6  # of a price, in the test of whether the data have seen it


class Option(NamedTuple):
    """A deal, but for its week."""

    line: int  # of the products that go on deal together: the place of the first in its category
    depth: float
    length: int  # in weeks
    supports: tuple[int, ...]  # places among the rules'


class Deal(NamedTuple):
    option: Option
    week: int  # from the calendar's start


def deal_row(
    row: int,
    product: int,
    cells: Mapping[str, float],
    days: tuple[float, float],
    funding: float,
    cost: float,
) -> list[Change]:
    """A row of a plan, with a deal in every store from the first of the days to the last."""
    return [
        Change(product, column, value, *days, "the calendar", EVERY_STORE, row, True, funding, cost)
        for column, value in cells.items()
    ]


@dataclass(frozen=True, eq=False)
class Menu:
    market: Market
    horizon: Horizon  # in weeks, with those of payback
    rules: CalendarRules
    custom: Custom
    seen: Float[np.ndarray, "2 products names"]  # the lowest and the highest values in the data

    @cached_property
    def line(self) -> Int[np.ndarray, "products"]:
        return self.rules.line[self.market.products] - self.market.products.start

    @cached_property
    def fixed(self) -> list[Change]:
        own = self.market.products
        return [change for change in self.rules.fixed if own.start <= change.product < own.stop]

    @cached_property
    def lengths(self) -> Sequence[int]:
        usual = {min(each, self.rules.weeks) for each in self.custom.lengths()}
        return self.rules.lengths or sorted(usual)

    def members(self, line: int) -> Int[np.ndarray, "some"]:
        """Places in the category. A pool of rare products has no price that could be cut."""
        return np.flatnonzero((self.line == line) & ~self._is_pool)

    def options(self, lines: Iterable[int]) -> list[Option]:
        """Unless the rules name depths, no line goes below all prices that the data have seen."""
        rules, kinds = self.rules, range(len(self.rules.supports))
        mixes = [mix for size in range(len(kinds) + 1) for mix in combinations(kinds, size)]
        depths = rules.depths or self.custom.depths()
        every: Iterable[Option] = map(Option._make, product(lines, depths, self.lengths, mixes))
        every = (each for each in every if each.depth or each.supports)
        return [each for each in every if rules.depths or self._was_seen(each)]

    def cost(self, option: Option) -> float:
        """Of its supports."""
        return option.length * sum(self.rules.supports[kind].cost for kind in option.supports)

    def changes(self, deals: Sequence[Deal], first_row: int = 0) -> list[Change]:
        """A row for each product of each deal. A line's first row bears the cost of its support."""
        week, start = self.market.fitted.past.days_in_week, float(self.horizon.bounds[0])
        found, row = [], first_row
        for option, number in deals:
            first, cost = start + week * number, self.cost(option)
            days = first, first + week * option.length - 1
            for own in self.members(option.line).tolist():
                place, cells = self.market.products.start + own, self._cells(option, own)
                found += deal_row(row, place, cells, days, self.rules.funding[place], cost)
                row, cost = row + 1, 0.0
        return found

    def _cells(self, option: Option, own: int) -> dict[str, float]:
        """Unless the rules give its value, a support is as the product has usually had it."""
        cells = {"price_factor": round(1 - option.depth, 6)}
        for support in (self.rules.supports[kind] for kind in option.supports):
            had = {} if support.is_given else self.custom.support.get(own, {})
            cells |= {
                name: value and had.get(name, value) for name, value in support.values.items()
            }
        return cells

    @cached_property
    def _is_pool(self) -> np.ndarray:
        return is_tail(self.market.fitted.panel.catalog)[self.market.products]

    def _was_seen(self, option: Option) -> bool:
        own, offer = self.members(option.line), self.market.offer
        cheapest = np.where(offer.available, offer.regular, np.inf).min(axis=0)[own]
        return bool((cheapest * (1 - option.depth) >= (1 - _ROUNDING) * self.seen[0, own, 0]).all())
