"""A sweep's jobs, and what became of them."""

import sys
import traceback
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from dyndemand.errors import DyndemandError
from dyndemand.runs import job, summary
from dyndemand.runs.folder import hide_passwords
from dyndemand.runs.signals import was_stopped
from dyndemand.runs.tracking.address import redact
from dyndemand.runs.tracking.store import FinishedRun


@dataclass(frozen=True)
class Outcome:
    """A failure is text, which every launcher can carry back from its worker."""

    title: str
    failure: str | None = None
    earlier: FinishedRun | None = None  # the run that made this job needless


def run_job(shared: frozenset[str], rerun: bool, settings: DictConfig) -> Outcome:
    """Run Hydra's current job. `shared` are the overrides that all of the sweep's jobs have."""
    hydra = HydraConfig.get()
    varied = [override for override in job_overrides() if override not in shared]
    title = redact(" ".join([f"#{hydra.job.num}", *varied]))
    task = job.Job(settings, Path(hydra.runtime.output_dir), label(varied))
    try:
        hide_hydras_passwords()
        if not rerun and (earlier := task.finished_before()):
            task.skip(earlier)
            print(f"Job {title} is skipped", flush=True)
            return Outcome(title, earlier=earlier)
        print(f"Job {title}", flush=True)
        report = task.run()
    except Exception as error:
        if was_stopped(error):
            raise KeyboardInterrupt from error  # after an Exception, Hydra starts the next job
        expected = isinstance(error, DyndemandError)
        report = f"Error: {error}\n" if expected else traceback.format_exc()
        print(redact(f"Job {title} failed\n{report}"), file=sys.stderr, flush=True)
        return Outcome(title, failure=redact(str(error) if expected else repr(error)))
    # Named again, since other jobs may have printed meanwhile.
    print(f"Job {title} finished\n{report}\n", flush=True)
    return Outcome(title)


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


def job_overrides() -> list[str]:
    """The running job's overrides as they were typed, with interpolations left alone."""
    typed = OmegaConf.to_container(HydraConfig.get().overrides.task)
    return [str(override) for override in typed or ()]


def hide_hydras_passwords() -> None:
    """In the files that Hydra has written for the running job and its sweep."""
    hydra = HydraConfig.get()
    own = Path(hydra.runtime.output_dir, hydra.output_subdir or ".hydra")
    hide_passwords(*(own / f"{name}.yaml" for name in ("config", "hydra", "overrides")))
    if hydra.mode == RunMode.MULTIRUN:
        hide_passwords(Path(hydra.sweep.dir, "multirun.yaml"))


def label(overrides: list[str]) -> str:
    """What sets a run apart, short enough for a column of MLflow's table."""
    pairs = [override.lstrip("+").partition("=")[::2] for override in overrides]
    pairs = [pair for pair in pairs if pair[0] != "model" and not pair[0].startswith("tracking.")]
    leaves = [key.rpartition(".")[2] for key, _ in pairs]
    return " ".join(
        f"{leaf if leaves.count(leaf) == 1 else key}={value}"
        for leaf, (key, value) in zip(leaves, pairs, strict=True)
    )


def _listed(lines: Sequence[str]) -> str:
    return "".join(f"\n  {line}" for line in lines)
