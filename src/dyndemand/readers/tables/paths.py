"""Which files a path, folder or pattern stands for, and what their folders say about them."""

import glob
import re
from collections.abc import Callable, Iterable
from itertools import dropwhile, takewhile
from pathlib import Path, PurePath
from urllib.parse import unquote

from dyndemand.errors import InputError, closest, require
from dyndemand.files import PARQUET_SUFFIXES

_SUFFIXES = (
    *(".csv", ".tsv", ".tab", ".txt", ".dat", ".dta", ".gz", ".bz2", ".xz", ".zip"),
    *(".xlsx", ".xlsm", ".xlsb", ".xls", ".ods"),
    *PARQUET_SUFFIXES,
)
_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"
# By what shows that a folder is such a table: its name, and how to get today's rows.
_LAKES = {
    "_delta_log/*": ("a Delta Lake", "deltalake.DeltaTable(FOLDER).to_pandas()"),
    "metadata/*.metadata.json": ("an Iceberg", "PyIceberg's table.scan().to_pandas()"),
    ".hoodie/*": ("a Hudi", 'Spark\'s spark.read.format("hudi").load(FOLDER)'),
}


def files_of(path: Path, what: str) -> dict[Path, dict[str, str]]:
    """In the order of their names, each with the columns that its folders hold."""
    if path.is_dir():
        root, files = path, _inside(path)
        _require_no_lake([path], _holds)
        require(files, f"The folder {path} holds no table. Name the {what} file itself.")
    elif path.exists():
        root, files = path.parent, [path]
    else:
        fixed = list(takewhile(lambda part: not re.search(r"[*?[]", part), path.parts[:-1]))
        # Of store=7/*.parquet, the store belongs to the data as well.
        root = Path(*reversed(list(dropwhile(lambda part: "=" in part, reversed(fixed)))))
        files = _matches(path, what)
    parquet = {file.absolute().parent for file in files if file.suffix.lower() in PARQUET_SUFFIXES}
    _require_no_lake({above for folder in parquet for above in (folder, *folder.parents)}, _holds)
    return {file: partitions(file.relative_to(root)) for file in sorted(files, key=naturally)}


def is_table(path: PurePath) -> bool:
    """Not what programs leave beside the data: hidden files, locks, markers and READMEs."""
    folders = (part for part in path.parts if "=" not in part or part == path.name)
    litter = any(part.lower().startswith((".", "_", "~$", "readme")) for part in folders)
    return path.suffix.lower() in _SUFFIXES and not litter


def naturally(path: object) -> list[str]:
    """So that month 2 comes before month 10."""
    return [part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", str(path))]


def partitions(path: PurePath) -> dict[str, str]:
    """Spark and Arrow move a column into the names of folders, as in store=12."""
    pairs = (folder.split("=", 1) for folder in path.parts[:-1] if "=" in folder)
    return {unquote(name): unquote(value) * (value != _NO_VALUE) for name, value in pairs}


def require_plain_archive(name: str, members: list[str]) -> None:
    _require_no_lake([Path(name)], lambda _, mark: any(PurePath(m).match(mark) for m in members))


def _inside(folder: Path) -> list[Path]:
    return [p for p in folder.rglob("*") if p.is_file() and is_table(p.relative_to(folder))]


def _matches(path: Path, what: str) -> list[Path]:
    # Brackets are far more often part of a folder's name than of a pattern.
    for pattern in (str(path).replace("[", "[[]"), str(path)):
        matches = [Path(p) for p in glob.glob(pattern, recursive=True)]  # noqa: PTH207
        markers = ("~$",) if path.suffix else ("~$", "_")
        found = [p for p in matches if p.is_file() and not p.name.startswith(markers)]
        found += [file for p in matches if p.is_dir() and "=" in p.name for file in _inside(p)]
        if found:
            return list(dict.fromkeys(found))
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
