"""From a command line to jobs, through Hydra."""

import contextlib
import io
import os
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

from hydra import compose, initialize_config_dir
from hydra.core.global_hydra import GlobalHydra
from hydra.types import RunMode
from omegaconf import DictConfig

from dyndemand.errors import DyndemandError, require, require_one_of
from dyndemand.files import needing_room, shipped
from dyndemand.runs.composing.config_errors import explained
from dyndemand.runs.composing.overrides import as_typed, quoted
from dyndemand.runs.composing.own_models import OwnFolder
from dyndemand.runs.config import Config, build, register_schemas
from dyndemand.runs.launchers.cores import launching
from dyndemand.runs.launchers.trials import is_search, search
from dyndemand.runs.sweep import Outcome, conclude, run_job, run_single_job
from dyndemand.runs.tracking.address import redact, tracking_uri
from dyndemand.runs.tracking.connection import require_answer
from dyndemand.runs.tracking.store import mend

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
        kept.append(as_typed(override))
    if not config_dir and Path("conf").is_dir() and not Path("conf").samefile(shipped("conf")):
        config_dir = "conf"  # where `init` writes
    if config_dir:
        folder = Path(config_dir).absolute()
        require(folder.is_dir(), f"There is no folder {folder}. Correct --config-dir.")
        kept.append(f"hydra.searchpath=[{quoted(f'{OwnFolder.scheme()}://{folder}')}]")
    return kept


@contextlib.contextmanager
def _hydra() -> Iterator[Any]:
    """Hydra's engine. Unlike `hydra.main`, it hands back the results of a sweep's jobs."""
    register_schemas()
    with initialize_config_dir(str(shipped("conf")), "train", version_base="1.3"), explained():
        yield GlobalHydra.instance().hydra


def composed(overrides: list[str]) -> DictConfig:
    with _hydra():
        return compose(_PRIMARY, _without_rerun(overrides)[0])


def show(overrides: list[str], part: str, resolve: bool) -> None:
    with _hydra() as engine, contextlib.redirect_stdout(io.StringIO()) as shown:
        engine.show_cfg(_PRIMARY, _without_rerun(overrides)[0], part, package=None, resolve=resolve)
    print(redact(shown.getvalue()), end="")


def configured(overrides: list[str]) -> Config:
    with explained():
        return build(composed(overrides))


def is_sweep(overrides: list[str]) -> bool:
    with _hydra() as engine:
        return engine.get_mode(_PRIMARY, _without_rerun(overrides)[0]) == RunMode.MULTIRUN


def train(overrides: list[str], sweep: bool) -> None:
    """Run one job or a sweep. A sweep runs all of its jobs, then raises if any failed."""
    overrides, rerun = _without_rerun(overrides)
    with _hydra() as engine, _writable_folders():
        if sweep or engine.get_mode(_PRIMARY, overrides) == RunMode.MULTIRUN:
            conclude(_sweep(engine, overrides, rerun))
            return
        failure = engine.run(_PRIMARY, run_single_job, overrides).return_value
    if failure:
        raise failure


def _without_rerun(overrides: list[str]) -> tuple[list[str], bool]:
    """`rerun` is no part of the config: there, it would make equal runs look different."""
    given = [override for override in overrides if override.lstrip("+").startswith("rerun=")]
    value = given[-1].partition("=")[2].lower() if given else "false"
    require_one_of("rerun", value, ("true", "false"))
    return [override for override in overrides if override not in given], value == "true"


def _sweep(engine: Any, overrides: list[str], rerun: bool) -> list[Outcome]:
    task = partial(run_job, frozenset(overrides), rerun)
    overrides = [*overrides, "hydra.mode=MULTIRUN"]
    settings = engine.compose_config(_PRIMARY, overrides, RunMode.MULTIRUN)
    uri = tracking_uri(settings.tracking.uri)
    require_answer(uri)  # or each job would wait for it in turn
    try:
        with launching(settings) as further:
            if is_search(settings):
                settings = engine.compose_config(
                    _PRIMARY, overrides + further, RunMode.MULTIRUN, with_log_configuration=True
                )
                return search(engine.config_loader, settings, task)
            batches = engine.multirun(_PRIMARY, task, overrides + further)
    except (KeyboardInterrupt, DyndemandError):
        mend(uri)  # a launcher kills its workers without notice
        raise
    return [result.return_value for batch in batches for result in batch]


@contextlib.contextmanager
def _writable_folders() -> Iterator[None]:
    """Jobs return their own errors, so an OSError here comes from Hydra making their folders."""
    try:
        with needing_room("the run's folder"):
            yield
    except OSError as error:
        if error.filename is None:
            raise
        raise DyndemandError(
            f"Cannot write to {error.filename}: {error.strerror}. Choose another folder with "
            "hydra.run.dir=FOLDER, or for a sweep hydra.sweep.dir=FOLDER."
        ) from error
