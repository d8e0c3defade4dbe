"""The recipes of the docs, on the cluster that `make slurm` starts."""

import os
import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest
from processes import CHEAP, runs_in, serving, started, wait_for

pytestmark = pytest.mark.skipif(
    "DYNDEMAND_TEST_CLUSTER" not in os.environ, reason="needs the cluster of `make slurm`"
)
SWEEP = ["train", "-m", "hydra/launcher=submitit_slurm", "hydra.launcher.partition=main"]


def test_a_sweep_logs_to_a_server_and_gives_the_local_results(command, tmp_path):
    assert command(tmp_path, "train", *CHEAP, "seed=1", "tracking.experiment=local").returncode == 0
    with serving(tmp_path) as (address, _):
        limits = ["hydra.launcher.mem_gb=4", "hydra.launcher.timeout_min=10"]
        done = command(
            tmp_path, *SWEEP, *CHEAP, *limits, "seed=0,1", f"tracking.uri=http://{address}"
        )
    assert done.returncode == 0, done.stderr
    store = tmp_path / "mlruns" / "mlflow.db"
    runs = {run.data.params["seed"]: run for run in runs_in(store)[1].values()}
    [local] = runs_in(store, "local")[1].values()
    assert [run.info.status for run in runs.values()] == ["FINISHED"] * 2
    assert runs["1"].data.metrics["accuracy"] == pytest.approx(local.data.metrics["accuracy"])


def test_scancel_ends_a_job_as_killed(tmp_path):
    endless = ["inference=nuts", "inference.warmup=10000000", "data.consumers=20"]

    def logs():
        return "".join(log.read_text() for log in tmp_path.rglob(".submitit/*/*_log.*"))

    def queue():
        return subprocess.run(["squeue", "-h"], capture_output=True, text=True).stdout

    with started(tmp_path, *SWEEP, *endless, "seed=0") as sweep:
        wait_for(lambda: "Sampling" in logs(), sweep)
        subprocess.run(["scancel", "--me"], check=True)
        wait_for(lambda: not queue(), sweep)  # without accounting, submitit itself waits on
    with closing(sqlite3.connect(tmp_path / "mlruns/mlflow.db")) as store:
        assert store.execute("SELECT status FROM runs").fetchall() == [("KILLED",)]


def test_srun_gives_a_shared_fit_its_count_and_ranks(tmp_path):
    fit = [
        "data.consumers=40",
        "inference.max_steps=100",
        "inference.draws=20",
        "hydra.run.dir=run",
    ]
    train = [sys.executable, "-m", "dyndemand.cli", "train", "--coordinator", "localhost:7654"]
    done = subprocess.run(
        ["srun", "--ntasks=2", *train, *fit],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert done.returncode == 0, done.stderr
    assert len(runs_in(tmp_path / "mlruns" / "mlflow.db")[1]) == 1
    assert (tmp_path / "run" / "elbo.csv").exists()
