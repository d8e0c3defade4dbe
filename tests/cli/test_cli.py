import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from processes import CHEAP, runs_in

from dyndemand.cli import main


@pytest.fixture(scope="module")
def sweep(tmp_path_factory, command):
    """Three jobs. The first is refused, and the second diverges once its run has begun."""
    home = tmp_path_factory.mktemp("sweep") / "with space"
    home.mkdir()
    rates = "inference.learning_rate=-1,1e30,0.05"
    return home, command(home, "train", *CHEAP, "-m", rates, "hydra.sweep.dir=jobs")


def test_a_run_needs_no_settings(command, tmp_path):
    result = command(tmp_path, "train")
    assert result.returncode == 0, result.stderr
    (folder,) = tmp_path.glob("outputs/*/*")
    metrics = json.loads((folder / "metrics.json").read_text())
    assert metrics["converged"]
    assert metrics["log_loss"] < metrics["baseline_log_loss"]
    assert (folder / "summary.txt").read_text() in result.stdout
    (run,) = runs_in(tmp_path / "mlruns/mlflow.db")[1].values()
    assert (run.info.run_name, run.info.status) == (run.data.params["model"], "FINISHED")


def test_failed_jobs_do_not_stop_a_sweep(sweep):
    home, result = sweep
    assert result.returncode == 1
    assert "Traceback" not in result.stderr
    listed = result.stderr.partition("2 of 3 jobs failed:\n")[2].splitlines()
    assert [line.split()[0] for line in listed] == ["#0", "#1"]
    _, runs = runs_in(home / "mlruns/mlflow.db")
    assert {name: run.info.status for name, run in runs.items()} == {
        "logit learning_rate=1e+30": "FAILED",
        "logit learning_rate=0.05": "FINISHED",
    }
    assert "ELBO" in (home / "jobs/1/error.txt").read_text()
    assert not (home / "jobs/1/metrics.json").exists()
    assert {path.name for path in home.iterdir()} <= {"jobs", "mlruns"}


def test_mlflow_holds_what_the_folder_holds(sweep):
    home, folder = sweep[0], sweep[0] / "jobs/2"
    client, _ = runs_in(home / "mlruns/mlflow.db")
    run = client.get_run(json.loads((folder / "run.json").read_text())["run_id"])
    assert run.data.metrics == json.loads((folder / "metrics.json").read_text())
    expected = {"model": "logit", "data": "simulated", "data.consumers": "20", "seed": "0"}
    assert expected.items() <= run.data.params.items()
    assert {"data.fingerprint", "data.count.train", "version.numpyro"} <= set(run.data.tags)
    assert run.info.artifact_uri.startswith((home / "mlruns").as_uri())
    uploaded = {artifact.path for artifact in client.list_artifacts(run.info.run_id)}
    assert uploaded == {path.name for path in folder.iterdir()} - {".hydra"}
    assert {"model", "elbo.png", "coefficients.csv", "config.yaml"} <= uploaded

    trace = pd.read_csv(folder / "elbo.csv", index_col="step")["elbo"]
    history = sorted(client.get_metric_history(run.info.run_id, "elbo"), key=lambda m: m.step)
    assert history[-1].step == trace.index[-1]
    assert [m.value for m in history[:-1]] == pytest.approx([trace[m.step] for m in history[:-1]])


def test_the_summary_gives_the_score_of_the_written_predictions(sweep):
    home, result = sweep
    predictions = pd.read_parquet(home / "jobs/2/predictions.parquet")
    chosen = predictions.loc[predictions["chosen"].astype(bool), "probability"]
    summary = (home / "jobs/2/summary.txt").read_text()
    assert summary in result.stdout
    assert f"log loss {-np.log(chosen).mean():.3f} (product shares" in summary
    assert f"{len(chosen)} held out" in summary
    assert str(Path("jobs/2")) in summary


def test_a_failure_leaves_no_results_of_an_earlier_run(tmp_path):
    (tmp_path / "model").mkdir()
    for name in ("run.json", "metrics.json", "model/model.json", "mine.txt"):
        (tmp_path / name).write_text("{}")
    with pytest.raises(SystemExit, match=r"data\.trips"):
        main(["train", "data.trips=0", f"hydra.run.dir={tmp_path}"])
    left = {path.name for path in tmp_path.iterdir()}
    assert left == {".hydra", "error.txt", "mine.txt", "run.json", "train.log"}


def test_files_that_no_run_wrote_are_kept(tmp_path):
    (tmp_path / "config.yaml").write_text("mine")
    with pytest.raises(SystemExit, match="no run wrote"):
        main(["train", f"hydra.run.dir={tmp_path}"])
    assert (tmp_path / "config.yaml").read_text() == "mine"


def test_check_reads_relative_paths_and_writes_nothing(tmp_path, monkeypatch, capsys):
    (tmp_path / "a.csv").write_text(
        "home,time,category,product\nann,1,tea,green\nbo,2,tea,black\nbo,3,tea,white\n"
    )
    (tmp_path / "b.csv").write_text("category,product,time,price\ntea,green,1,2\ntea,black,1,3\n")
    monkeypatch.chdir(tmp_path)
    files = ["data.purchases=a.csv", "data.prices=b.csv", "data.columns.consumer=home"]
    main(["check", "data=transactions", *files])
    shown = capsys.readouterr().out
    assert "2 consumers" in shown
    assert "Dropped purchases" in shown
    assert "\nMemory    about 0.7 GB; " in shown
    assert " s of CPU time for 900 steps" in shown
    assert len(list(tmp_path.iterdir())) == 2


@pytest.mark.parametrize(
    ("arguments", "unwanted"),
    [
        (["train", "--help"], {"hydra", "jax", "mlflow", "numba", "pandas"}),
        (["train", "data=transactions"], {"mlflow", "matplotlib"}),
    ],
)
def test_help_and_input_errors_wait_for_no_heavy_import(arguments, unwanted, command, tmp_path):
    report = command(tmp_path, *arguments, PYTHONPROFILEIMPORTTIME="1").stderr
    imported = {line.rpartition("|")[2].strip() for line in report.splitlines()}
    assert "dyndemand.errors" in imported
    assert not imported & unwanted
