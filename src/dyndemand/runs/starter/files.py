"""The user's files as tables. Those that are parts of one table are joined under a pattern."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from fnmatch import fnmatch
from itertools import takewhile
from pathlib import Path, PurePath
from typing import Any

import numpy as np
import pandas as pd

from dyndemand.errors import InputError
from dyndemand.readers.tables import Format, Table
from dyndemand.readers.tables.paths import files_of
from dyndemand.readers.tables.rows import folded
from dyndemand.runs.starter.profiles import Column, columns_in, times_among
from dyndemand.runs.starter.vocabulary import every_name, sureness

PLAN, COSTS = Path("plan.csv"), Path("costs.csv")
_SHARED = 0.75  # of their columns, for two exports of receipts to be one table
_STEM = 3  # letters that names must share, for a later file of such a name to belong to them


@dataclass(eq=False)
class File:
    path: str
    columns: list[Column]
    roles: dict[str, Column] = field(default_factory=dict)
    support: list[Column] = field(default_factory=list)  # its covariates
    remarks: list[str] = field(default_factory=list)  # on what was made of it
    changes: list[str] = field(default_factory=list)  # for which the experiment reads a copy

    @classmethod
    def read(cls, path: str, format: Format) -> "File":
        return cls(path, columns_in(Table.read(path, "data", {}, format, every_name())))

    @property
    def table(self) -> Table:
        return self.columns[0].table

    @property
    def free(self) -> list[Column]:
        taken = [column.header for column in (*self.roles.values(), *self.support)]
        return [column for column in self.columns if column.header not in taken]

    @property
    def is_joined(self) -> bool:
        return len(self.table.origin.names) > 1

    def column(self, header: str) -> Column:
        return next(column for column in self.columns if column.header == header)

    def change(self, table: Table, what: str) -> None:
        """Put another table in its place, which has the columns that are in use."""
        self.columns = columns_in(table)
        self.roles = {role: self.column(old.header) for role, old in self.roles.items()}
        self.support = [self.column(old.header) for old in self.support]
        self.changes.append(what)

    def add(
        self, name: str, values: np.ndarray, what: str, instead_of: Sequence[Column] = ()
    ) -> Column:
        """A column that is worked out from the others. `what` says what it holds."""
        frame = self.table.frame.drop(columns=[column.header for column in instead_of])
        table = replace(self.table, frame=frame)
        self.roles = {role: c for role, c in self.roles.items() if c not in instead_of}
        while table.has_header(name):
            name += "_2"
        self.change(table.with_column(name, values), f"{name} {what}")
        return self.column(name)

    def rename(self, header: str, name: str, why: str) -> None:
        frame = self.table.frame.rename(columns={header: name})
        self.change(replace(self.table, frame=frame), f"{header} is called {name!r}, as {why}")

    def copy(self) -> pd.DataFrame:
        """With decimals as numbers, since a copy no longer shows how the file wrote them."""
        values: dict[str, Any] = {}
        for column in self.columns:
            is_plain = column.is_numeric and not column.is_id
            is_plain = (
                is_plain and column.distinct.missing[column.codes[pd.isna(column.numbers)]].all()
            )
            own = self.table[column.header]
            own = own.astype("str") if own.dtype == object else own
            values[column.header] = column.numbers if is_plain else own.array
        return pd.DataFrame(values)


def files_at(paths: Sequence[str], format: Format) -> list[File]:
    """Files with the same columns, such as one for each month, are one table."""
    groups: list[list[File]] = []
    for path in dict.fromkeys(paths):
        for file in _files_in(path, format):
            _join(file, groups)
    return [
        files[0] if len(files) == 1 else _joined([file.path for file in files], format)
        for files in groups
    ]


def _files_in(path: str, format: Format) -> list[File]:
    """A folder or a pattern stays one, unless it holds different tables or would hold ours."""
    whole, place = File.read(path, format), Path(path).expanduser()
    members = files_of(place, "data")
    if place.is_file() or any(members.values()):  # the folders of partitions hold a column
        return [whole]
    if place.resolve() == Path.cwd().resolve():
        members = {member: {} for member in members if member.parent == place}
    elif len(members) == 1 and not _takes_ours(path):
        return [whole]
    files = [File.read(str(member), format) for member in members]
    if _takes_ours(path) or not all(_are_alike(files[0], file) for file in files):
        return files or [whole]
    return [whole]


def _join(file: File, groups: list[list[File]]) -> None:
    for group in groups:
        if _are_alike(group[0], file):
            if Path(file.path).resolve() not in [Path(each.path).resolve() for each in group]:
                group.append(file)
            return
    groups.append([file])


def _are_alike(first: File, second: File) -> bool:
    """An export of receipts may gain a column over the months."""
    ours, theirs = (set(map(folded, file.table.frame.columns)) for file in (first, second))
    named = {bool(sureness(Path(file.path).name, "price")) for file in (first, second)}
    if len(named) > 1 and not times_among(first.columns):  # units and prices, with weeks as columns
        return False
    shared, meanings = ours & theirs, ("consumer", "product", "time")
    are_lines = all(any(sureness(header, meaning) for header in shared) for meaning in meanings)
    return ours == theirs or (are_lines and len(shared) >= _SHARED * len(ours | theirs))


def _joined(paths: list[str], format: Format) -> File:
    wanted = {file for path in paths for file in files_of(Path(path).expanduser(), "data")}
    for pattern in _patterns(paths):
        if not _takes_ours(pattern) and _matches(pattern) == wanted:
            remark = f"The pattern stands for {len(paths):,} files, from {paths[0]} to {paths[-1]}."
            file = File.read(pattern, format)
            file.remarks.append(remark)
            return file
    raise InputError(
        f"These files have the same columns, and no pattern fits them alone: {', '.join(paths)}. "
        "Put them into a folder of their own, and name that."
    )


def _patterns(paths: list[str]) -> Iterator[str]:
    """One that takes in later files of the kind, and then one that spells out these names."""
    start = _start_of(paths)
    end = _start_of([path.removeprefix(start)[::-1] for path in paths])[::-1]
    pattern = PurePath(f"{start}*{end}")
    is_beside_outputs = Path(pattern.parent).expanduser().resolve() == Path.cwd().resolve()
    if not is_beside_outputs or len(pattern.stem.replace("*", "")) >= _STEM:
        yield str(pattern)
    middles = [path.removeprefix(start).removesuffix(end) for path in paths]
    places = [_one_of(letters) for letters in zip(*middles, strict=False)]
    if len(set(map(len, middles))) > 1:
        places[-1:] = ["*", *[_one_of([middle[-1] for middle in middles]) for _ in places[-1:]]]
    yield start + "".join(places) + end


def _start_of(texts: list[str]) -> str:
    shared = takewhile(lambda letters: len(set(letters)) == 1, zip(*texts, strict=False))
    return "".join(letters[0] for letters in shared)


def _one_of(letters: Sequence[str]) -> str:
    distinct = "".join(sorted(set(letters)))
    if distinct == "/" or (len(distinct) == 1 and distinct.isalnum()):
        return distinct
    return f"[{distinct}]" if distinct.isalnum() else "?"


def _matches(pattern: str) -> set[Path]:
    try:
        return set(files_of(Path(pattern).expanduser(), "data"))
    except InputError:
        return set()


def _takes_ours(pattern: str) -> bool:
    """Whether it fits a template, which need not be there yet."""
    place = Path(pattern).expanduser().resolve()
    templates = (path.resolve() for path in (PLAN, COSTS))
    return any(path.parent == place or fnmatch(str(path), str(place)) for path in templates)
