"""One job: from a config to a folder of results and an MLflow run."""

import os
import platform
import time
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from hashlib import sha256
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any

from omegaconf import DictConfig, OmegaConf

import dyndemand
from dyndemand.engines.cores import threads
from dyndemand.errors import DyndemandError
from dyndemand.files import needing_room, read_json, write_json, write_text
from dyndemand.panel import Panel
from dyndemand.progress import working
from dyndemand.runs import summary
from dyndemand.runs.capacity import load_panel
from dyndemand.runs.compiled import keep_compiled_programs
from dyndemand.runs.composing.config_errors import explained
from dyndemand.runs.config import Config, build, flatten
from dyndemand.runs.folder import (
    METRICS,
    RECORD,
    claim,
    files_in,
    holds,
    logging_to,
    send,
    write_error,
)
from dyndemand.runs.identity import NUMERICAL_LIBRARIES, code_version, job_key
from dyndemand.runs.imports import preload
from dyndemand.runs.locate import open_run
from dyndemand.runs.outputs import RESULTS, write_results
from dyndemand.runs.shares import own_share
from dyndemand.runs.signals import stoppable, was_stopped
from dyndemand.runs.tracking.address import absolute, redact, tracking_uri
from dyndemand.runs.tracking.connection import require_answer
from dyndemand.runs.tracking.store import KEY_TAG, FinishedRun, TrackedRun, as_text, find_finished
from dyndemand.storage.checkpoint_names import checkpoint_in

if TYPE_CHECKING:
    from dyndemand.api import Fit

_LIBRARIES = (*NUMERICAL_LIBRARIES, "hydra-core", "mlflow")
_SHOWN, _OF_KEY = 30, 6  # characters of a run's name, and of the job's key in a longer one


