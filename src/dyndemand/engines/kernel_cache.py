"""Compiling a Numba kernel once, and keeping it on disk."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.ccallback import CFunc
from numba.core.runtime import rtsys

_SOURCE = hashlib.sha256(
    b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py")))
).hexdigest()[:8]
_OPTIONS = {"error_model": "numpy"}


def cached(**options: Any) -> Callable[[Any], Any]:
    """A kernel that Python calls. It lets go of the interpreter's lock."""
    compiler = numba.njit(nogil=True, no_cfunc_wrapper=True, **_OPTIONS, **options)
    return lambda function: _kept(compiler(function))


def callback(function: Callable[[int], int]) -> CFunc:
    """A C function from one word to another."""
    kernel = _kept(CFunc(function, ((numba.int64,), numba.int64), {}, dict(_OPTIONS)))
    kernel.compile()
    return kernel


def _kept(kernel: Any) -> Any:
    """Numba renews its cache only when the kernel's own file changes. The name makes it do so when
    any file of the engines does."""
    kernel.__wrapped__.__qualname__ += f"_{_SOURCE}"
    with suppress(RuntimeError):  # no folder that Numba may write to
        kernel._cache = _Cache(kernel.__wrapped__)
    return kernel


class _Cache(FunctionCache):
    """Numba sets up its whole compiler before it loads a kernel, which takes as long as the steps
    of a small fit. Compiled code needs only the runtime."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        rtsys.initialize(target_context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(sig, target_context)
