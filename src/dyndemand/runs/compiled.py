"""JAX's cache of compiled programs. Compiling is most of a small fit."""

import os
import re
import warnings
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from platformdirs import user_cache_path

_DAMAGED = "Error reading persistent compilation cache entry for '(.+?)'"


def keep_compiled_programs() -> None:
    import jax

    if jax.config.values["jax_compilation_cache_dir"] is None:
        folder = user_cache_path("dyndemand") / "jax"
        with suppress(OSError):  # a read-only home costs time, not the run
            folder.mkdir(parents=True, exist_ok=True)
            jax.config.update("jax_compilation_cache_dir", str(folder))
    if "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS" not in os.environ:
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    if folder := jax.config.values["jax_compilation_cache_dir"]:
        _heal(Path(folder))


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
