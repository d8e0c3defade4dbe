"""The runs of an MLflow experiment, as a comparison needs them."""

import ast
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dyndemand.errors import DyndemandError, InputError, closest, require
from dyndemand.panel import Role
from dyndemand.report.comparison import CODE, DATA, FOLD, Run
from dyndemand.runs.tracking.address import database, redact
from dyndemand.runs.tracking.store import open_store, reporting

_GROUPS = ("model", "data", "inference")

_SIMULATED = ("simulated", "world")  # their data follow from the settings, code and seed


class Store:
    """A store that exists already. A failure of it is raised as a DyndemandError."""

    def __init__(self, uri: str) -> None:
        file = database(uri)
        require(
            file is None or file.is_file(),
            f"There is no MLflow store at {file}. Run a sweep with `dyndemand train -m` in this "
            "folder first, or name the store with --uri.",
        )
        self._uri, self._client = uri, open_store(uri, to_read=True)

    def runs(self, experiment: str) -> tuple[list[Run], int]:
        """Our runs, and the number of others: a user's own, or those that ended as they began."""
        with reporting(self._uri):
            experiments = [self._experiment_id(experiment)]
            page = self._client.search_runs(experiments)
            found = list(page)
            while page.token:
                page = self._client.search_runs(experiments, page_token=page.token)
                found += page
        ours = [run for run in found if {"seed", *_GROUPS} <= run.data.params.keys()]
        unsplit = self._unsplit_fingerprints(ours)
        return _with_folds_joined([_run(run, unsplit) for run in ours]), len(found) - len(ours)

    def latest_experiment(self) -> str:
        with reporting(self._uri):
            names = {each.experiment_id: each.name for each in self._client.search_experiments()}
            latest = self._client.search_runs(list(names), max_results=1)
        require(latest, f"{redact(self._uri)} holds no run. Start some with `dyndemand train -m`.")
        return names[latest[0].info.experiment_id]

    def elasticities(self, run: Run) -> pd.DataFrame:
        """The paper's kind, the mean over occasions, with the true values."""
        with self._artifact(run.id, "elasticities.csv") as path:
            table = pd.read_csv(path)
        with self._artifact(run.id, "true_elasticities.csv") as path:
            return table.merge(pd.read_csv(path)).query("kind == 'average'")

    def _experiment_id(self, name: str) -> str:
        found = self._client.get_experiment_by_name(name)
        if found is None or found.lifecycle_stage != "active":
            names = [experiment.name for experiment in self._client.search_experiments()]
            raise InputError(
                f"The MLflow store {redact(self._uri)} has no experiment {name!r}. "
                f"Name one of: {', '.join(closest(name, names) or sorted(names))}. "
                "A sweep's experiment is its tracking.experiment."
            )
        return found.experiment_id

    def _unsplit_fingerprints(self, runs: list[Any]) -> dict[str, str]:
        """A random split changes the fingerprint with the seed, though the files are the same.

        So the data saved with a model are hashed again without the split. If they cannot be read,
        the run keeps its fingerprint, and with it a row of its own.
        """
        unsplit: dict[str, str] = {}
        for run in runs:
            params, fingerprint = run.data.params, run.data.tags.get(DATA)
            resplit = (
                params["data"] not in _SIMULATED and params.get("data.split.method") == "random"
            )
            if resplit and run.info.status == "FINISHED" and fingerprint not in unsplit:
                with suppress(DyndemandError), self._artifact(run.info.run_id, "model") as path:
                    unsplit[fingerprint] = _unsplit_fingerprint(path)
        return unsplit

    @contextmanager
    def _artifact(self, run_id: str, name: str) -> Iterator[Path]:
        with tempfile.TemporaryDirectory() as folder:
            with reporting(self._uri):
                path = self._client.download_artifacts(run_id, name, folder)
            yield Path(path)


def _unsplit_fingerprint(model: Path) -> str:
    from dyndemand.storage import saved_model

    panel = saved_model.read_panel(model)
    role = panel.purchases.role
    panel = replace(panel, purchases=replace(panel.purchases, validation=None))
    return panel.with_roles(np.where(role == Role.TEST, Role.TRAIN, role)).fingerprint


def _run(run: Any, unsplit: dict[str, str]) -> Run:
    params, tags = run.data.params, run.data.tags
    settings = {
        key: _value(text)
        for key, text in params.items()
        if key.partition(".")[0] not in ("seed", "tracking", "experiment", "objective")
        or key == "experiment.row"
    }
    settings[CODE] = tags.get(CODE)
    if params["data"] not in _SIMULATED:
        settings[DATA] = unsplit.get(tags.get(DATA), tags.get(DATA))
    metrics = dict(run.data.metrics)
    if "repeat_rate" in metrics:
        metrics["switch_rate"] = 1 - metrics["repeat_rate"]
    info, study = run.info, params.get("experiment.name")
    seed, fold = int(params["seed"]), settings.pop(FOLD, None)
    return Run(info.run_id, settings, seed, info.status, info.start_time, metrics, study, fold)


def _with_folds_joined(runs: list[Run]) -> list[Run]:
    """Each fold of one file has a fingerprint of its own. They all get that of the first fold.

    If one fold has had two fingerprints, the file has changed, and every run keeps its own.
    """

    def source(run: Run) -> frozenset[tuple[str, Any]]:
        pairs = run.settings.items()
        return frozenset(pair for pair in pairs if pair[0].startswith("data") and pair[0] != DATA)

    seen: dict[Any, set[tuple[int, str]]] = defaultdict(set)
    for run in runs:
        if run.fold and run.settings.get(DATA):
            seen[source(run)].add((run.fold, run.settings[DATA]))
    common = {key: min(found)[1] for key, found in seen.items() if len(dict(found)) == len(found)}
    return [
        replace(run, settings={**run.settings, DATA: common[source(run)]})
        if run.fold and source(run) in common
        else run
        for run in runs
    ]


def _value(text: str) -> Any:
    """MLflow keeps text. What Python printed becomes a number or tuple again; the rest stays."""
    with suppress(ValueError, SyntaxError, TypeError):
        value = ast.literal_eval(text) if text[:1] in "-0123456789[TF" else text
        if repr(value) == text:
            return _frozen(value)
    return text


def _frozen(value: Any) -> Any:
    return tuple(map(_frozen, value)) if isinstance(value, list) else value
