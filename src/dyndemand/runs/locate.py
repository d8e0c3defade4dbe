"""From what a user calls RUN to a fitted model. Large libraries wait until a run is opened."""

import re
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING

from dyndemand.errors import require
from dyndemand.progress import working
from dyndemand.runs.imports import import_requested, preload
from dyndemand.runs.tracking.address import redact, tracking_uri

if TYPE_CHECKING:
    from dyndemand.api import Fit


def open_run(run: str, uri: str | None = None) -> "Fit":
    """`run` is a run's folder, a model's folder, or the id of a run in the store at `uri`."""

    with working("Opening the run"):
        return _open(run, uri)


def _open(run: str, uri: str | None) -> "Fit":
    preload("dyndemand.api")
    from dyndemand.api import load

    import_requested()
    folder = Path(run).expanduser()
    if folder.exists():
        return load(folder)
    require(
        re.fullmatch("[0-9a-f]{32}", run),
        f"{run} is neither a folder nor an MLflow run id, which has 32 characters. Give a run's "
        "folder or its id, as `dyndemand train` prints them.",
    )
    with TemporaryDirectory() as downloads:
        return load(_downloaded(run, tracking_uri(uri), downloads))


def _downloaded(run_id: str, uri: str, folder: str) -> Path:
    from dyndemand.runs.tracking.store import open_store, reporting, require_store, run_info

    remedy = "Name the run's store with --uri, or give the run's folder."
    require_store(uri, remedy)
    client = open_store(uri, to_read=True)
    with reporting(uri):
        info = run_info(client, run_id)
        require(info, f"There is no run {run_id} in {redact(uri)}. {remedy}")
        require(
            client.list_artifacts(run_id, "model"),
            f"The run {run_id} is {info.status.lower()}, and the store holds no model of it. "
            "Give a finished run whose artifacts are still there, or the run's folder.",
        )
        return Path(client.download_artifacts(run_id, "model", folder))
