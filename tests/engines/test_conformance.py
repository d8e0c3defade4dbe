"""Every piece on every engine, against a slow reference, each other and finite differences."""

from dataclasses import dataclass, replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import reference
from markets import EVERY_TERM, LAST_CHOICE, Shopper, hard_panel, known_fit, with_incidence
from reference import ALL_TERMS, FORM_TERMS, ragged_panel, random_coefficients
from scipy.special import logsumexp

import dyndemand as dd
from dyndemand.engines.fused import kinds
from dyndemand.engines.fused.fused_engine import FusedEngine
from dyndemand.engines.layout import lay_out, layout_order
from dyndemand.engines.plain.plain_engine import PlainEngine
from dyndemand.engines.plain.simulation import FUTURES
from dyndemand.panel import Role
from dyndemand.posterior.demand import Demand, markets, posterior_draws
from dyndemand.posterior.evaluation import to_predict
from dyndemand.spec.choice import Choice
from dyndemand.spec.price import DealTerm, FromPrice
from dyndemand.spec.rules import LOGIT, ChoiceRule, Response, library_of
from dyndemand.spec.sales.stores import Derived
from dyndemand.spec.terms import PRICE, BuiltIn

PANEL = ragged_panel(sizes=(1, 2, 7, 17))
DRAW = random_coefficients(PANEL, ALL_TERMS)
COUNTED = PANEL.has_role(Role.TRAIN, Role.TEST)
CLOSE = {"rtol": 1e-4, "atol": 1e-5}  # a few dozen roundings in float32


@pytest.fixture(scope="module", params=[FusedEngine, PlainEngine])
def engine(request):
    unit = PANEL.purchases.consumer[PANEL.purchases.run_start[:-1]]
    return request.param(lay_out(PANEL, Choice(ALL_TERMS), unit))


@pytest.fixture(scope="module")
def purchases():
    """In the order of the layout: row, products, x, coefficients and log probabilities."""
    found = list(reference.each_purchase(PANEL, ALL_TERMS, DRAW, np.ones(len(COUNTED), bool)))
    return [found[row] for row in layout_order(PANEL)]


def test_these_tests_cover_every_built_in_term():
    family = [BuiltIn]
    for term in family:
        family += term.__subclasses__()
    pieces = {term for term in family if term.__name__ not in ("BuiltIn", "Taste")}
    # The terms of store sales never reach these engines, and have their tests in stores/.
    pieces = {term for term in pieces if not issubclass(term, Derived)}
    # Those with a form are in test_form.py, and FromPrice is in models/test_price.py.
    assert pieces == {*map(type, ALL_TERMS + FORM_TERMS), FromPrice, DealTerm} == set(kinds._KINDS)
    assert kinds._KINDS[DealTerm] == kinds._KINDS[DealTerm.__base__]  # a covariate by another name
    codes = [kinds.codes(Choice(terms))[1:, 0] for terms in (ALL_TERMS, FORM_TERMS)]
    assert {kinds.Kind.CONSTANT, *np.concatenate(codes)} == set(kinds.Kind)


def test_predictions_and_their_totals(engine, purchases):
    predicted, products = to_predict(PANEL, COUNTED), len(PANEL.catalog.products)
    skip = np.linspace(0, 1, len(COUNTED), dtype=np.float32)
    totals = engine.forward(DRAW.draw(None), predicted._replace(skip=skip[layout_order(PANEL)]))
    expected, probability, likelihood, hits = np.zeros((5, products)), {}, 0, 0
    for row, own, x, coefficient, log_p in (each for each in purchases if COUNTED[each[0]]):
        p, choice = np.exp(log_p), PANEL.purchases.choice[row]
        elasticity = coefficient[:, PRICE] * x[:, PRICE] * (1 - p)
        expansion = coefficient[:, PRICE] * x[:, PRICE] * p * skip[row]
        expected[:, own] += p, elasticity, elasticity * p, expansion, expansion * p
        likelihood += log_p[choice] * (PANEL.purchases.role[row] == Role.TRAIN)
        probability[row], hits = p, hits + (p.argmax() == choice)
    in_order = np.concatenate([probability[row] for row in sorted(probability)])
    np.testing.assert_allclose(predicted.probability, in_order, **CLOSE)
    np.testing.assert_allclose(np.array(totals[3:])[:, 0], expected, rtol=1e-4, atol=1e-4)
    assert (totals.train_log_likelihood[0], totals.hits[0]) == pytest.approx((likelihood, hits))


