"""Calling compiled tasks from a JAX program, on XLA's own threads.

This speaks XLA's foreign function interface (xla/ffi/api/c_api.h). Unlike a host callback, it needs
no Python during a fit and lets JAX keep the program on disk. Tasks never wait for each other: the
last to finish tells XLA to go on, so a busy machine loses no time to spinning threads.

A task is given the address of a job: a few counters, then each buffer's address and shape.
"""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import jax
import jax.numpy as jnp
import llvmlite.binding
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from dyndemand.engines.fused.simd import expanded, inlined, view
from dyndemand.engines.kernel_cache import callback

# Places of fields in XLA's structs, in 8-byte words.
_FRAME_EXTENSION, _FRAME_API, _FRAME_CONTEXT = 1, 2, 3
_FRAME_ARGUMENTS, _FRAME_RESULTS, _FRAME_FUTURE = 7, 12, 21
_API_DESTROY_ERROR, _API_SCHEDULE, _API_CREATE_FUTURE, _API_COMPLETE_FUTURE = 8, 17, 19, 20
_EXTENSION_TYPE, _EXTENSION_METADATA, _METADATA_VERSION = 1, 3, 3
_BUFFER_DATA, _BUFFER_RANK, _BUFFER_SHAPE = 3, 4, 5
_ASKS_FOR_METADATA = 1
_API_VERSION = (0, 3)

# Places in a job. It begins with room for the arguments of calls to XLA.
_API, _FUTURE, _TASKS, _STARTED, _FINISHED, _BUFFERS = range(5, 11)
_PER_BUFFER = 4
TASK_SYMBOL, STORES_SYMBOL = SYMBOLS = "dyndemand_task", "dyndemand_stores"

_WORD = ir.IntType(64)


def call(
    task: Callable[[int], int],
    tasks: int,
    results: Sequence[Any],
    *arguments: jax.Array,
    symbol: str = TASK_SYMBOL,
) -> Sequence[jax.Array]:
    """Run `task` that many times. Its buffers are the arguments, and then the results."""
    register(task, symbol)
    words = _BUFFERS + _PER_BUFFER * (len(arguments) + len(results))
    job = jax.ShapeDtypeStruct((tasks, 2 * words), jnp.int32)  # the rows only count the tasks
    run = jax.ffi.ffi_call(symbol, (*results, job), vmap_method="sequential")
    return run(*arguments)[:-1]


@cache
def register(task: Callable[[int], int], symbol: str) -> Any:
    # Linked by name, since compiling the task into the handler would take as long again.
    compiled = callback(task)
    llvmlite.binding.add_symbol(symbol, compiled.address)
    handler = callback({TASK_SYMBOL: _handle_choices, STORES_SYMBOL: _handle_stores}[symbol])
    jax.ffi.register_ffi_target(symbol, jax.ffi.pycapsule(handler.ctypes), platform="cpu")
    return compiled, handler  # the cache keeps their code alive


def _handle_choices(frame: int) -> int:
    return _handle(frame, _choices_address())


def _handle_stores(frame: int) -> int:
    return _handle(frame, _stores_address())


