"""Optuna's search and folds through Hydra, and finding their models again in MLflow."""

import contextlib
import io
import json
import re
import shlex

import pandas as pd
import pytest
import yaml
from processes import runs_in
from receipts import receipts, with_other_test_purchases

import dyndemand as dd
from dyndemand.cli import main
from dyndemand.runs.launch import configured, prepared

FILES = ["data=transactions", "data.purchases=lines.csv", "data.rare.most_products=2"]
QUICK = ["inference.max_steps=100", "inference.draws=10"]
TUNE = [
    *("train", "-m", "experiment=tune", "model=static_factor", *FILES, *QUICK),
    *("data.split.method=column", "data.split.validation_fraction=0.25"),
    *("hydra.sweeper.n_trials=2", "model.factors=int(interval(1,2))"),
]
STORE = "mlruns/mlflow.db"


def run(home, *arguments):
    with contextlib.chdir(home), contextlib.redirect_stdout(io.StringIO()) as printed:
        main(arguments)
    return printed.getvalue()


def choice(folder):
    return yaml.safe_load((folder / "optimization_results.yaml").read_text())


def scores(folder):
    found = sorted(folder.glob("*/metrics.json"))
    return [json.loads(path.read_text())["validation_log_loss"] for path in found]


@pytest.fixture(scope="module")
def tuned(tmp_path_factory):
    """The folder of a search on receipts without a price file, and what it printed."""
    home = tmp_path_factory.mktemp("tuned")
    receipts()[0].to_csv(home / "lines.csv", index=False)
    return home, run(home, *TUNE, "hydra.sweep.dir=first")


def test_optuna_chooses_the_trial_with_the_lowest_validation_loss(tuned):
    home, printed = tuned
    runs = runs_in(home / STORE, "tune")[1]
    assert len({name[:30] for name in runs}) == 2
    assert not any("log_loss" in each.data.metrics for each in runs.values())
    best = min(runs.values(), key=lambda each: each.data.metrics["validation_log_loss"]).data
    found = choice(home / "first")
    assert found["best_value"] == best.metrics["validation_log_loss"]
    assert {key: str(value) for key, value in found["best_params"].items()} == {
        key: best.params[key] for key in ("model.factors", "model.prior_scale")
    }
    final = configured(prepared(shlex.split(re.search("dyndemand train (.*)", printed)[1])))
    assert final.model.prior_scale == found["best_params"]["model.prior_scale"]
    assert final.data.split == dd.Split("column")


def test_no_test_purchase_moves_the_choice(tuned, tmp_path):
    with_other_test_purchases(receipts()[0]).to_csv(tmp_path / "lines.csv", index=False)
    run(tmp_path, *TUNE, "hydra.sweep.dir=other")
    assert len(set(scores(tmp_path / "other"))) == 2
    assert scores(tmp_path / "other") == scores(tuned[0] / "first")
    assert choice(tmp_path / "other") == choice(tuned[0] / "first")


def test_a_skipped_trial_gives_its_earlier_score(tuned):
    home = tuned[0]
    assert "Skipped 2 of 2 jobs" in run(home, *TUNE, "hydra.sweep.dir=again")
    assert choice(home / "again") == choice(home / "first")


def test_the_objective_is_any_metric_in_either_direction(tuned):
    home, highest = tuned[0], ["objective=validation_accuracy", "hydra.sweeper.direction=maximize"]
    printed = run(home, *TUNE, *highest, "hydra.sweep.dir=highest")
    runs = runs_in(home / STORE, "tune")[1].values()
    best = max(each.data.metrics["validation_accuracy"] for each in runs)
    assert choice(home / "highest")["best_value"] == best
    assert f"validation_accuracy {best:.4f}" in printed


