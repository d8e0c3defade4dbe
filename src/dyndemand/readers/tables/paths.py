"""Which files a path, folder or pattern stands for, and what their folders say about them."""

import glob
import re
from collections.abc import Callable, Iterable, Iterator
from fnmatch import fnmatch
from functools import partial
from itertools import dropwhile, filterfalse, takewhile
from pathlib import Path, PurePath
from typing import NamedTuple
from urllib.parse import unquote

from dyndemand.errors import InputError, closest, require
from dyndemand.files import PARQUET_SUFFIXES

_SUFFIXES = (
    *(".csv", ".tsv", ".tab", ".txt", ".dat", ".dta", ".gz", ".bz2", ".xz", ".zip"),
    *(".xlsx", ".xlsm", ".xlsb", ".xls", ".ods"),
    *PARQUET_SUFFIXES,
)
PARQUET_MARK = b"PAR1"  # with which such a file begins
_LITTER = (".", "_", "~$", "readme")
_PIECE = r"part-.*|\d+_\d+.*"  # as Spark and Hive name theirs
_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"
# By what shows that a folder is such a table: its name, and how to get today's rows.
_LAKES = {
    "_delta_log/*": ("a Delta Lake", "deltalake.DeltaTable(FOLDER).to_pandas()"),
    "metadata/*.metadata.json": ("an Iceberg", "PyIceberg's table.scan().to_pandas()"),
    ".hoodie/*": ("a Hudi", 'Spark\'s spark.read.format("hudi").load(FOLDER)'),
}


class Listing(NamedTuple):
    files: dict[Path, dict[str, str]]  # in order, each with the columns that its folders hold
    notes: tuple[str, ...]  # on the files that are passed over


def files_of(path: Path, what: str) -> dict[Path, dict[str, str]]:
    return listing_of(path, what).files


def listing_of(path: Path, what: str) -> Listing:
    if path.is_dir():
        root, (files, others) = path, _inside(path)
        _require_no_lake([path], _holds)
        require(files, f"The folder {path} holds no table. Name the {what} file itself.")
    elif path.exists():
        root, files, others = path.parent, [path], []
    else:
        fixed = list(takewhile(lambda part: not re.search(r"[*?[]", part), path.parts[:-1]))
        # Of store=7/*.parquet, the store belongs to the data as well.
        root = Path(*reversed(list(dropwhile(lambda part: "=" in part, reversed(fixed)))))
        files, others = _matches(path, what)
    parquet = {file.absolute().parent for file in files if file.suffix.lower() in PARQUET_SUFFIXES}
    _require_no_lake({above for folder in parquet for above in (folder, *folder.parents)}, _holds)
    columns = {file: partitions(file.relative_to(root)) for file in sorted(files, key=naturally)}
    twice = _linked_twice(columns)
    passed = {"they are hidden or no tables": sorted(others), "they link to others": twice}
    notes = tuple(
        f"Files of {path} that are not read, as {why}, such as {paths[0]}: {len(paths):,}."
        for why, paths in passed.items()
        if paths
    )
    return Listing({file: own for file, own in columns.items() if file not in twice}, notes)


def is_table(path: PurePath, head: Callable[[], bytes]) -> bool:
    """Not what programs leave beside the data: hidden files, locks, markers and READMEs.

    `head` gives the file's first bytes, as Hive and Athena write theirs without a suffix.
    """
    if _is_litter(path.name) or any(map(_is_hidden, path.parts[:-1])):
        return False
    if path.suffix.lower() in _SUFFIXES:
        return True
    is_piece = not path.suffix and ("=" in path.parent.name or re.fullmatch(_PIECE, path.name))
    return bool(head()) if is_piece else head().startswith(PARQUET_MARK)


