"""From what a user calls RUN to a fitted model."""

import re
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING

from dyndemand.errors import InputError, require
from dyndemand.runs.imports import preload
from dyndemand.runs.tracking.address import database, redact, tracking_uri
from dyndemand.runs.tracking.store import open_store, reporting

if TYPE_CHECKING:
    from dyndemand.api import Fit


def open_run(run: str, uri: str | None = None) -> "Fit":
    """`run` is a run's folder, a model's folder, or the id of a run in the store at `uri`."""
    folder = Path(run).expanduser()
    if folder.exists():
        return _load(folder)
    require(
        re.fullmatch("[0-9a-f]{32}", run),
        f"{run} is neither a folder nor an MLflow run id, which has 32 characters. Give a run's "
        "folder or its id, as `dyndemand train` prints them.",
    )
    with TemporaryDirectory() as downloads:
        return _load(_downloaded(run, tracking_uri(uri), downloads))


def _load(folder: Path) -> "Fit":
    preload("dyndemand.api")
    from dyndemand.api import load

    return load(folder)


def _downloaded(run_id: str, uri: str, folder: str) -> Path:
    remedy = "Name the run's store with --uri, or give the run's folder."
    file = database(uri)
    require(not file or file.is_file(), f"There is no MLflow store at {file}. {remedy}")
    client = open_store(uri)
    from mlflow.exceptions import MlflowException

    with reporting(uri):
        try:
            status = client.get_run(run_id).info.status
        except MlflowException as error:
            if error.error_code != "RESOURCE_DOES_NOT_EXIST":
                raise
            raise InputError(f"There is no run {run_id} in {redact(uri)}. {remedy}") from None
        require(
            client.list_artifacts(run_id, "model"),
            f"The run {run_id} is {status.lower()}, and the store holds no model of it. "
            "Give a finished run whose artifacts are still there, or the run's folder.",
        )
        return Path(client.download_artifacts(run_id, "model", folder))
