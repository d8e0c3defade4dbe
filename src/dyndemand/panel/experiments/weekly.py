"""One category's sales and prices by week, store and product, from cards and from tills alike."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Float, Int

from dyndemand.panel.calendar import days_of
from dyndemand.panel.deals import is_deal
from dyndemand.panel.deals.regular import Grid, RegularPrices
from dyndemand.panel.deals.weeks import Weeks
from dyndemand.panel.experiments.plans import PriceTest, tests_of
from dyndemand.panel.panel import Panel

Marked = Bool[np.ndarray, "weeks stores products"]

_SAME = 0.01  # in the log of a price
_MANY = 0.25  # of the stores
_ROUNDED = 0.35  # of a planned change, by which a price may miss it to end in 9


@dataclass(frozen=True, eq=False)
class StoreWeekly:
    weeks: Weeks
    units: Grid
    cell: Int[np.ndarray, "weeks stores products"]  # of the panel's shelves
    offered: Marked
    price: Grid  # NaN unless it was seen
    regular: Grid
    tested: Marked  # some test's plan covers it

    @classmethod
    def of(cls, panel: Panel, category: int) -> "StoreWeekly":
        """The panel must have stores."""
        prices, shelves = RegularPrices.of(panel), panel.shelves
        table, weeks = prices.table(category), prices.weeks
        place = table.place(np.arange(len(() if panel.stores is None else panel.stores)))
        shelf = np.pad(table.weekly, [(0, 0), (0, 1)], constant_values=-1)[:, place]
        if panel.tills is None:  # a week in which no card holder bought counts too
            shelf = np.maximum.accumulate(shelf)
        is_open = (shelf >= 0)[..., None]
        cell = prices.cells(category, shelves, shelf.clip(0)) * is_open
        seen = offered = shelves.available[cell] & is_open
        if shelves.imputed is not None:
            seen = offered & ~shelves.imputed[cell]
        price = np.where(seen & (shelves.values[0, cell] > 0), shelves.values[0, cell], np.nan)
        bought = panel.purchases.take(panel.purchases.by_category.rows(category))
        where = weeks.at(days_of(bought.time)), shelves.store[bought.shelf], bought.choice
        units, tested = np.zeros(cell.shape), np.zeros(cell.shape, bool)
        np.add.at(units, where, 1 if bought.units is None else bought.units)
        for test in tests_of(panel):
            if test.category == category:
                tested[test.during(weeks)] |= test.planned
        return cls(weeks, units, cell, offered, price, table.price[:, place], tested)

    @property
    def on_deal(self) -> Marked:
        return is_deal(self.price, self.regular)

    def without_deals(self, stores: Bool[np.ndarray, "stores"]) -> Marked:
        """These stores' offers at the regular price. A week in which many have the product on deal
        counts in none, so that all are compared in the same weeks."""
        offered = self.offered & stores[:, None]
        deals, offers = (m.sum(axis=1, keepdims=True) for m in (offered & self.on_deal, offered))
        return offered & ~self.on_deal & (deals <= _MANY * offers)

    def before(self, test: PriceTest) -> Float[np.ndarray, "stores products"]:
        """The regular prices."""
        return self.regular[max(test.week_before(self.weeks), 0)]


def is_at(price: np.ndarray, planned: np.ndarray, before: np.ndarray) -> np.ndarray:
    """Whether a price is the planned one, but for rounding."""
    leeway = np.maximum(_SAME, _ROUNDED * np.abs(np.log(planned / before)))
    return np.abs(np.log(price / planned)) <= leeway
