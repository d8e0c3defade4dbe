"""From a path, folder, pattern or DataFrame to frames. A file's content tells its format."""

import io
import lzma
import struct
import zlib
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from os import PathLike
from pathlib import Path, PurePath
from typing import TypeAlias
from zipfile import BadZipFile, ZipFile

import numpy as np
import pandas as pd
import pyarrow as pa

from dyndemand.errors import InputError, require
from dyndemand.files import PARQUET_SUFFIXES
from dyndemand.panel.ids import as_text
from dyndemand.panel.team import Team
from dyndemand.readers.tables.delimited import read_delimited
from dyndemand.readers.tables.format import Format
from dyndemand.readers.tables.packed import COMPRESSIONS, Allowance
from dyndemand.readers.tables.paths import (
    PARQUET_MARK,
    is_table,
    listing_of,
    naturally,
    partitions,
    require_plain_archive,
)
from dyndemand.readers.tables.rows import IN_MEMORY, Part, folded, squeezed
from dyndemand.readers.tables.typed import Sieve, numbered, read_parquet, read_stata
from dyndemand.readers.tables.values import factorized
from dyndemand.readers.tables.workbook import read_workbook

Source: TypeAlias = str | PathLike[str] | pd.DataFrame

_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_MOST_LAYERS = 3  # as in a zip of gzipped workbooks
_DAMAGE = (
    *(OSError, ValueError, EOFError, BadZipFile, zlib.error, lzma.LZMAError, struct.error),
    *(RuntimeError, pa.ArrowException),  # the first is ZipFile's answer to a password
)


def parts_of(
    source: Source, what: str, format: Format, expected: Collection[str], sieve: Sieve
) -> list[Part]:
    """Each file or sheet of a source, in the order of their names."""
    if isinstance(source, pd.DataFrame):
        return [Part(f"the {what} table", IN_MEMORY, numbered(source))]
    require(str(source).strip(), f"The path of the {what} is empty. Name a file, or write null.")
    reader = _Reader(what, format, expected, Allowance(format.max_unpacked_gb), sieve)
    files, notes = listing_of(Path(str(source)).expanduser(), what)
    whole = (_with_columns(part, files[path]) for path in files for part in reader(path))
    first, *others = (replace(part, frame=sieve(part.frame)) for part in whole)
    return [replace(first, notes=(*notes, *first.notes)), *others]


def own_rows(team: Team, names: Sequence[str], frame: pd.DataFrame) -> pd.DataFrame:
    """Those of this process, by a hash of the consumer. That column has one of these names."""
    if team.count == 1 or frame.empty:
        return frame
    plain = numbered(frame)
    headers = [header for name in names for header in plain if squeezed(header) == squeezed(name)]
    require(headers, "Some of the files have no column of consumers.")
    codes, ids = factorized(plain.iloc[:, list(plain).index(headers[0])])
    holder = pd.util.hash_array(as_text(ids).fillna("").to_numpy(object)) % team.count
    return frame.iloc[(holder == team.rank)[codes]]


def _with_columns(part: Part, partitions: dict[str, str]) -> Part:
    present = set(map(folded, part.frame.columns))
    columns = {
        name: pd.Categorical.from_codes(np.zeros(len(part.frame), np.int8), [value])
        for name, value in partitions.items()
        if folded(name) not in present
    }
    return replace(part, frame=part.frame.assign(**columns), is_text=True) if columns else part


def _head(archive: ZipFile, member: str) -> bytes:
    with archive.open(member) as stream:
        return stream.read(len(PARQUET_MARK))


@dataclass(frozen=True)
class _Reader:
    what: str
    format: Format
    expected: Collection[str]
    allowance: Allowance
    sieve: Sieve

    def __call__(self, path: Path) -> list[Part]:
        try:
            with path.open("rb") as file:
                if file.seekable() and file.peek().startswith(PARQUET_MARK):
                    return [read_parquet(str(path), file, self.allowance, self.sieve)]
                return list(self._parts(str(path), file.read(), _MOST_LAYERS))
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
        elif content.startswith(PARQUET_MARK) or suffix in PARQUET_SUFFIXES:
            yield read_parquet(name, stream, self.allowance, self.sieve)
        elif content.startswith(b"<stata_dta>") or ".dta" in PurePath(name.lower()).suffixes:
            yield read_stata(name, content)
        else:
            yield read_delimited(name, content, self.format, self.expected)

    def _archive(self, name: str, content: bytes, layers: int) -> Iterator[Part]:
        archive = ZipFile(io.BytesIO(content))
        names = archive.namelist()
        if {"[Content_Types].xml", "content.xml"}.intersection(names):
            self.allowance.admit_workbook(name, archive)
            yield from read_workbook(name, content, self.what, self.format, self.expected)
            return
        require_plain_archive(name, names)
        tables = [n for n in names if is_table(PurePath(n), partial(_head, archive, n))]
        tables.sort(key=naturally)
        own = [n for n in tables if PurePath(n).name.lower().partition(".")[0] == self.what]
        tables = own or tables or (names if len(names) == 1 else [])
        require(tables, f"{name} holds no table. Give CSV, Parquet, Excel or Stata.")
        for member, data in zip(tables, self.allowance.members(name, archive, tables), strict=True):
            for part in self._parts(f"{name}/{member}", data, layers - 1):
                yield _with_columns(part, partitions(PurePath(member)))
