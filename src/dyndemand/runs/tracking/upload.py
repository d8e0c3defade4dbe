"""From a finished run's folder to MLflow. The folder holds all that is needed."""

import shlex
from pathlib import Path

import pandas as pd

from dyndemand.errors import DyndemandError, StoreError
from dyndemand.files import read_json, remove
from dyndemand.runs.folder import ERROR, METRICS, RECORD, files_in
from dyndemand.runs.tracking.address import redact
from dyndemand.runs.tracking.connection import require_answer
from dyndemand.runs.tracking.store import TrackedRun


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
        hidden = redact(tracked.uri) != tracked.uri
        password = " and its URI is in MLFLOW_TRACKING_URI" if hidden else ""
        raise DyndemandError(
            f"The results are safe in {folder}, but the MLflow store {error.uri} did not take them "
            f"({error.cause}). When it works again{password}, run: "
            f"dyndemand upload {shlex.quote(str(folder))}"
        ) from None
    remove(folder / ERROR)
