import json
import subprocess
import sys
from dataclasses import replace
from importlib.util import find_spec

import jax
import numpy as np
import pandas as pd
import pytest
from numpyro.infer.util import log_density
from processes import runs_in
from reference import ragged_panel

import dyndemand as dd
from dyndemand.engines.selection import observe
from dyndemand.inference.stan import Stan
from dyndemand.panel import Role

pytestmark = pytest.mark.slow

needs_stan = pytest.mark.skipif(find_spec("httpstan") is None, reason="needs the stan extra")


@pytest.fixture(scope="module", autouse=True)
def _kept_build(request):
    """One build serves all tests, and later sessions too: its name is a hash of its sources."""
    with pytest.MonkeyPatch.context() as patch:
        if hasattr(request.config, "cache"):  # absent under `-p no:cacheprovider`
            patch.setenv("XDG_CACHE_HOME", str(request.config.cache.mkdir("stan")))
        yield


@pytest.fixture(scope="module")
def panel():
    """The ragged panel with a second covariate, and a category that is wholly held out."""
    panel = ragged_panel()
    shelves, bought = panel.shelves, panel.purchases
    display = 50 * np.random.default_rng(0).random(len(shelves.available)) * shelves.available
    shelves = replace(
        shelves, names=(*shelves.names, "display"), values=np.vstack([shelves.values, display])
    )
    role = np.where(bought.category == 3, Role.TEST, bought.role)
    return replace(panel, shelves=shelves).with_roles(role)


@needs_stan
@pytest.mark.parametrize(
    "model",
    [
        dd.DynamicFactor(factors=3, prior_scale=0.7),
        dd.DynamicFactor(factors=1, anchor=False),
        dd.StaticFactor(factors=2, prior_scale=2.0),
    ],
    ids=str,
)
def test_log_densities_differ_by_a_constant(panel, model):
    output = Stan(draws=8, max_steps=100)._advi(model, panel, seed=0)
    arguments = model.design(panel), observe(model.layout(panel), "auto")
    stacks = jax.device_put(output.draws)
    draws = [{name: stack[n] for name, stack in stacks.items()} for n in range(8)]
    ours = np.array([log_density(model.joint, arguments, {}, draw)[0] for draw in draws])
    stans = output.log_density.astype(float)
    anchored = output.draws["gamma"][:, 0]
    assert (anchored > 0).all() == model.anchor
    if model.anchor:
        stans -= np.log(anchored).sum(axis=1)  # the Jacobian of lower=0

    rounding = 16 * np.finfo(np.float32).eps * np.abs(ours).max()
    assert np.ptp(ours) > 1000 * rounding
    assert np.ptp(stans - ours) < rounding


@pytest.fixture(scope="module")
def run(tmp_path_factory, command):
    """The folder and metrics of a Stan run on the paper's panel (40, 10, 20, 10)."""
    home = tmp_path_factory.mktemp("stan")
    settings = ("inference=stan", "model=dynamic_factor", "data.consumers=40", "hydra.run.dir=run")
    done = command(home, "train", *settings)
    assert done.returncode == 0, done.stderr
    return home / "run", json.loads((home / "run/metrics.json").read_text())


@needs_stan
def test_svi_predicts_no_worse_than_stan(run):
    folder, stans = run
    panel = dd.simulate(consumers=40, products=10, trips=20, categories=10, seed=0)
    assert panel.fingerprint == json.loads((folder / "run.json").read_text())["data"]["fingerprint"]
    # Against a broken Stan the comparison would be empty. The paper reports 0.0847.
    assert stans["converged"]
    assert stans["rmse_per_draw"] < 1.1 * 0.0847
    assert dd.fit(panel, dd.DynamicFactor(), dd.SVI()).metrics()["rmse"] <= stans["rmse"]


@needs_stan
def test_a_run_is_saved_and_tracked_like_any_other(run):
    folder, metrics = run
    (tracked,) = runs_in(folder.parent / "mlruns/mlflow.db")[1].values()
    assert (tracked.info.status, tracked.data.params["inference"]) == ("FINISHED", "stan")
    assert tracked.data.metrics == pytest.approx({k: float(v) for k, v in metrics.items()})
    assert 0 <= metrics["runtime_build_s"] < metrics["runtime_fit_s"]

    fit = dd.load(folder)
    assert fit.trace["step"].tolist() == list(range(100, metrics["steps"] + 1, 100))
    assert fit.trace["elbo"].iloc[-1] == metrics["elbo"]
    written = pd.read_parquet(folder / "predictions.parquet")
    np.testing.assert_array_equal(fit.predict()["probability"], written["probability"])


@needs_stan
def test_a_short_fit_warns_and_its_seed_repeats(panel):
    method = Stan(draws=2, max_steps=150)
    first, again, other = (method.estimate(dd.StaticFactor(), panel, seed) for seed in (0, 0, 1))
    assert (first.diagnostics["converged"], first.diagnostics["steps"]) == (False, 150)
    assert "Raise inference.max_steps" in first.warnings[0]
    assert np.array_equal(first.posterior.joint["theta"], again.posterior.joint["theta"])
    assert not np.array_equal(first.posterior.joint["theta"], other.posterior.joint["theta"])


@needs_stan
def test_a_failure_gives_stans_reason(panel):
    with pytest.raises(dd.FitError, match=r"Stan failed: Initialization failed.*inference=svi"):
        dd.fit(panel, dd.StaticFactor(prior_scale=1e-200), Stan())


@needs_stan
@pytest.mark.parametrize(
    ("compiler", "error", "message"),
    [("no-such-compiler", dd.InputError, "set CXX"), ("false", dd.FitError, "build failed")],
)
def test_an_unusable_compiler(panel, compiler, error, message, monkeypatch, tmp_path):
    monkeypatch.setattr("dyndemand.inference.stan_build.user_cache_path", lambda _: tmp_path)
    monkeypatch.setenv("CXX", compiler)
    with pytest.raises(error, match=message):
        dd.fit(panel, dd.DynamicFactor(), Stan())
    assert {path.suffix for path in tmp_path.glob("stan/*")} <= {".lock"}


def test_a_missing_extra(panel, monkeypatch):
    monkeypatch.setitem(sys.modules, "httpstan", None)
    with pytest.raises(dd.InputError, match=r"dyndemand\[stan\]"):
        dd.fit(panel, dd.DynamicFactor(), Stan())


def test_another_model_is_refused(panel):
    class Variant(dd.DynamicFactor):
        pass

    with pytest.raises(dd.InputError, match="no Stan program for Variant"):
        dd.fit(panel, Variant(), Stan())
    with pytest.raises(dd.InputError, match=r"no Stan program for Logit.*inference=svi"):
        dd.fit(panel, dd.Logit(), Stan())


def test_the_data_file_holds_the_training_purchases(panel, tmp_path):
    Stan.write_data(panel, dd.DynamicFactor(), tmp_path / "data.json")
    data = json.loads((tmp_path / "data.json").read_text())
    chosen = np.add(data["first_cell"], data["choice"]) - 2
    assert sorted(chosen) == sorted(panel.chosen_cell[panel.has_role(Role.TRAIN)])


def test_importing_needs_no_httpstan():
    code = "import sys, dyndemand.inference.stan; sys.exit('httpstan' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
