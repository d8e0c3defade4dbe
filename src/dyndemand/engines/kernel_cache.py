"""Compiling a Numba kernel once, and keeping it on disk.

This rests on Numba's internals: check it before raising Numba's bound in pyproject.toml.
"""

import hashlib
import pickle
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
from filelock import FileLock
from numba.core.caching import FunctionCache
from numba.core.ccallback import CFunc
from numba.core.compiler_lock import global_compiler_lock
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

from dyndemand.engines.cache_files import read_entry, write_entry
from dyndemand.engines.source import modules_in, source_hash
from dyndemand.files import PACKAGE

# Numba freezes each constant that a kernel reads, yet watches only the kernel's own file.
FROZEN = ("engines", "spec", "panel")
_SOURCE = source_hash(PACKAGE, modules_in(*(PACKAGE / layer for layer in FROZEN)))
_OPTIONS = {"error_model": "numpy"}
_PATIENCE = 20  # seconds, for another process that is compiling the same kernel


def cached(**options: Any) -> Callable[[Any], Any]:
    """A kernel that Python calls. It lets go of the interpreter's lock."""
    compiler = numba.njit(nogil=True, no_cfunc_wrapper=True, **_OPTIONS, **options)
    return lambda function: _kept(compiler(function))


@global_compiler_lock
@cache
def callback(function: Callable[[int], int]) -> CFunc:
    """A C function from one word to another. All threads get the same one, which lives for good,
    since XLA keeps the first address that it is given."""
    kernel = _kept(CFunc(function, ((numba.int64,), numba.int64), {}, dict(_OPTIONS)))
    with _turn_at(kernel._cache):
        kernel.compile()
    return kernel


@contextmanager
def _turn_at(kept: Any) -> Iterator[None]:
    """Waiting for another process to compile a kernel is quicker than starting on it too."""
    with ExitStack() as held:
        if isinstance(kept, _Cache):
            with suppress(OSError, NotImplementedError):  # a timeout too, or a disk without locks
                lock = Path(kept.cache_path, f"{kept._impl.filename_base}.lock")
                held.enter_context(FileLock(lock, timeout=_PATIENCE))
        yield


def _kept(kernel: Any) -> Any:
    with suppress(RuntimeError, OSError):  # no folder that Numba may write to
        kernel._cache = _Cache(kernel.__wrapped__)
    return kernel


class _Cache(FunctionCache):
    """A file for each signature, in Numba's folder. Numba's own index of numbered files can name
    the wrong one after a failed write, or when two processes write at once."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # Numba would set up its whole compiler here, which takes as long as the steps of a small
        # fit. Compiled code needs only the runtime.
        rtsys.initialize(target_context)
        with suppress(Exception):
            if payload := read_entry(*self._entry(sig, target_context.codegen())):
                return self._impl.rebuild(target_context, pickle.loads(payload))
        return None

    def save_overload(self, sig: Any, compiled: Any) -> None:
        with suppress(Exception):
            if self._impl.check_cachable(compiled):
                write_entry(*self._entry(sig, compiled.codegen), dumps(self._impl.reduce(compiled)))

    def _entry(self, sig: Any, codegen: Any) -> tuple[Path, bytes]:
        """Its file and its version. A new version replaces the old one."""
        variant = hashlib.sha256(repr((sig, codegen.magic_tuple())).encode()).hexdigest()[:16]
        own_file = self._impl.locator.get_source_stamp()
        version = repr((_SOURCE, own_file, numba.__version__, llvmlite.__version__)).encode()
        return Path(self.cache_path, f"{self._impl.filename_base}.{variant}.nbc"), version
