"""The library, from a panel to a saved fit."""

import json
import subprocess
import sys
from dataclasses import replace

import jax
import numpy as np
import pandas as pd
import pytest
import reference
from numpyro.infer.util import log_density
from reference import as_tables
from scipy import stats

import dyndemand as dd
from dyndemand.engines.selection import observe
from dyndemand.panel import Role
from dyndemand.spec.choice import Coefficients

SIZES = {"consumers": 40, "products": 10, "trips": 20, "categories": 10}


@pytest.fixture(scope="module")
def fitted():
    return dd.fit(dd.simulate(**SIZES), dd.DynamicFactor())


def draws_of(fit):
    for batch in fit._fitted.batches(fit.inference.draws):
        yield from (Coefficients(*draw) for draw in zip(*batch, strict=True))


@pytest.mark.parametrize("model", [dd.DynamicFactor(2, 1.5), dd.StaticFactor(2, anchor=False)])
def test_the_joint_density_is_the_papers(model):
    panel = dd.simulate(consumers=4, products=3, trips=4, categories=2)
    design, rng = model.design(panel), np.random.default_rng(0)
    z = {name: rng.normal(size=site.shape) for name, site in model.sites(design).items()}
    z["gamma"][0] = [-0.7, 0.4]
    expected = sum(stats.norm.logpdf(value, scale=model.prior_scale).sum() for value in z.values())
    gamma, rho = z["gamma"].copy(), z.get("rho", 0 * z["gamma"])
    gamma[0, 0] = 0.7 if model.anchor else -0.7
    bought = panel.purchases
    for n in np.flatnonzero(panel.has_role(Role.TRAIN)):
        theta, own = z["theta"][bought.consumer[n]], 3 * bought.category[n] + np.arange(3)
        price = panel.shelves.values[0].reshape(-1, 3)[bought.shelf[n]]
        delta = (np.arange(3) == bought.choice[n - 1]) * (bought.trips_before[n] > 0)
        u = gamma[own] @ theta - z["lambda"][own] @ theta * price + rho[own] @ theta * delta
        expected += u[bought.choice[n]] - np.logaddexp.reduce(u)
    data = (design, observe(model.layout(panel), "fused"))
    actual = jax.jit(lambda z: log_density(model.joint, data, {}, z)[0])(z)
    assert actual == pytest.approx(expected, rel=1e-5)


def test_the_fit_is_as_accurate_as_the_papers_and_beats_the_static_model(fitted):
    scores, static = fitted.metrics(), dd.fit(fitted.panel, dd.StaticFactor()).metrics()
    assert fitted.converged
    assert "no usable elasticity" in fitted.warnings()[0]
    assert scores["rmse"] < scores["rmse_per_draw"] < 0.0847  # the paper's table
    assert scores["log_loss"] < static["log_loss"] < scores["baseline_log_loss"]
    assert len(fitted.trace) == scores["steps"]


def test_a_seed_repeats_and_another_does_not(fitted):
    again, other = (dd.fit(fitted.panel, dd.DynamicFactor(), seed=seed) for seed in (0, 1))
    pd.testing.assert_frame_equal(again.trace, fitted.trace, check_exact=True)
    pd.testing.assert_frame_equal(again.predict(), fitted.predict(), check_exact=True)
    assert other.metrics()["elbo"] != fitted.metrics()["elbo"]


