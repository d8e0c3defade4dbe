"""Signals, kills and a full disk, with real processes."""

import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from processes import CHEAP, paused, runs_in, started, wait_for

import dyndemand as dd
from dyndemand.cli import main
from dyndemand.runs.tracking import liveness
from dyndemand.runs.tracking.store import mend, open_store

pytestmark = pytest.mark.slow

TRAIN = ["train", *CHEAP]
STORE = "mlruns/mlflow.db"
RESULTS = ("elbo.csv", "coefficients.csv", "elasticities.csv", "predictions.parquet")


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    home = tmp_path_factory.mktemp("unbroken")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(home)
        main([*TRAIN, "hydra.run.dir=run"])
    return home


@pytest.fixture(scope="module")
def empty_store(tmp_path_factory):
    file = tmp_path_factory.mktemp("store") / "mlflow.db"
    open_store(f"sqlite:///{file}")
    return file


@pytest.fixture
def home(empty_store, tmp_path, monkeypatch):
    """The working directory, with a store, since making one takes a second or two."""
    (tmp_path / "home/mlruns").mkdir(parents=True)
    shutil.copy(empty_store, tmp_path / "home" / STORE)
    monkeypatch.chdir(tmp_path / "home")
    return tmp_path / "home"


def statuses(home):
    client, _ = runs_in(home / STORE)
    return [run.info.status for run in client.search_runs(["1"], order_by=["start_time"])]


def assert_same_results(folder, unbroken):
    for name in RESULTS:
        assert (folder / name).read_bytes() == (unbroken / "run" / name).read_bytes(), name


def assert_stops(process, number):
    process.send_signal(number)
    process.wait(timeout=300)
    assert process.returncode == 128 + number
    assert process.stderr.read().endswith("Interrupted.\n")


def test_the_same_command_resumes_after_sigterm_ctrl_c_and_a_kill(home, unbroken, capsys):
    with paused(home, 200, *TRAIN) as process:
        mend(f"sqlite:///{STORE}")
        assert statuses(home) == ["RUNNING"]
        assert_stops(process, signal.SIGTERM)
    assert statuses(home) == ["KILLED"]
    with paused(home, 300, *TRAIN) as process:
        assert_stops(process, signal.SIGINT)
    assert statuses(home) == ["KILLED"] * 2
    with paused(home, 400, *TRAIN, "inference.checkpoint_seconds=0") as process:
        process.kill()
        process.wait()
    assert statuses(home) == ["KILLED", "KILLED", "RUNNING"]

    main(TRAIN)
    assert "as KILLED" in capsys.readouterr().err
    assert statuses(home) == [*["KILLED"] * 3, "FINISHED"]
    (folder,) = (path.parent for path in home.glob("outputs/*/*/metrics.json"))
    resuming, first_step, *_ = (folder / "train.log").read_text().splitlines()
    assert "Resuming" in resuming
    assert "step 500," in first_step
    assert_same_results(folder, unbroken)
    assert not list(home.glob("outputs/checkpoints/*"))


def test_a_sweep_stops_as_a_whole_and_resumes_within_its_job(home, unbroken):
    sweep = [*TRAIN, "-m", "seed=0,1"]
    with paused(home, 200, *sweep) as process:
        assert_stops(process, signal.SIGHUP)
    assert statuses(home) == ["KILLED"]
    main(sweep)
    assert statuses(home) == ["KILLED", "FINISHED", "FINISHED"]
    first, second = sorted(path.parent for path in home.glob("multirun/*/*/*/metrics.json"))
    assert "Resuming" in (first / "train.log").read_text()
    assert "Resuming" not in (second / "train.log").read_text()
    assert_same_results(first, unbroken)


def test_sigterm_to_a_launcher_leaves_no_worker_and_no_running_run(home):
    def begun():
        record = home / "jobs/0/run.json"
        return record.exists() and json.loads(record.read_text())["run_id"]

    launcher = ["-m", "hydra/launcher=joblib", "hydra.launcher.n_jobs=2", "hydra.sweep.dir=jobs"]
    with started(home, *TRAIN, "inference.draws=20000", *launcher) as process:
        wait_for(begun, process)
        process.terminate()
        assert process.wait(timeout=300) == 143
        (run,) = runs_in(home / STORE)[1].values()
        assert liveness.is_gone(run.data.tags[liveness.PROCESS_TAG])
    assert run.info.status == "KILLED"


