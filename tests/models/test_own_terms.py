"""Terms from outside the package, against known truths and the built-in terms."""

import logging
from dataclasses import dataclass, replace

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from markets import hard_panel, known_fit
from own_term import ReferenceLogit
from scipy.special import softmax

import dyndemand as dd
from dyndemand.engines.plain.simulation import FUTURES

ALPHA, PRICE, REFERENCE, MEMORY = np.array([0.3, 0.0, -0.3]), -1.0, -1.5, 0.5
WEEKS, CONSUMERS = 30, 120
PRICES = 3 + 0.4 * np.random.default_rng(0).normal(size=(WEEKS, 3))


def shares(prices):
    """Of consumers who shop every week and have a reference price, but no inertia."""
    remembered, found = prices[0], []
    for price in prices:
        found.append(softmax(ALPHA + PRICE * price + REFERENCE * (price - remembered)))
        remembered = MEMORY * remembered + (1 - MEMORY) * price
    return np.array(found)


@pytest.fixture(scope="module")
def panel():
    drawn = np.random.default_rng(1).random((CONSUMERS, WEEKS, 1))
    consumer, week = np.indices((CONSUMERS, WEEKS)).reshape(2, -1)
    product = (drawn > shares(PRICES).cumsum(axis=1)).sum(axis=2).ravel()
    bought = pd.DataFrame({"consumer": consumer, "time": week, "category": 0, "product": product})
    week, product = np.indices(PRICES.shape).reshape(2, -1)
    prices = pd.DataFrame(
        {"category": 0, "product": product, "time": week, "price": PRICES.ravel()}
    )
    return dd.read_transactions(bought, prices, split="none")


@pytest.fixture(scope="module")
def truth(panel):
    model = ReferenceLogit(inertia=False)
    design = model.design(panel)
    alpha, beta = ALPHA + PRICE * design.centre[:, 1], design.spread[:, 1:] * [PRICE, REFERENCE]
    return known_fit(panel, model, alpha=alpha, beta=beta)


def test_a_fit_finds_the_reference_price_and_says_which_engine_it_uses(panel, caplog):
    with caplog.at_level(logging.INFO):
        fit = dd.fit(panel, ReferenceLogit(inertia=False), dd.SVI(draws=50))
    assert "'above_reference', so this model runs on the JAX engine" in caplog.text
    found = fit.coefficients().groupby("term").first().loc[["price", "above_reference"]]
    assert (np.abs(found["mean"] - [PRICE, REFERENCE]) < 3.5 * found["sd"]).all()
    assert (found["sd"] < 0.2).all()
    assert not fit.warnings()
    with pytest.raises(dd.InputError, match="no copy of the term 'above_reference'"):
        dd.fit(panel, fit.model, dd.SVI(kernel="fused"))


def test_elasticities_count_every_way_in_which_price_enters(truth):
    p, slope = shares(PRICES), PRICE + REFERENCE * (np.arange(WEEKS) > 0)[:, None]
    expected = (slope * PRICES * p * (1 - p)).sum(axis=0) / p.sum(axis=0)
    found = truth.elasticities().query("kind == 'market'")["mean"]
    np.testing.assert_allclose(found, expected, rtol=1e-4)
    own = truth.elasticity_matrix().query("product == price_of")["mean"]
    np.testing.assert_allclose(own, expected, rtol=1e-4)
    np.testing.assert_allclose(truth.consumers()["mean"], -PRICE - REFERENCE, rtol=1e-4)


def test_a_promotion_moves_the_state_and_so_leaves_a_dip(truth):
    cut = pd.DataFrame({"category": [0], "product": [0], "price_factor": 0.8, "to_trip": 2})
    future = PRICES[-1] * np.where(np.arange(5)[:, None] < 2, [0.8, 1, 1], 1)
    paths = truth.scenario(cut, trips=5)
    expected = shares(np.vstack([PRICES, future]))[WEEKS:]
    np.testing.assert_allclose(paths["share_after"], expected.T.ravel(), atol=1e-4)
    assert paths["share_change"][2] < -0.05


def test_in_the_long_run_the_reference_price_catches_up(truth):
    p = softmax(ALPHA + PRICE * PRICES[-1])
    expected = PRICE * PRICES[-1] * (np.eye(3) - p)
    np.testing.assert_allclose(truth.long_run_elasticities()["mean"], expected.ravel(), atol=1e-3)


