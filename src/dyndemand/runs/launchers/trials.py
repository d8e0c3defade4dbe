"""A sweep whose jobs Optuna chooses, one batch after another, by the results of those before."""

import logging
import shlex
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from hydra._internal.callbacks import Callbacks
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.plugins import Plugins
from hydra.types import HydraContext
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from dyndemand.errors import DyndemandError, InputError, require, require_at_least
from dyndemand.panel.parts import VALIDATION
from dyndemand.runs.config import objective_of
from dyndemand.runs.sweep import Outcome
from dyndemand.runs.tracking.address import redact

_OF_TEST = ("log_loss", "accuracy", "rmse", "backtest")  # parts of the names of its metrics
_WITHOUT_VALIDATION = ("data.split.validation_fraction=null", "data.split.fold=null")


@dataclass
class _Trials:
    """Stands in for the sweeper's launcher, since the sweeper hands back nothing of its jobs."""

    launcher: Any
    objective: str
    outcomes: list[Outcome] = field(default_factory=list)
    overrides: list[Sequence[str]] = field(default_factory=list)

    def launch(self, overrides: Sequence[Sequence[str]], initial_job_idx: int) -> Any:
        results = self.launcher.launch(overrides, initial_job_idx=initial_job_idx)
        self.overrides += overrides
        for outcome in (result.return_value for result in results):
            self.outcomes.append(outcome)
            require(
                outcome.failure is not None or self.objective in outcome.metrics,
                f"objective is {self.objective}, and job {outcome.title} has no such metric. "
                f"Set it to one of: {', '.join(sorted(outcome.metrics))}.",
            )
        return results


def is_search(settings: DictConfig) -> bool:
    return str(settings.hydra.sweeper._target_).endswith(".OptunaSweeper")


def search(
    config_loader: Any, settings: DictConfig, task: Callable[[DictConfig], Outcome]
) -> list[Outcome]:
    """What Hydra's own `multirun` does. It prints the best trial, and returns all of them."""
    typed = [str(each) for each in OmegaConf.to_container(settings.hydra.overrides.task) or ()]
    _check(settings, typed)
    callbacks = Callbacks(settings)
    callbacks.on_multirun_start(config=settings, config_name=settings.hydra.job.config_name)
    context = HydraContext(config_loader=config_loader, callbacks=callbacks)
    sweeper: Any = Plugins.instance().instantiate_sweeper(
        hydra_context=context, task_function=task, config=settings
    )
    trials = sweeper.sweeper.launcher = _Trials(sweeper.sweeper.launcher, objective_of(settings))
    try:
        with _quiet():
            sweeper.sweep(arguments=typed)
    except (DyndemandError, OmegaConfBaseException):
        raise
    except (ValueError, RuntimeError) as error:
        if not trials.outcomes and isinstance(error, ValueError):
            raise InputError(
                f"Optuna cannot search these values: {str(error).rstrip('.')}. Correct the "
                "overrides, or hydra.sweeper.params."
            ) from error
        # It also raises once it is done, if all trials have failed, or the last one of a grid.
        if len(trials.outcomes) < sweeper.sweeper.n_trials or trials.outcomes[-1].score is not None:
            raise
    callbacks.on_multirun_end(config=settings, config_name=settings.hydra.job.config_name)
    _print_best(trials, settings.hydra.sweeper.direction)
    return trials.outcomes


def _check(settings: DictConfig, typed: list[str]) -> None:
    """Refuse a search that could not choose well, before it costs a fit."""
    sweeper, objective = settings.hydra.sweeper, objective_of(settings)
    require_at_least("hydra.sweeper.n_trials", sweeper.n_trials, 1)
    require_at_least("hydra.sweeper.n_jobs", sweeper.n_jobs, 1)
    require(
        _name_of(sweeper.direction) in ("minimize", "maximize"),
        f"hydra.sweeper.direction is {sweeper.direction}. Set it to minimize or maximize.",
    )
    listed = [f"{key}={value}" for key, value in (sweeper.params or {}).items()]
    latest = {
        override.key_or_group: override
        for override in OverridesParser.create().parse_overrides([*listed, *typed])
    }
    for key, override in latest.items():
        require(
            not override.is_sweep_override() or not key.startswith(("seed", "data.split.")),
            f"Optuna would choose the {key} that scores best, and not average over them. Give it "
            "one value, and sweep over it afterwards without Optuna.",
        )
    if objective.startswith(VALIDATION):
        require(
            OmegaConf.select(settings, "data.split.validation_fraction"),
            f"Optuna chooses by {objective}, and no purchases are held out for validation. Add "
            "data.split.method=time data.split.validation_fraction=0.1 data.split.fold=1.",
        )
    elif any(part in objective for part in _OF_TEST):
        print(
            f"Warning: objective={objective} lets the test purchases choose, so the best trial's "
            f"test scores will flatter it. Use objective={VALIDATION}{objective}.",
            file=sys.stderr,
        )


@contextmanager
def _quiet() -> Iterator[None]:
    """Jobs report their own failures, which the sweeper would call values that are no numbers."""
    loggers = [logging.getLogger(name) for name in ("hydra_plugins.hydra_optuna_sweeper", "optuna")]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)


def _name_of(direction: Any) -> str:
    return str(getattr(direction, "name", direction))


def _print_best(trials: _Trials, direction: Any) -> None:
    scores = {n: each.score for n, each in enumerate(trials.outcomes) if each.score is not None}
    if not scores:
        return
    choose = max if _name_of(direction) == "maximize" else min
    number = choose(scores, key=scores.__getitem__)
    best, keys = (
        trials.outcomes[number],
        tuple(key.partition("=")[0] for key in _WITHOUT_VALIDATION),
    )
    kept = [each for each in trials.overrides[number] if not each.startswith(keys)]
    print(
        f"The best trial is {best.title}, with {trials.objective} {scores[number]:.4f}.",
        "To fit it without validation and score it on the test purchases, run:",
        redact(f"  dyndemand train {shlex.join([*kept, *_WITHOUT_VALIDATION])}"),
        sep="\n",
    )
