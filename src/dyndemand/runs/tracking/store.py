"""Runs in MLflow. Importing MLflow takes seconds, so it happens when a store is opened."""

import json
import re
import sqlite3
import sys
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext, suppress
from dataclasses import dataclass
from hashlib import sha256
from pathlib import Path, PurePath
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from filelock import FileLock

from dyndemand.errors import StoreError, require
from dyndemand.files import atomic, remove_drafts
from dyndemand.runs.imports import preload
from dyndemand.runs.tracking import liveness
from dyndemand.runs.tracking.address import (
    absolute,
    database,
    redact,
    set_mlflow_defaults,
    sqlite_uri,
)
from dyndemand.runs.tracking.connection import require_answer
from dyndemand.runs.tracking.relocation import artifacts_beside, is_read_only, readable, relocate

if TYPE_CHECKING:
    from mlflow import MlflowClient

KEY_TAG = "job.key"
_TRACE_POINTS = 500  # enough for a chart; elbo.csv has every step
_LONGEST_NAME = 250  # the widths of MLflow's columns
_LONGEST_VALUE = 5000
_SCORES = ("validation_log_loss", "log_loss", "accuracy", "rmse", "converged")
_WIDTHS = {"attributes.`Run Name`": 240} | {f"metrics.`{score}`": 100 for score in _SCORES}
_VIEW = {
    "selectedColumns": [f"metrics.`{score}`" for score in _SCORES],
    "columnOrder": list(_WIDTHS),  # without an order, the widths are ignored
    "columnWidths": _WIDTHS,
}
_VIEW_TAG = "mlflow.sharedViewState.scores"
_EXPERIMENT_TAGS = {
    "mlflow.experimentKind": "custom_model_development",  # its page is the runs, not LLM traces
    _VIEW_TAG: json.dumps(_VIEW),  # MLflow's own table shows no metric
}


def open_store(uri: str, *, to_read: bool = False) -> "MlflowClient":
    """A client of the store at `uri`. A SQLite store is made if it does not exist.

    Runs whose process was killed on this host are marked KILLED on the way, and a store that was
    moved learns where its artifacts are.
    """
    require_answer(uri)
    set_mlflow_defaults()
    file = database(uri)
    if file and is_read_only(file):
        if not to_read:
            raise StoreError(uri, "it is read-only")
        with reporting(uri):
            return _client(readable(uri))
    return _client(uri, file)


def _client(uri: str, file: Path | None = None) -> "MlflowClient":
    """`file` is that of a SQLite store in its own place."""
    preload("mlflow", *(["mlflow.store.tracking.sqlalchemy_store"] if file else []))
    from mlflow import MlflowClient

    with reporting(uri):
        if file:
            file.parent.mkdir(parents=True, exist_ok=True)
        with _turn_at(uri):
            if file and not file.exists():
                _create(file)
            elif file:
                relocate(file)
            client = MlflowClient(absolute(uri))  # MLflow keeps its stores by their URIs
    with suppress(StoreError), reporting(uri):  # this user may only be allowed to read
        _mend(client)
    return client


def require_store(uri: str, remedy: str) -> None:
    """For commands that only read, since opening a SQLite store would make it."""
    file = database(uri)
    require(file is None or file.is_file(), f"There is no MLflow store at {file}. {remedy}")


def mend(uri: str) -> None:
    """Open the store only for what that mends. MLflow is spared if SQLite shows no need."""
    with suppress(StoreError, sqlite3.Error):
        if file := database(uri):
            with closing(sqlite3.connect(f"{file.as_uri()}?mode=rw", uri=True)) as store:
                relocate(file)
                if not store.execute("SELECT 1 FROM runs WHERE status = 'RUNNING'").fetchone():
                    return
        open_store(uri)


def _create(file: Path) -> None:
    """Under another name, since a store whose migration was cut short never opens again."""
    from mlflow import MlflowClient

    remove_drafts(file)
    with atomic(file) as draft:
        MlflowClient(sqlite_uri(draft))._tracking_client.store.engine.dispose()


def _mend(client: "MlflowClient") -> None:
    experiments = [found.experiment_id for found in client.search_experiments()]
    wanted = f"tags.`{liveness.HOST_TAG}` = '{liveness.host()}' AND attributes.status = 'RUNNING'"
    for run in client.search_runs(experiments, wanted) if experiments else ():
        gone = liveness.is_gone(run.data.tags.get(liveness.PROCESS_TAG, ""))
        # Asked again, since its process may have finished it and left after the search.
        if gone and client.get_run(run.info.run_id).info.status == "RUNNING":
            client.set_terminated(run.info.run_id, "KILLED")
            print(f"Marked run {run.info.run_id} as KILLED: its process is gone.", file=sys.stderr)


@contextmanager
def reporting(uri: str) -> Iterator[None]:
    """Raise a failure of the store at `uri` as a StoreError."""
    set_mlflow_defaults()
    from mlflow.exceptions import MlflowException
    from sqlalchemy.exc import SQLAlchemyError

    try:
        yield
    except (MlflowException, SQLAlchemyError, OSError, ModuleNotFoundError) as error:
        cause = redact(str(error).strip().partition("\n")[0]).rstrip(".")
        raise StoreError(redact(uri), cause) from None  # the original may quote the password


