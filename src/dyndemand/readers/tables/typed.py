"""Tables whose columns have types: Parquet, Stata and DataFrames."""

import io
from collections.abc import Callable, Iterator
from contextlib import suppress
from decimal import Decimal
from typing import IO
from uuid import UUID

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import parquet

from dyndemand.readers.tables.packed import Allowance
from dyndemand.readers.tables.rows import Part, folded, stacked

_AT_ONCE = 2**20  # rows


Sieve = Callable[[pd.DataFrame], pd.DataFrame]


def read_parquet(name: str, stream: IO[bytes], allowance: Allowance, sieve: Sieve) -> Part:
    """The rows stream through Arrow and the sieve. Of text, only a code for each row is kept."""
    file = parquet.ParquetFile(stream)
    groups = map(file.metadata.row_group, range(file.num_row_groups))
    allowance.spend(name, sum(group.total_byte_size for group in groups))
    if file.metadata.num_rows <= _AT_ONCE:
        frame = _compact(file.read())
    else:
        frame = stacked([sieve(batch) for batch in _batches(file)])
    text = (field.name for field in file.schema_arrow if not pa.types.is_dictionary(field.type))
    return Part(name, "Parquet", numbered(frame), coded=frozenset(map(folded, text)))


def _batches(file: parquet.ParquetFile) -> Iterator[pd.DataFrame]:
    """pandas stores an index of consecutive numbers as its bounds, which suit no single batch.

    In a file that was written in chunks, they are those of the first chunk, and say nothing.
    """
    stored = (file.schema_arrow.pandas_metadata or {}).get("index_columns", ())
    rows, done = pd.RangeIndex(file.metadata.num_rows), 0
    for bounds in (index for index in stored if isinstance(index, dict)):
        whole = pd.RangeIndex(bounds["start"], bounds["stop"], bounds["step"], name=bounds["name"])
        rows = whole if len(whole) == len(rows) else rows
    for batch in file.iter_batches(_AT_ONCE):
        frame = _compact(batch)
        if not any(isinstance(index, str) for index in stored):
            frame.index = rows[done : done + len(frame)]
        done += len(frame)
        yield frame


def _compact(rows: pa.Table | pa.RecordBatch) -> pd.DataFrame:
    # Python's integers, as floats would lose digits where a column has gaps.
    frame = rows.to_pandas(integer_object_nulls=True)
    for place in range(frame.shape[1] if len(frame) else 0):
        column = frame.iloc[:, place]
        if column.dtype == np.int64 and max(-int(column.min()), column.max()) < 2**31:
            frame.isetitem(place, column.astype(np.int32))
        elif isinstance(column.dtype, pd.StringDtype):
            frame.isetitem(place, pd.Categorical.from_codes(*column.factorize()))
    return frame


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
    """Rows numbered from 1, with the named levels of the index as columns.

    Bytes become text, and decimals lose the zeros that their type pads them with.
    """
    named = [name for name in frame.index.names if name is not None and name not in frame]
    frame = frame.reset_index(named) if named else frame
    frame = frame.set_axis(pd.RangeIndex(1, len(frame) + 1)).rename(columns=str)
    for place in range(frame.shape[1]):
        column = frame.iloc[:, place]
        values = column.cat.categories if column.dtype == "category" else column
        kind = pd.api.types.infer_dtype(values) if values.dtype.kind in "OS" else None
        if kind == "bytes":
            codes, distinct = column.factorize()
            text = pd.array(_decoded(list(distinct)), dtype="str")
            frame.isetitem(place, text.take(codes, allow_fill=True))
        elif kind == "decimal":
            codes, distinct = column.factorize()
            # Python's integers, as an id may have more than 64 bits.
            numbers = np.array([*map(_unpadded, distinct), None], dtype=object)
            frame.isetitem(place, numbers[codes])
    return frame


def _unpadded(number: Decimal) -> int | Decimal:
    if not number.is_finite():
        return number
    return int(number) if number == int(number) else Decimal(f"{number:f}".rstrip("0"))


def _decoded(values: list[bytes]) -> list[str]:
    """As text if all are. Otherwise they are ids, and those of 16 bytes are UUIDs."""
    with suppress(UnicodeDecodeError):
        text = [value.decode() for value in values]
        if all(map(str.isprintable, text)):
            return text
    return [str(UUID(bytes=value)) if len(value) == 16 else value.hex() for value in values]
