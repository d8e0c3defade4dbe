"""A habit that fades by the calendar, against arithmetic on the shoppers who made the data."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from markets import known_fit
from own_term import AboveReference
from scipy.special import softmax

import dyndemand as dd
from dyndemand.engines.plain.simulation import FUTURES
from dyndemand.spec.terms import follows_time

ALPHA, PRICE, HABIT, DAYS = np.array([0.4, 0.0, -0.4]), -1.0, 3.0, 10.0
MONDAY = pd.Timestamp("2024-01-01")


class FadingHabit(dd.Term):
    """The state is the last choice and its time."""

    def start(self, products):
        return jnp.zeros(products), jnp.zeros(())

    def update(self, state, trip):
        return trip.bought, trip.time

    def value(self, state, shelf):
        return state[0] * jnp.exp((state[1] - shelf.time) / DAYS)


@dataclass(frozen=True)
class Fading(dd.Logit):
    history_terms = (FadingHabit("fading"),)


def chances(price, last, gap):
    return softmax(ALPHA + PRICE * price + HABIT * last * np.exp(-gap / DAYS), axis=-1)


def shop(gaps):
    """`gaps` has the days before each consumer's trips. Also returns each trip's probabilities."""
    rng, day = np.random.default_rng(0), gaps.cumsum(axis=1)
    prices = 2 + 0.3 * rng.normal(size=(day.max() + 1, 3))
    last, chosen, truth = np.zeros((len(gaps), 3)), [], []
    for today, gap in zip(day.T, gaps.T, strict=True):
        truth.append(chances(prices[today], last, gap[:, None]))
        chosen.append((rng.random((len(gaps), 1)) > truth[-1].cumsum(axis=1)).sum(axis=1))
        last = np.eye(3)[chosen[-1]]
    bought = {"consumer": np.indices(day.shape)[0].ravel(), "product": np.ravel(chosen, "F")}
    bought = pd.DataFrame(bought).assign(time=MONDAY + pd.to_timedelta(day.ravel(), "D"))
    when, product = np.indices(prices.shape).reshape(2, -1)
    listed = {"time": MONDAY + pd.to_timedelta(when, "D"), "product": product}
    listed = pd.DataFrame(listed).assign(price=prices.ravel())
    tables = bought.assign(category=0, quantity=1), listed.assign(category=0)
    return dd.read_transactions(*tables, split="none"), np.swapaxes(truth, 0, 1), prices[-1], last


def true_fit(panel):
    design = Fading().design(panel)
    alpha, beta = ALPHA + PRICE * design.centre[:, 1], design.spread[:, 1:] * [PRICE, HABIT]
    return known_fit(panel, Fading(), alpha=alpha, beta=beta)


@pytest.fixture(scope="module")
def irregular():
    return shop(np.random.default_rng(1).integers(1, 30, (150, 15)))


def test_each_purchase_meets_its_own_time(irregular):
    panel, truth, *_ = irregular
    found = true_fit(panel).predict(panel)["probability"]
    np.testing.assert_allclose(found, truth.ravel(), atol=1e-3)


def test_a_fit_finds_the_habit(irregular):
    found = (
        dd.fit(irregular[0], Fading(), dd.SVI(draws=50)).coefficients().query("term == 'fading'")
    )
    assert (np.abs(found["mean"] - HABIT) < 3.5 * found["sd"]).all()


@pytest.mark.parametrize("gap", [3, 21])
def test_a_scenario_goes_on_at_the_consumers_own_pace(gap):
    panel, _, price, last = shop(np.full((100, 10), gap))
    cut = pd.DataFrame({"category": [0], "product": [0], "price_factor": 0.5, "to_trip": 1})
    shares = [last.mean(axis=0)]
    for factor in ([0.5, 1, 1], 1, 1):
        shares.append(shares[-1] @ chances(price * factor, np.eye(3), gap))
    found = true_fit(panel).scenario(cut, trips=3)["share_after"]
    np.testing.assert_allclose(found, np.ravel(shares[1:], "F"), atol=4 * 0.5 / np.sqrt(FUTURES))


class Season(dd.Term):
    """The first product's, with a period of 16 weeks."""

    def value(self, state, shelf):
        return jnp.sin(2 * np.pi * shelf.time / 16) * (jnp.arange(len(shelf.price)) == 0)


@dataclass(frozen=True)
class Seasonal(dd.Logit):
    history_terms = (Season("season"),)


def test_a_forecast_moves_the_time_on_week_by_week():
    rng, (week, consumer) = np.random.default_rng(2), np.indices((32, 200)).reshape(2, -1)
    prices = 2 + 0.1 * rng.normal(size=(32, 2))
    prices[-8:] = 2
    utility = np.outer(np.sin(2 * np.pi * week / 16), [1, 0]) - prices[week]
    product = (utility + rng.gumbel(size=utility.shape)).argmax(axis=1)
    lines = pd.DataFrame({"consumer": consumer, "time": week, "category": 0, "product": product})
    panel = dd.read_transactions(
        lines.assign(price=prices[week, product], quantity=1), split="none"
    )
    fit = dd.fit(panel, Seasonal(incidence=True, quantity=True), dd.SVI(draws=4))
    units = fit.forecast(periods=12, draws=2)["units_before"].to_numpy().reshape(2, -1)
    middle = np.arange(32, 44) + 0.5
    truth = 1 / (1 + np.exp(-np.sin(2 * np.pi * middle / 16)))  # from 0.27 to 0.73
    np.testing.assert_allclose(units[0] / units.sum(axis=0), truth, atol=0.05)


def test_only_a_term_that_reads_the_time_is_found_to_follow_it():
    terms = Season("a"), FadingHabit("b"), AboveReference("c", 0.5), dd.Term("d")
    assert list(map(follows_time, terms)) == [True, True, False, False]