def test_identical_jobs_at_once_do_not_harm_each_other(home, unbroken):
    often = [*TRAIN, "inference.checkpoint_seconds=0"]
    with paused(home, 200, *often, "hydra.run.dir=slow") as process:
        main([*often, "hydra.run.dir=quick"])  # takes over the checkpoint, and deletes it
        errors = process.communicate("\n", timeout=300)[1]
    assert process.returncode == 0, errors
    assert statuses(home) == ["FINISHED"] * 2
    for name in ("slow", "quick"):
        assert_same_results(home / name, unbroken)
    assert not list(home.glob("outputs/checkpoints/*"))


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_only_runs_whose_process_is_known_to_be_gone_are_mended(home):
    with subprocess.Popen(["true"]) as ended:
        pass
    alive, gone = liveness.tags(), {liveness.PROCESS_TAG: f"{ended.pid} 1"}
    cases = {
        "alive": (alive, "RUNNING"),
        "gone": (alive | gone, "KILLED"),
        "id used again": (alive | {liveness.PROCESS_TAG: f"{os.getpid()} 1"}, "KILLED"),
        "another host": (gone | {liveness.HOST_TAG: "another"}, "RUNNING"),
        "not ours": ({}, "RUNNING"),
    }
    client = open_store(f"sqlite:///{STORE}")
    for name, (tags, _) in cases.items():
        client.create_run("0", tags=tags, run_name=name)
    mend(f"sqlite:///{STORE}")
    found = {name: run.info.status for name, run in runs_in(home / STORE, "Default")[1].items()}
    assert found == {name: status for name, (_, status) in cases.items()}


def test_a_kill_while_the_store_is_made_leaves_it_usable(tmp_path):
    uri = f"sqlite:///{tmp_path}/mlflow.db"
    script = f"from dyndemand.runs.tracking.store import open_store; open_store({uri!r})"
    with started(tmp_path, python=("-c", script)) as process:
        wait_for(lambda: any(path.stat().st_size for path in tmp_path.glob("*.db")), process)
        process.kill()
    assert [found.name for found in open_store(uri).search_experiments()] == ["Default"]
    assert len(list(tmp_path.glob("*.db"))) == 1


def test_a_signal_that_falls_into_a_finaliser_is_not_lost():
    script = """
import signal, time
from dyndemand.runs.signals import stoppable

class Garbage:
    def __del__(self):
        signal.raise_signal(signal.SIGTERM)

with stoppable():
    Garbage()
    for _ in range(3000):
        time.sleep(0.01)
"""
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert result.stderr.endswith("Stopped: 15\n")
    assert "Exception ignored" not in result.stderr


def test_a_full_disk_leaves_no_half_written_result(home, unbroken):
    private = ["unshare", "--map-root-user", "--mount", "sh", "-c"]
    mount = "mount -t tmpfs -o size=8m tmpfs ../home"
    if not shutil.which("unshare") or subprocess.run([*private, mount]).returncode:
        pytest.skip("may not mount a tmpfs; test_files.py limits the size of files instead")
    # The disk vanishes with the shell, which copies it to the folder beneath.
    script = f'exec 9<.; {mount}; cd "$PWD"; cp -r /dev/fd/9/. .; "$@"; cp -r . /dev/fd/9/'
    train = [*TRAIN, "hydra.run.dir=run", "inference.checkpoint_seconds=0"]
    with paused(home, 200, *train, before=[*private, script, "sh"]) as process:
        disk = Path(f"/proc/{process.pid}/cwd")
        room = 200_000  # for the model and the tables, but not the figure too
        (disk / "filler").write_bytes(bytes(shutil.disk_usage(disk).free - room))
        errors = process.communicate("\n", timeout=300)[1]
    assert errors.splitlines()[-1].startswith(f"Error: There is no room to write {home}/run/")
    assert "Traceback" not in errors
    assert not (home / "run/metrics.json").exists()
    assert not list(home.rglob(".draft-*"))
    assert dd.load(home / "run").converged
    for path in home.glob("run/*.csv"):
        assert path.read_bytes() == (unbroken / "run" / path.name).read_bytes()

    main(train)
    assert statuses(home) in (["FAILED", "FINISHED"], ["KILLED", "FINISHED"])
    assert "ELBO" not in (home / "run/train.log").read_text()  # the fit was not lost
    assert_same_results(home / "run", unbroken)
