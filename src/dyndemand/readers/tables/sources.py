"""From a path, folder, pattern or DataFrame to frames. A file's content tells its format."""

import glob
import io
import lzma
import re
import struct
import zlib
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path, PurePath
from typing import TypeAlias
from urllib.parse import unquote
from zipfile import BadZipFile, ZipFile

import pandas as pd
import pyarrow as pa
from pyarrow import parquet

from dyndemand.errors import InputError, closest, require
from dyndemand.files import PARQUET_SUFFIXES
from dyndemand.readers.tables.delimited import read_delimited
from dyndemand.readers.tables.format import Format
from dyndemand.readers.tables.packed import COMPRESSIONS, Allowance
from dyndemand.readers.tables.rows import IN_MEMORY, Part, folded
from dyndemand.readers.tables.workbook import read_workbook

Source: TypeAlias = str | PathLike[str] | pd.DataFrame

_WORKBOOKS = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
_SUFFIXES = (
    *(".csv", ".tsv", ".tab", ".txt", ".dat", ".dta", ".gz", ".bz2", ".xz", ".zip"),
    *PARQUET_SUFFIXES,
    *_WORKBOOKS,
)
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_MOST_LAYERS = 3  # as in a zip of gzipped workbooks
_DAMAGE = (
    *(OSError, ValueError, EOFError, BadZipFile, zlib.error, lzma.LZMAError, struct.error),
    *(RuntimeError, pa.ArrowException),  # the first is ZipFile's answer to a password
)


def parts_of(source: Source, what: str, format: Format, expected: Collection[str]) -> list[Part]:
    """Each file or sheet of a source, in the order of their names."""
    if isinstance(source, pd.DataFrame):
        return [Part(f"the {what} table", IN_MEMORY, _numbered(source))]
    require(str(source).strip(), f"The path of the {what} is empty. Name a file, or write null.")
    reader = _Reader(what, format, expected, Allowance(format.max_unpacked_gb))
    root = Path(str(source)).expanduser()
    return [_with_partitions(p, path, root) for path in _paths(root, what) for p in reader(path)]


def _paths(path: Path, what: str) -> list[Path]:
    if path.is_dir():
        inside = [p for p in path.rglob("*") if p.is_file() and _is_table(p.relative_to(path))]
        require(inside, f"The folder {path} holds no table. Name the {what} file itself.")
        return sorted(inside, key=_naturally)
    if path.exists():
        return [path]
    # Brackets are far more often part of a folder's name than of a pattern.
    for pattern in (str(path).replace("[", "[[]"), str(path)):
        matches = map(Path, glob.glob(pattern, recursive=True))  # noqa: PTH207
        if found := [p for p in matches if p.is_file() and not p.name.startswith("~$")]:
            return sorted(found, key=_naturally)
    beside = closest(path.name, (p.name for p in path.parent.glob("*")))
    raise InputError(
        f"The {what} file {path} does not exist. Check its path, which is relative to {Path.cwd()}."
        + "".join(f" Did you mean {name}?" for name in beside[:1])
    )


def _is_table(path: PurePath) -> bool:
    """Not what programs leave beside the data: hidden files, locks, markers and READMEs."""
    litter = any(part.lower().startswith((".", "_", "~$", "readme")) for part in path.parts)
    return path.suffix.lower() in _SUFFIXES and not litter


def _naturally(path: object) -> list[str]:
    """So that month 2 comes before month 10."""
    return [part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", str(path))]


def _with_partitions(part: Part, path: Path, root: Path) -> Part:
    """Spark and Arrow move a column into the names of folders, as in store=12."""
    folders = path.relative_to(root).parts[:-1] if root.is_dir() else ()
    present = set(map(folded, part.frame.columns))
    pairs = (folder.split("=", 1) for folder in folders if "=" in folder)
    columns = {name: unquote(value) for name, value in pairs if folded(name) not in present}
    return replace(part, frame=part.frame.assign(**columns), is_text=True) if columns else part


@dataclass(frozen=True)
class _Reader:
    what: str
    format: Format
    expected: Collection[str]
    allowance: Allowance

    def __call__(self, path: Path) -> list[Part]:
        try:
            return list(self._parts(str(path), path.read_bytes(), _MOST_LAYERS))
        except InputError:
            raise
        except _DAMAGE as error:
            cause = getattr(error, "strerror", None) or str(error).strip().rstrip(".")
            raise InputError(
                f"Cannot read {path}: {cause}. Check that the file is whole and open to you, or "
                "export it again."
            ) from error

    def _parts(self, name: str, content: bytes, layers: int) -> Iterator[Part]:
        require(layers >= 0, f"{name} is packed many times over. Unpack it first.")
        suffix, stream = PurePath(name).suffix.lower(), io.BytesIO(content)
        opener = next((o for mark, o in COMPRESSIONS.items() if content.startswith(mark)), None)
        if opener:
            yield from self._parts(name, self.allowance.unpack(name, opener(stream)), layers - 1)
        elif content.startswith(b"PK\x03\x04") or suffix == ".zip":
            yield from self._archive(name, content, layers)
        elif content.startswith(_OLD_EXCEL) or suffix == ".xlsx":
            yield from read_workbook(name, content, self.what, self.format, self.expected)
        elif content.startswith(b"PAR1") or suffix in PARQUET_SUFFIXES:
            file = parquet.ParquetFile(pa.BufferReader(content))
            groups = map(file.metadata.row_group, range(file.num_row_groups))
            self.allowance.spend(name, sum(group.total_byte_size for group in groups))
            # Python's integers, as floats would lose digits where a column has gaps.
            yield Part(name, "Parquet", _numbered(file.read().to_pandas(integer_object_nulls=True)))
        elif content.startswith(b"<stata_dta>") or ".dta" in PurePath(name.lower()).suffixes:
            yield Part(name, "Stata", _numbered(pd.read_stata(stream)), is_text=True)
        else:
            yield read_delimited(name, content, self.format, self.expected)

    def _archive(self, name: str, content: bytes, layers: int) -> Iterator[Part]:
        archive = ZipFile(io.BytesIO(content))
        names = archive.namelist()
        if {"[Content_Types].xml", "content.xml"}.intersection(names):
            self.allowance.admit_workbook(name, archive)
            yield from read_workbook(name, content, self.what, self.format, self.expected)
            return
        tables = sorted((n for n in names if _is_table(PurePath(n))), key=_naturally)
        own = [n for n in tables if PurePath(n).name.lower().partition(".")[0] == self.what]
        tables = own or tables or (names if len(names) == 1 else [])
        require(tables, f"{name} holds no table. Give CSV, Parquet, Excel or Stata.")
        for member, data in zip(tables, self.allowance.members(name, archive, tables), strict=True):
            yield from self._parts(f"{name}/{member}", data, layers - 1)


def _numbered(frame: pd.DataFrame) -> pd.DataFrame:
    """Rows numbered from 1, with the named levels of the index as columns."""
    named = [name for name in frame.index.names if name is not None and name not in frame]
    frame = frame.reset_index(named) if named else frame
    return frame.set_axis(pd.RangeIndex(1, len(frame) + 1)).rename(columns=str)
