"""`Results` for a fit of weekly sales, in which every response is one of units."""

import sys
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from jaxtyping import Float

from dyndemand.economics.capacity import require_room_for_sales, table_bytes
from dyndemand.economics.elasticities import KINDS, Draws
from dyndemand.economics.results.cards import Results
from dyndemand.economics.scope import categories_of, draws_of
from dyndemand.engines.sales.cohort import UNITS
from dyndemand.inference.stores.probes import POOLED
from dyndemand.posterior.checks import Checks
from dyndemand.posterior.demand import Draw, Market, draws_for, markets
from dyndemand.posterior.demand.lasting import FIRST_WEEK, STEP, Window
from dyndemand.posterior.demand.responses import Responses
from dyndemand.posterior.demand.sales import Sales
from dyndemand.posterior.verdict import verdict

_MOST_STORES = 50  # beyond which a sample stands for them

# A category's, and each product's elasticity as a mean over the stores that list it.
_Found = tuple[Responses, Float[np.ndarray, "draws products"]]


@dataclass(frozen=True, eq=False)
class StoreResults(Results):
    """Short-run responses are those of the first week after the data, at regular prices."""

    @property
    def elasticities(self) -> tuple[Draws, None]:
        catalog = self.fitted.panel.catalog
        drawn = np.full((self.fitted.draws, len(catalog.products), len(KINDS)), np.nan)
        for each, average in self._first_week.values():
            market = np.einsum("djj->dj", each.elasticity())
            own = catalog.start[each.category] + np.flatnonzero(each.sold)
            drawn[:, own] = np.stack([average[:, each.sold], market], axis=-1)
        return drawn, None

    def responses(self, category: object = None, draws: int | None = None) -> list[Responses]:
        places, count = categories_of(self.fitted, category), draws_of(self.fitted, draws)
        found = self._first_week if count == self.fitted.draws else self._of(places, count)
        return [found[place][0] for place in places if place in found]

    @cached_property
    def checks(self) -> Checks:
        stage, catalog = self.fitted.store_sales, self.fitted.panel.catalog
        assert stage
        assert stage.probes is not None
        families = stage.probes.groupby(stage.probes["category"] != POOLED)
        return Checks.judged([each for _, each in families], catalog, stage.own_gap)

    @cached_property
    def data_alone(self) -> Float[np.ndarray, "2 products"]:
        gap, error = self.checks.elasticity
        return np.array(
            [self.elasticities[0][..., KINDS.index("market")].mean(axis=0) + gap, error]
        )

    def warnings(self, categories: Sequence[int] | None = None) -> list[str]:
        checks = replace(self.checks, elasticity=self.data_alone)
        return verdict(self.fitted, None, checks, categories)

    @cached_property
    def _first_week(self) -> dict[int, _Found]:
        return self._of(categories_of(self.fitted, None), self.fitted.draws)

    def _of(self, places: Sequence[int], count: int) -> dict[int, _Found]:
        found = [each.at_regular_prices() for each in markets(self.fitted, places, quiet=True)]
        widest = max(found, key=lambda market: market.shock.size)
        each = table_bytes([(market.shock.shape[1] + 1) ** 2 for market in found], 2, 4)
        require_room_for_sales([widest], count, each, "name one category", most=_MOST_STORES)
        draws = draws_for(self.fitted, count)
        return {market.category: _in_the_first_week(market, draws) for market in found}


def _in_the_first_week(market: Market, draws: list[Draw]) -> _Found:
    sales, size = Sales(market, draws, _MOST_STORES, sys.maxsize), market.shock.shape[1]
    week = Window.of(market, sales.clientele, draws, FIRST_WEEK)

    def by_store(factor: np.ndarray) -> Float[np.ndarray, "draws stores products"]:
        return sales.weekly(week.repriced(factor[:, None]), by_shelf=True)[:, UNITS, 0]

    before = by_store(np.ones(size))
    demand, slope, average = before.sum(axis=1), [], []
    for j, factor in enumerate(np.exp(STEP * np.eye(size))):
        after, listed = by_store(factor), before[0, :, j] > 0
        slope.append(demand * np.log((after.sum(axis=1) + 1e-30) / (demand + 1e-30)) / STEP)
        own = np.log(after[:, listed, j] / before[:, listed, j]) / STEP
        average.append(own.sum(axis=1) / max(listed.sum(), 1))
    slopes = np.stack(slope, axis=-1)
    outside = slopes.sum(axis=1, keepdims=True) * np.eye(size)
    return Responses(market.category, demand, slopes, outside), np.stack(average, axis=-1)