@expanded
def _handle(frame: int, task: int) -> int:
    """An XLA_FFI_Handler: takes the address of a call frame, and returns 0 for no error."""
    extension = _word(frame, _FRAME_EXTENSION)
    if extension and np.int32(_word(extension, _EXTENSION_TYPE)) == _ASKS_FOR_METADATA:
        metadata = _word(extension, _EXTENSION_METADATA)
        version = view(metadata + 8 * _METADATA_VERSION, (2,), np.int32)
        version[0], version[1] = _API_VERSION
        return 0

    arguments, results = _word(frame, _FRAME_ARGUMENTS), _word(frame, _FRAME_RESULTS) - 1
    given, wanted = _word(frame, _FRAME_ARGUMENTS + 2), _word(frame, _FRAME_RESULTS + 2)
    job = _word(_word(wanted, results), _BUFFER_DATA)
    words = view(job, (_BUFFERS + _PER_BUFFER * (arguments + results),), np.int64)
    for place in range(arguments + results):
        buffer = _word(given, place) if place < arguments else _word(wanted, place - arguments)
        words[_BUFFERS + _PER_BUFFER * place] = _word(buffer, _BUFFER_DATA)
        for axis in range(_word(buffer, _BUFFER_RANK)):
            size = _word(_word(buffer, _BUFFER_SHAPE), axis)
            words[_BUFFERS + _PER_BUFFER * place + 1 + axis] = size
    api, tasks = _word(frame, _FRAME_API), _word(_word(_word(wanted, results), _BUFFER_SHAPE), 0)
    words[_API], words[_FUTURE], words[_TASKS], words[_STARTED], words[_FINISHED] = (
        api,
        0,
        tasks,
        0,
        0,
    )

    if tasks > 1:
        _ask_xla(job, _API_CREATE_FUTURE, 0)
        words[_FUTURE] = view(frame, (_FRAME_FUTURE + 1,), np.int64)[_FRAME_FUTURE] = words[2]
    for _ in range(tasks - 1):
        words[0], words[1], words[2] = 40, 0, _word(frame, _FRAME_CONTEXT)
        words[3], words[4] = task, job
        error = _invoke(_word(api, _API_SCHEDULE), job)
        if error:  # XLA has no thread pool
            _ask_xla(job, _API_DESTROY_ERROR, error)
            _invoke(task, job)
    _invoke(task, job)
    return 0


@expanded
def data(job: int, buffer: int) -> int:
    return _word(job, _BUFFERS + _PER_BUFFER * buffer)


@expanded
def shape(job: int, buffer: int) -> tuple[int, int, int]:
    """Only as many entries as the buffer has axes mean anything."""
    at = _BUFFERS + _PER_BUFFER * buffer
    return _word(job, at + 1), _word(job, at + 2), _word(job, at + 3)


@inlined
def start(job: int) -> int:
    """This task's number."""
    return _count(job + 8 * _STARTED)


@inlined
def is_last_to_finish(job: int) -> bool:
    """After False, the task must not touch the job again. After True, it must `complete` it."""
    tasks = _word(job, _TASKS)
    return _count(job + 8 * _FINISHED) == tasks - 1


@inlined
def complete(job: int) -> None:
    if _word(job, _FUTURE):
        _ask_xla(job, _API_COMPLETE_FUTURE, _word(job, _FUTURE))


@inlined
def _ask_xla(job: int, function: int, argument: int) -> None:
    struct = view(job, (3,), np.int64)
    struct[0], struct[1], struct[2] = 24, 0, argument  # its size, no extension, its one field
    _invoke(_word(_word(job, _API), function), job)


@intrinsic
def _word(_: Any, address: Any, place: Any) -> Any:
    def build(_: Any, builder: Any, __: Any, args: Any) -> Any:
        return builder.load(builder.gep(builder.inttoptr(args[0], _WORD.as_pointer()), args[1:]))

    return types.int64(types.int64, types.int64), build


@intrinsic
def _count(_: Any, address: Any) -> Any:
    """Add 1 to a word atomically, and return what it was."""

    def build(_: Any, builder: Any, __: Any, args: Any) -> Any:
        word = builder.inttoptr(args[0], _WORD.as_pointer())
        return builder.atomic_rmw("add", word, _WORD(1), "acq_rel")

    return types.int64(types.int64), build


@intrinsic
def _invoke(_: Any, function: Any, argument: Any) -> Any:
    """Call the C function at an address with one pointer."""

    def build(_: Any, builder: Any, __: Any, args: Any) -> Any:
        callee = builder.inttoptr(args[0], ir.FunctionType(_WORD, [_WORD]).as_pointer())
        return builder.call(callee, args[1:])

    return types.int64(types.int64, types.int64), build


def _address_of(symbol: str) -> Any:
    def build(_: Any, builder: Any, __: Any, args: Any) -> Any:
        kind = ir.FunctionType(_WORD, [_WORD])
        return builder.ptrtoint(cgutils.get_or_insert_function(builder.module, kind, symbol), _WORD)

    return intrinsic(lambda _: (types.int64(), build))


_choices_address, _stores_address = map(_address_of, SYMBOLS)
