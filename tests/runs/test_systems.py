"""Other systems: Hydra's parser, a store that moves, JAX's cache, and an old console."""

import os
import re
import shlex
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
from processes import CHEAP, runs_in

import dyndemand as dd
from dyndemand.cli import main
from dyndemand.runs.config import build
from dyndemand.runs.launch import composed, prepared
from dyndemand.runs.tracking.store import open_store

pytestmark = pytest.mark.slow

TYPED = ["2024.10", "2024_01", "007", "1e3", "true", "Preis (€)", r"\\server\share\a b.xlsx"]


@pytest.mark.parametrize("text", TYPED)
def test_a_name_or_path_arrives_as_typed(text):
    keys = "data.format.sheet", "data.columns.price", "data.path", "tracking.experiment"
    overrides = [*(f"{key}={text}" for key in keys), f"data.covariates=[{text}]"]
    config = build(composed(prepared(["data=long", *overrides])))
    data = config.data
    typed = data.format.sheet, data.columns["price"], data.path, config.tracking.experiment
    assert (*typed, *data.covariates) == (text,) * 5


@pytest.fixture(scope="module")
def sweep(tmp_path_factory, command):
    """Two jobs, printed to a console that has no Cyrillic."""
    home = tmp_path_factory.mktemp("before") / "project"
    home.mkdir()
    names = "experiment.description=1.10,2024_01", "hydra.sweep.dir=продажи"
    result = command(home, "train", "-m", *CHEAP, *names, "rerun=true", PYTHONIOENCODING="cp1252")
    assert result.returncode == 0, result.stderr
    return home


def test_a_sweep_keeps_names_as_typed(sweep):
    written = [(sweep / f"продажи/{job}/config.yaml").read_text("utf-8") for job in (0, 1)]
    kept = [re.search("description: '?([^'\n]*)", each)[1] for each in written]
    assert kept == ["1.10", "2024_01"]


def test_a_project_folder_can_be_moved(sweep, tmp_path, command):
    moved = Path(shutil.copytree(sweep, tmp_path / "new name"))
    hidden = sweep.rename(sweep.with_name("gone"))
    try:
        shutil.rmtree(moved / "продажи")
        assert command(moved, "train", *CHEAP, "seed=5").returncode == 0
        assert not sweep.exists()
        client, runs = runs_in(moved / "mlruns/mlflow.db")
        for run in runs.values():
            assert dd.load(client.download_artifacts(run.info.run_id, "model", str(tmp_path)))
    finally:
        hidden.rename(sweep)


def test_registered_models_move_with_the_project(sweep, tmp_path, monkeypatch):
    import mlflow

    def store_of(project):
        monkeypatch.setenv("MLFLOW_TRACKING_URI", uri := f"sqlite:///{project}/mlruns/mlflow.db")
        return open_store(uri)

    before = Path(shutil.copytree(sweep, tmp_path / "old 100%"))
    client = store_of(before)
    run = client.search_runs(["1"])[0].info
    logged = client.create_logged_model("1")
    client.log_model_artifacts(logged.model_id, str(before / "продажи/0/model"))
    elsewhere = shutil.copytree(before / "продажи/0/model", tmp_path / "elsewhere")
    sources = [f"runs:/{run.run_id}/model", f"{run.artifact_uri}/model", logged.model_uri]
    sources += [str(before / "продажи/0/model"), elsewhere.as_uri()]
    client.create_registered_model("demand")
    versions = [client.create_model_version("demand", source).version for source in sources]
    client = store_of(before.rename(tmp_path / "new"))
    for version in versions:
        to = tmp_path / f"version {version}"
        assert dd.load(
            mlflow.artifacts.download_artifacts(f"models:/demand/{version}", dst_path=to)
        )
    assert client.get_model_version("demand", versions[-1]).source == elsewhere.as_uri()
    assert not before.exists()


def test_a_read_only_store_is_read_and_left_alone(sweep, tmp_path, monkeypatch):
    file = sweep / "mlruns/mlflow.db"
    with closing(sqlite3.connect(file)) as store:
        (run,) = store.execute("SELECT run_uuid FROM runs").fetchone()
    before, access = file.read_bytes(), os.access
    # Permissions do not bind root, whom containers run as.
    monkeypatch.setattr(os, "access", lambda path, mode: Path(path) != file and access(path, mode))
    main(["substitution", run, "--uri", f"sqlite:///{file}", "--out", str(tmp_path)])
    assert (tmp_path / "diversion.csv").exists()
    with pytest.raises(dd.errors.StoreError, match="read-only"):
        open_store(f"sqlite:///{file}")
    assert file.read_bytes() == before


def test_a_row_of_a_study_may_have_any_name(tmp_path, command):
    (tmp_path / "conf/experiment").mkdir(parents=True)
    study = "# @package _global_\nexperiment:\n  rows:\n    'θ = 5, (big)!': {seed: 1}\n"
    (tmp_path / "conf/experiment/own.yaml").write_text(study, encoding="utf-8")
    result = command(tmp_path, "train", "--config-dir", "conf", "experiment=own", *CHEAP)
    assert result.returncode == 0, result.stderr
    (run,) = runs_in(tmp_path / "mlruns/mlflow.db")[1].values()
    assert [v for k, v in run.data.params.items() if k.startswith("experiment.rows")] == ["1"]


def test_a_truncated_entry_of_the_cache_heals(tmp_path, command):
    def run():
        result = command(tmp_path, "train", *CHEAP, JAX_COMPILATION_CACHE_DIR=str(tmp_path / "jax"))
        assert result.returncode == 0, result.stderr
        assert "cache entry" not in result.stderr

    run()
    largest = max((tmp_path / "jax").glob("jit_*"), key=lambda entry: entry.stat().st_size)
    largest.write_bytes(largest.read_bytes()[:100])
    run()
    assert not largest.exists() or largest.stat().st_size > 100


def test_the_advice_on_an_encoding_works_when_it_is_followed(sweep, tmp_path):
    changes = "category,product,price_factor,note\n1,1,0.8,скидка на молоко\n"
    (tmp_path / "cut.csv").write_bytes(changes.encode("cp1251"))
    ask = ["scenario", str(sweep / "продажи/0"), str(tmp_path / "cut.csv"), "--out", str(tmp_path)]
    with pytest.raises(SystemExit) as refused:
        main([*ask, "--trips", "2"])
    advice = re.search(r"data\.format\.encoding=cp1251", str(refused.value))[0]
    main([*ask, "--trips", "2", *shlex.split(advice)])
    assert (tmp_path / "scenario.csv").exists()
