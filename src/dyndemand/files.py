"""Writing files and folders so that they appear whole or not at all."""

import errno
import json
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from dyndemand.errors import DiskFullError

PACKAGE = Path(__file__).parent
PARQUET_SUFFIXES = (".parquet", ".pq")
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def shipped(folder: str) -> Path:
    """A top-level folder of the repository, which the wheel carries inside the package."""
    in_wheel = PACKAGE / folder
    return in_wheel if in_wheel.is_dir() else PACKAGE.parents[1] / folder


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a draft path. The file or folder written there replaces `path` on success."""
    draft = path.with_name(f".draft-{uuid.uuid4().hex[:8]}-{path.name}")
    replaced = draft.with_name(f"{draft.name}.old")
    try:
        with needing_room(path):
            path.parent.mkdir(parents=True, exist_ok=True)
            yield draft
            if path.is_dir() and draft.is_dir():
                path.rename(replaced)  # a folder cannot be renamed over another
            draft.replace(path)
    finally:
        if replaced.exists() and not path.exists():
            replaced.rename(path)
        remove(draft)
        remove(replaced)


@contextmanager
def needing_room(what: Path | str) -> Iterator[None]:
    """Raise a full disk, a spent quota or a limit on file size as a DiskFullError."""
    try:
        yield
    except OSError as error:
        if error.errno not in _NO_ROOM:
            raise
        raise DiskFullError(
            f"There is no room to write {what}: {os.strerror(error.errno)}. "
            "Free some disk space or choose a folder on another disk, then try again."
        ) from error


def remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path)
    elif os.path.lexists(path):
        path.unlink(missing_ok=True)


def remove_drafts(path: Path) -> None:
    """Those that a process left as it was killed while writing `path`."""
    for draft in path.parent.glob(f".draft-????????-{path.name}"):
        remove(draft)


def read_json(path: Path) -> Any:
    return json.loads(path.read_text(encoding="utf-8"))


def write_text(path: Path, text: str) -> None:
    with atomic(path) as draft:
        draft.write_text(text, encoding="utf-8")


def write_json(path: Path, content: Any) -> None:
    write_text(path, json.dumps(content, indent=2, allow_nan=False) + "\n")


def write_table(path: Path, table: pd.DataFrame) -> None:
    """Write Parquet if the name ends in .parquet or .pq, and CSV otherwise."""
    with atomic(path) as draft:
        if path.suffix.lower() in PARQUET_SUFFIXES:
            table.to_parquet(draft, index=False)
        else:
            _without_formulas(table).to_csv(draft, index=False)


def write_pieces(path: Path, pieces: Iterator[pd.DataFrame]) -> None:
    """Write one Parquet file from one or more tables that would not fit in memory together."""
    tables = (pa.Table.from_pandas(piece, preserve_index=False) for piece in pieces)
    first = next(tables)
    with atomic(path) as draft, pq.ParquetWriter(draft, first.schema) as writer:
        for table in chain([first], tables):
            writer.write_table(table)


def _without_formulas(table: pd.DataFrame) -> pd.DataFrame:
    table = table.copy()
    for name in table.select_dtypes(["object", "string", "category"]):
        table[name] = _inert(table[name])
    return table.set_axis(_inert(table.columns.to_series()), axis="columns")


def _inert(values: pd.Series) -> pd.Series:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    text = values.astype("str")
    number = text.str.fullmatch(r"[+-]?\d+(\.\d+)?(e[+-]?\d+)?")
    return text.mask(text.str.match(r"[=+\-@\t\r]") & ~number, "'" + text)
