"""Category incidence against the simulator's truth and slow references."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.special import expit, log_expit, logsumexp

import dyndemand as dd
from dyndemand.inference.incidence import estimate_incidence
from dyndemand.inference.incidence.trips import Trips
from dyndemand.inference.incidence.visits import Explainer
from dyndemand.inference.regression import evidence, pooled_draws
from dyndemand.models.stages.incidence import NESTING
from dyndemand.posterior.coefficients import posterior_mean
from dyndemand.posterior.demand.at_draw import draws_for
from dyndemand.posterior.stretch import stretch_of
from dyndemand.report.sections import substitution
from dyndemand.report.sections.base import Subject

# Large price shocks give the category's elasticity a standard error of about 3%.
PLAN = {"consumers": 600, "products": 4, "categories": 3, "trips": 30, "price_shock_sd": 0.7}


@pytest.fixture(scope="module")
def fit():
    panel = dd.simulate(**PLAN, price_level=(4, 6), incidence=True, split="time")
    return dd.fit(panel, dd.HierarchicalFactor(factors=3, incidence=True), dd.SVI(draws=60))


def explainer(fit, panel):
    mean, trips = posterior_mean(replace(fit._fitted, draws=2)), Trips.of(panel, 0)
    stage, fitted = fit.model.stages[0], fit._fitted.incidence
    given = fit.model, panel, fit._fitted.design, mean, trips, None, fitted.knots, fitted.basis
    return Explainer(stage, *given)


def test_the_simulators_elasticity_is_that_of_its_purchase_counts():
    """Without habit, the same seed at prices 4% higher shows the response directly."""
    plan = {"consumers": 8000, "categories": 1, "products": 3, "inertia_loading": (0, 0)}
    plan |= {"incidence": True, "price_level": (5, 5), "price_spread": (0, 0)}
    panel = dd.simulate(**plan, price_shock_sd=0)
    dearer = dd.simulate(**plan, price_shock_sd=0, price_floor=5.2)
    found = np.log(len(dearer.purchases) / len(panel.purchases)) / np.log(1.04)
    # Each count has a relative error of 0.25%, which is 0.09 in the elasticity.
    assert found == pytest.approx(panel.truth.category_elasticity[0], abs=0.27)


def test_total_demand_responds_as_the_simulators_does(fit):
    found, truth = fit.category_elasticities(), fit.panel.truth.category_elasticity
    assert found["mean"].mean() == pytest.approx(truth.mean(), rel=0.1)
    nesting = fit.incidence().query("term == 'inclusive_value'")["mean"]
    assert nesting.mean() == pytest.approx(0.7, rel=0.1)
    assert fit._estimate.warnings == ()


def test_a_draw_that_stretches_the_inclusive_value_weighs_it_less(fit):
    """Here the stretch comes from every consumer's own inclusive values under each draw."""
    fitted, at_mean = fit._fitted, explainer(fit, fit.panel)
    drawn = [draw.choice for draw in draws_for(fitted, fitted.draws)[:12]]
    values = np.array([replace(at_mean, mean=each).visits(0).value for each in drawn])
    slopes = np.polyfit(values.mean(axis=0), values.T, 1)[0]
    stretch = stretch_of(fitted, posterior_mean(fitted))
    assert np.std(stretch[:12, 0] - slopes) < 0.5 * slopes.std()  # 75% of the variance
    given = fit.model.stages[0], fit.model, fit.panel, posterior_mean(fitted)
    alone = estimate_incidence(*given, 0 * stretch, fitted.seed)[0].coefficients[:, :, NESTING]
    moved = (fitted.incidence.coefficients[:, :, NESTING] - alone) / alone.mean(axis=0)
    np.testing.assert_allclose(moved.mean(axis=1), -stretch.mean(axis=1), atol=0.2 * stretch.std())


def test_elasticities_split_into_switching_and_expansion(fit):
    table = fit.elasticities(truth=True)
    np.testing.assert_allclose(table["switching"] + table["expansion"], table["mean"])
    assert (table["expansion"] < 0).all()
    np.testing.assert_allclose(table["mean"], table["truth"], rtol=0.15)
    own = fit.elasticity_matrix().query("product == price_of")["mean"]
    np.testing.assert_allclose(own, table.query("kind == 'market'")["mean"], rtol=1e-4)


def test_diversion_includes_buying_nothing(fit):
    table = fit.diversion()
    np.testing.assert_allclose(table.groupby(["category", "product"])["mean"].sum(), 1, rtol=1e-5)
    nothing = table.query("diverted_to == '(no purchase)'")
    assert len(nothing) == 12
    assert nothing["mean"].between(0.1, 0.9).all()