@dataclass(frozen=True)
class Job:
    """MLflow is not touched until the config and the data are valid."""

    settings: DictConfig
    folder: Path
    label: str
    began: float = field(default_factory=time.perf_counter)

    @cached_property
    def config(self) -> Config:
        with explained():
            return build(self.settings)

    @cached_property
    def panel(self) -> Panel:
        return own_share(self.config) or load_panel(self.config)

    @cached_property
    def warm_start(self) -> "Fit | None":
        run = self.config.warm_start
        return None if run is None else open_run(run, self.config.tracking.uri)

    @cached_property
    def params(self) -> dict[str, Any]:
        choices = self.config.choices()
        tree: Any = OmegaConf.to_container(self.settings, resolve=True)
        return choices | {key: value for key, value in flatten(tree).items() if value is not None}

    @cached_property
    def key(self) -> str:
        trips = self.panel.shopping.fingerprint if self.panel.shopping else ""
        start = self.warm_start.panel.fingerprint if self.warm_start else ""
        units = self.panel.purchases.units
        data = (
            self.panel.fingerprint
            + trips
            + start
            + ("" if units is None else sha256(units.tobytes()).hexdigest())
        )
        return job_key(self.params, data, self.config.model, self.config.inference)

    @property
    def name(self) -> str:
        """One that MLflow's table cuts short starts with what sets it apart from all others."""
        model = self.config.choices()["model"]
        name = f"{model} {self.label}".strip()
        if len(name) <= _SHOWN:
            return name
        return f"{self.key[:_OF_KEY]} {self.label} {model}" if self.label else name

    def finished_before(self) -> FinishedRun | None:
        """A run that has this job's results. The folder is left as it is."""
        try:
            tracking = self.config.tracking
            require_answer(uri := tracking_uri(tracking.uri))
            return find_finished(uri, tracking.experiment, self.key)
        except DyndemandError:
            return None  # `run` meets the error again, and records it in the folder

    def skip(self, earlier: FinishedRun) -> None:
        """Leave no other job's results in the folder, where they would pass for this one's."""
        if not holds(self.folder, earlier.id):
            claim(self.folder)
            text = f"Skipped. The results are in {summary.of_earlier(earlier)}.\n"
            write_text(self.folder / "summary.txt", text)

    def run(self) -> str:
        """Fit and track the config. Returns the summary."""
        folder, tracked = self.folder, None
        claim(folder)
        keep_compiled_programs()
        with stoppable(), logging_to(folder):
            try:
                with needing_room(f"the results in {folder}"):
                    tracked = self._start()
                    self._describe(tracked)
                    report = self._fit(tracked)
                with working("Sending the results to MLflow"):
                    send(folder, tracked)
            except BaseException as error:
                self._give_up(tracked, error)
                raise
        return report

    def _start(self) -> TrackedRun:
        """All is loaded before the fit, since work beside it would count in its runtime."""
        config = self.config
        resolved = redact(OmegaConf.to_yaml(self.settings, resolve=True))
        write_text(self.folder / "config.yaml", resolved)
        uri = tracking_uri(config.tracking.uri)
        require_answer(uri)  # before the data, which may take minutes to read
        _ = self.warm_start, self.panel, self.key
        preload("dyndemand.api", "dyndemand.report.figures", "dyndemand.report.page")
        with working("Opening the MLflow store"):
            return TrackedRun(uri, config.tracking.experiment, self.name)

    def _describe(self, tracked: TrackedRun) -> None:
        """Record what is about to be fitted, so that a run that fails can be understood too."""
        config, panel = self.config, self.panel
        facts = {
            "data": {"fingerprint": panel.fingerprint, "count": panel.counts()},
            "threads": threads(),
            "version": {
                "dyndemand": dyndemand.__version__,
                "code": code_version(),
                "python": platform.python_version(),
                **{name: version(name) for name in _LIBRARIES},
            },
        }
        tags = flatten(facts) | {"folder": self.folder, KEY_TAG: self.key}
        if panel.notes:
            tags["data.notes"] = "\n".join(panel.notes)
        if config.experiment.description:
            tags["mlflow.note.content"] = config.experiment.description
        record = {
            "run_id": tracked.id,
            "run_name": tracked.name,
            "experiment": tracked.experiment,
            "tracking_uri": redact(absolute(tracked.uri)),
            "seed": config.seed,
            **facts,
            "notes": panel.notes,
            "params": as_text(self.params),
            "tags": as_text(tags),
        }
        write_json(self.folder / RECORD, record)
        tracked.describe(self.params, tags)

    def _fit(self, tracked: TrackedRun) -> str:
        """Once the run is open, the results reach the folder even if the store goes down."""
        from dyndemand.api import fit

        config, panel, folder = self.config, self.panel, self.folder
        # Not in the run's folder, since the same command gets a new one.
        kept = os.environ.get("DYNDEMAND_CHECKPOINT_DIR") or "outputs/checkpoints"
        model, inference, seed, start = config.model, config.inference, config.seed, self.warm_start
        origin = start and (start.panel.fingerprint, start.metrics().get("elbo"))
        checkpoint = checkpoint_in(kept, panel, model, inference, seed, origin)
        how: dict[str, Any] = {"warm_start": start, "totals": config.model_of_totals}
        fitted = fit(panel, model, inference, seed=seed, checkpoint=checkpoint, **how)
        metrics, warnings = write_results(fitted, config.data, folder, tracked)
        panel.team.part()
        metrics["runtime_total_s"] = checkpoint.earlier_seconds + time.perf_counter() - self.began
        report = summary.of_run(config, fitted.panel, metrics, warnings, folder, tracked)
        write_text(folder / "summary.txt", report + "\n")
        write_json(
            folder / RECORD, read_json(folder / RECORD) | {"ended_ms": int(time.time() * 1000)}
        )
        write_json(folder / METRICS, metrics)
        checkpoint.delete()
        return report

    def _give_up(self, tracked: TrackedRun | None, error: BaseException) -> None:
        """The first error is the one to report, even if the disk or the store fails too."""
        with suppress(OSError, DyndemandError):
            write_error(self.folder, error)
        if tracked:
            logs = [path for path in files_in(self.folder) if path.name not in (*RESULTS, METRICS)]
            _end(tracked, "KILLED" if was_stopped(error) else "FAILED", logs)


def _end(tracked: TrackedRun, status: str, logs: list[Path]) -> None:
    with suppress(DyndemandError):
        require_answer(tracked.uri)
        tracked.end(status, logs)
