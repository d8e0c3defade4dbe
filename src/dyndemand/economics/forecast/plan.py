"""One category's shelves and costs on each day of a forecast, without and with the changes."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NoReturn

import numpy as np
from jaxtyping import Bool, Float, Int

from dyndemand.economics.forecast.horizon import Horizon
from dyndemand.economics.list_prices import some
from dyndemand.economics.schedule import Schedule, shelves_of
from dyndemand.engines.sales import Course
from dyndemand.errors import InputError
from dyndemand.panel.calendar import day_in_words
from dyndemand.panel.deals import LONGEST_DEAL, is_deal
from dyndemand.panel.ragged import changes as differs
from dyndemand.panel.ragged import repeats
from dyndemand.posterior.demand import Market, Offer
from dyndemand.posterior.demand.sales import Timeline, course_of
from dyndemand.readers.changes import Change
from dyndemand.readers.costs import DatedCosts
from dyndemand.readers.plans import PriceList

# After its periods, a draw has sums over these. The other stores are those without a change while
# some have one. Without store choice, nothing differs there.
PARTS = ("promoted", "other_products", "other_stores", "later_weeks")


@dataclass(frozen=True, eq=False)
class Plan:
    """A span is some days within one period and one week, in which no shelf and no cost changes."""

    schedule: Schedule
    timeline: Timeline
    begins: Int[np.ndarray, "spans"]  # places among the horizon's days
    period: Int[np.ndarray, "spans"]
    cost: Float[np.ndarray, "spans products"]  # 0 without costs

    @classmethod
    def of(
        cls,
        market: Market,
        horizon: Horizon,
        changes: Sequence[Change],
        listed: Mapping[int, Offer],
        costs: DatedCosts | None,
        unsupported: bool,
    ) -> "Plan":
        """`listed` has the offers without the changes."""
        schedule = Schedule.of(market, changes, listed, lambda day: day_in_words(day, horizon.like))
        days, period = horizon.days, horizon.period_of_day
        stage = np.searchsorted(schedule.start, days, side="right") - 1
        unchanged = np.searchsorted(list(listed), days, side="right") - 1
        offer = np.where(schedule.changed[stage], len(listed) + stage, unchanged)
        offers = [*listed.values(), *schedule.offers]
        costed = 0 * days if costs is None else np.searchsorted(costs.day, days, side="right")
        week = (days - horizon.first) // market.fitted.past.days_in_week
        begins = np.flatnonzero(differs(period, stage, costed, week) & (period >= 0))
        cost = np.zeros((len(begins), market.shock.shape[1]))
        if costs is not None:
            cost[:] = [costs.on(day, market.products) for day in days[begins]]
            sold = np.array([each.available.any(axis=0) for each in offers])
            missing = np.isnan(cost) & (sold[offer[begins]] | sold[unchanged[begins]])
            if missing.any():
                _refuse_costs(market, missing, days[begins], horizon)
        timeline = Timeline(horizon.first, offers, offer, unchanged, unsupported)
        return cls(schedule, timeline, begins, period[begins], np.nan_to_num(cost))

    @property
    def market(self) -> Market:
        return self.schedule.market

    def cells(self, change: Change) -> Bool[np.ndarray, "spans shelves products"]:
        """Where it applies."""
        market, during = self.market, change.applies(self.timeline.first + self.begins)
        own = np.arange(market.products.start, market.products.stop) == change.product
        return during[:, None, None] & shelves_of(market, change.store)[:, None] & own

    @cached_property
    def promoted(self) -> Bool[np.ndarray, "spans shelves products"]:
        return self._largest(lambda change: 1.0) > 0

    def fixed_cost(self, by_shelf: bool) -> Float[np.ndarray, "spans #shelves products"]:
        """A row's is due when it begins, and is shared equally among its stores."""
        due = np.zeros((len(self.begins), *self.market.shock.shape))
        for change in {c.row: c for c in self.schedule.changes if c.fixed_cost}.values():
            span = (cells := self.cells(change)).any(axis=(1, 2)).argmax()
            due[span] += change.fixed_cost * cells[span] / max(cells[span].sum(), 1)
        return due if by_shelf else due.sum(axis=1, keepdims=True)

    def measures(
        self, sold: Float[np.ndarray, "paths draws kinds spans groups products"], shelf: np.ndarray
    ) -> list[np.ndarray]:
        """Units, revenue, margin, the retailer's part of the discounts, and trips with a purchase.

        `shelf` is that of each group.
        """
        units, revenue, discounts, purchases = np.moveaxis(sold, 2, 0)
        funded = discounts * self._largest(lambda change: change.funding)[:, shelf]
        margin = revenue - units * self.cost[:, None] + funded
        return [units, revenue, margin, discounts - funded, purchases]

    def usual_course(self) -> Course | None:
        """With the same stretches and no changes, if consumers choose among stores."""
        if self.market.share is None:
            return None
        return course_of(self.market, self.timeline.usual())[0]

    def _largest(self, of: Callable[[Change], float]) -> np.ndarray:
        found = np.zeros((len(self.begins), *self.market.shock.shape))
        days, market = self.timeline.first + self.begins, self.market
        for change in filter(of, self.schedule.changes):
            own = found[:, :, change.product - market.products.start]
            where = np.ix_(change.applies(days), shelves_of(market, change.store))
            own[where] = np.maximum(own[where], of(change))
        return found


