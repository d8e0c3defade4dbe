"""Messages between the processes of a fit, over JAX's collectives. They hold no pickle."""

import inspect
import io
import json
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields, is_dataclass
from typing import Any

import jax
import numpy as np
import pandas as pd
import pyarrow as pa
from jax._src.config import traceback_in_locations_limit
from jax.experimental.multihost_utils import broadcast_one_to_all

from dyndemand.class_names import class_path, find_class
from dyndemand.engines.layout import Layout
from dyndemand.engines.plain.lanes import Bundle, Lanes
from dyndemand.errors import DyndemandError, InputError, ProcessLostError
from dyndemand.inference.variational.parts import Part
from dyndemand.models.base import Model
from dyndemand.models.design import Design, Encoded, PricingResiduals
from dyndemand.panel.team import Team
from dyndemand.spec.choice import Choice
from dyndemand.spec.rules import ChoiceRule
from dyndemand.spec.terms import Term

_RECORDS = Part, Design, Encoded, PricingResiduals, Layout, Bundle, Lanes
_FAMILIES = Model, Choice, Term, ChoiceRule, *_RECORDS
_OWN_MODULES = __name__, Team.__module__
_SHORT, _LONG = 2**13, 2**20  # bytes in a piece; each size is a compiled program


class Apart(DyndemandError):
    """The processes cannot go on together. All of them raise it at the same call."""


class Processes(Team):
    """All of JAX's."""

    def __init__(self) -> None:
        self.rank, self.count = jax.process_index(), jax.process_count()

    def gathered(self, value: Any) -> list[Any]:
        return self._exchanged(value, _caller(), None)

    def part(self) -> None:
        if jax.distributed.is_initialized():
            jax.distributed.shutdown()

    @contextmanager
    def jointly(self) -> Iterator[None]:
        """If one process meets an InputError in the block, all of them raise `Apart`."""
        try:
            yield
            self.gathered(None)
        except InputError as error:
            self._exchanged(None, "", str(error))

    def _exchanged(self, value: Any, caller: str, objection: str | None) -> list[Any]:
        def of(rank: int) -> Any:
            if rank != self.rank:
                return receive()
            send(own := (value, caller, objection))
            return own

        values, callers, objections = zip(*map(of, range(self.count)), strict=True)
        if reason := next(filter(None, objections), None):
            raise Apart(reason)
        if len(set(callers)) > 1:  # their sums would be of different things
            raise Apart(f"The processes have fallen out of step, at {' and '.join(callers)}.")
        return list(values)


def _caller() -> str:
    frames = (frame for frame, _ in traceback.walk_stack(inspect.currentframe()))
    frame = next(each for each in frames if each.f_globals["__name__"] not in _OWN_MODULES)
    return f"{frame.f_globals['__name__']}:{frame.f_lineno}"


def send(message: Any) -> None:
    """To all others: any nesting of arrays, indexes, plain values, tuples and the records above."""
    if jax.process_count() == 1:
        return
    arrays: list[Any] = []
    header = json.dumps(_encoded(message, arrays))
    np.savez(file := io.BytesIO(), *arrays, header=header, allow_pickle=False)
    with watching():
        broadcast_one_to_all(np.array(divmod(file.tell(), _LONG), np.int32), is_source=True)
        for first, size in _pieces(file.tell()):
            piece = np.frombuffer(file.getbuffer()[first : first + size], np.uint8)
            broadcast_one_to_all(np.pad(piece, (0, size - len(piece))), is_source=True)


def receive() -> Any:
    file = io.BytesIO()
    with watching():
        whole, rest = map(int, broadcast_one_to_all(np.zeros(2, np.int32), is_source=False))
        for _, size in _pieces(length := whole * _LONG + rest):
            file.write(broadcast_one_to_all(np.zeros(size, np.uint8), is_source=False).tobytes())
    file.truncate(length)
    file.seek(0)
    with np.load(file, allow_pickle=False) as arrays:
        return _decoded(json.loads(arrays["header"].item()), arrays)


def _pieces(length: int) -> list[tuple[int, int]]:
    size = _SHORT if length <= 4 * _SHORT else _LONG
    return [(first, size) for first in range(0, length, size)]


@contextmanager
def watching() -> Iterator[None]:
    """Run collectives in this. It turns the failure of one into a message.

    It also keeps the callers' lines out of the programs. Under JAX 0.12, processes whose programs
    differ even in those wait for each other without end.
    """
    try:
        with traceback_in_locations_limit(0):
            yield
    except (jax.errors.JaxRuntimeError, ValueError) as error:
        if not any(library in str(error).lower() for library in ("gloo", "nccl")):
            raise
        raise ProcessLostError(
            "Another process of this fit has stopped. Its output may say why. Start all of them "
            "again with the same commands, and the fit resumes from its last checkpoint."
        ) from error


def _encoded(value: Any, arrays: list[Any]) -> Any:
    if isinstance(value, np.ndarray | np.generic | jax.Array):
        arrays.append(value)
        return {"array": f"arr_{len(arrays) - 1}"}
    if isinstance(value, pd.Index):
        table = pa.ipc.serialize_pandas(pd.DataFrame({"value": value}), preserve_index=False)
        return {"index": _encoded(np.frombuffer(table, np.uint8), arrays)}
    if is_dataclass(value) or hasattr(value, "_fields"):
        names = [field.name for field in fields(value)] if is_dataclass(value) else value._fields
        content = {name: _encoded(getattr(value, name), arrays) for name in names}
        return {"record": class_path(type(value)), "fields": content}
    return [_encoded(item, arrays) for item in value] if isinstance(value, tuple | list) else value


def _decoded(value: Any, arrays: Any) -> Any:
    if isinstance(value, list):
        return tuple(_decoded(item, arrays) for item in value)
    if not isinstance(value, dict):
        return value
    if "array" in value:
        return arrays[value["array"]]
    if "index" in value:
        table = pa.ipc.deserialize_pandas(pa.py_buffer(_decoded(value["index"], arrays)))
        return pd.Index(table["value"]).rename(None)
    content = {name: _decoded(item, arrays) for name, item in value["fields"].items()}
    found: Any = (find_class(family, value["record"]) for family in _FAMILIES)
    return next(filter(None, found))(**content)
