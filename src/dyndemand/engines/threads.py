"""Work in threads, and the state that libraries keep for the whole process, made safe for it.

JAX needs nothing here, since `jax.enable_x64` and its traces belong to a thread. Nor do the
kernels, each call of which has its own workspace.
"""

import sys
import threading
from collections.abc import Callable, Iterable, Iterator, MutableSequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeVar

import numpyro.primitives
import scipy.linalg  # noqa: F401  (it has a BLAS of its own, which must be loaded to be found)
from threadpoolctl import ThreadpoolController

from dyndemand.engines.cores import threads

# Found once, before any thread of ours starts. Listing the loaded libraries while another thread
# imports one can deadlock.
_BLAS = ThreadpoolController().select(user_api="blas")
_LIMITING = threading.Lock()
_MOST_AT_ONCE = 4  # categories. Each needs its own memory, and more would only wait for Python.

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


def categories_at_once() -> int:
    return min(threads(), _MOST_AT_ONCE)


def side_by_side(work: Callable[[_Item], _Result], items: Iterable[_Item]) -> Iterator[_Result]:
    """The results in order. While one category's work is in a kernel, another's has Python."""
    with one_blas_thread(), ThreadPoolExecutor(categories_at_once()) as pool:
        yield from pool.map(work, items)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """For work that has threads of its own, or small matrices. It can decorate a function.

    Only the first of several threads sets the limit. A second would take it for the user's
    setting, and restore it for good.
    """
    if not _LIMITING.acquire(blocking=False):
        yield
        return
    try:
        with _BLAS.limit(limits=1):
            yield
    finally:
        _LIMITING.release()


def keep_handlers_apart() -> None:
    """NumPyro has one stack of effect handlers, so one thread's would catch another's samples.

    A lock would make answers wait for a fit, and would miss the user's own NumPyro models.
    """
    shared = numpyro.primitives._PYRO_STACK
    apart = _StackPerThread()
    apart.extend(shared)
    for name, module in sys.modules.copy().items():  # some have imported it by name
        if name.startswith("numpyro.") and getattr(module, "_PYRO_STACK", None) is shared:
            vars(module)["_PYRO_STACK"] = apart


class _StackPerThread(threading.local, MutableSequence[Any]):
    def __init__(self) -> None:  # `threading.local` calls this once in each thread
        self._handlers: list[Any] = []

    def __len__(self) -> int:
        return len(self._handlers)

    def __getitem__(self, place: Any) -> Any:
        return self._handlers[place]

    def __setitem__(self, place: Any, handler: Any) -> None:
        self._handlers[place] = handler

    def __delitem__(self, place: Any) -> None:
        del self._handlers[place]

    def insert(self, place: int, handler: Any) -> None:
        self._handlers.insert(place, handler)
