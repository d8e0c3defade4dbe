"""Large arrays on disk, which the system reads as they are used and drops when memory is short."""

import tempfile
from dataclasses import fields, replace
from typing import Any

import numpy as np

from dyndemand.panel import Panel

_FEWEST_BYTES = 2**24


def mapped(panel: Panel) -> Panel:
    """The same panel, with its large arrays in files that vanish with it."""
    tables = {name: getattr(panel, name) for name in ("purchases", "shelves", "truth")}
    moved = {name: _table(table) for name, table in tables.items() if table is not None}
    return panel if all(moved[name] is tables[name] for name in moved) else replace(panel, **moved)


def _table(table: Any) -> Any:
    columns = {field.name: getattr(table, field.name) for field in fields(table)}
    large = {
        name: _on_disk(column)
        for name, column in columns.items()
        if isinstance(column, np.ndarray) and column.nbytes >= _FEWEST_BYTES
    }
    return replace(table, **large) if large else table


def _on_disk(array: np.ndarray) -> np.ndarray:
    try:
        with tempfile.TemporaryFile() as file:
            file.write(np.ascontiguousarray(array).data)
            file.flush()
            return np.asarray(np.memmap(file, array.dtype, "r", shape=array.shape))
    except OSError:  # a full disk costs memory, not the run
        return array
