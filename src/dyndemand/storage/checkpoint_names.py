"""Which file holds the checkpoint of a fit, under this release and under the earlier ones."""

from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import jax

from dyndemand.class_names import class_path
from dyndemand.inference.base import Method
from dyndemand.inference.provenance import digest, library_versions
from dyndemand.inference.variational.checkpoint import Checkpoint
from dyndemand.inference.variational.trainer import Trainer, trainer_for
from dyndemand.models.base import Model
from dyndemand.panel import Panel
from dyndemand.panel.team import ALONE
from dyndemand.storage.options import is_built_in, options_of
from dyndemand.storage.schema import LATER_OPTIONS

_WITHOUT_EFFECT = ("devices", "checkpoint_seconds")
# Release 1's names hold a hash of its source, and the libraries that it was installed with.
_RELEASE_1_CODE = "cab548986dbe1ddd"
_RELEASE_1_LIBRARIES = ["0.10.2", "0.68.1", "2.4.6", "0.22.0", "0.2.9", "3.1.2"]


def checkpoint_in(
    folder: str | PathLike[str], panel: Panel, model: Model, method: Method, seed: int, origin: Any
) -> Checkpoint:
    """The checkpoint of one fit. The `repr` of `origin` identifies its warm start, if it has one.

    The name is a hash of what the user asked for, and of no code. An earlier release knew fewer
    options, so the names without the latest ones are tried too, and last those of release 1.
    """

    def name(unknown: list[str], code: list[str]) -> Path:
        shown = [_shown(thing, [*unknown, *_WITHOUT_EFFECT]) for thing in (model, method)]
        x64 = jax.config.values["jax_enable_x64"]
        key = digest(panel.fingerprint, *shown, repr(seed), repr(origin), x64, code)
        return Path(folder).expanduser().absolute() / f"{key}.npz"

    def release_1_trainer() -> Trainer:
        then = replace(model, **off) if off else model
        return trainer_for(then, then.training_design(replace(panel, team=ALONE)))

    later = list(LATER_OPTIONS)
    off = {key: LATER_OPTIONS[key] for key in later if key in options_of(model)}
    outside = [class_path(type(thing)) for thing in (model, method) if not is_built_in(thing)]
    paths = [name(later[known:], outside) for known in range(len(later), -1, -1)]
    for libraries in (library_versions(), _RELEASE_1_LIBRARIES):
        paths.append(name(later, [_RELEASE_1_CODE, *libraries]))
    return Checkpoint(*paths, release_1_trainer=release_1_trainer)


def _shown(thing: object, without: list[str]) -> str:
    """The `repr` of release 1, but with the options that the schema gives."""
    options = (f"{key}={value!r}" for key, value in options_of(thing).items() if key not in without)
    return f"{type(thing).__qualname__}({', '.join(options)})"