def test_scores_and_coefficients_match_slow_versions():
    panel = dd.simulate(consumers=12, products=[3, 19], trips=8, categories=2)
    fit = dd.fit(panel, dd.DynamicFactor(), dd.SVI(draws=23, max_steps=200))
    test, terms, draws = panel.has_role(Role.TEST), fit.model.terms(panel), list(draws_of(fit))
    by_draw = [
        [np.exp(each[-1]) for each in reference.each_purchase(panel, terms, draw, test)]
        for draw in draws
    ]
    mean = [np.mean(purchase, axis=0) for purchase in zip(*by_draw, strict=True)]
    truth = panel.truth.probability[np.repeat(test, panel.catalog.sizes[panel.purchases.category])]
    choice = panel.purchases.choice[test]

    def accuracy(p):
        return np.mean([np.argmax(own) for own in p] == choice)

    def rmse(p):
        return np.sqrt(np.mean((np.concatenate(p) - truth) ** 2))

    average = Coefficients(*(np.mean(part, axis=0) for part in zip(*draws, strict=True)))
    expected = {
        "log_loss": -np.mean([np.log(p[j]) for p, j in zip(mean, choice, strict=True)]),
        "accuracy": accuracy(mean),
        "accuracy_per_draw": np.mean([accuracy(p) for p in by_draw]),
        "rmse": rmse(mean),
        "rmse_per_draw": np.mean([rmse(p) for p in by_draw]),
        "train_log_likelihood": reference.value_and_gradient(panel, terms, average)[0],
    }
    assert {name: fit.metrics()[name] for name in expected} == pytest.approx(expected, rel=1e-5)
    np.testing.assert_allclose(fit.predict()["probability"], np.concatenate(mean), atol=1e-5)

    own = np.array([np.einsum("ik,jfk->ijf", d.theta, d.loading).mean(axis=0) for d in draws])
    for products in (slice(3), slice(3, None)):
        own[:, products, 0] -= own[:, products, 0].mean(axis=1, keepdims=True)
    table = fit.coefficients()
    assert list(table["term"].unique()) == ["intercept", "price", "inertia"]
    np.testing.assert_allclose(table["mean"], own.mean(axis=0).T.ravel(), atol=1e-5)
    np.testing.assert_allclose(table["sd"], own.std(axis=0, ddof=1).T.ravel(), atol=1e-5)


def test_the_jax_kernel_gives_the_same_fit(fitted):
    other = dd.fit(fitted.panel, dd.DynamicFactor(), dd.SVI(kernel="jax", max_steps=100))
    np.testing.assert_allclose(other.trace["elbo"][:20], fitted.trace["elbo"][:20], rtol=1e-3)


def test_running_out_of_steps_is_reported(fitted):
    short = dd.fit(fitted.panel, dd.DynamicFactor(), dd.SVI(max_steps=130))
    assert (short.converged, short.metrics()["steps"], len(short.trace)) == (False, 130, 130)
    assert "inference.max_steps" in short.warnings()[0]


def test_a_non_finite_elbo_is_an_error(fitted):
    with pytest.raises(dd.FitError, match="not finite at step 2"):
        dd.fit(fitted.panel, dd.DynamicFactor(), dd.SVI(learning_rate=1e30))


def test_a_consumer_without_training_purchases_is_predicted_from_the_prior(fitted):
    panel = fitted.panel
    fit = dd.fit(
        panel.with_roles(np.where(panel.purchases.consumer == 0, Role.TEST, panel.purchases.role)),
        dd.DynamicFactor(),
        dd.SVI(max_steps=100),
    )
    theta = np.array([draw.theta for draw in draws_of(fit)])
    assert stats.kstest(theta[:, 0].ravel(), "norm").pvalue > 0.01
    assert theta[:, 1].std(axis=0).max() < 0.5
    assert 1 in fit.predict()["consumer"].to_numpy()


def test_prediction_carries_on_each_history(fitted):
    purchases, prices = as_tables(fitted.panel)
    whole = fitted.predict(fitted.panel)

    def wanted(table):
        return table[(table["time"] > 15) & (table["consumer"] > 5) & (table["category"] != 2)]

    later = fitted.predict(dd.read_transactions(wanted(purchases), prices))
    pd.testing.assert_frame_equal(later, wanted(whole).reset_index(drop=True), atol=1e-6)
    held_out = fitted.predict().merge(whole, on=["consumer", "time", "category", "product"])
    np.testing.assert_allclose(held_out["probability_x"], held_out["probability_y"], atol=1e-6)


