from dataclasses import replace

import numpy as np
import pytest
import reference

import dyndemand as dd
from dyndemand.panel import Role
from dyndemand.spec.choice import Coefficients


@pytest.mark.parametrize("model", [dd.DynamicFactor(2), dd.MixedLogit()])
def test_elasticities_match_finite_differences_of_predictions(model):
    panel = reference.ragged_panel(sizes=(3, 18), consumers=8)
    role = panel.purchases.role.copy()
    role[panel.purchases.run_start[:-1]] = Role.TRAIN  # or some θ would be drawn from the prior
    panel = panel.with_roles(role)
    fit = dd.fit(panel, model, dd.SVI(max_steps=200, draws=20))
    # Each draw is the posterior mean, so that a ratio of means is the mean of the ratios.
    posterior = fit._estimate.posterior
    point = replace(posterior, scale={k: 0 * v for k, v in posterior.scale.items()}, joint={})
    fit = dd.Fit(panel, model, fit.inference, 0, replace(fit._estimate, posterior=point))
    assert model.trained(panel).all()
    table = fit.elasticities().set_index(["category", "product", "kind"])["mean"]

    def demand(category, product, log_change):
        values = panel.shelves.values.copy()
        own = panel.product_of_cell == panel.catalog.start[category] + product
        values[0, own] *= np.exp(log_change)
        predicted = fit.predict(replace(panel, shelves=replace(panel.shelves, values=values)))
        return predicted.query("category == @category and product == @product")["probability"]

    for category, product in [(0, 0), (0, 2), (1, 1), (1, 16)]:
        up, down = demand(category, product, 0.003), demand(category, product, -0.003)
        expected = np.log(up / down).mean() / 0.006, np.log(up.sum() / down.sum()) / 0.006
        # Probabilities are good to 1e-6 in float32, and are divided by the step.
        np.testing.assert_allclose(table[category, product], expected, rtol=2e-3, atol=1e-3)


def test_true_elasticities_follow_the_papers_formula():
    panel = dd.simulate(consumers=6, products=3, trips=5, categories=2)
    table = dd.fit(panel, dd.Logit(), dd.SVI(max_steps=100)).elasticities(truth=True)
    assert list(table) == ["category", "product", "kind", "mean", "lower", "upper", "truth"]
    assert (table["lower"] < table["mean"]).all()
    assert (table["mean"] < table["upper"]).all()
    truth = Coefficients(panel.truth.theta, np.zeros((6, 3)), panel.truth.loading, np.zeros(2), ())
    every = panel.has_role(Role.TRAIN, Role.TEST)
    values = {0: [], 3: []}
    for _, products, x, own, log_p in reference.each_purchase(
        panel, dd.DynamicFactor().terms(panel), truth, every
    ):
        values[products[0]].append(own[:, 1] * x[:, 1] * (1 - np.exp(log_p)))
    expected = np.concatenate([np.mean(rows, axis=0) for rows in values.values()])
    np.testing.assert_allclose(table.query("kind == 'average'")["truth"], expected, rtol=1e-5)
