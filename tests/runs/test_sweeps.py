import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import joblib
import pandas as pd
import pytest
import submitit  # noqa: F401  # imported under capsys, it would have absl close pytest's stderr
from processes import CHEAP, runs_in, serving

from dyndemand.cli import main
from dyndemand.inference import provenance
from dyndemand.runs.job import Job
from dyndemand.runs.launch import composed
from dyndemand.runs.tracking.store import open_store

pytestmark = pytest.mark.slow

SWEEP = ["train", "-m", *CHEAP]
STORE = "mlruns/mlflow.db"


def record(folder):
    return json.loads((folder / "run.json").read_text())


def share_of(jobs):
    return max(joblib.cpu_count() // jobs, 1)


@pytest.fixture(scope="module", autouse=True)
def _no_thread_limit():
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv("OMP_NUM_THREADS", raising=False)
        yield


@pytest.fixture(scope="module")
def in_turn(tmp_path_factory):
    """A folder in which seeds 0 and 1 were fitted one after the other, into first/."""
    home = tmp_path_factory.mktemp("in_turn")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(home)
        main(
            [*SWEEP, "seed=0,1", f"tracking.uri=sqlite:///{home / STORE}", "hydra.sweep.dir=first"]
        )
    return home


@pytest.fixture
def again(in_turn, tmp_path, monkeypatch, capsys):
    """Sweep into second/, on a copy of that store. Returns the jobs skipped and the output."""
    shutil.copytree(in_turn / "mlruns", tmp_path / "mlruns")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{tmp_path / STORE}")

    def sweep(*overrides, base=SWEEP):
        main([*base, "hydra.sweep.dir=second", *overrides])
        shown = capsys.readouterr().out
        return [int(job) for job in re.findall(r"^  #(\d+)", shown, re.MULTILINE)], shown

    return sweep


def has_finished(*overrides):
    """Whether a sweep would skip the job. Unlike a sweep, this costs no fit if it would not."""
    return Job(composed(list(overrides)), Path("unused"), "").finished_before() is not None


def assert_same_results(folder, in_turn, seeds="0"):
    for seed in seeds:
        ours, theirs = (
            pd.read_csv(sweep / seed / "coefficients.csv") for sweep in (folder, in_turn / "first")
        )
        pd.testing.assert_frame_equal(ours, theirs, rtol=0, atol=1e-4)


def test_four_jobs_start_at_once_on_a_new_store_under_joblib(in_turn, command, tmp_path):
    launcher = ["hydra/launcher=joblib", "hydra.launcher.n_jobs=4", "hydra.sweep.dir=jobs"]
    result = command(tmp_path, *SWEEP, "seed=0,1,2,3", *launcher)
    assert result.returncode == 0, result.stderr
    runs = runs_in(tmp_path / STORE)[1].values()
    assert [run.info.status for run in runs] == ["FINISHED"] * 4
    assert max(run.info.start_time for run in runs) < min(run.info.end_time for run in runs)
    assert {run.data.tags["threads"] for run in runs} == {str(share_of(4))}
    assert_same_results(tmp_path / "jobs", in_turn, "01")


def test_submitit_runs_a_few_jobs_at_a_time_and_reports_failures(in_turn, command, tmp_path):
    launcher = ["hydra/launcher=submitit_local", "hydra.sweep.dir=jobs"]
    result = command(tmp_path, *SWEEP, "seed=0,-1", *launcher)
    assert result.returncode == 1
    assert "1 of 2 jobs failed:\n  #1 seed=-1: seed is -1" in result.stderr
    assert f"max_batch_size: {share_of(1)}\n" in (tmp_path / "jobs/multirun.yaml").read_text()
    assert len(list(tmp_path.glob("jobs/.submitit/*/*_result.pkl"))) == 2
    runs = runs_in(tmp_path / STORE)[1].values()
    assert [(run.info.status, run.data.tags["threads"]) for run in runs] == [("FINISHED", "1")]
    assert_same_results(tmp_path / "jobs", in_turn)


def test_ray_stays_on_this_machine_and_logs_to_a_server(in_turn, command, tmp_path):
    open_store(f"sqlite:///{tmp_path / STORE}")
    # The paths of Ray's sockets must be shorter than pytest's folders allow.
    with serving(tmp_path) as (server, _), tempfile.TemporaryDirectory() as short:
        launcher = ["hydra/launcher=ray", "hydra.sweep.dir=jobs", f"tracking.uri=http://{server}"]
        own = {"HOME": short, "RAY_TMPDIR": short, "NO_PROXY": "127.0.0.1"}
        result = command(tmp_path, *SWEEP, "seed=0", *launcher, **own)
        assert result.returncode == 0, result.stderr
        logs = Path(short, "ray/session_latest/logs")
        assert not (logs / "dashboard.log").exists()  # that process probes for clouds
        agent = (logs / "dashboard_agent.log").read_text()
        assert "grpc address: 127.0.0.1:" in agent
    runs = runs_in(tmp_path / STORE)[1].values()
    assert [(run.info.status, run.data.tags["threads"]) for run in runs] == [("FINISHED", "1")]
    assert_same_results(tmp_path / "jobs", in_turn)


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_the_limits_hold_xla_and_blas_to_one_thread():
    from dyndemand.runs.launchers.cores import _environment

    script = """
import jax, numpy, pathlib, threadpoolctl
jax.numpy.ones(3).block_until_ready()
names = [path.read_text() for path in pathlib.Path("/proc/self/task").glob("*/comm")]
pools = [pool["num_threads"] for pool in threadpoolctl.threadpool_info()]
print(sum("XLAEigen" in name for name in names), max(pools))
"""
    limited = os.environ | _environment(1) | {"JAX_PLATFORMS": "cpu"}
    assert (
        subprocess.check_output([sys.executable, "-c", script], env=limited).split() == [b"1"] * 2
    )


def test_a_missing_launcher_names_its_package(command, tmp_path):
    (tmp_path / "hydra_plugins").mkdir()
    (tmp_path / "hydra_plugins/__init__.py").touch()  # hides the installed ones
    path = os.pathsep.join([str(tmp_path), *sys.path])
    result = command(tmp_path, *SWEEP, "hydra/launcher=submitit_slurm", PYTHONPATH=path)
    assert result.returncode == 1
    assert "pip install hydra-submitit-launcher" in result.stderr
    assert "Traceback" not in result.stderr


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ("hydra/launcher=submitit_slurm", "srun is not on the PATH"),
        ("hydra/launcher=joblib hydra.launcher.n_jobs=0", "n_jobs is 0"),
        ("hydra/launcher=submitit_local hydra.launcher.cpus_per_task=0", "cpus_per_task is 0"),
        ("hydra/launcher=ray +hydra.launcher.ray.remote.num_cpus=9999", "none would start"),
        ("rerun=please", "true, false"),
    ],
)
def test_a_sweep_that_cannot_start_says_why(overrides, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(SystemExit, match=message):
        main([*SWEEP, *overrides.split()])
    assert not list(tmp_path.iterdir())


def test_slurm_is_asked_for_an_array_and_its_refusal_is_reported(tmp_path, monkeypatch, capsys):
    for name in ("srun", "sbatch"):
        (tmp_path / name).write_text(
            '#!/bin/sh\ncp "$1" script; echo $OMP_NUM_THREADS > threads\n'
            "echo no such partition >&2; exit 1\n"
        )
        (tmp_path / name).chmod(0o755)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)
    launcher = ["hydra/launcher=submitit_slurm", "hydra.launcher.cpus_per_task=4"]
    with pytest.raises(SystemExit, match="no such partition"):
        main([*SWEEP, "seed=0,1,2", *launcher])
    script = (tmp_path / "script").read_text()
    assert "--array=0-2" in script
    assert "--cpus-per-task=4" in script
    assert (tmp_path / "threads").read_text() == "4\n"
    assert "can corrupt a SQLite store" in capsys.readouterr().err