def _turn_at(uri: str) -> AbstractContextManager[Any]:
    """Processes that open a new SQLite store together crash in its migration."""
    file = database(uri)
    return FileLock(f"{file}.lock") if file else nullcontext()


@dataclass(frozen=True)
class FinishedRun:
    id: str
    folder: Path  # where it ran, which may since have been deleted or used again
    artifacts: str
    metrics: Mapping[str, float]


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
    info, data = runs[0].info, runs[0].data
    folder = Path(data.tags.get("folder", ""))
    return FinishedRun(info.run_id, folder, redact(info.artifact_uri), dict(data.metrics))


def run_info(client: "MlflowClient", run_id: str) -> Any:
    """MLflow's facts about a run, which may have been deleted. None if there is no such run."""
    from mlflow.exceptions import MlflowException

    try:
        return client.get_run(run_id).info
    except MlflowException as error:
        if error.error_code != "RESOURCE_DOES_NOT_EXIST":
            raise
        return None


class TrackedRun:
    """A run in the store at `uri`, new unless it has an id. A failure there is a StoreError."""

    def __init__(self, uri: str, experiment: str, name: str, run_id: str | None = None) -> None:
        self.uri, self.experiment, self.name = uri, experiment, redact(name)[:_LONGEST_NAME]
        self._client = open_store(uri)
        self.id = run_id or self._create()

    def describe(self, params: Mapping[str, Any], tags: Mapping[str, Any]) -> None:
        """The data become an MLflow dataset too, by which the UI can filter and group."""
        from mlflow.entities import Dataset, DatasetInput, Param, RunTag
        from mlflow.exceptions import MlflowException

        with reporting(self.uri):
            if digest := tags.get("data.fingerprint"):
                path = params.get("data.purchases") or params.get("data.path")
                name, source = PurePath(path).name if path else params["data"], {"uri": path or ""}
                dataset = Dataset(name[:_LONGEST_NAME], digest, "local", json.dumps(source))
                try:
                    self._client.log_inputs(self.id, [DatasetInput(dataset)])
                except MlflowException:  # another job has added the same data meanwhile
                    self._client.log_inputs(self.id, [DatasetInput(dataset)])
            self._client.log_batch(
                self.id,
                params=[Param(*pair) for pair in as_text(params).items()],
                tags=[RunTag(*pair) for pair in as_text(tags).items()],
            )

    def log_metrics(
        self, metrics: Mapping[str, float], trace: pd.DataFrame, time_ms: int | None = None
    ) -> None:
        """MLflow ignores a value that it has for the same step and time."""
        from mlflow.entities import Metric

        now = time_ms or int(time.time() * 1000)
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

    def end(self, status: str, artifacts: Sequence[Path], time_ms: int | None = None) -> None:
        """Upload the files and set the status, which is FAILED if they could not be uploaded."""
        reached = "FAILED"
        with reporting(self.uri):
            try:
                for path in artifacts:
                    # MLflow writes a single file whole or not at all, but not those of a folder.
                    for file in filter(Path.is_file, [path, *sorted(path.rglob("*"))]):
                        inside = file.relative_to(path.parent).parent.parts
                        self._client.log_artifact(self.id, str(file), "/".join(inside) or None)
                reached = status
            finally:
                self._client.set_terminated(self.id, reached, time_ms)

    def _create(self) -> str:
        with reporting(self.uri):
            with _turn_at(self.uri):
                experiment_id = self._experiment_id(database(self.uri))
            run = self._client.create_run(experiment_id, tags=liveness.tags(), run_name=self.name)
        return run.info.run_id

    def _experiment_id(self, file: Path | None) -> str:
        from mlflow.exceptions import MlflowException

        found = self._client.get_experiment_by_name(self.experiment)
        if found is None:
            try:
                return self._client.create_experiment(
                    self.experiment,
                    artifact_location=artifacts_beside(file).as_uri() if file else None,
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
        if found.tags.get(_VIEW_TAG, _EXPERIMENT_TAGS[_VIEW_TAG]) != _EXPERIMENT_TAGS[_VIEW_TAG]:
            self._client.set_experiment_tag(found.experiment_id, _VIEW_TAG, json.dumps(_VIEW))
        return found.experiment_id


def as_text(values: Mapping[str, Any]) -> dict[str, str]:
    """Parameters or tags as MLflow keeps them."""
    return {_key(key): redact(str(value))[:_LONGEST_VALUE] for key, value in values.items()}


def _key(name: str) -> str:
    """Users name a study's rows and their columns freely. A hash keeps changed names apart."""
    valid = re.sub(r"[^/\w.\- ]|/(?=[./]|$)", "_", name)
    if valid == name and len(name) <= _LONGEST_NAME:
        return name
    return f"{valid[: _LONGEST_NAME - 9]}-{sha256(name.encode()).hexdigest()[:8]}"
