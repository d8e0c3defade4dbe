"""One job: from a config to a folder of results and an MLflow run."""

import os
import platform
import time
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from importlib.metadata import version
from pathlib import Path
from typing import Any

from omegaconf import DictConfig, OmegaConf
from platformdirs import user_cache_path

import dyndemand
from dyndemand.data.panel import Panel
from dyndemand.errors import DyndemandError
from dyndemand.files import write_json, write_text
from dyndemand.likelihood.layout import threads
from dyndemand.runs import summary
from dyndemand.runs.address import redact, tracking_uri
from dyndemand.runs.config import Config, build, flatten
from dyndemand.runs.folder import RECORD, claim, files_in, holds, logging_to, write_error
from dyndemand.runs.identity import NUMERICAL_LIBRARIES, code_version, job_key
from dyndemand.runs.imports import preload
from dyndemand.runs.mistakes import explained
from dyndemand.runs.outputs import study_metrics, write_results
from dyndemand.runs.tracking import KEY_TAG, FinishedRun, TrackedRun, find_finished

_LIBRARIES = (*NUMERICAL_LIBRARIES, "hydra-core", "mlflow")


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
        return self.config.data.load(self.config.seed)

    @cached_property
    def params(self) -> dict[str, Any]:
        choices = self.config.choices()
        tree: Any = OmegaConf.to_container(self.settings, resolve=True)
        return choices | {key: value for key, value in flatten(tree).items() if value is not None}

    @cached_property
    def key(self) -> str:
        return job_key(self.params, self.panel.fingerprint)

    def finished_before(self) -> FinishedRun | None:
        """A run that has this job's results. The folder is left as it is."""
        try:
            tracking = self.config.tracking
            return find_finished(tracking_uri(tracking.uri), tracking.experiment, self.key)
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
        with logging_to(folder):
            try:
                config = self.config
                resolved = redact(OmegaConf.to_yaml(self.settings, resolve=True))
                write_text(folder / "config.yaml", resolved)
                panel = self.panel
                name = f"{config.choices()['model']} {self.label}".strip()
                tracked = TrackedRun(
                    tracking_uri(config.tracking.uri), config.tracking.experiment, name
                )
                self._describe(tracked)
                report = _fit(tracked, config, panel, folder, self.began)
                tracked.end("FINISHED", files_in(folder))
            except BaseException as error:
                # The first error is the one to report, even if the disk or the store fails too.
                with suppress(OSError):
                    write_error(folder, error)
                if tracked:
                    with suppress(DyndemandError):
                        status = "KILLED" if isinstance(error, KeyboardInterrupt) else "FAILED"
                        tracked.end(status, files_in(folder))
                raise
        return report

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
        identity = {
            "run_id": tracked.id,
            "run_name": tracked.name,
            "tracking_uri": redact(tracked.uri),
            "seed": config.seed,
        }
        write_json(self.folder / RECORD, identity | facts | {"notes": panel.notes})
        tags = flatten(facts) | {"folder": self.folder, KEY_TAG: self.key}
        if panel.notes:
            tags["data.notes"] = "\n".join(panel.notes)
        if config.experiment.description:
            tags["mlflow.note.content"] = config.experiment.description
        tracked.describe(self.params, tags)


def _fit(tracked: TrackedRun, config: Config, panel: Panel, folder: Path, began: float) -> str:
    preload("dyndemand.api", "dyndemand.report.figures")
    from dyndemand.api import fit

    _keep_compiled_programs()
    fitted = fit(panel, config.model, config.inference, seed=config.seed)
    write_results(fitted, config.data, folder, tracked)
    metrics = fitted.metrics() | study_metrics(fitted)
    metrics["runtime_total_s"] = time.perf_counter() - began
    write_json(folder / "metrics.json", metrics)
    report = summary.of_run(config, panel, metrics, fitted.warnings(), folder, tracked)
    write_text(folder / "summary.txt", report + "\n")
    tracked.log_metrics(metrics, fitted.trace)
    return report


def _keep_compiled_programs() -> None:
    """Compiling is most of a small fit, so later runs read the programs from JAX's cache."""
    import jax

    if jax.config.values["jax_compilation_cache_dir"] is None:
        cache = user_cache_path("dyndemand") / "jax"
        with suppress(OSError):  # a read-only home costs time, not the run
            cache.mkdir(parents=True, exist_ok=True)
            jax.config.update("jax_compilation_cache_dir", str(cache))
    if "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS" not in os.environ:
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
