"""Curved prices, nests and beliefs about taste on both engines, against textbook formulas."""

from dataclasses import replace

import jax
import numpy as np
import pandas as pd
import pytest
import reference
from markets import hard_panel, known_fit
from reference import FORM_TERMS, ragged_panel, random_coefficients, random_form
from scipy.special import logsumexp

import dyndemand as dd
from dyndemand.engines.fused.fused_engine import FusedEngine
from dyndemand.engines.layout import lay_out
from dyndemand.engines.plain.plain_engine import PlainEngine
from dyndemand.engines.plain.simulation import FUTURES
from dyndemand.engines.selection import log_likelihood, observe
from dyndemand.panel import Role
from dyndemand.panel.traits import Traits
from dyndemand.posterior.demand import Demand, markets, posterior_draws
from dyndemand.posterior.evaluation import to_predict
from dyndemand.spec.choice import Choice
from dyndemand.spec.form import Form
from dyndemand.spec.habit import INERTIA
from dyndemand.spec.price import PRICE_OFFSET
from dyndemand.spec.rules import LOGIT, NESTED, UNAVAILABLE, ChoiceRule
from dyndemand.spec.terms import shelf_terms

PANEL = ragged_panel(sizes=(1, 3, 7, 18), consumers=4)
DRAW = random_coefficients(PANEL, FORM_TERMS, scale=0.3)._replace(form=random_form(PANEL))
UNIT = PANEL.purchases.consumer[PANEL.purchases.run_start[:-1]]
LAYOUT = lay_out(PANEL, Choice(FORM_TERMS, NESTED), UNIT)
COUNTED = PANEL.has_role(Role.TRAIN, Role.TEST)


def nested_logit(utility, nest, nesting):
    """The log chance of the nest, plus that of the product within it."""
    nest = np.where(nest < 0, 100 + np.arange(len(nest)), nest)
    value = {n: logsumexp(utility[nest == n] / nesting) for n in np.unique(nest)}
    own = np.array([value[n] for n in nest])
    return (
        utility / nesting + (nesting - 1) * own - logsumexp(nesting * np.array([*value.values()]))
    )


def each_purchase(draw):
    """Yield the row, its products, and its log probabilities as a function of a factor on prices.

    The belief is a Kalman filter with a state (lasting, wandering) and its covariance matrix.
    """
    bought, (theta, mean, loading, _, forms) = PANEL.purchases, jax.tree.map(np.float64, draw)
    for rows in np.split(np.arange(len(bought)), bought.run_start[1:-1]):
        category = bought.category[rows[0]]
        products = np.arange(*PANEL.catalog.start[category : category + 2])
        form, own = (
            Form.of(forms[products]),
            mean[products] + loading[products] @ theta[bought.consumer[rows[0]]],
        )
        prior, ones = np.diag([form.lasting[0], form.wandering[0]]), np.ones(2)
        state, covariance = np.zeros((len(products), 2)), np.tile(prior, (len(products), 1, 1))
        trips = np.unique(bought.trip[rows])
        for trip, elapsed in zip(trips, np.diff(trips, prepend=trips[0]), strict=True):
            kept = np.diag([1, np.exp(-form.fading[0] * elapsed)])
            state, covariance = state @ kept, kept @ (covariance - prior) @ kept + prior
            belief, variance = state.sum(axis=1), covariance.sum(axis=(1, 2))
            siblings = ((form.nest[:, None] == form.nest) & (form.nest >= 0)) @ state
            tastes = belief, prior.sum() - variance, *(siblings.T - state.T * (form.nest >= 0))
            surprise = information = 0
            for row in rows[bought.trip[rows] == trip]:
                x, offered = reference.design_of(PANEL, (*shelf_terms(("promo",)), INERTIA), row, 0)

                x = np.column_stack([x, *tastes])

                def log_p(factor=1.0, x=x, offered=offered, form=form, own=own):
                    x, power = x.copy(), form.price_power
                    ratio = PRICE_OFFSET + (1 - PRICE_OFFSET) * factor * x[:, 1] / form.usual_price
                    x[:, 1] = form.usual_price / (1 - PRICE_OFFSET) * (ratio**power - 1) / power
                    slopes = np.where(np.arange(x.shape[1]) == 1, -np.exp(own), own)
                    utility = np.where(offered, (slopes * x).sum(axis=1), -1e3)
                    return nested_logit(utility, form.nest, form.nesting[0])

                yield row, products, log_p
                p = np.exp(log_p())
                surprise += (np.arange(len(p)) == bought.choice[row]) - p
                information += p * (1 - p)
            gain = covariance @ ones / (1 + variance * information)[:, None]
            state = state + gain * surprise[:, None]
            covariance = covariance - np.einsum(
                "j,ja,jb->jab", information, gain, covariance @ ones
            )


def likelihood(draw):
    bought = PANEL.purchases
    trained = (each for each in each_purchase(draw) if bought.role[each[0]] == Role.TRAIN)
    return sum(log_p()[bought.choice[row]] for row, _, log_p in trained)