@pytest.mark.parametrize("values", ["-1,{}", "{},-1"])
def test_a_failed_trial_is_listed_and_the_search_goes_on(tuned, values, monkeypatch, capsys):
    """The other trial has finished before. A grid tries both, and each order once."""
    found = choice(tuned[0] / "first")
    factors, scale = (found["best_params"][f"model.{key}"] for key in ("factors", "prior_scale"))
    grid = [each for each in TUNE if not each.startswith(("experiment", "model.factors"))]
    grid += ["hydra/sweeper=optuna", "hydra/sweeper/sampler=grid", "hydra.sweeper.n_jobs=1"]
    grid += ["tracking.experiment=tune", "experiment.name=tune", "data.split.fold=1"]
    monkeypatch.chdir(tuned[0])
    with pytest.raises(SystemExit, match=r"1 of 2 jobs failed:\n  #\d model.factors=-1"):
        main([*grid, f"model.factors={values.format(factors)}", f"model.prior_scale={scale}"])
    best = f"model.factors={factors}, with validation_log_loss {found['best_value']:.4f}"
    assert best in capsys.readouterr().out


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("data.purchases=none.csv", "2 of 2 jobs failed"),
        ("objective=validation_loss", "no such metric. Set it to one of: .*validation_log_loss"),
        ("data.split.validation_fraction=null", "no purchases are held out for validation"),
        ("data.split.fold=1,2", "would choose the data.split.fold that scores best"),
        ("model.prior_scale=tag(log,interval(0,1))", "Optuna cannot search these values"),
        ("seed=0,1", "would choose the seed"),
        ("hydra.sweeper.n_trials=0", "n_trials is 0"),
        ("hydra.sweeper.direction=down", "minimize or maximize"),
    ],
)
def test_a_search_that_cannot_choose_ends_with_a_message(tuned, override, message):
    with pytest.raises(SystemExit, match=message):
        run(tuned[0], *TUNE, override)


def test_an_experiment_of_ones_own_can_include_the_search(tmp_path):
    (tmp_path / "experiment").mkdir()
    shop = "defaults: [{override /data: wide}, _self_]\ndata: {path: shop.csv}"
    for name, text in {"shop": shop, "shop_tune": "defaults: [shop, tune, _self_]"}.items():
        (tmp_path / f"experiment/{name}.yaml").write_text(f"# @package _global_\n{text}\n")
    config = configured(prepared(["experiment=shop_tune"], str(tmp_path)))
    assert (config.data.path, config.data.split.fold) == ("shop.csv", 1)


def test_compare_averages_over_the_folds_of_a_file(tuned):
    home = tuned[0]
    split = ["data.split.validation_fraction=0.2", "data.split.fold=1,2"]
    others = ["model=logit", "tracking.experiment=folds", "hydra.sweep.dir=folds"]
    run(home, "train", "-m", *FILES, *QUICK, *split, *others)
    run(home, "compare", "folds", "--out", "table")
    (row,) = pd.read_csv(home / "table/comparison.csv").to_dict("records")
    assert row["runs"] == 2
    assert row["validation_log_loss"] == pytest.approx(sum(scores(home / "folds")) / 2)


@pytest.fixture(scope="module")
def registered(tuned):
    """The store, and the two trials' ids. They are versions 1 and 2, and the first is the best."""
    home = tuned[0]
    client = runs_in(home / STORE, "tune")[0]
    ids = [json.loads((home / f"first/{n}/run.json").read_text())["run_id"] for n in (0, 1)]
    client.create_registered_model("tea")
    client.create_model_version("tea", f"runs:/{ids[0]}/model", ids[0])
    client.create_model_version("tea", f"{client.get_run(ids[1]).info.artifact_uri}/model", ids[1])
    client.set_registered_model_alias("tea", "best", 1)
    return f"sqlite:///{home / STORE}", ids


@pytest.mark.parametrize(
    ("address", "trial"),
    [
        *(("{1}", 1), ("runs:/{0}/model", 0), ("runs:/{1}", 1)),
        *(("models:/tea/1", 0), ("models:/tea/latest", 1), ("models:/tea@best", 0)),
    ],
)
def test_load_takes_mlflows_addresses(tuned, registered, address, trial, tmp_path, monkeypatch):
    uri, ids = registered
    monkeypatch.chdir(tmp_path)
    fit = dd.load(address.format(*ids), uri=uri)
    assert fit.metrics()["validation_log_loss"] == scores(tuned[0] / "first")[trial]
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("address", "message"),
    [
        ("0" * 32, "There is no run 0+ in sqlite"),
        ("runs:/{0}/modle", "has no folder modle"),
        ("runs:/latest", "is no address of a model"),
        ("models:/tea/3", "There is no models:/tea/3"),
        ("models:/tea@worst", "There is no models:/tea@worst"),
        ("models:/coffee/latest", "There is no models:/coffee"),
    ],
)
def test_load_says_what_the_default_store_lacks(tuned, registered, address, message, monkeypatch):
    monkeypatch.chdir(tuned[0])
    with pytest.raises(dd.InputError, match=message):
        dd.load(address.format(*registered[1]))
