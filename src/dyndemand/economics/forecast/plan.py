"""One category's shelves and costs on each day of a forecast, without and with the changes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Float, Int

from dyndemand.economics.forecast.horizon import Horizon
from dyndemand.economics.list_prices import some
from dyndemand.economics.schedule import Schedule, shelves_of
from dyndemand.errors import require
from dyndemand.panel.calendar import day_in_words
from dyndemand.panel.price_log import PriceLog
from dyndemand.panel.ragged import changes as differs
from dyndemand.posterior.demand import Market, Offer
from dyndemand.posterior.demand.sales import Timeline
from dyndemand.readers.changes import Change
from dyndemand.readers.plans import DatedCosts

# After its periods, a draw has sums over these. The other stores are those without a change while
# some have one. Without store choice, nothing differs there.
PARTS = ("promoted", "other_products", "other_stores", "later_weeks")


@dataclass(frozen=True, eq=False)
class Plan:
    """A span is a stretch of days within one period, over which no shelf and no cost changes."""

    schedule: Schedule
    timeline: Timeline
    period: Int[np.ndarray, "spans"]
    price: Float[np.ndarray, "paths spans shelves products"]
    cost: Float[np.ndarray, "spans products"]  # 0 without costs
    promoted: Bool[np.ndarray, "spans shelves products"]  # a change applies

    @classmethod
    def of(
        cls,
        market: Market,
        horizon: Horizon,
        changes: Sequence[Change],
        prices: PriceLog | None,
        costs: DatedCosts | None,
        bare: bool,
    ) -> "Plan":
        """`market` is at its regular prices. `bare` changes lack the usual support of a deal."""
        baseline = (
            {horizon.first: market.offer} if prices is None else _listed(market, prices, horizon)
        )
        schedule = Schedule.of(
            market, changes, baseline, lambda day: day_in_words(day, horizon.like)
        )
        days, period = horizon.days, horizon.period_of_day
        stage = np.searchsorted(schedule.start, days, side="right") - 1
        costed = 0 * days if costs is None else np.searchsorted(costs.day, days, side="right")
        begins = differs(period, stage, costed) & (period >= 0)
        offer = np.array([stage, len(schedule.start) + stage][: 1 + bool(changes)])
        offers = [*schedule.before, *schedule.offers]
        promoted = np.zeros((len(schedule.start), *market.offer.price.shape), dtype=bool)
        for change in schedule.changes:
            where = change.applies(schedule.start), shelves_of(market, change.store)
            promoted[(*np.ix_(*where), change.product - market.products.start)] = True
        cost = np.zeros((begins.sum(), promoted.shape[2]))
        if costs is not None:
            cost[:] = [costs.on(day, market.products) for day in days[begins]]
            sold = np.array([each.available.any(axis=0) for each in offers])[offer[:, begins]]
            _require_costs(market, np.isnan(cost) & sold.any(axis=0), days[begins], horizon)
        plain = {len(schedule.before) + int(n): int(n) for n in np.flatnonzero(schedule.changed)}
        return cls(
            schedule,
            Timeline(horizon.first, offers, offer, np.cumsum(begins) - 1, plain if bare else {}),
            period[begins],
            np.array([each.price for each in offers])[offer[:, begins]],
            np.nan_to_num(cost),
            promoted[stage[begins]],
        )

    @property
    def market(self) -> Market:
        return self.schedule.market


def _listed(market: Market, prices: PriceLog, horizon: Horizon) -> dict[int, Offer]:
    """The offer from each day on which the list changes it. What has no row stays regular."""
    own, names = market.products, market.fitted.panel.shelves.names
    rows = np.flatnonzero((prices.product >= own.start) & (prices.product < own.stop))
    rows = rows[np.lexsort((prices.store[rows], prices.moment[rows]))]
    day, offers = prices.moment[rows].clip(horizon.first), {horizon.first: market.offer}
    terms, (values, available) = [names.index(name) for name in prices.names], market.offer
    stores = market.fitted.panel.shelves.store[market.met]
    for start in np.unique(day[day < horizon.bounds[-1]]):
        now, values, available = rows[day == start], values.copy(), available.copy()
        row, shelf = np.nonzero((prices.store[now, None] == stores) | (prices.store[now, None] < 0))
        row, product = now[row], prices.product[now[row]] - own.start
        available[shelf, product] = on = prices.available[row]
        values[np.c_[terms], shelf[on], product[on]] = prices.values[:, row[on]]
        offers[int(start)] = Offer(values, available)
    return offers


def _require_costs(
    market: Market, missing: Bool[np.ndarray, "spans products"], days: np.ndarray, horizon: Horizon
) -> None:
    catalog = market.fitted.panel.catalog
    ids = catalog.products[market.products][missing.any(axis=0)]
    names = [f"{catalog.categories[market.category]}/{product}" for product in ids]
    require(
        not names,
        f"The costs have no row for {some(names)} on "
        f"{day_in_words(days[missing.any(axis=1).argmax()], horizon.like)}. A promotion takes "
        "sales from the whole category, so add a cost for each of its products, or give no costs.",
    )
