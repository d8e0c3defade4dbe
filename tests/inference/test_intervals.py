"""The parts of the intervals, against quadrature, refits and known truths."""

from dataclasses import dataclass

import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from scipy import stats
from scipy.optimize import minimize
from scipy.special import expit, softmax

import dyndemand as dd
from dyndemand.inference.base import Posterior
from dyndemand.inference.laplace.bend import bend_draws
from dyndemand.inference.laplace.deal_effects import Tag
from dyndemand.inference.laplace.mode import exact_noise
from dyndemand.inference.laplace.scale_draws import with_scale_draws
from dyndemand.inference.laplace.variance_components import Effects, spread_of
from dyndemand.inference.regression import Evidence, evidence, pooled_draws
from dyndemand.models.design import Design
from dyndemand.models.hierarchy import LOG_SCALE_SD, PACE
from dyndemand.spec.price import DealTerm
from dyndemand.spec.terms import shelf_terms

ERROR = 0.1  # of each product's slope, if it stood alone


def measured_spread(truth, rng):
    """Ten products share a category's mean."""
    group = np.arange(len(truth)) // 10
    seen = rng.normal(0, 0.3, group.max() + 1)[group] + truth + rng.normal(0, ERROR, len(truth))
    each = np.ones(len(truth))
    return spread_of(Effects(each / ERROR**2, seen / ERROR**2, each, group), 0.1, 1.0)


@pytest.mark.parametrize("spread", [0.0, 0.04, 0.3])
def test_many_products_show_a_spread_that_none_does_alone(spread):
    rng, products = np.random.default_rng(0), 8000
    found = measured_spread(rng.normal(0, spread, products), rng)
    standard_error = (ERROR**2 + spread**2) * np.sqrt(2 / products)  # of the variance
    assert found**2 == pytest.approx(spread**2, abs=3 * standard_error)


@pytest.mark.parametrize("products", [20, 2000])
def test_the_spread_gives_effects_their_error_at_any_size(products):
    """Over panels whose spreads come from the prior, the stated variance is the true one."""
    rng = np.random.default_rng(0)
    spreads = 0.1 * np.exp(LOG_SCALE_SD * stats.norm.ppf(np.linspace(0.02, 0.77, 40)))
    found = np.array([measured_spread(rng.normal(0, s, products), rng) for s in spreads])
    stated, true = (np.mean(1 / (each**-2 + ERROR**-2)) for each in (found, spreads))
    assert stated == pytest.approx(true, rel=0.2)


@dataclass(frozen=True)
class OwnScale(dd.Model):
    def prior(self, design):
        scale = numpyro.sample("scale", dist.HalfNormal(1.0).expand((3,)).to_event())
        return design.coefficients(scale * design.normal("mean", 1.0, "product", term=3))


@pytest.mark.parametrize(
    ("model", "name", "pace"),
    [(dd.HierarchicalFactor(), "attribute_scale", PACE), (OwnScale(), "scale", 1.0)],
    ids=["built in", "outside"],
)
def test_no_draw_of_a_scale_lies_far_above_what_the_data_allow(model, name, pace):
    """The data only show that the scale is below 0.01. Mean-field is fitted to that exactly."""
    ceiling, logs = 0.01, np.linspace(-20, 0, 2000)

    def loss(guide):
        mean, variance = guide[0], np.exp(guide[1])
        misfit = np.exp(2 * mean + 2 * variance) / ceiling**2
        return misfit + (mean**2 + variance) / LOG_SCALE_SD**2 - guide[1]

    mean, log_variance = minimize(loss, [-6, 0]).x
    exact = softmax(-((np.exp(logs) / ceiling) ** 2 + (logs / LOG_SCALE_SD) ** 2) / 2)
    site = model.sites(model.design(dd.simulate(consumers=9, categories=2, products=2)))[name]
    guide = ({name: np.full(site.shape, x / pace)} for x in (mean, np.exp(log_variance / 2)))
    rng, draws = np.random.default_rng(0), 20_000
    drawn = pace * with_scale_draws(Posterior(*guide), {name: site}, draws, rng).joint[name]
    assert drawn.max() < logs[exact.cumsum().searchsorted(1 - 0.1 / drawn.size)]
    assert np.median(drawn) == pytest.approx(mean, abs=0.05)