def test_finished_jobs_are_skipped_and_their_results_named(again, in_turn, tmp_path):
    skipped, shown = again("seed=1,2,0", "experiment.description=new")
    assert skipped == [0, 2]
    first = in_turn / "first/1"
    assert f"#0 seed=1: {first} (MLflow run {record(first)['run_id']})" in shown
    assert str(first) in (tmp_path / "second/0/summary.txt").read_text()
    assert [path.parent.name for path in tmp_path.glob("second/*/metrics.json")] == ["1"]
    client, runs = runs_in(tmp_path / STORE)
    assert len(client.search_runs([runs["logit seed=2"].info.experiment_id])) == 3


def test_a_used_folder_keeps_its_own_results_and_no_others(again, tmp_path):
    again("seed=2")
    before = record(tmp_path / "second/0")
    assert again("seed=2")[0] == [0]
    assert record(tmp_path / "second/0") == before
    assert (tmp_path / "second/0/metrics.json").exists()

    skipped, shown = again("seed=0,2")
    assert skipped == [0, 1]
    assert not (tmp_path / "second/0/metrics.json").exists()
    artifacts = re.search(r"#1 seed=2: file://(\S+)", shown)[1]
    assert record(Path(artifacts)) == before


def test_a_changed_config_or_a_demand_fits_again(again, tmp_path):
    assert has_finished(*CHEAP, "inference.checkpoint_seconds=1")
    assert not has_finished(*CHEAP, "inference.max_steps=9999")
    assert again("seed=0", "rerun=true")[0] == []
    assert (tmp_path / "second/0/metrics.json").exists()


@pytest.mark.usefixtures("again")
def test_changed_code_fits_again(tmp_path, monkeypatch):
    source = shutil.copytree(
        provenance.PACKAGE, tmp_path / "source", ignore=shutil.ignore_patterns("__pycache__")
    )
    monkeypatch.setattr(provenance, "PACKAGE", source)
    monkeypatch.setattr(provenance, "code_version", provenance.code_version.__wrapped__)
    assert has_finished(*CHEAP)
    with (source / "models/logit.py").open("a") as model:
        model.write("# changed\n")
    assert not has_finished(*CHEAP)


def test_changed_data_fits_again(again, tmp_path):
    rows = [
        {"consumer": visit // 6, "choice": "ab"[visit % 5 % 2], "price.a": 1 + visit % 3}
        for visit in range(60)
    ]
    table = pd.DataFrame(rows).assign(**{"price.b": 2.0})
    wide = ["model=logit", "inference.draws=20", "data=wide", "data.path=choices.csv"]
    table.to_csv(tmp_path / "choices.csv", index=False)
    assert again(base=["train", "-m", *wide])[0] == []
    table.to_csv(tmp_path / "choices.csv", index=False)
    assert has_finished(*wide)
    table.loc[7, "price.b"] = 2.5
    table.to_csv(tmp_path / "choices.csv", index=False)
    assert not has_finished(*wide)


@pytest.mark.usefixtures("again")
def test_deleted_and_failed_runs_do_not_count(in_turn, tmp_path):
    assert all(has_finished(*CHEAP, f"seed={seed}") for seed in (0, 1))
    client, _ = runs_in(tmp_path / STORE)
    client.delete_run(record(in_turn / "first/0")["run_id"])
    client.set_terminated(record(in_turn / "first/1")["run_id"], "FAILED")
    assert not any(has_finished(*CHEAP, f"seed={seed}") for seed in (0, 1))
