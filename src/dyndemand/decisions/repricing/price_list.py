"""One category's regular prices by zone, and what other prices would sell."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from dyndemand.economics.forecast.plan import Plan
from dyndemand.economics.forecast.planning import Planning
from dyndemand.economics.forecast.screening import Screen
from dyndemand.engines.sales.cohort import UNITS
from dyndemand.panel.lookup import is_tail
from dyndemand.posterior.demand import Draw, Market, Offer

SAME = 1e-5  # prices that differ by less than this share are one
_STEP = 0.04  # in the log of a price, to either side of which a curve is measured

ByZone = Float[np.ndarray, "zones products"]


class Curves(NamedTuple):
    """A zone's totals, and the parabolas in the log of each price that they follow."""

    total: Float[np.ndarray, "measures zones"]
    slope: Float[np.ndarray, "measures zones products"]
    bend: Float[np.ndarray, "measures zones products"]


class PriceList:
    """Prices by zone are NaN where every store keeps its own."""

    def __init__(self, planning: Planning, market: Market, names: np.ndarray | None) -> None:
        """`names` has the zone of each of the panel's stores."""
        self.planning, self.market = planning, market
        self._plan = plan = planning.plan(market, [])
        offers = [plan.timeline.offers[n] for n in plan.timeline.offer[plan.begins]]
        self.offered: Bool[np.ndarray, "shelves products"] = np.any(
            [o.available for o in offers], 0
        )
        self.by_store = offers[0].regular.astype(float).round(6)
        self.cost = plan.cost.max(axis=0)
        self.stores = market.fitted.panel.shelves.store[market.met]
        if names is None:
            self.zone = _by_prices(self.by_store, self.offered)
            self.names = np.arange(1, self.zone.max() + 1 + 1)
        else:
            self.zone, self.names = pd.factorize(names[self.stores], sort=True)
        self._in_zone = (self.zone == np.arange(len(self.names))[:, None]).astype(float)
        units = planning.outlook(market).sold(plan, True)[0, :, UNITS].mean(axis=0).sum(axis=0)
        self.units: ByZone = self._in_zone @ units * planning.scale[market.category]
        self._correction: ByZone = np.ones(self.units.shape)
        weight = units + 1e-12 * self.offered + 1e-30
        self.today: ByZone = self._in_zone @ (weight * self.by_store) / (self._in_zone @ weight)
        self.listed = self._in_zone @ self.offered > 0
        differs = self.offered & ~np.isclose(self.by_store, self.today[self.zone], rtol=SAME)
        self.is_one = self._in_zone @ differs == 0  # whether the zone's stores agree today
        is_pool = is_tail(market.fitted.panel.catalog)[market.products]
        self.is_free = self.listed & (self.units > 0) & (self.today > 0) & ~is_pool

    def in_stores(self, price: ByZone) -> Float[np.ndarray, "shelves products"]:
        return np.where(np.isnan(price[self.zone]), self.by_store, price[self.zone])

    def screen(self, draws: Sequence[Draw]) -> Screen:
        """Its units are scaled to the forecast's, which weigh the mean price. Otherwise a product
        that its few draws overrate would seem worth a rise."""
        by_shelf = len(self.names) > 1
        screen = Screen(self.planning, self.market, self.planning.horizon, draws, by_shelf)
        own = self._by_zone(next(screen.sold([self._plan])))[UNITS]
        self._correction = np.divide(self.units, own, out=np.ones(own.shape), where=own > 0)
        return screen

    def curves(self, screen: Screen, price: ByZone, pulse: Callable[[], None]) -> Curves:
        """A product moves in all zones at once, since a zone's sales follow its own prices."""
        now, moved = self.in_stores(price), np.flatnonzero(self.is_free.any(axis=0))
        steps = np.exp(_STEP * np.eye(now.shape[1])[moved])
        totals = self.totals(screen, [now, *(now * steps[:, None]), *(now / steps[:, None])], pulse)
        up, down = np.zeros((2, *totals.shape[1:], now.shape[1]))
        up[..., moved], down[..., moved] = np.split(
            np.moveaxis(totals[1:] - totals[0], 0, -1), 2, -1
        )
        return Curves(totals[0], (up - down) / (2 * _STEP), (up + down) / (2 * _STEP**2))

    def totals(
        self, screen: Screen, lists: Iterable[np.ndarray], pulse: Callable[[], None]
    ) -> Float[np.ndarray, "lists measures zones"]:
        """For prices by store."""
        found = []
        for sold in screen.sold(map(self._repriced, lists)):
            found.append((self._by_zone(sold) * self._correction).sum(axis=2))
            pulse()
        return np.array(found)

    def _by_zone(self, sold: np.ndarray) -> Float[np.ndarray, "measures zones products"]:
        return self._in_zone @ sold.sum(axis=1) if len(self.names) > 1 else sold.sum(axis=1)

    def _repriced(self, price: np.ndarray) -> Plan:
        """As a plan with a row for each price would be, which would take far longer to lay out."""
        timeline = self._plan.timeline
        offers = [Offer(o.on_deal(price).values, o.available, price) for o in timeline.offers]
        holds = np.arange(len(timeline.offer)) >= self._plan.begins[0]
        offer = timeline.unchanged + holds * len(offers)
        changed = timeline._replace(offers=[*timeline.offers, *offers], offer=offer)
        return replace(self._plan, timeline=changed)


def _by_prices(price: np.ndarray, offered: np.ndarray) -> Int[np.ndarray, "shelves"]:
    """Stores are of one zone if they agree in every price that both have. The cheapest is first."""
    lists: list[np.ndarray] = []
    zone = np.zeros(len(price), int)
    for store in np.argsort(price.sum(axis=1), kind="stable"):
        own = np.where(offered[store], price[store], np.nan)
        agrees = [not (np.abs(each - own) > SAME * own).any() for each in lists]
        zone[store] = agrees.index(True) if any(agrees) else len(lists)
        if any(agrees):
            lists[zone[store]] = np.fmax(lists[zone[store]], own)
        else:
            lists.append(own)
    return zone