def test_choices_of_some_categories(engine, purchases):
    seen = []
    for _, _, rows, probability, push in engine.choices(DRAW.draw(None), [1, 3]):
        for at, *found in zip(rows, probability, push, strict=True):
            row, _, x, coefficient, log_p = purchases[at]
            expected = np.exp(log_p), coefficient[:, PRICE] * x[:, PRICE]
            np.testing.assert_allclose(found, expected, **CLOSE)
            seen.append(row)
    wanted = COUNTED & np.isin(PANEL.purchases.category, [1, 3])
    assert sorted(seen) == np.flatnonzero(wanted).tolist()


def test_inclusive_values_and_the_slopes_of_utility_in_theta(engine, purchases):
    values, linear, done = engine.inclusive_values(DRAW), engine.linear_utility(DRAW), 0
    for at, (_, own, x, coefficient, log_p) in enumerate(purchases):
        offered, found = np.isfinite(log_p), linear[done : (done := done + len(own))]
        assert values[at] == pytest.approx(logsumexp((coefficient * x).sum(1)[offered]), abs=1e-4)
        weights = np.dstack([DRAW.loading[own], coefficient])
        expected = np.einsum("jf,jfk->jk", x, weights)
        np.testing.assert_allclose(found[offered], expected[offered], **CLOSE)
        assert (found[~offered, -1] < -1e20).all()


def demand_on(engine, fit, category=1):
    vars(fit._fitted)["engine"] = engine(fit.model.layout(fit.panel))
    (market,) = markets(fit._fitted, [category])
    return Demand(market, next(posterior_draws(fit._fitted, 1))[0])


@pytest.mark.parametrize("engine", [FusedEngine, PlainEngine])
def test_the_next_trips_match_all_sequences_of_choices(engine):
    fit = known_fit(hard_panel(), EVERY_TERM)
    demand, shoppers = demand_on(engine, fit), Shopper.all_of(fit, 1)
    offer = demand.market.offer
    other = offer._replace(values=offer.values * np.array([0.7, -1])[:, None, None])
    expected = sum(
        shopper.shares([(o.values[:, shelf], o.available[shelf]) for o in (other, offer, other)])
        for shopper, shelf in zip(shoppers, demand.market.shelf, strict=True)
    )
    found = demand.path([offer, other], np.array([1, 0, 1])).sum(axis=1)
    np.testing.assert_allclose(found[0], expected[0], **CLOSE)
    # A probability has a standard deviation below a half.
    np.testing.assert_allclose(found, expected, atol=4 * len(shoppers) * 0.5 / np.sqrt(FUTURES))


def test_the_engines_agree_on_trips_without_a_purchase():
    paths = []
    for engine in (FusedEngine, PlainEngine):
        demand = demand_on(engine, with_incidence(known_fit(hard_panel(), EVERY_TERM), -0.5))
        paths.append(demand.path([demand.market.offer], np.zeros(6, int)).sum(axis=1) / 5)
    np.testing.assert_allclose(*paths, atol=4 * 0.5 / np.sqrt(FUTURES))


