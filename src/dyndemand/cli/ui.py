"""`dyndemand ui`: MLflow's UI on the store."""

import os
import socket
import sqlite3
import subprocess
import sys
from argparse import Namespace
from contextlib import closing
from pathlib import Path

from dyndemand.cli.shared.flags import Commands, add_command, add_uri
from dyndemand.errors import InputError, require
from dyndemand.runs.tracking.address import database, redact, set_mlflow_defaults, tracking_uri

_HOST = "127.0.0.1"
_TRAINING = "workflowType=machine_learning"  # or a new browser gets the pages for LLM traces


def register(commands: Commands) -> None:
    parser = add_command(commands, "ui", _serve, "serve MLflow's UI on 127.0.0.1")
    parser.add_argument("--port", type=int, default=5000, help="default: %(default)s")
    add_uri(parser)


def _serve(arguments: Namespace) -> None:
    """Become MLflow's server where that works, so that Ctrl-C and signals reach it directly."""
    from dyndemand.runs.tracking.relocation import readable
    from dyndemand.runs.tracking.store import mend, require_store

    uri, port = tracking_uri(arguments.uri), arguments.port
    mend(uri)
    require(
        not uri.startswith(("http", "databricks")),
        f"The runs are on the server {redact(uri)}, which has its own UI. Open that in a browser.",
    )
    require_store(uri, "Run `dyndemand train` in this folder first, or name the store with --uri.")
    _require_free(port)
    set_mlflow_defaults()
    given, uri = uri, readable(uri)
    os.environ["MLFLOW_BACKEND_STORE_URI"] = uri  # as an argument, `ps` would show its password
    # Background jobs serve MLflow's LLM features, at the price of several more processes.
    os.environ.setdefault("MLFLOW_SERVER_ENABLE_JOB_EXECUTION", "false")
    link = f"http://{_HOST}:{port}/#/{_first_page(database(uri))}"
    print(f"Starting MLflow's UI. Ctrl-C stops it. In a few seconds, open\n  {link}", flush=True)
    server = ["server", "--host", _HOST, "--port", str(port), "--workers", "1"]
    quiet = ["--uvicorn-opts", "--log-level warning"]
    command = [sys.executable, "-m", "mlflow", *server, *quiet]
    # On Windows, execv loses the quoting and returns to the shell. A copy is removed afterwards.
    if os.name == "posix" and uri == given:
        os.execv(sys.executable, command)
    with subprocess.Popen(command) as process:
        try:
            sys.exit(process.wait())
        finally:
            process.terminate()


def _first_page(file: Path | None) -> str:
    """The runs of the experiment used last. Asking MLflow for it would double the wait."""
    if file is None:
        return f"experiments?{_TRAINING}"
    latest = "SELECT experiment_id FROM runs ORDER BY start_time DESC LIMIT 1"
    try:
        with closing(sqlite3.connect(file)) as store:
            found = store.execute(latest).fetchone()
    except sqlite3.Error as error:
        raise InputError(
            f"Cannot read {file} as an MLflow store ({error}). Name another with --uri."
        ) from error
    if not found:
        return _first_page(None)
    return f"experiments/{found[0]}/runs?{_TRAINING}&viewStateShareKey=scores"


def _require_free(port: int) -> None:
    require(0 < port < 2**16, f"--port is {port}. Choose one from 1 to 65535.")
    try:
        socket.create_server((_HOST, port)).close()
    except OSError as error:
        raise InputError(
            f"Port {port} cannot be used: {os.strerror(error.errno or 0)}. "
            "Choose another with --port."
        ) from error
