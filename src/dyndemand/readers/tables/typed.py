"""Tables whose columns have types: Parquet, Stata and DataFrames."""

import io
from contextlib import suppress
from uuid import UUID

import pandas as pd
import pyarrow as pa
from pyarrow import parquet

from dyndemand.readers.tables.packed import Allowance
from dyndemand.readers.tables.rows import Part


def read_parquet(name: str, content: bytes, allowance: Allowance) -> Part:
    file = parquet.ParquetFile(pa.BufferReader(content))
    groups = map(file.metadata.row_group, range(file.num_row_groups))
    allowance.spend(name, sum(group.total_byte_size for group in groups))
    # Python's integers, as floats would lose digits where a column has gaps.
    return Part(name, "Parquet", numbered(file.read().to_pandas(integer_object_nulls=True)))


def read_stata(name: str, content: bytes) -> Part:
    """Stata lets two codes share a label, and pandas does not. Such a column keeps its codes."""
    with suppress(ValueError):
        return Part(name, "Stata", numbered(pd.read_stata(io.BytesIO(content))), is_text=True)
    frame, coded = pd.read_stata(io.BytesIO(content), convert_categoricals=False), []
    for header in frame.select_dtypes("number"):
        try:
            frame[header] = pd.read_stata(io.BytesIO(content), columns=[header])[header]
        except ValueError:
            coded.append(header)
    note = f"Columns of {name} that keep their codes, as some share a label: {', '.join(coded)}."
    return Part(name, "Stata", numbered(frame), is_text=True, notes=(note,) * bool(coded))


def numbered(frame: pd.DataFrame) -> pd.DataFrame:
    """Rows numbered from 1, with the named levels of the index as columns, and bytes as text."""
    named = [name for name in frame.index.names if name is not None and name not in frame]
    frame = frame.reset_index(named) if named else frame
    frame = frame.set_axis(pd.RangeIndex(1, len(frame) + 1)).rename(columns=str)
    for place in range(frame.shape[1]):
        column = frame.iloc[:, place]
        values = column.cat.categories if column.dtype == "category" else column
        if values.dtype.kind in "OS" and pd.api.types.infer_dtype(values) == "bytes":
            codes, distinct = column.factorize()
            text = pd.array(_decoded(list(distinct)), dtype="str")
            frame.isetitem(place, text.take(codes, allow_fill=True))
    return frame


def _decoded(values: list[bytes]) -> list[str]:
    """As text if all are. Otherwise they are ids, and those of 16 bytes are UUIDs."""
    with suppress(UnicodeDecodeError):
        text = [value.decode() for value in values]
        if all(map(str.isprintable, text)):
            return text
    return [str(UUID(bytes=value)) if len(value) == 16 else value.hex() for value in values]
