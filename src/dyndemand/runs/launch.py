"""From a command line to jobs, through Hydra."""

import contextlib
import io
import os
import sys
import traceback
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

from hydra import compose, initialize_config_dir
from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from dyndemand.errors import DyndemandError, require
from dyndemand.files import shipped
from dyndemand.runs import job, summary
from dyndemand.runs.address import redact
from dyndemand.runs.config import build, register_schemas
from dyndemand.runs.mistakes import explained

_PRIMARY = "config"


def prepared(overrides: list[str], config_dir: str | None = None) -> list[str]:
    """The overrides as Hydra should see them."""
    kept = []
    for override in overrides:
        key, _, value = override.partition("=")
        if key.lstrip("+") == "tracking.uri" and redact(value) != value:
            # Hydra writes overrides to its files, so a password travels in the environment.
            os.environ["MLFLOW_TRACKING_URI"] = value.strip("'\"")
            override = "tracking.uri=null"
        elif key == "+experiment":  # the habit from other Hydra projects
            override = override[1:]
        kept.append(override)
    if config_dir:
        folder = Path(config_dir).absolute()
        require(folder.is_dir(), f"There is no folder {folder}. Correct --config-dir.")
        quoted = str(folder).replace("'", r"\'")
        kept.append(f"hydra.searchpath=['file://{quoted}']")
    return kept


@contextlib.contextmanager
def _hydra() -> Iterator[Any]:
    """Hydra's engine. Unlike `hydra.main`, it hands back the results of a sweep's jobs."""
    register_schemas()
    with initialize_config_dir(str(shipped("conf")), "train", version_base="1.3"), explained():
        yield GlobalHydra.instance().hydra


def composed(overrides: list[str]) -> DictConfig:
    with _hydra():
        return compose(_PRIMARY, overrides)


def show(overrides: list[str], part: str, resolve: bool) -> None:
    with _hydra() as engine, contextlib.redirect_stdout(io.StringIO()) as shown:
        engine.show_cfg(_PRIMARY, overrides, part, package=None, resolve=resolve)
    print(redact(shown.getvalue()), end="")


def check(overrides: list[str]) -> None:
    with explained():
        config = build(composed(overrides))
    print(summary.of_check(config.data.load(config.seed)))


def train(overrides: list[str], sweep: bool) -> None:
    """Run one job or a sweep. A sweep runs all of its jobs, then raises if any failed."""
    with _hydra() as engine, _writable_folders():
        if not sweep and engine.get_mode(_PRIMARY, overrides) != RunMode.MULTIRUN:
            failure = engine.run(_PRIMARY, _single_job, overrides).return_value
            batches = None
        else:
            task = partial(_sweep_job, frozenset(overrides))
            batches = engine.multirun(_PRIMARY, task, [*overrides, "hydra.mode=MULTIRUN"])
    if batches is None:
        if failure:
            raise failure
        return
    outcomes = [result.return_value for batch in batches for result in batch]
    failures = "".join(f"\n  {outcome}" for outcome in outcomes if outcome)
    if failures:
        failed = sum(map(bool, outcomes))
        raise DyndemandError(f"{failed} of {len(outcomes)} jobs failed:{failures}")
    print(f"All {len(outcomes)} jobs finished.")


@contextlib.contextmanager
def _writable_folders() -> Iterator[None]:
    """Jobs return their own errors, so an OSError here comes from Hydra making their folders."""
    try:
        yield
    except OSError as error:
        if error.filename is None:
            raise
        raise DyndemandError(
            f"Cannot write to {error.filename}: {error.strerror}. Choose another folder with "
            "hydra.run.dir=FOLDER, or for a sweep hydra.sweep.dir=FOLDER."
        ) from error


def _single_job(settings: DictConfig) -> Exception | None:
    """Returns the error, since Hydra would print a line of its own before raising it."""
    hydra = HydraConfig.get()
    try:
        job.run(settings, Path(hydra.runtime.output_dir), _label(_overrides()))
    except Exception as error:
        return error
    return None


def _sweep_job(shared: frozenset[str], settings: DictConfig) -> str | None:
    """Returns a failure as text, which every launcher can carry back from its worker."""
    hydra = HydraConfig.get()
    varied = [override for override in _overrides() if override not in shared]
    title = redact(" ".join([f"#{hydra.job.num}", *varied]))
    print(f"Job {title}", flush=True)
    try:
        job.run(settings, Path(hydra.runtime.output_dir), _label(varied))
    except Exception as error:
        expected = isinstance(error, DyndemandError)
        report = f"Error: {error}\n" if expected else traceback.format_exc()
        print(redact(report), file=sys.stderr, flush=True)
        return f"{title}: {redact(str(error) if expected else repr(error))}"
    print(flush=True)
    return None


def _overrides() -> list[str]:
    """The running job's overrides as they were typed, with interpolations left alone."""
    typed = OmegaConf.to_container(HydraConfig.get().overrides.task)
    return [str(override) for override in typed or ()]


def _label(overrides: list[str]) -> str:
    """What sets a run apart, short enough for a column of MLflow's table."""
    pairs = [override.lstrip("+").partition("=")[::2] for override in overrides]
    pairs = [pair for pair in pairs if pair[0] != "model" and not pair[0].startswith("tracking.")]
    leaves = [key.rpartition(".")[2] for key, _ in pairs]
    return " ".join(
        f"{leaf if leaves.count(leaf) == 1 else key}={value}"
        for leaf, (key, value) in zip(leaves, pairs, strict=True)
    )