def naturally(path: object) -> list[str]:
    """So that month 2 comes before month 10."""
    return [part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", str(path))]


def partitions(path: PurePath) -> dict[str, str]:
    """Spark and Arrow move a column into the names of folders, as in store=12."""
    pairs = (folder.split("=", 1) for folder in path.parts[:-1] if "=" in folder)
    return {unquote(name): unquote(value) * (value != _NO_VALUE) for name, value in pairs}


def require_plain_archive(name: str, members: list[str]) -> None:
    _require_no_lake([Path(name)], lambda _, mark: any(PurePath(m).match(mark) for m in members))


def _is_litter(name: str) -> bool:
    return name.lower().startswith(_LITTER)


def _is_hidden(folder: str) -> bool:
    """Such as Spark's `_temporary`, which holds what failed tasks have written."""
    return _is_litter(folder) and "=" not in folder


def _inside(folder: Path) -> tuple[list[Path], list[Path]]:
    """The tables, and the other files that may hold data."""
    tables, others = [], []
    for file in _walk(folder, (folder.resolve(),)):
        if is_table(file.relative_to(folder), partial(_head, file)):
            tables.append(file)
        elif not _is_litter(file.name) and file.stat().st_size:
            others.append(file)
    return tables, others


def _walk(folder: Path, above: tuple[Path, ...]) -> Iterator[Path]:
    """The files, also those behind links, unless a link leads back up."""
    try:
        paths = [path for path in folder.iterdir() if not path.name.startswith(".")]
    except OSError as error:
        if _is_hidden(folder.name) or folder.name == "lost+found":
            return
        raise InputError(f"Cannot read {folder}: {error.strerror}. Open it to you.") from error
    for path in paths:
        if path.is_file():
            yield path
        elif not path.is_dir():
            _require_target(path)
        elif not any(each.is_relative_to(path.resolve()) for each in above):
            yield from _walk(path, (*above, path.resolve()))


def _require_target(path: Path) -> None:
    if path.is_symlink() and not path.exists() and not _is_litter(path.name):
        raise InputError(
            f"{path} is a link to {path.readlink()}, which does not exist. Restore that, or "
            "remove the link."
        )


def _head(file: Path) -> bytes:
    try:
        with file.open("rb") as stream:
            return stream.read(len(PARQUET_MARK))
    except OSError:
        return b""  # It is then among the files that a note counts.


def _linked_twice(columns: dict[Path, dict[str, str]]) -> list[Path]:
    """Such as those in `latest`. Two stores may share a file: their folders tell them apart."""
    seen: dict[Path, list[dict[str, str]]] = {}
    twice = []
    real = {file: file.resolve() for file in columns}
    for file in sorted(columns, key=lambda f: (-len(columns[f]), real[f] != f.absolute())):
        earlier, own = seen.setdefault(real[file], []), columns[file]
        if any(own.items() <= other.items() for other in earlier):
            twice.append(file)
        earlier.append(own)
    return twice


def _matches(path: Path, what: str) -> tuple[list[Path], list[Path]]:
    """As `_inside`. A hidden folder is entered only if the pattern spells out its first letter."""
    named = [part for part in path.parts[:-1] if _is_hidden(part)]

    def is_hidden(file: Path) -> bool:
        folders = filter(_is_hidden, file.parts[:-1])
        return any(not any(f == part or fnmatch(f, part) for part in named) for f in folders)

    # Brackets are far more often part of a folder's name than of a pattern.
    for pattern in (str(path).replace("[", "[[]"), str(path)):
        found: list[Path] = []
        others: list[Path] = []
        markers = ("~$",) if path.suffix else ("~$", "_")
        for match in map(Path, glob.glob(pattern, recursive=True)):  # noqa: PTH207
            _require_target(match)
            if match.is_file() and not match.name.startswith(markers):
                found.append(match)
            elif match.is_dir() and "=" in match.name:
                tables, rest = _inside(match)
                found, others = [*found, *tables], [*others, *rest]
        if files := list(dict.fromkeys(filterfalse(is_hidden, found))):
            return files, list({*found, *others}.difference(files))
    beside = closest(path.name, (p.name for p in path.parent.glob("*")))
    raise InputError(
        f"The {what} file {path} does not exist. Check its path, which is relative to {Path.cwd()}."
        + "".join(f" Did you mean {name}?" for name in beside[:1])
    )


def _holds(folder: Path, mark: str) -> bool:
    return any(folder.glob(mark))


def _require_no_lake(folders: Iterable[Path], holds: Callable[[Path, str], bool]) -> None:
    for folder in folders:
        for mark, (kind, way) in _LAKES.items():
            require(
                not holds(folder, mark),
                f"{folder} holds {kind} table, whose files keep rows that were since deleted or "
                f"changed. Read its current rows with {way}, and save those as Parquet in another "
                "folder.",
            )