def test_prediction_takes_new_consumers_products_and_categories(fitted):
    purchases, prices = as_tables(fitted.panel)
    purchases = purchases.replace({"consumer": {3: 999}, "category": {10: 77}})
    prices = prices.replace({"category": {10: 77}})
    extra = prices.query("category == 1 and product == 1").assign(product=0)
    predicted = fitted.predict(dd.read_transactions(purchases, pd.concat([prices, extra])))
    trips = predicted.groupby(["consumer", "time", "category"])
    np.testing.assert_allclose(trips["probability"].sum(), 1, atol=1e-5)
    assert set(trips.size().xs(1, level="category")) == {11}
    assert {999, 77} <= {*predicted["consumer"], *predicted["category"]}
    untouched = "consumer not in (3, 999) and 1 < category < 10"
    np.testing.assert_allclose(
        predicted.query(untouched)["probability"],
        fitted.predict(fitted.panel).query(untouched)["probability"],
        atol=1e-6,
    )


def test_a_saved_model_predicts_the_same_in_a_process_without_hydra_or_mlflow(fitted, tmp_path):
    fitted.save(tmp_path / "model")
    program = f"""
import sys, dyndemand as dd
fit = dd.load("model")
fit.predict(dd.simulate(**{SIZES})).to_parquet("predicted.parquet")
assert not {{"hydra", "mlflow", "omegaconf"}} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", program], cwd=tmp_path, check=True)
    predicted = pd.read_parquet(tmp_path / "predicted.parquet")
    pd.testing.assert_frame_equal(predicted, fitted.predict(fitted.panel), check_exact=True)
    loaded = dd.load(tmp_path)
    assert (loaded.metrics(), loaded.model) == (fitted.metrics(), fitted.model)
    assert loaded.panel.fingerprint == fitted.panel.fingerprint
    pd.testing.assert_frame_equal(loaded.coefficients(), fitted.coefficients())


def test_saving_never_destroys_other_files(fitted, tmp_path):
    (tmp_path / "thesis.txt").write_text("mine")
    with pytest.raises(dd.InputError, match="not a saved model"):
        fitted.save(tmp_path)
    fitted.save(tmp_path / "model")
    (tmp_path / "thesis.txt").rename(tmp_path / "model" / "thesis.txt")
    fitted.save(tmp_path / "model")
    assert (tmp_path / "model" / "thesis.txt").read_text() == "mine"


def test_a_missing_damaged_or_newer_model_is_refused(fitted, tmp_path):
    with pytest.raises(dd.InputError, match="no saved model"):
        dd.load(tmp_path)
    fitted.save(tmp_path)
    (tmp_path / "arrays.npz").write_bytes((tmp_path / "arrays.npz").read_bytes()[:-9])
    with pytest.raises(dd.InputError, match=r"damaged \(arrays.npz"):
        dd.load(tmp_path)
    manifest = json.loads((tmp_path / "model.json").read_text())
    (tmp_path / "model.json").write_text(json.dumps(manifest | {"format_version": 99}))
    with pytest.raises(dd.InputError, match="newer dyndemand"):
        dd.load(tmp_path)


def test_wrong_arguments_are_named(fitted):
    all_held_out = fitted.panel.with_roles(np.full(len(fitted.panel.purchases), Role.TEST))
    for call, message in [
        (lambda: dd.fit(pd.DataFrame()), "Panel is needed"),
        (lambda: dd.fit(fitted.panel, dd.DynamicFactor), "is no model"),
        (lambda: dd.fit(all_held_out), "Every purchase is held out"),
        (lambda: dd.DynamicFactor(factors=0), "model.factors"),
        (lambda: replace(dd.SVI(), kernel="gpu"), "inference.kernel"),
    ]:
        with pytest.raises(dd.InputError, match=message):
            call()
