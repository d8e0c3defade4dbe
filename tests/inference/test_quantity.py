"""The pieces of the quantity stage, each against something independent."""

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import dyndemand as dd
from dyndemand.inference.quantity.exposure import Visits
from dyndemand.inference.quantity.traffic import estimate_traffic
from dyndemand.panel.diagnosis.packs import Packs
from dyndemand.spec.pantry import drained


@pytest.mark.parametrize("appetite", [0.0, 0.25, 0.6])
def test_the_stock_solves_its_differential_equation(appetite):
    start = np.array([3.0, 6.0, 20.0])
    solved = solve_ivp(lambda _, w: -((w / 4) ** appetite), (0, 2), start, rtol=1e-8).y[:, -1]
    assert drained(start, 2.0, appetite) == pytest.approx(solved, abs=1e-3)
    assert drained(start, 500.0, appetite) == pytest.approx(0, abs=1e-6)


def test_trips_follow_the_weekday_the_season_and_those_who_left():
    rng, days, size = np.random.default_rng(0), 730, 1000
    weekday, day = np.array([0.6, 0.8, 0.8, 1, 1.4, 1.8, 0.6]), np.arange(days + 182)
    busy = weekday[day % 7] * np.exp(0.2 * np.sin(2 * np.pi * day / 365.25))
    rate, gone = rng.gamma(4, 0.03, size), rng.exponential(2500, size)
    chance = rate[:, None] * busy * (day < gone[:, None])
    came = rng.random(chance.shape) < chance
    who, when = np.nonzero(came[:, :days])
    traffic, findings = estimate_traffic(Visits(who, when, 0 * who, size, 0, True), year=None)
    assert not findings
    assert traffic.first == days
    assert traffic.rhythm.weekday == pytest.approx(weekday, rel=0.04)  # four standard errors
    assert traffic.present[gone < days - 120].mean() < 0.1
    assert traffic.present[gone > days].mean() > 0.95
    later = day[days:]
    expected = traffic.rate @ traffic.present * traffic.rhythm.on(later) * traffic.crowd(later)
    quarters = [
        each.reshape(2, -1).sum(axis=1) for each in (expected, chance[:, days:].sum(axis=0))
    ]
    assert quarters[0] == pytest.approx(quarters[1], rel=0.04)


def panel_of(quantity, **options):
    count = len(quantity)
    lines = pd.DataFrame({"consumer": np.arange(count) % 20, "time": np.arange(count) // 20})
    lines = lines.assign(category=1, product=np.resize([*"abc"], count), quantity=quantity)
    prices = pd.DataFrame({"category": 1, "product": [*"abc"], "time": 0, "price": 2.0})
    return dd.read_transactions(lines, prices, split="none", **options)


def test_packs_have_volumes_and_weights_and_a_bulk_order_is_named():
    quantity = np.resize([1, 2, 0.73], 300)
    quantity[0] = 500
    panel = panel_of(quantity, attributes=pd.DataFrame({"product": [*"abc"], "Size": [1, 3, 9]}))
    packs = Packs.of(panel)
    assert packs.weighed.tolist() == [False, False, True]
    assert packs.volume == pytest.approx([0.5, 1.5, 1 / 0.73])
    assert packs.believed(panel).max() == 30
    assert "over 30 times" in packs.doubts(panel)[0]
    assert "such as 500 of a" in packs.notes(panel)[1]


def test_a_trips_lines_of_one_product_add_up_less_what_went_back():
    lines = pd.DataFrame({"product": [*"aaab"], "quantity": [2, 3, -1, 1]})
    lines = lines.assign(consumer=1, time=0, category=1)
    prices = pd.DataFrame({"category": 1, "product": [*"ab"], "time": 0, "price": 2.0})
    assert dd.read_transactions(lines, prices, split="none").purchases.units == pytest.approx(
        [4, 1]
    )