@pytest.mark.parametrize("seen", [0.03, 0.08, 0.4])
def test_the_tag_has_the_posterior_of_an_even_chance_of_no_effect(seen):
    """The data show price + tag exactly, and the tag with a standard error of 0.03."""
    sd, both, alone = np.array([2, 0.3, 0.75]), np.array([1, 1, 0]), np.array([0, 1, 0])
    shared = Evidence(1e8 * np.outer(both, both) + np.diag(alone) / 0.03**2, np.zeros(3))
    terms = (*shelf_terms(()), DealTerm("on_deal"), DealTerm("deal_depth"))
    design = Design(terms, *[None] * 11)
    fitted = seen / (1 + (0.03 / 0.3) ** 2)
    tag, covariance = Tag.of(fitted, 1e-4, shared, sd, design), shared.covariance(sd)
    normal = np.linalg.cholesky(covariance) @ exact_noise(3, 20_000, np.random.default_rng(0))
    price, moved, _ = tag.redrawn(normal, covariance)

    values = np.linspace(0, 1, 10_001)
    prior = np.append(1, softmax(-((values[1:] / 0.3) ** 2) / 2))
    exact = prior * stats.norm.pdf(seen, values, 0.03)
    assert np.mean(fitted + moved < 1e-9) == pytest.approx(exact[0] / exact.sum(), abs=0.02)
    assert fitted + moved.mean() == pytest.approx(exact @ values / exact.sum(), abs=0.002)
    assert np.abs(price + moved).max() < 0.001


@pytest.mark.parametrize("bend", [0, 0.6])
@pytest.mark.parametrize("cuts", [(-0.4, -0.2, 0, 0, 0, 0, 0, 0), (-0.2, 0, 0.2)])
def test_the_doubt_about_the_form_is_the_error_of_a_straight_line(cuts, bend):
    """Much data leave none if the line is right, or if prices move both ways alike."""
    step = np.array(cuts) - np.mean(cuts)
    x = np.column_stack([step, (step**2 - np.mean(step**2)) / 2])
    y = x @ [1, bend]
    slope = step @ y / (step @ step)
    shared = Evidence(1e9 * x.T @ x, 1e9 * x.T @ (y - slope * step))
    noise = exact_noise(1, 200, np.random.default_rng(0))[0]
    drawn = bend_draws(shared, np.array([1.0, 0]), 1, noise)[0]
    assert drawn.std(ddof=1) == pytest.approx(abs(slope - 1), abs=1e-3)


def test_a_pooled_regression_answers_a_stretch_as_a_refit_does():
    rng, prior, rows = np.random.default_rng(0), np.array([2.0, 2.0]), 4000
    x = rng.normal(size=(4, rows, 2)) @ [[1, 0.5], [0, 1]]
    y = rng.random((4, rows)) < expit(x @ [0.7, -0.3] + x[..., 0] * [[-0.2], [0], [0.1], [0.2]])
    stretch = np.array([0.04, -0.02, 0.03, 0])

    def draws(x, stretch=None):
        found = [evidence(*own, prior, np.zeros(rows, int)) for own in zip(x, y, strict=True)]
        return pooled_draws(found, prior, 2, np.random.default_rng(1), stretch).mean(axis=0)

    refit = draws(x * (1 + stretch[:, None, None] * [1, 0])) - draws(x)
    response = draws(x, np.tile(stretch, (2, 1))) - draws(x)
    np.testing.assert_allclose(response, refit, atol=0.15 * np.abs(refit).max())


def test_the_intervals_do_not_depend_on_how_a_device_rounds(monkeypatch):
    """A GPU adds in no fixed order, so two calls with one draw differ in the last bit."""
    panel, rng = dd.simulate(consumers=60, categories=2, products=4), np.random.default_rng(0)
    exact = dd.Model.coefficients

    def rounded(*given):
        found = exact(*given)
        towards = rng.choice(np.float32([-np.inf, np.inf]), found.mean.shape)
        return found._replace(mean=np.nextafter(found.mean, towards))

    def widths():
        table = dd.fit(panel, dd.HierarchicalFactor(), dd.SVI(max_steps=300)).elasticities()
        return table["upper"] - table["lower"]

    expected = widths()
    monkeypatch.setattr(dd.Model, "coefficients", rounded)
    np.testing.assert_allclose(widths(), expected, rtol=0.01)
