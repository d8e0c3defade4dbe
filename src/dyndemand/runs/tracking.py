"""Runs in MLflow. Importing MLflow takes seconds, so it happens when a store is opened."""

import json
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from filelock import FileLock

from dyndemand.errors import DyndemandError, require
from dyndemand.runs.address import database, redact, set_mlflow_defaults
from dyndemand.runs.imports import preload

if TYPE_CHECKING:
    from mlflow import MlflowClient

KEY_TAG = "job.key"
_TRACE_POINTS = 500  # enough for a chart; elbo.csv has every step
_LONGEST_NAME = 250  # the widths of MLflow's columns
_LONGEST_VALUE = 5000
_SCORES = ("log_loss", "accuracy", "rmse", "converged")
_VIEW = {
    "selectedColumns": [f"metrics.`{score}`" for score in _SCORES],
    "columnOrder": ["attributes.`Run Name`"],  # without an order, the widths are ignored
    "columnWidths": {"attributes.`Run Name`": 320},
}
_EXPERIMENT_TAGS = {
    "mlflow.experimentKind": "custom_model_development",  # its page is the runs, not LLM traces
    "mlflow.sharedViewState.scores": json.dumps(_VIEW),  # MLflow's own table shows no metric
}


def open_store(uri: str) -> "MlflowClient":
    """A client of the store at `uri`. A SQLite store is made if it does not exist."""
    set_mlflow_defaults()
    file = database(uri)
    preload("mlflow", *(["mlflow.store.tracking.sqlalchemy_store"] if file else []))
    from mlflow import MlflowClient

    with reporting(uri):
        if file:
            file.parent.mkdir(parents=True, exist_ok=True)
        with _turn_at(uri):
            return MlflowClient(uri)


@contextmanager
def reporting(uri: str) -> Iterator[None]:
    """Raise a failure of the store at `uri` as a DyndemandError."""
    set_mlflow_defaults()
    from mlflow.exceptions import MlflowException
    from sqlalchemy.exc import SQLAlchemyError

    try:
        yield
    except (MlflowException, SQLAlchemyError, OSError, ModuleNotFoundError) as error:
        cause = redact(str(error).strip().partition("\n")[0]).rstrip(".")
        raise DyndemandError(
            f"Cannot use the MLflow store {redact(uri)} ({cause}). "
            "Check it, or choose another with tracking.uri=sqlite:///FOLDER/mlflow.db."
        ) from None  # the original may quote the password


def _turn_at(uri: str) -> AbstractContextManager[Any]:
    """Processes that open a new SQLite store together crash in its migration."""
    file = database(uri)
    return FileLock(f"{file}.lock") if file else nullcontext()


@dataclass(frozen=True)
class FinishedRun:
    id: str
    folder: Path  # where it ran, which may since have been deleted or used again
    artifacts: str


def find_finished(uri: str, experiment: str, key: str) -> FinishedRun | None:
    """The experiment's latest run with this job key that finished and has not been deleted."""
    client = open_store(uri)
    with reporting(uri):
        found = client.get_experiment_by_name(experiment)
        if found is None or found.lifecycle_stage != "active":
            return None
        wanted = f"tags.`{KEY_TAG}` = '{key}' AND attributes.status = 'FINISHED'"
        runs = client.search_runs([found.experiment_id], wanted, max_results=1)  # latest first
    if not runs:
        return None
    info, tags = runs[0].info, runs[0].data.tags
    return FinishedRun(info.run_id, Path(tags.get("folder", "")), redact(info.artifact_uri))


class TrackedRun:
    """A new run in the store at `uri`. A failure of the store is raised as a DyndemandError."""

    def __init__(self, uri: str, experiment: str, name: str) -> None:
        self.uri, self.experiment, self.name = uri, experiment, redact(name)[:_LONGEST_NAME]
        self._client = open_store(uri)
        with reporting(uri):
            with _turn_at(uri):
                experiment_id = self._experiment_id(database(uri))
            self.id: str = self._client.create_run(experiment_id, run_name=self.name).info.run_id

    def describe(self, params: Mapping[str, Any], tags: Mapping[str, Any]) -> None:
        from mlflow.entities import Param, RunTag

        with reporting(self.uri):
            self._client.log_batch(
                self.id,
                params=[Param(key, _text(value)) for key, value in params.items()],
                tags=[RunTag(key, _text(value)) for key, value in tags.items()],
            )

    def log_metrics(self, metrics: Mapping[str, float], trace: pd.DataFrame) -> None:
        from mlflow.entities import Metric

        now = int(time.time() * 1000)
        entries = [Metric(key, float(value), now, 0) for key, value in metrics.items()]
        if len(trace):
            rows = np.unique(np.linspace(0, len(trace) - 1, _TRACE_POINTS).round().astype(int))
            steps, elbo = (trace[name].iloc[rows].tolist() for name in ("step", "elbo"))
            # MLflow's tables show a metric's last step, which must agree with metrics.json.
            elbo[-1] = float(metrics.get("elbo", elbo[-1]))
            entries = [entry for entry in entries if entry.key != "elbo"]
            entries += [Metric("elbo", y, now, x) for x, y in zip(steps, elbo, strict=True)]
        with reporting(self.uri):
            self._client.log_batch(self.id, metrics=entries)

    def end(self, status: str, artifacts: Sequence[Path]) -> None:
        """Upload the files and set the status, which is FAILED if they could not be uploaded."""
        reached = "FAILED"
        with reporting(self.uri):
            try:
                for path in artifacts:
                    if path.is_dir():
                        self._client.log_artifacts(self.id, str(path), path.name)
                    else:
                        self._client.log_artifact(self.id, str(path))
                reached = status
            finally:
                self._client.set_terminated(self.id, reached)

    def _experiment_id(self, file: Path | None) -> str:
        from mlflow.exceptions import MlflowException

        found = self._client.get_experiment_by_name(self.experiment)
        if found is None:
            try:
                return self._client.create_experiment(
                    self.experiment,
                    artifact_location=_artifacts_beside(file).as_uri() if file else None,
                    tags=_EXPERIMENT_TAGS,
                )
            except MlflowException:
                # On a server, another job may have created it meanwhile.
                if (found := self._client.get_experiment_by_name(self.experiment)) is None:
                    raise
        require(
            found.lifecycle_stage == "active",
            f"The MLflow experiment {self.experiment!r} was deleted. Restore it with "
            "`mlflow experiments restore`, or choose another with tracking.experiment=NAME.",
        )
        return found.experiment_id


def _artifacts_beside(file: Path) -> Path:
    """MLflow's own default follows the working directory, away from the database."""
    root = file.parent if file.parent.name == "mlruns" else file.parent / "mlruns"
    return root / "artifacts"


def _text(value: Any) -> str:
    return redact(str(value))[:_LONGEST_VALUE]
