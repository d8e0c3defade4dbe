"""Stores in the consumers' place: from a fit of weekly sales to the step of a store."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import jax
import numpy as np
from jaxtyping import Float

from dyndemand.engines.layout import WIDTH
from dyndemand.engines.sales import Cohort, Course
from dyndemand.engines.sales.cohort import KINDS
from dyndemand.engines.stores.weeks import tills_of
from dyndemand.engines.threads import one_blas_thread
from dyndemand.models.stages.store_sales import StoreSales
from dyndemand.models.stores.effects import by_store, usual_prices
from dyndemand.panel.deals import DEPTH
from dyndemand.panel.ragged import single
from dyndemand.posterior.demand.at_draw import Draw, Stream
from dyndemand.posterior.demand.market import Market
from dyndemand.posterior.demand.new_products import LEVELS, NewProducts, WiderCohort
from dyndemand.posterior.demand.reach import ShelvesSeen
from dyndemand.spec.sales.baseline import deal_variance
from dyndemand.spec.sales.stores import (
    PACES,
    PRICE_POWER,
    Cells,
    Clock,
    Conduct,
    Offering,
    Usual,
    chain_depth,
    membership,
    shelf_values,
    store_step,
)
from dyndemand.spec.terms import Shelf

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

    def cohort(self, market: Market, draws: Sequence[Draw]) -> Cohort:
        if market.new is None:
            return StoreCohort(self, market, draws)
        cohort = WiderStoreCohort(self, market, draws, market.new)
        return WiderCohort(cohort, market.new, market.fitted.choice)

    def present(self, market: Market) -> Float[np.ndarray, "stores"]:
        return np.ones(len(market.consumer))

    def on_days(
        self, market: Market, draws: Sequence[Draw], days: np.ndarray
    ) -> Float[np.ndarray, "draws days"]:
        """Each day's share of its week."""
        weekday = market.fitted.past.weekday
        return np.tile(weekday[days % len(weekday)] / len(weekday), (len(draws), 1))

    def luck(
        self, market: Market, units: Float[np.ndarray, "weeks #stores products"]
    ) -> Float[np.ndarray, "weeks #stores products"]:
        """For weeks that are to sell these units, their variance over the square of their mean,
        beyond that of counting. Over the chain, the stores' own luck averages out."""
        stage, own, stores = self.stage, market.products, market.consumer[np.argsort(market.shelf)]
        drifts, usual = stage.drifts(market.category, own), np.exp(stage.level[own, stores]).T
        usual = usual * market.offer.available + 1e-30
        lift = np.log(units.sum(axis=1, keepdims=True) / usual.sum(axis=0) + 1e-30)
        shared = (drifts["product"].shock_sd ** 2 + drifts["category"].shock_sd ** 2).T
        shared = np.exp(shared + deal_variance(stage.deal_sd[own], lift))
        apart = np.exp(drifts["store"].shock_sd.max() ** 2) * (1 + 1 / stage.shape[own, stores].T)
        if units.shape[1] < len(stores):
            apart = 1 + ((usual / usual.sum(axis=0)) ** 2 * (apart - 1)).sum(axis=0)
        return shared * apart - 1


