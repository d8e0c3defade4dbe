"""Days without data are not days without shoppers, in small worlds whose trips are known."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

import dyndemand as dd
from dyndemand.inference.quantity.exposure import Kind, Visits
from dyndemand.inference.quantity.traffic import estimate_traffic, traffic_of

WEEKDAY = np.array([0.8, 0.7, 0.8, 1.0, 1.4, 1.7, 0.6])  # day 0 is a Monday
DAYS, AHEAD = 280, 63


def whole(day, store):
    return 1


class World(NamedTuple):
    """`seen` gives the share of the trips that reach the data, by day and store."""

    seen: object = whole
    stores: int = 1
    named: bool = True  # whether the data name the stores
    consumers: int = 800
    days: int = DAYS
    rate: float = 0.15
    shape: float = 2.0  # of the rates' gamma distribution
    step: int = 1  # the days that share one time
    dated: bool = True

    def drawn(self, seed):
        """The visits, and each consumer's expected trips on the days that follow."""
        rng, day = np.random.default_rng(seed), np.arange(self.days + AHEAD)
        store = np.arange(self.consumers) % self.stores
        rate = rng.gamma(self.shape, self.rate / self.shape, self.consumers)
        mean = rate[:, None] * WEEKDAY[day % 7] * self.seen(day, store[:, None])
        trips = rng.poisson(mean[:, : self.days])
        who, when = (each.repeat(trips[trips > 0]) for each in np.nonzero(trips))
        when = when // self.step * (self.step if self.dated else 1)
        columns = who, when - when.min(), store[who] * self.named
        return Visits(*columns, self.consumers, when.min(), self.dated), mean[:, self.days :]

    def forecast(self, traffic):
        """All trips in the days ahead, by day or by whatever the times count."""
        day = traffic.first + np.arange(AHEAD if self.dated else AHEAD // self.step)
        return traffic.rate @ traffic.present * traffic.rhythm.on(day) * traffic.crowd(day)


def without(begin, end=np.inf, stores=np.inf, share=1.0):
    """The first so many stores lack this share of their trips from `begin` until `end`."""
    return lambda day, store: 1 - share * ((day >= begin) & (day < end) & (store < stores))


def both(first, second):
    return lambda day, store: first(day, store) * second(day, store)


def sundays(begin, end=np.inf):
    return lambda day, store: 1 - (day % 7 == 6) * (day >= begin) * (day < end)


WEEKLY, NUMBERED = {"step": 7}, {"step": 7, "dated": False}
UNNAMED = {"stores": 4, "named": False}
RARE = {"consumers": 20000, "days": 120, "rate": 1 / 70, "shape": 0.5}
STEADY = {
    "daily": World(),
    "stores": World(stores=20),
    "weekly": World(**WEEKLY),
    "numbered weeks": World(**NUMBERED),
    "every four weeks": World(step=28),
    "never on Sundays": World(sundays(0)),
    "numbered days, never on Sundays": World(sundays(0), dated=False),
    "rare visitors": World(**RARE),
    "very rare visitors": World(**RARE | {"rate": 1 / 200}),
    "five weeks": World(days=35),
}
# Each world has its findings' kinds, and the days on which they begin.
FAULTY = {
    "gap": (World(without(90, 181)), [(Kind.CLOSURE, 90)]),
    "gap at the start": (World(without(2, 100)), [(Kind.CLOSURE, 2)]),
    "gap before the end": (World(without(220, 277)), [(Kind.CLOSURE, 220)]),
    "two gaps": (
        World(both(without(50, 80), without(230, 260))),
        [(Kind.CLOSURE, 50), (Kind.CLOSURE, 230)],
    ),
    "holidays a week apart": (
        World(both(without(269, 270), without(276, 277))),
        [(Kind.CLOSURE, 269), (Kind.CLOSURE, 276)],
    ),
    "gap in weekly dates": (World(without(196, 266), **WEEKLY), [(Kind.CLOSURE, 196)]),
    "gap in numbers": (World(without(196, 266), **NUMBERED), [(Kind.CLOSURE, 28)]),
    "gap among rare visitors": (World(without(60, 90), **RARE), [(Kind.CLOSURE, 60)]),
    "partial last day": (World(without(279, 280, share=0.7)), [(Kind.THIN_END, 279)]),
    "partial last week": (World(without(276, 280), **NUMBERED), [(Kind.THIN_END, 39)]),
    "partial first week": (World(without(0, 5), **NUMBERED), [(Kind.DIP, 0)]),
    "a rush in the last two weeks": (
        World(without(106, 120, share=-0.4), **RARE),
        [(Kind.BUSY_END, 106)],
    ),
    "opens on Sundays": (World(sundays(0, 240)), [(Kind.WEEKDAY_CLOSED, 6)]),
    "closes on Sundays": (World(sundays(240)), [(Kind.WEEKDAY_CLOSED, 244)]),
    "a store's month": (World(without(240, 270, 1), stores=10), [(Kind.STORE_GAP, 240)]),
    "a store's late file": (World(without(272, 280, 1), stores=4), [(Kind.STORE_GAP, 272)]),
    "a store joins": (World(without(0, 252, 1), stores=2), [(Kind.STORE_JOINS, 252)]),
    "a store closes": (World(without(245, stores=1), stores=3), [(Kind.STORE_LEAVES, 245)]),
    "a block's month": (World(without(240, 270, 2), **UNNAMED), [(Kind.DIP, 240)]),
    "a block's late file": (World(without(272, 280, 2), **UNNAMED), [(Kind.THIN_END, 272)]),
    "a block joins": (World(without(0, 252, 2), **UNNAMED), [(Kind.BLOCK_JOINS, 252)]),
    "a block joins early": (World(without(0, 70, 1), **UNNAMED), [(Kind.BLOCK_JOINS, 70)]),
    "a block leaves": (World(without(245, stores=1), **UNNAMED), [(Kind.BLOCK_LEAVES, 245)]),
    "a block of rare visitors joins": (
        World(without(0, 90, 2), **UNNAMED | RARE),
        [(Kind.BLOCK_JOINS, 90)],
    ),
    "a block joins numbered weeks": (
        World(without(0, 252, 2), **UNNAMED | NUMBERED),
        [(Kind.BLOCK_JOINS, 36)],
    ),
}
SEED, CLOSE = 100, 0.05  # a forecast of units within a tenth leaves half of that to the trips


def total(traffic, days=AHEAD):
    day = traffic.first + np.arange(days)
    return traffic.rate @ traffic.present * traffic.rhythm.on(day) @ traffic.crowd(day)


def changed(visits, **columns):
    """With other days, stores or consumers for the same trips."""
    new = visits._replace(**columns)
    order = np.lexsort((new.day, new.consumer))
    return Visits(*(each[order] for each in new[:3]), new.consumer.max() + 1, *new[4:])


@pytest.mark.parametrize("name", STEADY)
def test_steady_data_raise_no_finding_and_are_forecast_flat(name):
    visits, truth = STEADY[name].drawn(SEED)
    traffic, findings = estimate_traffic(visits, None)
    assert findings == []
    forecast = STEADY[name].forecast(traffic)
    assert forecast.sum() == pytest.approx(truth.sum(), rel=CLOSE)
    assert traffic.crowd(traffic.first + len(forecast)) == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize("name", FAULTY)
def test_a_fault_is_found_and_leaves_the_level_right(name):
    world, expected = FAULTY[name]
    visits, truth = world.drawn(SEED)
    traffic, findings = estimate_traffic(visits, None)
    assert [each.kind for each in findings] == [kind for kind, _ in expected]
    began = [visits.start + each.days.begin for each in findings]
    assert began == pytest.approx([day for _, day in expected], abs=2 * world.dated)
    assert world.forecast(traffic).sum() == pytest.approx(truth.sum(), rel=CLOSE)


@pytest.mark.parametrize(
    "name", ["a store's month", "a store's late file", "a store joins", "a store closes"]
)
def test_the_first_stores_shoppers_get_their_own_trips(name):
    world = FAULTY[name][0]
    visits, truth = world.drawn(SEED)
    traffic, own = estimate_traffic(visits, None)[0], slice(0, None, world.stores)
    share = traffic.rate[own] @ traffic.present[own] / (traffic.rate @ traffic.present)
    assert share == pytest.approx(truth[own].sum() / truth.sum(), rel=0.1, abs=0.015)
    assert traffic.leaving * AHEAD < 0.03


def test_a_block_that_vanished_has_left_and_no_one_else_has():
    visits = FAULTY["a block leaves"][0].drawn(SEED)[0]
    traffic = estimate_traffic(visits, None)[0]
    trips = (traffic.rate * traffic.present).reshape(-1, 4).sum(axis=0)
    assert trips[0] < 0.1 * trips[1:].mean()
    assert traffic.leaving * AHEAD < 0.03


@pytest.mark.parametrize("name", ["opens on Sundays", "closes on Sundays"])
def test_the_forecast_has_the_present_opening_days(name):
    visits, truth = FAULTY[name][0].drawn(SEED)
    weekday = truth.sum(axis=0)[:7] / truth.sum(axis=0)[:7].mean()
    assert estimate_traffic(visits, None)[0].rhythm.weekday == pytest.approx(weekday, rel=0.15)


@pytest.mark.parametrize("day", [230, 273])
@pytest.mark.parametrize("moved", [0, 3], ids=["to another store", "to new ids"])
def test_trips_that_go_on_in_other_stores_are_neither_lost_nor_doubled(day, moved):
    visits, truth = World(stores=3).drawn(SEED)
    later = visits.store + moved if moved else visits.store.clip(1)
    visits = changed(visits, store=np.where(visits.day >= day, later, visits.store))
    assert total(estimate_traffic(visits, None)[0]) == pytest.approx(truth.sum(), rel=CLOSE)


def test_a_block_that_joins_during_a_gap_is_found():
    world = World(both(without(150, 240), without(0, 240, 2)), **UNNAMED)
    visits, truth = world.drawn(SEED)
    traffic, findings = estimate_traffic(visits, None)
    assert [each.kind for each in findings] == [Kind.CLOSURE, Kind.BLOCK_JOINS]
    assert total(traffic) == pytest.approx(truth.sum(), rel=CLOSE)


def test_a_mistyped_year_changes_nothing():
    visits, truth = World().drawn(SEED)
    day = visits.day + 7 * 400 * (np.arange(len(visits.day)) > 0)
    traffic = estimate_traffic(changed(visits, day=day - day.min(), start=day.min()), None)[0]
    assert total(traffic) == pytest.approx(truth.sum(), rel=CLOSE)
    assert not traffic.rhythm.season.any()


@pytest.mark.parametrize("gap", [whole, without(100, 190)], ids=["whole", "with a gap"])
def test_a_season_is_no_dip_and_a_gap_no_season(gap):
    def season(day, store):
        return np.exp(0.3 * np.sin(2 * np.pi * day / 365.25))

    visits, truth = World(both(season, gap), days=500).drawn(SEED)
    traffic, findings = estimate_traffic(visits, None)
    assert [each.kind for each in findings] == ([] if gap is whole else [Kind.CLOSURE])
    assert total(traffic) == pytest.approx(truth.sum(), rel=CLOSE)


@pytest.mark.parametrize("weekly", [0.01, -0.01])
def test_steady_growth_or_decline_goes_on(weekly):
    visits, truth = World(lambda day, store: np.exp(weekly * day / 7)).drawn(SEED)
    traffic, findings = estimate_traffic(visits, None)
    assert findings == []
    assert total(traffic) == pytest.approx(truth.sum(), rel=CLOSE)
    assert traffic.crowd(traffic.first + AHEAD) - 1 == pytest.approx(9 * weekly, rel=0.3)


@pytest.mark.parametrize(("leaving", "joining"), [(1e-6, 5.0), (0.5, 0.0)])
def test_the_crowd_stays_within_a_third_whatever_is_stored(leaving, joining):
    traffic = estimate_traffic(World(consumers=20).drawn(SEED)[0], None)[0]
    crowd = replace(traffic, leaving=leaving, joining=joining).crowd(
        traffic.first + np.arange(9999)
    )
    assert np.abs(crowd - 1).max() <= 1 / 3 + 1e-9


@pytest.mark.parametrize("trips", [1, 2, 10, 1000])
@pytest.mark.parametrize("days", [1, 7, 400])
@pytest.mark.parametrize("dated", [True, False])
def test_any_trips_give_a_forecast_within_what_was_seen(trips, days, dated):
    rng = np.random.default_rng([trips, days])
    day = (days * rng.random(trips) ** 0.2).astype(int)  # ever more towards the end
    columns = rng.integers(30, size=trips), day - day.min(), rng.integers(3, size=trips)
    traffic = estimate_traffic(changed(Visits(*columns, 30, 0, dated)), None)[0]
    assert 0 < total(traffic, 700) / 700 <= 4 / 3 * np.bincount(day).max()
    assert np.isfinite(traffic.error)


def test_the_findings_are_named_with_their_dates_and_stores():
    faults = both(both(without(91, 121), without(200, 201)), without(0, 252, 1))
    visits = World(both(faults, sundays(150)), stores=2).drawn(SEED)[0]
    stores = np.array(["north", "south"])
    time = pd.Timestamp("2024-01-01") + pd.to_timedelta(visits.day, "D")
    lines = pd.DataFrame({"consumer": visits.consumer, "time": time, "store": stores[visits.store]})
    lines = lines.assign(category="tea", product=np.resize([*"ab"], len(lines)))
    prices = pd.DataFrame({"store": stores.repeat(2), "product": [*"abab"], "price": [2, 3, 3, 2]})
    prices = prices.assign(category="tea", time=time.min())
    closed, opening, joining = traffic_of(dd.read_transactions(lines, prices), None)[1]
    assert "no trips from 1 April 2024 to 30 April 2024, and on 19 July 2024." in closed
    assert "on Sundays from 2 June 2024" in opening
    assert "store north on 9 September 2024" in joining
