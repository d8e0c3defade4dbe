"""Commands that keep running, and the MLflow stores that they write."""

import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress

import pytest

CHEAP = [
    *("model=logit", "inference.draws=20"),
    *("data.consumers=20", "data.categories=2", "data.products=3"),
]

_PAUSING = """
import logging, sys
from dyndemand.cli import main

def pause(record):
    if f"step {sys.argv[1]}," in record.getMessage():
        print("paused", flush=True)
        sys.stdin.readline()
    return True

logging.getLogger("dyndemand.progress").addFilter(pause)
main(sys.argv[2:])
"""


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
def started(folder, *arguments, python=("-m", "dyndemand.cli"), before=()):
    # A shell starts background commands with Ctrl-C ignored, and nohup a hangup. Children inherit.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    signal.signal(signal.SIGHUP, signal.SIG_DFL)
    with subprocess.Popen(
        [*before, sys.executable, *python, *arguments],
        cwd=folder,
        **dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE),
        text=True,
        start_new_session=True,
    ) as process:
        try:
            yield process
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


@contextmanager
def paused(folder, step, *arguments, before=()):
    """Yield a command whose fit waits for a line of input as it reports that step."""
    with started(folder, *arguments, python=("-c", _PAUSING, str(step)), before=before) as process:
        assert "paused\n" in iter(process.stdout.readline, ""), process.stderr.read()
        yield process


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as free:
        return free.getsockname()[1]


@contextmanager
def serving(folder):
    """Yield the address and process of `dyndemand ui`, which is an MLflow server on 127.0.0.1."""
    port = free_port()

    def listening():
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    with started(folder, "ui", "--port", str(port)) as process:
        wait_for(listening, process)
        yield f"127.0.0.1:{port}", process
