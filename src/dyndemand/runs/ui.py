"""MLflow's UI on the store."""

import os
import socket
import sys

from dyndemand.errors import InputError, require
from dyndemand.runs.address import database, redact, set_mlflow_defaults, tracking_uri

_HOST = "127.0.0.1"


def serve(uri: str | None, port: int) -> None:
    """Become MLflow's server, so that Ctrl-C and signals reach it directly."""
    uri = tracking_uri(uri)
    require(
        not uri.startswith(("http", "databricks")),
        f"The runs are on the server {redact(uri)}, which has its own UI. Open that in a browser.",
    )
    file = database(uri)
    require(
        file is None or file.is_file(),
        f"There is no MLflow store at {file}. Run `dyndemand train` in this folder first, "
        "or name the store with --uri.",
    )
    _require_free(port)
    set_mlflow_defaults()
    os.environ["MLFLOW_BACKEND_STORE_URI"] = uri  # as an argument, `ps` would show its password
    # Background jobs serve MLflow's LLM features, at the price of several more processes.
    os.environ.setdefault("MLFLOW_SERVER_ENABLE_JOB_EXECUTION", "false")
    print(f"Starting MLflow's UI at http://{_HOST}:{port}/#/experiments (Ctrl-C stops it).")
    sys.stdout.flush()
    server = ["server", "--host", _HOST, "--port", str(port), "--workers", "1"]
    quiet = ["--uvicorn-opts", "--log-level warning"]
    os.execv(sys.executable, [sys.executable, "-m", "mlflow", *server, *quiet])


def _require_free(port: int) -> None:
    require(0 < port < 2**16, f"--port is {port}. Choose one from 1 to 65535.")
    try:
        socket.create_server((_HOST, port)).close()
    except OSError as error:
        raise InputError(
            f"Port {port} cannot be used: {os.strerror(error.errno or 0)}. "
            "Choose another with --port."
        ) from error