@pytest.mark.parametrize("kernel", ["fused", "jax"])
def test_the_likelihood_and_its_gradient_through_the_beliefs(kernel):
    differentiated = jax.jit(jax.value_and_grad(log_likelihood, argnums=1))
    value, gradient = differentiated(observe(LAYOUT, kernel), DRAW)
    assert value == pytest.approx(likelihood(DRAW), rel=1e-5)
    nothing, rng = (
        jax.tree.map(np.zeros_like, jax.tree.map(np.float64, DRAW)),
        np.random.default_rng(0),
    )
    directions = [
        nothing._replace(**{name: rng.normal(size=getattr(DRAW, name).shape)})
        for name in ("theta", "mean", "loading")
    ]
    for name in ("price_power", "nesting", "lasting", "wandering", "fading"):
        directions.append(nothing._replace(form=nothing.form + (np.array(Form._fields) == name)))
    for towards in directions:
        up, down = (
            likelihood(jax.tree.map(lambda a, b, h=h: a + h * b, DRAW, towards))
            for h in (1e-6, -1e-6)
        )
        slope = sum(np.vdot(np.float64(a), b) for a, b in zip(gradient, towards, strict=True))
        assert slope == pytest.approx((up - down) / 2e-6, rel=1e-3, abs=1e-3)


@pytest.mark.parametrize("engine", [FusedEngine, PlainEngine])
def test_predictions_and_elasticities(engine):
    predicted = to_predict(PANEL, COUNTED)
    totals = engine(LAYOUT).forward(DRAW.draw(None), predicted)
    probability, response = [], np.zeros(len(PANEL.catalog.products))
    for row, products, log_p in each_purchase(DRAW):
        if COUNTED[row]:
            probability.append(np.exp(log_p()))
            for j, step in enumerate(1e-6 * np.eye(len(products))):
                response[products[j]] += (np.exp(log_p(1 + step)) - np.exp(log_p(1 - step)))[
                    j
                ] / 2e-6
    np.testing.assert_allclose(predicted.probability, np.hstack(probability), atol=1e-5)
    np.testing.assert_allclose(totals.response[0], response, rtol=1e-3, atol=1e-4)


@pytest.mark.parametrize("nesting", [0.3, 1.0, 1.4])
def test_the_nested_logit_and_its_derivatives(nesting):
    nest, (utility, push) = (
        np.array([0, 1, -1, 0, 1, 1]),
        np.random.default_rng(0).normal(size=(2, 6)),
    )
    rule, steps = NESTED.given(Form(nest=nest, nesting=np.full(6, nesting))), 1e-5 * np.eye(6)
    p = rule.probabilities(utility[None])
    np.testing.assert_allclose(np.log(p[0]), nested_logit(utility, nest, nesting))
    value = (rule.inclusive_value(utility + steps) - rule.inclusive_value(utility - steps)) / 2e-5
    np.testing.assert_allclose(value, p[0], rtol=1e-6)
    of_log = (
        rule.log_probabilities(utility + steps) - rule.log_probabilities(utility - steps)
    ).T / 2e-5
    np.testing.assert_allclose(rule.own_slope(p)[0], of_log.diagonal(), rtol=1e-6)
    slope = rule.response(p, np.ones(1), push[None]).slope
    np.testing.assert_allclose(slope, p.T * of_log * push, rtol=1e-5)
    for each in (rule, LOGIT) if nesting == 1 else (rule,):
        score, information = each.evidence(p, np.eye(6)[[4]])
        np.testing.assert_allclose(score, of_log[4], atol=1e-7)
        np.testing.assert_allclose(information, of_log.T @ (p.T * of_log), atol=1e-7)


def nested_fit(**fixed):
    panel = hard_panel()
    brand = pd.DataFrame({"brand": [f"b{j % 4}" for j in panel.catalog.products]})
    panel = replace(panel, attributes=replace(Traits.none(len(brand)), raw=brand))
    return known_fit(panel, dd.HierarchicalFactor(2, nests="brand"), nesting=0.6, **fixed)


def lifts(fit, engine):
    vars(fit._fitted)["engine"] = engine(fit.model.layout(fit.panel))
    demand = Demand(*markets(fit._fitted, [2]), next(posterior_draws(fit._fitted, 1))[0])
    usual = demand.market.offer
    offers = [usual, usual.priced(usual.price * np.where(np.arange(18) % 2, 1, 0.5))]
    before, after = (demand.path(offers, np.array([n, n, 0, 0])).sum(axis=1) for n in (0, 1))
    return (after - before) / len(demand.market.consumer)


def test_the_engines_simulate_the_same_future():
    fused, plain = (lifts(nested_fit(), engine) for engine in (FusedEngine, PlainEngine))
    np.testing.assert_allclose(fused[0], plain[0], atol=1e-5)
    np.testing.assert_allclose(fused, plain, atol=4 * 0.5 / np.sqrt(5 * FUTURES))
    assert np.abs(plain[2]).max() > 0.02


@pytest.mark.parametrize("engine", [FusedEngine, PlainEngine])
def test_without_habit_a_promotion_leaves_no_trace_in_the_beliefs(engine):
    terms = nested_fit().terms()[1:]
    slopes = np.where(terms["nature"] == "habit", 0, 0.5)
    fixed = dict.fromkeys(
        ("category_slope", "product_slope", "product_loading", "shared_loading", "attribute"), 0
    )
    lift = lifts(nested_fit(**fixed, **{"global": slopes}), engine)
    assert np.abs(lift[1]).max() > 0.02
    np.testing.assert_allclose(lift[2:], 0, atol=1e-6)


@pytest.mark.parametrize("nested", [False, True])
def test_each_product_moved_alone_matches_moving_them_one_by_one(nested):
    utility, moved = np.random.default_rng(0).normal(0, 2, (2, 30, 5))
    utility[:, 4] = moved[:, 4] = UNAVAILABLE
    form = Form()._replace(nest=np.array([0, 0, -1, 1, 1]), nesting=np.full(5, 0.4))
    rule = NESTED.given(form) if nested else LOGIT
    slow = ChoiceRule.each_alone(rule, utility, moved)
    np.testing.assert_allclose(rule.each_alone(utility, moved), slow, atol=1e-9)
