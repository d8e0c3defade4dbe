"""Stores in the consumers' place: from a fit of weekly sales to the step of a store."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import jax
import numpy as np
from jaxtyping import Float

from dyndemand.engines.layout import WIDTH
from dyndemand.engines.sales import Course
from dyndemand.engines.sales.cohort import KINDS
from dyndemand.engines.stores.weeks import tills_of
from dyndemand.models.stages.store_sales import StoreSales
from dyndemand.models.stores.effects import by_store, usual_prices
from dyndemand.panel.deals import DEPTH
from dyndemand.posterior.demand.at_draw import Draw, Stream
from dyndemand.posterior.demand.market import Market
from dyndemand.posterior.demand.reach import ShelvesSeen
from dyndemand.spec.sales.stores import (
    PACES,
    Cells,
    Clock,
    Conduct,
    Offering,
    Usual,
    membership,
    shelf_values,
    store_step,
)

_FEW_SERIES = 600


@dataclass(frozen=True, eq=False)
class Stores:
    """The counterpart of a `Clientele`."""

    stage: StoreSales
    seen: ShelvesSeen
    weight: Float[np.ndarray, "stores"]  # of the panel: their usual units

    @classmethod
    def of(cls, market: Market, stage: StoreSales) -> "Stores":
        units = np.exp(stage.level[market.products]) * stage.presence[market.products]
        return cls(stage, ShelvesSeen.of(market), units.sum(axis=0))

    def lanes(self, market: Market) -> int:
        """A small market takes many draws at once, or Python would take most of the time."""
        return WIDTH * max(1, _FEW_SERIES // market.shock.size)

    def cohort(self, market: Market, draws: Sequence[Draw]) -> "StoreCohort":
        return StoreCohort(self, market, draws)

    def present(self, market: Market) -> Float[np.ndarray, "stores"]:
        return np.ones(len(market.consumer))

    def on_days(
        self, market: Market, draws: Sequence[Draw], days: np.ndarray
    ) -> Float[np.ndarray, "draws days"]:
        """Each day's share of its week."""
        weekday = market.fitted.past.weekday
        return np.tile(weekday[days % len(weekday)] / len(weekday), (len(draws), 1))

    def luck(self, market: Market, by_store: bool) -> Float[np.ndarray, "stores products"]:
        """The variance of a week's units over the square of their mean, beyond that of counting.
        For the chain, the stores' own luck averages out."""
        stage, own, stores = self.stage, market.products, market.consumer[np.argsort(market.shelf)]
        drifts = stage.drifts(market.category, own)
        shared = np.exp(drifts["product"].shock_sd ** 2 + drifts["category"].shock_sd ** 2)
        apart = np.exp(drifts["store"].shock_sd[:, stores] ** 2) * (1 + 1 / stage.shape[own, stores])
        if by_store:
            return (shared * apart - 1).T
        size = np.exp(stage.level[own, stores]) * market.offer.available.T + 1e-30
        size /= size.sum(axis=1, keepdims=True)
        return (shared * (1 + (size**2 * (apart - 1)).sum(axis=1, keepdims=True)) - 1).T


