"""Hydra's jobs, alone or in a sweep, and what became of them."""

import math
import re
import sys
import traceback
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from dyndemand.errors import DyndemandError
from dyndemand.files import read_json, write_text
from dyndemand.runs import job, summary
from dyndemand.runs.config import objective_of
from dyndemand.runs.folder import METRICS
from dyndemand.runs.signals import was_stopped
from dyndemand.runs.tracking.address import redact
from dyndemand.runs.tracking.store import FinishedRun


@dataclass(frozen=True)
class Outcome:
    """A failure is text, which every launcher can carry back from its worker."""

    title: str
    failure: str | None = None
    earlier: FinishedRun | None = None  # the run that made this job needless
    metrics: Mapping[str, float] = field(default_factory=dict)
    objective: str = ""

    @property
    def score(self) -> float | None:
        """The metric that `objective` names, if the job has a finite one."""
        value = self.metrics.get(self.objective)
        return float(value) if value is not None and math.isfinite(value) else None

    def __float__(self) -> float:
        """What a sweeper reads. To Optuna, the error marks a trial that failed."""
        if self.score is None:
            raise ValueError(f"Job {self.title} has no {self.objective or 'result'}.")
        return self.score


def run_single_job(settings: DictConfig) -> Exception | None:
    """Returns the error, since Hydra would print a line of its own before raising it."""
    folder = Path(HydraConfig.get().runtime.output_dir)
    try:
        _hide_passwords()
        print(job.Job(settings, folder, _label(_job_overrides())).run(), flush=True)
    except Exception as error:
        return error
    return None


def run_job(shared: frozenset[str], rerun: bool, settings: DictConfig) -> Outcome:
    """Run Hydra's current job. `shared` are the overrides that all of the sweep's jobs have."""
    hydra = HydraConfig.get()
    varied = [override for override in _job_overrides() if override not in shared]
    title = redact(" ".join([f"#{hydra.job.num}", *varied]))
    task = job.Job(settings, Path(hydra.runtime.output_dir), _label(varied))
    try:
        _hide_passwords()
        objective = objective_of(settings)
        if not rerun and (earlier := task.finished_before()):
            task.skip(earlier)
            print(f"Job {title} is skipped", flush=True)
            return Outcome(title, earlier=earlier, metrics=earlier.metrics, objective=objective)
        print(f"Job {title}", flush=True)
        report = task.run()
        metrics = read_json(task.folder / METRICS)
    except Exception as error:
        if was_stopped(error):
            raise KeyboardInterrupt from error  # after an Exception, Hydra starts the next job
        expected = isinstance(error, DyndemandError)
        report = f"Error: {error}\n" if expected else traceback.format_exc()
        print(redact(f"Job {title} failed\n{report}"), file=sys.stderr, flush=True)
        return Outcome(title, failure=redact(str(error) if expected else repr(error)))
    # Named again, since other jobs may have printed meanwhile.
    print(f"Job {title} finished\n{report}\n", flush=True)
    return Outcome(title, metrics=metrics, objective=objective)


def conclude(outcomes: Sequence[Outcome]) -> None:
    """Say what was skipped, and raise if any job failed."""
    skipped = [f"{o.title}: {summary.of_earlier(o.earlier)}" for o in outcomes if o.earlier]
    failed = [f"{o.title}: {o.failure}" for o in outcomes if o.failure is not None]
    if skipped:
        print(
            f"Skipped {len(skipped)} of {len(outcomes)} jobs, which had finished with the same "
            f"config, data and code. Add rerun=true to fit them again.{_listed(skipped)}"
        )
    if failed:
        raise DyndemandError(f"{len(failed)} of {len(outcomes)} jobs failed:{_listed(failed)}")
    print(f"All {len(outcomes)} jobs finished.")


def _job_overrides() -> list[str]:
    """The running job's overrides as they were typed, with interpolations left alone."""
    typed = OmegaConf.to_container(HydraConfig.get().overrides.task)
    return [str(override) for override in typed or ()]


def _hide_passwords() -> None:
    """Hydra copies the config to files of its own, with any password that a config file has."""
    hydra = HydraConfig.get()
    own = Path(hydra.runtime.output_dir, hydra.output_subdir or ".hydra")
    files = [own / f"{name}.yaml" for name in ("config", "hydra", "overrides")]
    if hydra.mode == RunMode.MULTIRUN:
        files.append(Path(hydra.sweep.dir, "multirun.yaml"))
    for file in filter(Path.is_file, files):
        text = file.read_text(encoding="utf-8")
        if redact(text) != text:
            write_text(file, redact(text))


def _label(overrides: list[str]) -> str:
    """What sets a run apart, short enough for a column of MLflow's table."""
    pairs = [override.lstrip("+").partition("=")[::2] for override in overrides]
    pairs = [pair for pair in pairs if pair[0] != "model" and not pair[0].startswith("tracking.")]
    leaves = [key.rpartition(".")[2] for key, _ in pairs]
    return " ".join(
        f"{leaf if leaves.count(leaf) == 1 else key}={_rounded(value)}"
        for leaf, (key, value) in zip(leaves, pairs, strict=True)
    )


def _rounded(value: str) -> str:
    """A sampler draws numbers with sixteen digits."""
    return f"{float(value):.4g}" if re.fullmatch(r"-?\d+\.\d{9,}(e-\d+)?", value) else value


def _listed(lines: Sequence[str]) -> str:
    return "".join(f"\n  {line}" for line in lines)
