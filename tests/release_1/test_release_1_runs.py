"""A run folder and an MLflow store of release 1 stay usable, and commands write what they did."""

import json
from functools import cache

import pytest
import release_1_answers as answers
import release_1_commands as commands

import dyndemand as dd

OUTPUTS = json.loads((answers.FIXTURES / "outputs.json").read_bytes())
TABLES = answers.frozen_answers("commands")


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    return commands.restore(tmp_path_factory.mktemp("release_1_runs"))


@pytest.fixture(scope="module")
def written(home):
    """Runs a command once. The comparison comes first, since training adds to its experiment."""
    written = cache(lambda name: commands.run_command(name, home))
    written("compare")
    return written


@pytest.fixture
def uri(home):
    return f"sqlite:///{home.as_posix()}/mlruns/mlflow.db"


@pytest.mark.parametrize("folder", ["run", "multirun/0", "multirun/1"])
def test_a_run_folder_loads_and_gives_the_tables_that_it_holds(folder, home):
    fit = dd.load(home / folder)
    tables = {f"{name}.csv": getattr(fit, name)() for name in ("coefficients", "elasticities")}
    tables |= {"heterogeneity.csv": fit.heterogeneity(), "terms.csv": fit.terms()}
    tables |= {"predictions.parquet": fit.predict(), "elbo.csv": fit.trace}
    found, held = answers.columns_of(tables), commands.tables_in(home / folder)
    answers.assert_same(found, held, answers.ROUNDING, f"Folder {folder!r}")


@pytest.mark.parametrize("name", commands.COMMANDS)
def test_a_command_writes_the_files_columns_and_keys_of_release_1(name, written):
    found = commands.files_in(written(name))
    for file, names in OUTPUTS[name].items():
        assert file in found, f"Command {name!r} no longer writes {file}"
        lost = [each for each in names if each not in found[file]]
        assert not lost, f"Command {name!r} no longer writes {lost} in {file}"


@pytest.mark.parametrize("name", commands.TOLERANCES)
def test_a_command_writes_the_values_of_release_1(name, written):
    found = commands.tables_in(written(name))
    answers.assert_same(found, TABLES[name], commands.TOLERANCES[name], f"Command {name!r}")


def test_mlflow_serves_the_stored_model(home, uri, monkeypatch):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", uri)
    found = commands.pyfunc_answer(f"runs:/{commands.run_ids(home)['dynamic_factor']}/model")
    answers.assert_same(found, TABLES["pyfunc"], answers.ROUNDING, "The stored MLflow model")


def test_a_run_that_starts_from_an_old_one_joins_it_in_the_store(home, uri, written):
    from mlflow import MlflowClient

    folder, old = written("train_warm") / "0", commands.run_ids(home)
    new, client = json.loads((folder / "run.json").read_bytes())["run_id"], MlflowClient(uri)
    runs = client.search_runs([client.get_experiment_by_name("sweep").experiment_id])
    statuses = {run.info.run_id: run.info.status for run in runs}
    assert statuses == dict.fromkeys([*old.values(), new], "FINISHED")
    assert client.list_artifacts(new, "model")

    before, after = (client.get_run(run).data for run in (old["logit"], new))
    assert after.params["warm_start"] == old["logit"]
    for part in ("params", "metrics", "tags"):
        lost = getattr(before, part).keys() - getattr(after, part).keys()
        assert not lost, f"A run no longer logs the {part} {sorted(lost)}"
    # A cold fit spends its first steps far below the optimum, and a warm one starts near it.
    cold, warm = (dd.load(run).trace["elbo"] for run in (home / "multirun/0", folder))
    assert warm[:5].mean() > (cold[:5].mean() + cold[-100:].mean()) / 2
