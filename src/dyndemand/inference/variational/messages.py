"""Messages from process 0 to the others, over JAX's collectives. They hold no pickle."""

import io
import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields, is_dataclass
from typing import Any

import jax
import numpy as np
from jax.experimental.multihost_utils import broadcast_one_to_all

from dyndemand.class_names import class_path, find_class
from dyndemand.engines.layout import Layout
from dyndemand.engines.plain.lanes import Batch, Lanes
from dyndemand.errors import ProcessLostError
from dyndemand.inference.variational.parts import Part
from dyndemand.models.base import Model
from dyndemand.models.design import Design, Encoded, PricingResiduals
from dyndemand.spec.choice import Choice
from dyndemand.spec.rules import ChoiceRule
from dyndemand.spec.terms import Term

_RECORDS = Part, Design, Encoded, PricingResiduals, Layout, Batch, Lanes
_FAMILIES = Model, Choice, Term, ChoiceRule, *_RECORDS
_PIECE = 2**20  # bytes


def send(message: Any) -> None:
    """Any nesting of arrays, plain values, tuples and the records above."""
    if jax.process_count() == 1:
        return
    arrays: list[Any] = []
    header = json.dumps(_encoded(message, arrays))
    np.savez(file := io.BytesIO(), *arrays, header=header, allow_pickle=False)
    with watching():
        broadcast_one_to_all(np.array(divmod(file.tell(), _PIECE), np.int32))
        for first in range(0, file.tell() + 1, _PIECE):
            piece = np.frombuffer(file.getbuffer()[first : first + _PIECE], np.uint8)
            broadcast_one_to_all(np.pad(piece, (0, _PIECE - len(piece))))


def receive() -> Any:
    file = io.BytesIO()
    with watching():
        whole, rest = broadcast_one_to_all(np.zeros(2, np.int32))
        for size in [_PIECE] * whole + [rest]:
            file.write(broadcast_one_to_all(np.zeros(_PIECE, np.uint8))[:size].tobytes())
    file.seek(0)
    with np.load(file, allow_pickle=False) as arrays:
        return _decoded(json.loads(arrays["header"].item()), arrays)


@contextmanager
def watching() -> Iterator[None]:
    """Turn the failure of a collective into a message."""
    try:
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
    content = {name: _decoded(item, arrays) for name, item in value["fields"].items()}
    found: Any = (find_class(family, value["record"]) for family in _FAMILIES)
    return next(filter(None, found))(**content)