def test_the_reports_heat_maps_end_in_buying_nothing(fit):
    subject = Subject(fit)
    first = substitution.section(subject).content["categories"][0]
    nothing = fit.diversion(first["name"], draws=subject.draws).groupby("product")["mean"].last()
    for product, (_, rivals, _, outside) in zip(
        first["products"]["product"], first["rows"], strict=True
    ):
        assert outside[0] == pytest.approx(100 * nothing[product], rel=1e-4)
        assert np.nansum([cell[0] for cell in rivals]) + outside[0] == pytest.approx(100)


def test_a_report_needs_no_held_out_trips(tmp_path):
    panel = dd.simulate(
        consumers=30, products=3, categories=2, trips=6, incidence=True, split="none"
    )
    dd.write_report(dd.fit(panel, dd.Logit(incidence=True), dd.SVI(draws=10)), tmp_path / "r.html")
    section = (tmp_path / "r.html").read_text().split('<section id="incidence">')[1]
    section = section.split("</section>")[0]
    assert section.count("<td>–<td>–<td") == 2


def test_held_out_trips_beat_each_consumers_own_rate(fit):
    table, metrics = fit.predict_incidence(), fit.metrics()
    assert table["time"].min() == fit.predict()["time"].min()
    assert table["bought"].sum() == fit.panel.counts()["test"]
    loss = -np.log(np.where(table["bought"], table["probability"], 1 - table["probability"]))
    assert loss.mean() == pytest.approx(metrics["incidence_log_loss"], rel=1e-5)
    assert metrics["incidence_log_loss"] < metrics["baseline_incidence_log_loss"]


def test_inclusive_values_match_a_loop_over_trips():
    panel = dd.simulate(consumers=30, products=3, categories=2, trips=6, incidence=True)
    fit = dd.fit(panel, dd.Logit(incidence=True), dd.SVI(draws=10))
    mean = posterior_mean(replace(fit._fitted, draws=2)).mean[3:]
    visits = explainer(fit, panel).visits(1)
    prices = panel.shelves.values[0].reshape(6, 6)[:, 3:]
    bought = panel.purchases.take(panel.purchases.category == 1)
    chosen = dict(
        zip(zip(bought.consumer, bought.trip - 1, strict=True), bought.choice, strict=True)
    )
    for consumer in range(30):
        last, since = np.zeros(3), 0
        for trip, price in enumerate(prices):
            now, usual = (
                logsumexp(mean[:, 0] + mean[:, 1] * p + mean[:, 2] * last)
                for p in (price, fit._fitted.design.centre[3:, 1])
            )
            row = consumer * 7 + trip
            assert visits.value[row] == pytest.approx(now - usual, abs=1e-5)
            assert (visits.gap[row], visits.bought[row]) == (since, (consumer, trip) in chosen)
            since += 1
            if visits.bought[row]:
                last, since = np.eye(3)[chosen[consumer, trip]], 1


def test_no_term_depends_on_the_trips_own_purchases_or_later_ones(fit):
    bought = fit.panel.purchases
    fewer = replace(fit.panel, purchases=bought.take((bought.trip < 27) | (bought.choice > 1)))
    a, b = (explainer(fit, panel) for panel in (fit.panel, fewer))
    earlier = a.trips.listed.moment <= 27
    np.testing.assert_allclose(a.visits(0).x(earlier), b.visits(0).x(earlier), atol=1e-5)
    assert np.abs(a.visits(0).x() - b.visits(0).x())[~earlier].max() > 0.1


def test_one_regression_has_the_mode_and_curvature_of_its_posterior():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(3000, 3))
    y = rng.random(3000) < expit(x @ [1, -0.5, 0])
    prior = np.full(3, 2.0)
    mode = minimize(lambda b: b @ b / 8 - log_expit(np.where(y, 1, -1) * (x @ b)).sum(), [0] * 3).x
    draws = pooled_draws([evidence(x, y, prior, np.zeros(3000, int))], prior, 4000, rng)[:, 0]
    np.testing.assert_allclose(draws.mean(axis=0), mode, atol=0.003)
    p = expit(x @ mode)
    expected = np.sqrt(np.linalg.inv(x.T * p * (1 - p) @ x).diagonal())
    np.testing.assert_allclose(draws.std(axis=0), expected, rtol=0.05)


def test_a_saved_model_keeps_its_incidence(fit, tmp_path):
    fit.save(tmp_path / "model")
    loaded = dd.load(tmp_path / "model")
    for table in ("incidence", "predict_incidence", "category_elasticities"):
        pd.testing.assert_frame_equal(getattr(loaded, table)(), getattr(fit, table)())


def test_what_incidence_needs_is_named():
    panel = dd.simulate(consumers=30, products=3, categories=2, trips=6)
    with pytest.raises(dd.InputError, match="data=transactions"):
        dd.fit(replace(panel, shopping=None), dd.Logit(incidence=True))
    with pytest.raises(dd.InputError, match=r"model\.incidence=true"):
        dd.fit(panel, dd.Logit(), dd.SVI(draws=10)).category_elasticities()