def test_prices_are_solved_for_on_the_next_trip_and_refused_in_the_long_run(truth):
    costs = pd.DataFrame({"category": [0], "product": [0], "cost": 2.2, "lower": 2, "upper": 5})
    truth = dd.Fit(truth.panel, truth.model, dd.SVI(draws=3), 0, truth._estimate)
    grid = np.linspace(2.2, 4, 901)
    sold = [shares(np.vstack([PRICES, [price, *PRICES[-1, 1:]]]))[-1, 0] for price in grid]
    best = truth.optimize_prices(costs, "next_trip").prices["price_after"].item()
    assert best == pytest.approx(grid[np.argmax((grid - 2.2) * sold)], abs=0.003)
    with pytest.raises(dd.InputError, match="horizon next_trip"):
        truth.optimize_prices(costs)


class OwnFirstChoice(dd.Term):
    """It keeps a tuple with a number in it, as a state may."""

    nature = "taste"

    def start(self, products):
        return jnp.zeros(products), jnp.zeros(())

    def update(self, state, trip):
        return jnp.where(state[1] > 0, state[0], trip.bought), state[1] + 1

    def value(self, state, shelf):
        return state[0]


@dataclass(frozen=True)
class Rebuilt(dd.HierarchicalFactor):
    @property
    def history_terms(self):
        own = OwnFirstChoice("taste_first", varies=False)
        return tuple(own if term.name == own.name else term for term in super().history_terms)


def test_a_copy_of_a_built_in_term_gives_its_answers_for_new_consumers_too():
    panel, options = hard_panel(), {"factors": 2, "inertia_covariates": ("promo",)}
    fits = [
        known_fit(panel, model(**options), draws=4) for model in (Rebuilt, dd.HierarchicalFactor)
    ]
    new = replace(panel, consumers=panel.consumers + 3)
    np.testing.assert_allclose(*(fit.predict(new)["probability"] for fit in fits), atol=1e-5)
    cut = panel.catalog.frame().iloc[[1]].assign(price_factor=0.8, to_trip=1)
    paths = [fit.scenario(cut, 4)["share_after"] for fit in fits]
    np.testing.assert_allclose(*paths, atol=4 * 0.5 / np.sqrt(FUTURES))


@pytest.mark.parametrize("base", [dd.MixedLogit, dd.DynamicFactor, dd.HierarchicalFactor])
def test_every_model_takes_a_further_term(base):
    class Wider(base):
        history_terms = (*base().history_terms, dd.Term("nothing"))

    table = known_fit(hard_panel(), Wider()).heterogeneity().groupby("term")["mean"].max()
    assert table["inertia"] > 0
    assert (table["nothing"] > 0) == (base is not dd.MixedLogit)


@pytest.mark.parametrize(
    ("members", "message"),
    [
        (
            {"value": lambda _, s, shelf: shelf.price - shelf.price.mean()},
            "other products' present",
        ),
        ({"value": lambda _, s, shelf: shelf.price.sum()}, "a value for each product"),
        ({"value": lambda _, s, shelf: jnp.log(s)}, "be finite, on a consumer's first trip"),
        ({"value": lambda _, s, shelf: np.log(shelf.price)}, "Write it in jax.numpy"),
        ({"value": lambda _, s, shelf: shelf.values["display"]}, "KeyError: 'display'.* has price"),
        ({"update": lambda _, s, trip: s * 0 + trip.shelf.price.mean()}, "not on offer"),
        ({"update": lambda _, s, trip: trip.bought.sum()}, "another shape"),
        ({"value": lambda _, s, shelf: shelf.price, "depends_on_price": False}, "price_slope"),
        ({"nature": "mood"}, "one of: shelf, habit, taste"),
        ({"unit_of": "litres"}, "unit_of 'broken' is 'litres'"),
    ],
)
def test_a_term_that_breaks_a_rule_is_refused_before_the_fit(panel, members, message):
    class Broken(dd.Logit):
        history_terms = (type("Broken", (dd.Term,), members)("broken"),)

    with pytest.raises(dd.InputError, match=message):
        dd.fit(panel, Broken())
