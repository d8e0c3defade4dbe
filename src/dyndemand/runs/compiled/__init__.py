"""Compiling as seldom and as early as possible, since it is most of a small fit."""

import os
import re
import subprocess
import sys
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

from platformdirs import user_cache_path

from dyndemand.engines.cores import threads

_DAMAGED = "Error reading persistent compilation cache entry for '(.+?)'"


def keep_compiled_programs() -> None:
    import jax

    if jax.config.values["jax_compilation_cache_dir"] is None:
        folder = _own_folder()
        with suppress(OSError):  # a read-only home costs time, not the run
            folder.mkdir(parents=True, exist_ok=True)
            jax.config.update("jax_compilation_cache_dir", str(folder))
    if "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS" not in os.environ:
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    if folder := jax.config.values["jax_compilation_cache_dir"]:
        _heal(Path(folder))


@contextmanager
def compiling_ahead() -> Iterator[None]:
    """The very first run has another core compile the kernels, which it then finds on disk.

    If that process fails, the run compiles them itself.
    """
    folder = Path(os.environ.get("JAX_COMPILATION_CACHE_DIR") or _own_folder())
    with ExitStack() as running:
        with suppress(OSError):
            if threads() > 1 and not (folder.is_dir() and any(folder.iterdir())):
                command = [sys.executable, "-P", "-m", "dyndemand.runs.compiled.first_kernels"]
                mute, env = subprocess.DEVNULL, os.environ | {"JAX_PLATFORMS": "cpu"}
                helper = subprocess.Popen(command, stdin=mute, stdout=mute, stderr=mute, env=env)
                running.callback(running.enter_context(helper).kill)
        yield


def _own_folder() -> Path:
    return user_cache_path("dyndemand") / "jax"


@cache
def _heal(folder: Path) -> None:
    """JAX warns of an entry that was cut short, and compiles anew, but never writes over a file.

    Its warning names only the function, so all entries of that function go.
    """
    show = warnings.showwarning

    def remove_or_show(message: Warning | str, *more: Any, **named: Any) -> None:
        if found := re.match(_DAMAGED, str(message)):
            with suppress(OSError):
                for entry in folder.iterdir():
                    if entry.name.rsplit("-", 2)[0] == found[1]:
                        entry.unlink(missing_ok=True)
                return
        show(message, *more, **named)

    warnings.filterwarnings("always", _DAMAGED)
    warnings.showwarning = remove_or_show