@pytest.mark.parametrize("engine", [FusedEngine, PlainEngine])
@pytest.mark.parametrize("incidence", [False, True])
def test_a_simulated_long_run_matches_the_exact_one(engine, incidence):
    fit = known_fit(hard_panel(), LAST_CHOICE)
    demand = demand_on(engine, with_incidence(fit, -0.5) if incidence else fit)
    market = demand.market
    exact, shelf = demand.long_run(market.offer), market.seen(market.offer)
    futures = [demand._future._replace(seed=[seed]) for seed in range(12)]
    weight = market.trips / market.trips.sum()
    found = [market.fitted.engine.long_run(f, shelf, shelf).response(weight) for f in futures]
    for simulated, expected in zip(zip(*found, strict=True), exact, strict=True):
        error = np.std(simulated, axis=0, ddof=1) / np.sqrt(len(futures))
        assert (np.abs(np.mean(simulated, axis=0) - expected) < 5 * error + 1e-4).all()
        assert error.max() < 0.03 * np.abs(expected).max()


class HalfLogit(ChoiceRule):
    """A logit of halved utilities: another rule, whose answers the logit can check."""

    def inclusive_value(self, utility):
        return 2 * LOGIT.inclusive_value(utility / 2)

    def log_probabilities(self, utility):
        return LOGIT.log_probabilities(utility / 2)

    def own_slope(self, probability):
        return (1 - probability) / 2

    def response(self, probability, weight, push):
        return Response(*LOGIT.response(probability, weight, push / 2))

    def evidence(self, probability, chosen):
        score, information = LOGIT.evidence(probability, chosen)
        return score / 2, information / 4


@pytest.mark.parametrize("rule", [LOGIT, HalfLogit()])
def test_a_rules_derivatives_are_those_of_its_inclusive_value(rule):
    utility, push = np.random.default_rng(0).normal(size=(2, 1, 4))
    p, steps = rule.probabilities(utility), 1e-5 * np.eye(4)
    up, down = utility + steps, utility - steps
    np.testing.assert_allclose((rule.inclusive_value(up) - rule.inclusive_value(down)) / 2e-5, p[0])
    slope = (rule.probabilities(up) - rule.probabilities(down)).T / 2e-5
    np.testing.assert_allclose(rule.response(p, np.ones(1), push).slope, slope * push, rtol=1e-6)
    np.testing.assert_allclose(rule.own_slope(p), [np.diag(slope)] / p, rtol=1e-6)
    in_jax = jax.jit(rule.probabilities)(utility)
    assert library_of(in_jax) is jnp
    np.testing.assert_allclose(in_jax, p, rtol=1e-5)


@dataclass(frozen=True)
class Halved(dd.Logit):
    rule = HalfLogit()


def test_every_answer_goes_through_the_models_rule():
    panel = hard_panel()
    latents = known_fit(panel, dd.Logit())._estimate.posterior.loc
    logit = known_fit(panel, dd.Logit(), **latents)
    halved = known_fit(panel, Halved(), **{name: 2 * value for name, value in latents.items()})
    for question in ("predict", "elasticities", "elasticity_matrix"):
        ours, theirs = (getattr(fit, question)().select_dtypes(float) for fit in (halved, logit))
        np.testing.assert_allclose(ours, theirs, **CLOSE)
    cut = panel.catalog.frame().iloc[[1]].assign(price_factor=0.8, to_trip=1)
    ours, theirs = (fit.scenario(cut, 3)["share_after"] for fit in (halved, logit))
    np.testing.assert_allclose(ours, theirs, atol=4 * 0.5 / np.sqrt(FUTURES))


def test_the_fused_engine_declares_what_it_lacks():
    assert not kinds.lacking(Choice(ALL_TERMS))
    moved = (*ALL_TERMS[:4], ALL_TERMS[-1], *ALL_TERMS[4:-1])
    assert kinds.lacking(Choice(moved, HalfLogit())) == ["the term 'lag_2'", "the rule HalfLogit"]
    assert kinds.lacking(replace(Choice(ALL_TERMS), terms=(dd.Term("own"),))) == ["the term 'own'"]
