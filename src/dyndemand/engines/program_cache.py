"""Exported JAX programs on disk, beside JAX's own cache of compiled ones.

That cache knows a program by its traced form, and tracing takes as long as a small fit. JAX's
export spares the tracing, but does not say which program is wanted. Here one is known by all that
its tracing depends on. A user's own classes could depend on anything, so programs with those are
always traced.
"""

import hashlib
import io
import pickle
import sys
import time
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import Any

import jax
import jaxlib
import numpy as np
import numpyro
import optax
from jax import export

from dyndemand.engines.cache_files import read_entry, write_entry
from dyndemand.engines.fused import likelihood, xla
from dyndemand.engines.selection import QUICK_COMPILE
from dyndemand.engines.source import modules_in, source_hash
from dyndemand.engines.stores import fused as stores
from dyndemand.files import PACKAGE

_IMPORTED = time.time_ns()
_LIBRARIES = (jax, jaxlib, np, numpyro, optax)
_EQUATIONS = "dyndemand.models", "dyndemand.spec", "dyndemand.inference.variational"
_KNOWN = {"dyndemand", "builtins", "collections", *(library.__name__ for library in _LIBRARIES)}


def results_may_hold(*records: Any) -> None:
    """Let programs return these named tuples, beside the built-in containers."""
    for record in records:
        name = f"{record.__module__}.{record.__name__}"
        export.register_namedtuple_serialization(record, serialized_name=name)


class Program:
    """Like `jax.jit(function)`. `given` is all that it depends on, beside arguments and code."""

    def __init__(self, function: Callable[..., Any], *given: Any) -> None:
        self._function, self._given = function, given
        self._jitted = jax.jit(function, compiler_options=QUICK_COMPILE)
        self._ready: dict[Any, Callable[..., Any] | None] = {}

    def __call__(self, *arguments: Any) -> Any:
        config = jax.config.values  # JAX builds this anew for each reader
        if (folder := _folder(config)) is None:
            return self._jitted(*arguments)
        leaves, tree = jax.tree.flatten(arguments)
        types = tuple(map(jax.typeof, leaves))
        if (key := (tree, types, config["jax_enable_x64"])) not in self._ready:
            self._ready[key] = self._exported(folder, tree, leaves, repr(types))
        exported = self._ready[key]
        return exported(*leaves) if exported else self._jitted(*arguments)

    def _exported(
        self, folder: Path, tree: Any, leaves: list[Any], types: str
    ) -> Callable[..., Any] | None:
        """It takes the arguments' leaves. None if the program cannot be kept."""
        name = _digest((PACKAGE.parts, self._function.__qualname__, self._given, tree, types))
        if name is None or (version := _version()) is None:
            return None
        path = folder / "programs" / name
        if (kept := read_entry(path, version)) is None:

            def of_leaves(*given: jax.Array) -> Any:
                return self._function(*jax.tree.unflatten(tree, given))

            ours = list(map(export.DisabledSafetyCheck.custom_call, xla.SYMBOLS))
            kept = bytes(
                export.export(jax.jit(of_leaves), disabled_checks=ours)(*leaves).serialize()
            )
            write_entry(path, version, kept)
        traced = export.deserialize(bytearray(kept))
        for kernel in (likelihood, stores):
            kernel.register_in(traced.mlir_module_serialized)
        # Its results are bound to the device. Unless its arguments always are, it compiles twice.
        device = jax.sharding.SingleDeviceSharding(jax.local_devices()[0])
        return jax.jit(traced.call, in_shardings=device, compiler_options=QUICK_COMPILE)


def _folder(config: dict[str, Any]) -> Path | None:
    """That of JAX's own cache, if that is on, in a lone process on a CPU."""
    folder = config["jax_compilation_cache_dir"]
    is_on = config["jax_enable_compilation_cache"] and not config["jax_disable_jit"]
    is_plain = jax.default_backend() == "cpu" and not jax.distributed.is_initialized()
    return Path(folder) if folder and "://" not in str(folder) and is_on and is_plain else None


def _version() -> bytes | None:
    """Of the source, the libraries and their settings. It is None if the source was
    edited since its import, when the code that runs may be either."""
    files = tuple((path, path.stat().st_mtime_ns) for path in modules_in(PACKAGE))
    if any(edited > _IMPORTED for _, edited in files):
        return None
    libraries = sys.version, [library.__version__ for library in _LIBRARIES]
    settings = sorted(jax.config.values.items())
    return repr((_source(files), _constants(), libraries, settings)).encode()


def _constants() -> list[tuple[str, str, Any]]:
    """Those of the equations, which a script may have set to other values than the source's."""
    modules = sorted(name for name in sys.modules.copy() if name.startswith(_EQUATIONS))
    return [
        (module, name, value)
        for module in modules
        for name, value in vars(sys.modules[module]).copy().items()  # it may be being imported
        if name.isupper() and isinstance(value, int | float | tuple | dict)
    ]


@cache
def _source(files: tuple[tuple[Path, int], ...]) -> str:
    return source_hash(PACKAGE, (path for path, _ in files))


def _digest(description: Any) -> str | None:
    """None if any of it is a user's code. The pickle is only hashed, and is never stored."""
    pickler = _Describer(written := io.BytesIO())
    pickler.fast = True  # so that equal things give equal bytes
    try:
        pickler.dump(description)
    except (pickle.PicklingError, AttributeError, TypeError):
        return None
    return hashlib.sha256(written.getvalue()).hexdigest()


class _Describer(pickle.Pickler):
    def reducer_override(self, thing: Any) -> Any:
        cls = thing if isinstance(thing, type) else type(thing)
        members = (each for parent in cls.__mro__ for each in vars(parent).items())
        methods = [each for name, each in members if not name.startswith("__")]
        for code in (cls, *(each for each in (thing, *methods) if isinstance(each, FunctionType))):
            if str(code.__module__).partition(".")[0] not in _KNOWN:
                raise pickle.PicklingError
        return NotImplemented