class StoreCohort:
    """Some stores under some draws. Its arrays have those lanes in front."""

    def __init__(self, stores: Stores, market: Market, draws: Sequence[Draw]) -> None:
        fitted, stage, own, who = market.fitted, stores.stage, market.products, market.consumer
        draws = draws[:1] if all(each is draws[0] for each in draws) else draws  # lanes of prices
        self._market, self._stage, self._draws = market, stage, draws
        slopes = [by_store(fitted.design, draw.choice, own, who) for draw in draws]
        self._coefficient = np.float32(np.moveaxis(slopes, -1, 0))[..., None]
        conduct = np.array([draw.stages[stage.name][market.category] for draw in draws])
        self._conduct = Conduct(*conduct.T[..., None, None, None])
        self._member = membership(stage.nest[own], stage.weight[own], stage.nest[own].max() + 1)
        reaches = [stores.seen.reach(draw, fitted.seed) for draw in draws]
        self._reach = jax.tree.map(lambda *each: np.stack(each, axis=-1), *reaches)
        self._usual = lru_cache(2)(self._usual_units)

    def run(
        self, course: Course, shelf: np.ndarray, group: np.ndarray, weight: np.ndarray
    ) -> tuple[np.ndarray, Any]:
        market, stage = self._market, self._stage
        own, who, clock = market.products, market.consumer, Clock(course.week, course.share)
        cell = course.cell[:, shelf].T

        def on_shelves(by_cell: np.ndarray) -> Cells:
            return np.float32(by_cell.T).take(cell, axis=1)

        usual = self._usual(int(course.week.max()) + 1).take(course.week, axis=-1)
        at_average = Usual(usual, stage.presence[own, who, None], self._member)
        stock = stage.stock[market.category, who, None]
        offering = self._offering(course, on_shelves, clock)
        units = store_step(at_average, offering, self._conduct, clock, stock)[0]
        units *= np.float32(weight.T[:, None])
        paid = on_shelves(course.offered.shelf.price), on_shelves(course.discount)
        in_group = np.float32(group == np.arange(group.max() + 1)[:, None])
        sums = [in_group @ each for each in (units, units * paid[0], units * paid[1], units)]
        assert len(sums) == len(KINDS)
        return np.transpose(sums, (0, 4, 3, 2, 1)), None

    def _offering(self, course: Course, on_shelves: Any, clock: Clock) -> Offering:
        market, stage = self._market, self._stage
        own, who, fitted = market.products, market.consumer, market.fitted
        reach = jax.tree.map(lambda each: each[course.product], self._reach)
        shelf = reach.within(fitted.choice, course.offered).shelf
        values = shelf_values(shelf, usual_prices(fitted.design)[own][course.product, None])
        available, names = on_shelves(shelf.available), fitted.panel.shelves.names
        average = np.moveaxis(stage.average[own, who], -1, 0)[..., None]
        x = [on_shelves(_lanes(values[n])) - mean for n, mean in zip(names, average, strict=True)]
        depth = x[names.index(DEPTH)] * available
        starts = zip(PACES.values(), stage.earlier_deals[:, own, who, None], strict=True)
        x += [clock.memory(depth, pace, start)[..., :-1] for pace, start in starts]
        utility = sum(slope * each for slope, each in zip(self._coefficient, x, strict=False))
        return Offering(utility * available, depth, available)

    def _usual_units(self, weeks: int) -> Cells:
        """A draw's drift keeps to one side of its mean. The shocks to come count by their mean."""
        market, stage, fitted = self._market, self._stage, self._market.fitted
        own, ahead = market.products, np.arange(weeks)
        model: Any = fitted.model
        terms = model.calendar(fitted.panel, tills_of(fitted.panel).weeks + ahead)
        level = stage.level[own, market.consumer, None] + stage.of_calendar(own, terms)
        streams = Stream.PRODUCTS, Stream.CATEGORY, Stream.TRIPS, Stream.SIZES
        for stream, drift in zip(streams, stage.drifts(market.category, own).values(), strict=True):
            (mean, variance), shape = drift.ahead(ahead + 1), (*drift.now.shape, 1)
            noise = [d.noise(fitted.seed, stream, *shape, category=market.category) for d in self._draws]
            moved = mean + drift.shock_sd[..., None] ** 2 / 2 + np.sqrt(variance) * noise
            level = level + (moved if shape[1] == 1 else moved[:, :, market.consumer])
        return np.exp(level, dtype=np.float32)


def _lanes(values: Float[np.ndarray, "cells lanes"]) -> Float[np.ndarray, "cells #lanes"]:
    """One, if all are alike, as they are within the data's range."""
    return values[:, :1] if (values == values[:, :1]).all() else values
