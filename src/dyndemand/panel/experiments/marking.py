"""What a test of regular prices changes in a panel."""

from dataclasses import replace

import numpy as np
from jaxtyping import Float, Int

from dyndemand.panel.calendar import days_of
from dyndemand.panel.deals import LONGEST_DEAL, is_deal
from dyndemand.panel.deals.path import is_same, lower_quantile, regular_path
from dyndemand.panel.deals.regular import RegularPrices
from dyndemand.panel.experiments.plans import PriceTest, tests_of
from dyndemand.panel.experiments.weekly import StoreWeekly, is_at
from dyndemand.panel.panel import Panel
from dyndemand.panel.parts import Role


def with_test_prices_stated(panel: Panel) -> Panel:
    """Left to the path of regular prices, a short cut would pass for a deal, and so would the
    return from a rise, while a long deal would pass for none. What the data state stays."""
    for test in sorted(tests_of(panel), key=lambda test: test.first):
        weekly, shelves = StoreWeekly.of(panel, test.category), panel.shelves
        before, during = _before(weekly, test), np.flatnonzero(test.during(weekly.weeks))
        planned = np.where(test.is_deal, np.nan, test.prices(before))
        back, every = np.where(np.isnan(planned), np.nan, before), np.arange(weekly.weeks.count)
        earlier = every[: test.week_before(weekly.weeks) + 1][-LONGEST_DEAL - 1 :]
        later = every[during[-1] + 1 :][: LONGEST_DEAL + 1]
        regular = np.zeros(shelves.start[-1]) if shelves.regular is None else shelves.regular.copy()
        mended = np.where(before == weekly.before(test), np.nan, back)
        spells = (earlier, mended, mended), (during, planned, before), (later, back, planned)
        for weeks, wanted, other in (each for each in spells if len(each[0])):
            stated, cell = _stated(weekly.price[weeks], wanted, other), weekly.cell[weeks]
            own = weekly.offered[weeks] & np.isfinite(stated) & (regular[cell] == 0)
            regular[cell[own]] = stated[own]
        on_deal = test.is_deal & test.planned & is_deal(weekly.price[during], before)
        own = on_deal & (regular[cell := weekly.cell[during]] == 0)
        regular[cell[own]] = np.broadcast_to(before, own.shape)[own]
        panel = replace(panel, shelves=replace(shelves, regular=regular))
    return panel


def _before(weekly: StoreWeekly, test: PriceTest) -> Float[np.ndarray, "stores products"]:
    """A rise can make the weeks before it look like a deal. So the path through those weeks alone
    is believed, where only that leads to the prices that the test had."""
    before, seen = weekly.before(test), weekly.price[: test.week_before(weekly.weeks) + 1]
    own = seen[:, test.planned]
    alone = before.copy()
    alone[test.planned] = regular_path(own, np.nan * own, np.nan * own[0])[-1]
    price = weekly.price[test.during(weekly.weeks)]
    fits = [is_at(price, test.prices(each), each).any(axis=0) for each in (before, alone)]
    return np.where(fits[1] & ~fits[0], alone, before)


def _stated(price: np.ndarray, wanted: np.ndarray, other: np.ndarray) -> np.ndarray:
    """The regular prices of some weeks, in the stores that moved from the `other` price to the
    `wanted` one. A store that shows no price is taken to have moved."""
    moved = is_at(price, wanted, other)
    level = lower_quantile(np.where(moved, price, np.nan))
    level = np.where(np.isnan(price).all(axis=0), wanted, level)
    is_own = moved | (is_same(price, other) & np.isfinite(level))
    return np.where(is_own, price, np.where(is_deal(price, level) | np.isnan(price), level, np.nan))


def tested_cuts(panel: Panel) -> Float[np.ndarray, "cells"]:
    """How far a test of regular prices has lowered the log of each cell's."""
    cuts = np.zeros(panel.shelves.start[-1])
    for test in tests_of(panel):
        if test.is_lasting:
            weekly = StoreWeekly.of(panel, test.category)
            own = test.during(weekly.weeks)[:, None, None] & test.planned & weekly.offered
            cuts[weekly.cell[own]] = np.nan_to_num(np.log(weekly.before(test) / weekly.regular))[
                own
            ]
    return cuts


def without_tested_choices(panel: Panel) -> Panel:
    """The training purchases that met a test's regular prices become history, or the test would
    count twice."""
    bought, met = panel.purchases, np.zeros(len(panel.purchases), bool)
    for test in tests_of(panel):
        if test.is_lasting:
            day, store = days_of(bought.time), panel.shelves.store[bought.shelf]
            during = (day >= test.first) & (day < test.last + 1)
            met |= (
                during
                & (bought.category == test.category)
                & np.isin(store, np.nonzero(test.planned)[0])
            )
    if not (met := met & panel.has_role(Role.TRAIN)).any():
        return panel
    note = f"Purchases that count through their price test, and not as choices: {met.sum():,}."
    panel = panel.with_roles(np.where(met, Role.HISTORY, bought.role))
    return replace(panel, notes=(*panel.notes, note))


def once_tests_end(
    panel: Panel,
    category: int,
    shelves: Int[np.ndarray, "shelves"],
    regular: Float[np.ndarray, "shelves products"],
) -> Float[np.ndarray, "shelves products"]:
    """At shelves within a test that has an end, the regular prices from before it."""
    for test in tests_of(panel):
        if test.category == category and np.isfinite(test.last):
            prices, store = RegularPrices.of(panel), panel.shelves.store[shelves]
            table, weeks = prices.table(category), prices.weeks
            week = np.clip(test.week_before(weeks), 0, weeks.count - 1)  # a backtest ends sooner
            before = table.price[week, table.place(store)]
            during = test.during(weeks)[weeks.at(weeks.last[shelves]), None]
            regular = np.where(during & test.planned[store] & ~test.is_deal, before, regular)
    return regular
