"""Hydra's and OmegaConf's complaints about a config, each as one message with a remedy."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields, is_dataclass
from typing import Any

from hydra.errors import HydraException, MissingConfigException, OverrideParseException
from omegaconf.errors import ConfigAttributeError, ConfigKeyError, OmegaConfBaseException

from dyndemand.errors import InputError, closest
from dyndemand.runs.config import GROUPS

_SEE_KEYS = "Add `--cfg job` to a train command to list the keys."
_OPTIONAL_LAUNCHERS = ("joblib", "ray", "submitit_local", "submitit_slurm")
_OPTUNA_SWEEPER = "hydra-optuna-sweeper==1.4.0.dev6"  # as in pyproject.toml, which says why


@contextmanager
def explained() -> Iterator[None]:
    try:
        yield
    except (HydraException, OmegaConfBaseException) as error:
        raise InputError(_explain(error)) from error


def _explain(error: Exception) -> str:
    text = _first_line(error)
    if isinstance(error, OverrideParseException):
        return (
            f"Cannot read the override {error.override!r}. Write KEY=VALUE. A value with commas, "
            "brackets, accents or an equals sign needs two kinds of quotes: \"KEY='a,b'\"."
        )
    if isinstance(error, MissingConfigException) and error.options:
        group, _, name = (error.missing_cfg_file or "").rpartition("/")
        if group == "hydra/launcher" and name in _OPTIONAL_LAUNCHERS:
            extra = name.partition("_")[0]
            return (
                f"The {name} launcher is not installed. Run `pip install hydra-{extra}-launcher`, "
                f'or in a checkout `pip install ".[{extra}]"`.'
            )
        if (group, name) == ("hydra/sweeper", "optuna"):
            return (
                'The Optuna sweeper is not installed. Run `pip install ".[optuna]"` in a checkout, '
                f"or else `pip install {_OPTUNA_SWEEPER}`."
            )
        return f"There is no {group}={name}.{_choose(name, list(error.options))}"
    if found := re.match(r"Ambiguous value for argument '(.*)'", text):
        return (
            f"{found[1]} gives several values. Run `train -m` to sweep over them, "
            "or write a list as KEY=[A,B]."
        )
    for cause in (error, error.__cause__, error.__context__):
        if isinstance(cause, OmegaConfBaseException):
            return _explain_key(cause, text)
    return f"{text.rstrip('.')}. Correct the override. {_SEE_KEYS}"


def _explain_key(error: OmegaConfBaseException, context: str) -> str:
    override = re.match(r"Could not override '(.*)'|Error merging override (.*?)=", context)
    key = (override and (override[1] or override[2])) or error.full_key
    if not isinstance(error, ConfigAttributeError | ConfigKeyError):
        problem = _first_line(error).rstrip(".")
        if "is not a ListConfig" in problem:
            return f"{key} takes a list. Write it in brackets: {key}=[A,B]."
        if "is not a subclass of" in problem:
            return f"{key} is a group of keys. Set one of them: {key}.KEY=VALUE. {_SEE_KEYS}"
        return f"{key or 'The config'} cannot be used: {problem}. Correct it. {_SEE_KEYS}"
    group, _, rest = str(key).partition(".")
    owners = [
        f"{group}={name}"
        for name, option in GROUPS.get(group, {}).items()
        if rest.partition(".")[0] in _keys(option)
    ]
    if owners and error.object_type in GROUPS[group].values():
        return f"{key} is not a key of the chosen {group}. Add {' or '.join(owners)}."
    known = []
    if is_dataclass(error.object_type):
        known = _keys(error.object_type)
    elif parent := getattr(error, "parent_node", None):
        known = list(parent)
    return f"There is no key {key}.{_choose(str(error.key), known) or ' ' + _SEE_KEYS}"


def _keys(option: Any) -> list[str]:
    return [entry.name for entry in fields(option)]


def _choose(word: str, known: list[str]) -> str:
    guess = "".join(f" Did you mean {match}?" for match in closest(word, known)[:1])
    return f"{guess} Use one of: {', '.join(known)}." if known else ""


def _first_line(error: BaseException) -> str:
    return str(error).strip().partition("\n")[0]
