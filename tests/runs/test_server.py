"""A tracking server with a password, which goes down and comes back."""

import json
import os
import shlex
import shutil
import signal
from contextlib import contextmanager
from types import SimpleNamespace

import pytest
from processes import CHEAP, free_port, paused, runs_in, serving

from dyndemand.cli import main
from dyndemand.errors import StoreError
from dyndemand.runs.tracking.connection import require_answer
from dyndemand.runs.tracking.store import open_store

pytestmark = pytest.mark.slow

STORE = "mlruns/mlflow.db"


@pytest.fixture(scope="module", autouse=True)
def _no_proxy():
    with pytest.MonkeyPatch.context() as patch:
        for name in ("NO_PROXY", "no_proxy"):
            patch.setenv(name, "127.0.0.1,127.1")
        yield


@pytest.fixture(scope="module")
def server(tmp_path_factory, _no_proxy):
    home = tmp_path_factory.mktemp("server")
    open_store(f"sqlite:///{home / STORE}")
    with serving(home) as (address, process):
        uri = f"http://ann:s3cret@{address}"
        yield SimpleNamespace(home=home, address=address, process=process, uri=uri)


@contextmanager
def frozen(server):
    """The system still accepts its connections, and nothing answers them."""
    os.killpg(server.process.pid, signal.SIGSTOP)
    try:
        yield
    finally:
        os.killpg(server.process.pid, signal.SIGCONT)


@pytest.fixture(scope="module")
def stranded(server, tmp_path_factory):
    """A sweep of one job, whose server went down during the fit. A config file has the password."""
    home = tmp_path_factory.mktemp("stranded")
    config = tmp_path_factory.mktemp("config") / "experiment/own.yaml"
    config.parent.mkdir()
    config.write_text(f"# @package _global_\ntracking:\n  uri: {server.uri}\n")
    own = ["--config-dir", config.parents[1], "experiment=own", "hydra.sweep.dir=my jobs"]
    with paused(home, 200, "train", "-m", *CHEAP, *own) as process, frozen(server):
        shown = "".join(process.communicate("\n", timeout=300))
    assert process.returncode == 1
    return SimpleNamespace(home=home, folder=home / "my jobs/0", shown=shown)


def assert_no_password(*folders):
    for path in (path for folder in folders for path in folder.rglob("*")):
        assert path.is_dir() or b"s3cret" not in path.read_bytes(), path


def assert_holds(store, folder, scratch):
    """The store has one run, which is finished and has all that is in the folder."""
    client, _ = runs_in(store)
    (run,) = client.search_runs(["1"])
    assert run.info.status == "FINISHED"
    assert run.info.run_id == json.loads((folder / "run.json").read_text())["run_id"]
    assert run.data.metrics == json.loads((folder / "metrics.json").read_text())
    assert (run.data.params["data.consumers"], len(run.data.tags["job.key"])) == ("20", 32)
    steps = [point.step for point in client.get_metric_history(run.info.run_id, "elbo")]
    assert len(steps) == len(set(steps)) > 100
    (copy,) = scratch.glob(f"**/{run.info.run_id}/artifacts")
    assert contents(copy) == contents(folder)
    assert run.info.run_id in (copy / "model/MLmodel").read_text()
    return client, run.info.run_id


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file() and ".hydra" not in path.parts)
    return {path.relative_to(folder): path.read_bytes() for path in files}


def test_the_command_in_the_message_uploads_the_results(server, stranded, monkeypatch, capsys):
    assert "Traceback" not in stranded.shown
    command = shlex.split(stranded.shown.splitlines()[-1].partition("run: dyndemand ")[2])
    with pytest.raises(SystemExit, match="password was not saved"):
        main(command)
    monkeypatch.setenv("MLFLOW_TRACKING_URI", server.uri)
    main(command)
    client, run_id = assert_holds(server.home / STORE, stranded.folder, server.home)
    main(command)
    assert "already" in capsys.readouterr().out
    client.set_terminated(run_id, "KILLED")  # as if the upload had been cut short at its end
    main(command)
    assert_holds(server.home / STORE, stranded.folder, server.home)
    assert_no_password(server.home)


def test_another_store_can_take_the_results(stranded, tmp_path):
    folder = shutil.copytree(stranded.folder, tmp_path / "moved")
    for _ in range(2):
        main(["upload", str(folder), "--uri", f"sqlite:///{tmp_path / STORE}"])
    assert_holds(tmp_path / STORE, folder, tmp_path)


def test_a_folder_without_results_is_not_uploaded(tmp_path):
    (tmp_path / "run.json").write_text("{}")
    with pytest.raises(SystemExit, match="no finished run"):
        main(["upload", str(tmp_path)])


def test_a_password_in_a_config_file_is_copied_nowhere(stranded):
    assert "s3cret" not in stranded.shown
    assert "ann:***@" in (stranded.home / "my jobs/multirun.yaml").read_text()
    assert_no_password(stranded.home)


@pytest.mark.parametrize("flags", [[], ["-m", "seed=0,1"]])
@pytest.mark.parametrize("fault", ["silent", "http", "postgresql"])
def test_a_store_that_is_down_is_reported_before_the_data_are_read(
    fault, flags, server, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MLFLOW_HTTP_REQUEST_TIMEOUT", "1")
    monkeypatch.setenv("MLFLOW_TRACKING_URI", "")  # so that what the command sets is undone
    uri, cause = f"{fault}://ann:s3cret@127.0.0.1:{free_port()}", "Connection refused"
    if fault == "silent":
        uri, cause = server.uri, "no answer"
    with frozen(server), pytest.raises(SystemExit, match=rf"store \w+://ann:\*\*\*@.*\({cause}"):
        main(["train", *flags, f"tracking.uri={uri}", "data=wide", "data.path=missing.csv"])
    assert_no_password(tmp_path)


def test_a_server_that_refuses_its_name_is_reported_with_the_remedy(server):
    """127.1 is 127.0.0.1 under a name that MLflow does not allow."""
    name = server.address.replace("127.0.0.1", "127.1")
    with pytest.raises(StoreError, match=f"--allowed-hosts {name}"):
        require_answer(f"http://{name}")


def test_ui_names_a_port_in_use(server, command):
    result = command(server.home, "ui", "--port", server.address.partition(":")[2])
    assert result.returncode == 1
    assert "--port" in result.stderr
