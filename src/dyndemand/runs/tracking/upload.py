"""From a finished run's folder to MLflow. The folder holds all that is needed."""

import shlex
from pathlib import Path
from typing import Any

import pandas as pd

from dyndemand.errors import DyndemandError, InputError, StoreError, require
from dyndemand.files import read_json, remove, write_json, write_text
from dyndemand.runs.folder import ERROR, METRICS, RECORD, files_in
from dyndemand.runs.tracking.address import default_uri, redact, tracking_uri
from dyndemand.runs.tracking.connection import require_answer
from dyndemand.runs.tracking.store import TrackedRun, status_of

_NAMING_THE_RUN = ("summary.txt", "model/MLmodel")


def send(folder: Path, tracked: TrackedRun) -> None:
    """Log the folder's results, and finish the run. Sending them again changes nothing."""
    record, elbo = read_json(folder / RECORD), folder / "elbo.csv"
    trace = pd.read_csv(elbo) if elbo.exists() else pd.DataFrame()
    results = [path for path in files_in(folder) if path.name != ERROR]
    try:
        require_answer(tracked.uri)
        tracked.log_metrics(read_json(folder / METRICS), trace, record["ended_ms"])
        tracked.end("FINISHED", results, record["ended_ms"])
    except StoreError as error:
        raise _not_uploaded(folder, error, tracked.uri) from None
    remove(folder / ERROR)


def upload(name: str, uri: str | None = None) -> str:
    """Finish the folder's run in its store, or copy it to the one at `uri`. Says what was done."""
    folder = Path(name).expanduser().absolute()
    record = _record(folder)
    uri = tracking_uri(uri or _with_password(record["tracking_uri"]))
    require_answer(uri)
    run_id, experiment = record["run_id"], record["experiment"]
    status = status_of(uri, run_id)
    if status == "FINISHED":
        return f"Run {run_id} is in {redact(uri)} already."
    tracked = TrackedRun(uri, experiment, record["run_name"], run_id if status else None)
    if not status:
        write_json(folder / RECORD, record | {"run_id": tracked.id, "tracking_uri": redact(uri)})
        for path in filter(Path.exists, map(folder.joinpath, _NAMING_THE_RUN)):
            write_text(path, path.read_text(encoding="utf-8").replace(run_id, tracked.id))
    tracked.describe(record["params"], record["tags"] | {"folder": folder})
    send(folder, tracked)
    return f"Uploaded run {tracked.id} to the experiment {experiment} in {redact(uri)}."


def _record(folder: Path) -> dict[str, Any]:
    require(
        (folder / RECORD).is_file() and (folder / METRICS).is_file(),
        f"{folder} holds no finished run. Give a run's folder, which has {RECORD} and {METRICS}.",
    )
    try:
        record, _ = read_json(folder / RECORD), read_json(folder / METRICS)
        if "ended_ms" not in record:
            raise ValueError(f"{RECORD} does not say when the run ended")
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"The run in {folder} is damaged ({error}). Copy it again, or fit it again."
        ) from error
    return record


def _with_password(recorded: str) -> str:
    """The folder has the store's URI without its password."""
    if redact(default_uri()) == recorded:
        return default_uri()
    require(
        "***" not in recorded,
        f"The run's store is {recorded}, and its password was not saved. "
        "Give the whole URI in MLFLOW_TRACKING_URI, or with --uri.",
    )
    return recorded


def _not_uploaded(folder: Path, error: StoreError, uri: str) -> DyndemandError:
    password = " and its URI is in MLFLOW_TRACKING_URI" if redact(uri) != uri else ""
    return DyndemandError(
        f"The results are safe in {folder}, but the MLflow store {error.uri} did not take them "
        f"({error.cause}). When it works again{password}, run: "
        f"dyndemand upload {shlex.quote(str(folder))}"
    )
