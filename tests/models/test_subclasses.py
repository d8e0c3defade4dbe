"""A subclass of a built-in model is judged by what its prior does."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import pytest

import dyndemand as dd
from dyndemand.engines.selection import log_likelihood, observe
from dyndemand.models.descent import added_sites, plainest

pytestmark = pytest.mark.slow

OPTIONS = {"factors": 2, "drift": False, "taste": False, "stock": False, "lags": 1}
SVI = dd.SVI(draws=100)


@pytest.fixture(scope="module")
def panel():
    return dd.simulate(consumers=80, categories=2, products=3, price_shock_sd=0.5)


@pytest.fixture(scope="module")
def default(panel):
    return dd.fit(panel, dd.HierarchicalFactor(**OPTIONS), SVI)


def overriding(base, change=lambda found, design: found):
    class Own(base):
        def prior(self, design):
            return change(super().prior(design), design)

    return Own


def market(fit):
    table = fit.elasticities().query("kind == 'market'").reset_index(drop=True)
    return table.assign(sd=(table["upper"] - table["lower"]) / 3.92)


def student_t(found, design):
    weight = numpyro.sample("weight", dist.Gamma(2.0, 2.0).expand([design.units]))
    return found._replace(theta=found.theta / jnp.sqrt(weight)[:, None])


def faint_evidence(found, design):
    numpyro.factor("faint", -1e-4 * (found.mean**2).sum())
    return found


@pytest.mark.parametrize(
    "base", [dd.Logit, dd.MixedLogit, dd.DynamicFactor, dd.StaticFactor, dd.HierarchicalFactor]
)
def test_only_an_override_that_changes_nothing_counts_as_its_base(panel, base):
    design, doubled = base().design(panel), lambda found, _: found._replace(mean=2 * found.mean)
    assert plainest(overriding(base)(), design) == base()
    assert type(plainest(overriding(base, doubled)(), design)) is not base
    assert added_sites(overriding(base, student_t)(), design) == ["weight"]

    class Forgetful(base):
        history_terms = (dd.Term("nothing"),)

    assert type(plainest(Forgetful(), design)) is Forgetful


def test_a_prior_that_starts_anew_keeps_nothing(panel):
    @dataclass(frozen=True)
    class Anew(dd.HierarchicalFactor):
        def prior(self, design):
            return design.coefficients(design.normal("all", 1.0, "product", term=len(design.terms)))

    assert added_sites(Anew(), Anew().design(panel)) is None


def test_an_override_that_changes_nothing_gives_the_same_answers(panel, default):
    fit = dd.fit(panel, overriding(dd.HierarchicalFactor)(**OPTIONS), SVI)
    pd.testing.assert_frame_equal(fit.elasticities(), default.elasticities())
    assert fit.metrics()["log_loss"] == default.metrics()["log_loss"]
    assert fit.warnings() == default.warnings()


def test_the_general_step_returns_no_draw_that_contradicts_the_fit(panel, default):
    """A density on the coefficients calls for that step, and this one is too faint to matter."""
    fit = dd.fit(panel, overriding(dd.HierarchicalFactor, faint_evidence)(**OPTIONS), SVI)
    assert "global" in fit._estimate.posterior.joint
    ours, usual = market(fit), market(default)
    assert (np.abs(ours["mean"] - usual["mean"]) < usual["sd"]).all()
    assert (ours["sd"] / usual["sd"]).between(0.5, 1.5).all()

    def worst(fit):
        observed = observe(fit.model.layout(panel), "auto")
        draws = (b.draw(n) for b in fit._fitted.batches(100) for n in range(len(b.mean)))
        found = [log_likelihood(observed, draw) for draw in draws]
        return np.median(found) - np.min(found)

    assert worst(fit) < 2 * worst(default)


def test_a_student_t_prior_agrees_with_nuts(panel):
    model = overriding(dd.HierarchicalFactor, student_t)(**OPTIONS)
    methods = SVI, dd.NUTS(draws=200, chains=2, warmup=150)
    ours, exact = (market(dd.fit(panel, model, method)) for method in methods)
    assert (np.abs(ours["mean"] - exact["mean"]) < exact["sd"]).all()
    assert (ours["sd"] / exact["sd"]).mean() == pytest.approx(1, abs=0.3)