class StoreCohort:
    """Some stores under some draws. Its arrays have those lanes in front."""

    def __init__(self, stores: Stores, market: Market, draws: Sequence[Draw]) -> None:
        fitted, stage, own, who = market.fitted, stores.stage, market.products, market.consumer
        draws = draws[:1] if all(each is draws[0] for each in draws) else draws  # lanes of prices
        self._market, self._stage, self._draws = market, stage, draws
        slopes = [by_store(fitted.design, draw.choice, own, who) for draw in draws]
        self._coefficient = np.moveaxis(single(slopes), -1, 0)[..., None]
        conduct = np.array([draw.stages[stage.name][market.category] for draw in draws])
        self._conduct = Conduct(*conduct.T[..., None, None, None])
        self._member = membership(stage.nest[own], stage.weight[own], stage.nest[own].max() + 1)
        reaches = [stores.seen.reach(draw, fitted.seed) for draw in draws]
        self._reach = jax.tree.map(lambda *each: np.stack(each, axis=-1), *reaches)
        self._usual_price = usual_prices(fitted.design)[own]
        self._presence, self._average = stage.presence[own, who], stage.average[own, who]
        self._earlier_deals = stage.earlier_deals[:, own, who]
        self._usual = lru_cache(2)(self._usual_units)

    @one_blas_thread()
    def run(
        self, course: Course, shelf: np.ndarray, group: np.ndarray, weight: np.ndarray
    ) -> tuple[np.ndarray, Any]:
        market, stage = self._market, self._stage
        who, clock = market.consumer, Clock(course.week, course.share)
        cell = course.cell[:, shelf].T
        usual = self._usual(int(course.week.max()) + 1).take(course.week, axis=-1)
        at_average = Usual(usual, self._presence[..., None], self._member)
        stock = stage.stock[market.category, who, None]
        offering = self._offering(course, shelf, clock)
        units = store_step(at_average, offering, self._conduct, clock, stock)[0]
        units *= single(weight.T[:, None])
        paid = _at(course.offered.shelf.price, cell), _at(course.discount, cell)
        in_group = single(group == np.arange(group.max() + 1)[:, None])
        sums = [in_group @ each for each in (units, units * paid[0], units * paid[1], units)]
        assert len(sums) == len(KINDS)
        found, lanes = np.transpose(sums, (0, 4, 3, 2, 1)), course.offered.shelf.price.shape[1]
        return np.broadcast_to(found, np.broadcast_shapes(found.shape, lanes)), None

    def _offering(self, course: Course, places: np.ndarray, clock: Clock) -> Offering:
        fitted, shelf = self._market.fitted, self._as_it_acts(course)
        values = shelf_values(shelf, self._usual_price[course.product, None])
        cell, every, names = course.cell[:, places].T, course.cell.T, fitted.panel.shelves.names
        available = _at(shelf.available, cell)
        of_chain = chain_depth(_at(values[DEPTH], every), _at(shelf.available, every))
        raw = [*(_at(values[name], cell) for name in names), of_chain]
        average = np.moveaxis(self._average, -1, 0)[..., None]
        x = [each - mean for each, mean in zip(raw, average, strict=True)]
        depth = x[names.index(DEPTH)] * available
        starts = zip(PACES.values(), self._earlier_deals[..., None], strict=True)
        x += [clock.memory(depth, pace, start)[..., :-1] for pace, start in starts]
        utility = sum(slope * each for slope, each in zip(self._coefficient, x, strict=False))
        return Offering(utility * available, depth, available)

    def _as_it_acts(self, course: Course) -> Shelf:
        """Within the data's range, the draws' reaches make no difference."""
        choice, reach = self._market.fitted.choice, self._reach
        first = jax.tree.map(lambda each: each[course.product, :1], reach)
        shelf, offered = first.within(choice, course.offered).shelf, course.offered.shelf
        if all(np.allclose(shelf.values[name], each) for name, each in offered.values.items()):
            return offered
        reach = jax.tree.map(lambda each: each[course.product], reach)
        return reach.within(choice, course.offered).shelf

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
            noise = [
                d.noise(fitted.seed, stream, *shape, category=market.category) for d in self._draws
            ]
            moved = mean + drift.shock_sd[..., None] ** 2 / 2 + np.sqrt(variance) * noise
            level = level + (moved if shape[1] == 1 else moved[:, :, market.consumer])
        return np.exp(level, dtype=np.float32)


class WiderStoreCohort(StoreCohort):
    """With new products, which were on no average shelf. A level is the log of a factor on the
    usual units of the products that one resembles."""

    def __init__(
        self, stores: Stores, market: Market, draws: Sequence[Draw], new: NewProducts
    ) -> None:
        super().__init__(stores, market, draws)
        self._new, known = new, len(self._usual_price)
        slopes = np.moveaxis(self._coefficient, 2, -1)
        of_price = new.slopes(slopes[0], self._usual_price, PRICE_POWER)
        self._coefficient = np.moveaxis(np.array([of_price, *new.extended(slopes[1:])]), -1, 2)
        weight = new.extended(self._stage.weight[market.products], axis=0)
        self._member = membership(new.nest, weight, new.nest.max() + 1)
        lowest = new.lowest_prices(stores.seen.lowest_price, market.offer.regular.mean(axis=0))
        reach = jax.tree.map(lambda each: new.extended(each, axis=0), self._reach)
        self._reach = reach._replace(lowest_price=np.outer(lowest, np.ones(reach.room.shape[1])))
        self._usual_price = np.append(self._usual_price, new.usual.price)
        self._presence = np.pad(self._presence, [(0, len(new)), (0, 0)])
        self._average = new.extended(self._average, axis=0)
        self._average[known:, :, 0] = 0  # the price is measured from the usual one
        self._earlier_deals = new.extended(self._earlier_deals, axis=1)

    def _usual_units(self, weeks: int) -> Cells:
        units = self._new.extended(super()._usual_units(weeks), axis=1)
        level = single([draw.stages[LEVELS] for draw in self._draws])
        units[:, -len(self._new) :] *= np.exp(level)[..., None, None]
        return units


def _at(values: Float[np.ndarray, "cells lanes"], cell: np.ndarray) -> Cells:
    """With one lane if all are alike, as they are within the data's range."""
    values = values[:, :1] if (values == values[:, :1]).all() else values
    return single(values.T).take(cell, axis=1)
