from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from processes import CHEAP

import dyndemand as dd
from dyndemand.inference.variational.trainer import trainer_for
from dyndemand.inference.variational.warm_start import Earlier
from dyndemand.panel import Role

pytestmark = pytest.mark.slow


def test_last_month_s_model_saves_steps_and_loses_nothing():
    panel = dd.simulate(consumers=150, categories=4, products=5)
    is_new = (panel.purchases.trip > 17) | (panel.purchases.consumer >= 140)
    before = panel.with_roles(np.where(is_new, Role.HISTORY, panel.purchases.role))
    cold = dd.fit(panel)
    warm = dd.fit(panel, warm_start=dd.fit(before))
    assert warm.converged
    assert warm.metrics()["steps"] <= 0.75 * cold.metrics()["steps"]
    assert warm.metrics()["rmse"] < 1.03 * cold.metrics()["rmse"]
    ours, theirs = warm.elasticities(), cold.elasticities()
    assert ours["mean"].between(theirs["lower"], theirs["upper"]).all()


@pytest.mark.parametrize("model", [dd.StaticFactor(), dd.MixedLogit()])
def test_variables_follow_their_ids(model):
    old = dd.simulate(consumers=3, categories=2, products=2, basket_share=(1, 1))
    catalog = replace(old.catalog, categories=pd.Index(["2", "9"]), products=pd.Index([2, 1, 1, 2]))
    new = replace(old, consumers=pd.Index(["3", "new", "1"]), catalog=catalog)
    posterior = dd.fit(old, model, dd.SVI(max_steps=100, draws=2))._estimate.posterior
    sites = trainer_for(model, model.design(new)).sites
    moved = Earlier(model, old, posterior).lined_up(new, sites).loc

    def rows(name, *places):
        return [posterior.loc[name][place] * (np.nan if place < 0 else 1) for place in places]

    if isinstance(model, dd.MixedLogit):  # a row for each consumer and category
        np.testing.assert_array_equal(moved["theta"], rows("theta", 5, -1, -1, -1, 1, -1))
        np.testing.assert_array_equal(moved["sigma"], rows("sigma", 1, -1))
    else:
        np.testing.assert_array_equal(moved["theta"], rows("theta", 2, -1, 0))
        np.testing.assert_array_equal(moved["gamma"], rows("gamma", 3, 2, -1, -1))


def test_from_the_command_line(command, tmp_path):
    assert command(tmp_path, "train", *CHEAP, "hydra.run.dir=november").returncode == 0
    later = ["train", *CHEAP, "warm_start=november"]
    assert command(tmp_path, *later, "hydra.run.dir=december").returncode == 0
    first = [
        pd.read_csv(tmp_path / run / "elbo.csv")["elbo"][0] for run in ("november", "december")
    ]
    assert first[1] > first[0]
    refused = command(tmp_path, *later, "model.inertia=false")
    assert "Use that model" in refused.stderr
    assert "Traceback" not in refused.stderr