def listed_offers(market: Market, listed: PriceList | None, horizon: Horizon) -> dict[int, Offer]:
    """The offer from each day on which the list changes it. What has no row stays regular."""
    offers = {horizon.first: market.offer}
    if listed is None:
        return offers
    prices, own, names = listed.log, market.products, market.fitted.panel.shelves.names
    rows = np.flatnonzero((prices.product >= own.start) & (prices.product < own.stop))
    rows = rows[np.lexsort((prices.store[rows], prices.moment[rows]))]
    begins, over = (
        prices.moment[rows].clip(horizon.first),
        (listed.last[rows] + 1).clip(horizon.first),
    )
    terms = [names.index(name) for name in prices.names]
    stores = market.fitted.panel.shelves.store[market.met]
    for start in np.union1d(begins, over[np.isfinite(over)]):
        values, available = market.offer.values.copy(), market.offer.available.copy()
        latest_first = rows[(begins <= start) & (start < over)][::-1]
        superseded = repeats(prices.product[latest_first], prices.store[latest_first])
        now = latest_first[~superseded][::-1]
        row, shelf = np.nonzero((prices.store[now, None] == stores) | (prices.store[now, None] < 0))
        row, product = now[row], prices.product[now[row]] - own.start
        available[shelf, product] = on = prices.available[row]
        values[np.c_[terms], shelf[on], product[on]] = prices.values[:, row[on]]
        offers[int(start)] = market.offer._replace(values=values, available=available)
    return _with_regular_prices(offers, market.fitted.past.days_in_week)


def _with_regular_prices(offers: dict[int, Offer], week: int) -> dict[int, Offer]:
    """A listed price is the regular one unless it is a deal that the list soon ends. Where a list
    has several dates, its last prices are known to hold for a week."""
    days, price = np.array(list(offers)), np.array([each.price for each in offers.values()])
    held_until = np.full(price.shape, np.inf if len(days) == 1 else days[-1] + week)
    for n in reversed(range(len(days) - 1)):
        held_until[n] = np.where(np.isclose(price[n], price[n + 1]), held_until[n + 1], days[n + 1])
    regular, found = offers[days[0]].regular, {}
    for (day, offer), until in zip(offers.items(), held_until, strict=True):
        on_deal = is_deal(offer.price, regular) & (until - day <= LONGEST_DEAL * week)
        is_blip = (offer.price > regular) & (until - day <= week)
        regular = np.where(on_deal | is_blip, regular, offer.price)
        found[day] = offer._replace(regular=regular)
    return found


def _refuse_costs(
    market: Market, missing: Bool[np.ndarray, "spans products"], days: np.ndarray, horizon: Horizon
) -> NoReturn:
    catalog = market.fitted.panel.catalog
    ids = catalog.products[market.products][missing.any(axis=0)]
    names = [f"{catalog.categories[market.category]}/{product}" for product in ids]
    raise InputError(
        f"The costs have no row for {some(names)} on "
        f"{day_in_words(days[missing.any(axis=1).argmax()], horizon.like)}. A promotion takes "
        "sales from the whole category, so add a cost for each of its products, or give no costs."
    )
