"""Commands that keep running, and the MLflow stores that they write."""

import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager

import pytest

CHEAP = [
    *("model=dynamic_factor", "inference.draws=20"),
    *("data.consumers=20", "data.categories=2", "data.products=3"),
]


def runs_in(database, experiment="dyndemand"):
    """A client of the store, and the latest run of each name."""
    from mlflow import MlflowClient

    client = MlflowClient(f"sqlite:///{database}")
    found = client.search_runs([client.get_experiment_by_name(experiment).experiment_id])
    return client, {run.info.run_name: run for run in reversed(found)}


def wait_for(condition, process):
    for _ in range(3000):
        assert process.poll() is None
        if condition():
            return
        time.sleep(0.1)
    pytest.fail("the process never got there")


@contextmanager
def started(folder, *arguments):
    # A shell starts background commands with Ctrl-C ignored, and children inherit that.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    with subprocess.Popen(
        [sys.executable, "-m", "dyndemand.cli", *arguments],
        cwd=folder,
        stderr=subprocess.PIPE,
        text=True,
    ) as process:
        try:
            yield process
        finally:
            process.terminate()


@contextmanager
def serving(folder, *arguments):
    """Yield the address of `dyndemand ui`, which is an MLflow server on 127.0.0.1."""
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]

    def listening():
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    with started(folder, "ui", "--port", str(port), *arguments) as process:
        wait_for(listening, process)
        yield f"127.0.0.1:{port}"
