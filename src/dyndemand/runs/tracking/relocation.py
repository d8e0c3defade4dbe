"""SQLite stores that were moved, or that may only be read. MLflow records absolute paths."""

import atexit
import os
import shutil
import sqlite3
from collections.abc import Collection, Iterator
from contextlib import closing, suppress
from functools import cache
from pathlib import Path
from tempfile import mkdtemp
from typing import NamedTuple
from urllib.parse import urlsplit
from urllib.request import url2pathname

from dyndemand.runs.tracking.address import database, sqlite_uri

_OURS = "/mlruns/artifacts"
_PLACES = (  # the tables and columns in which MLflow keeps one
    ("experiments", "artifact_location"),
    ("runs", "artifact_uri"),
    ("logged_models", "artifact_location"),
    ("model_versions", "source"),
    ("model_versions", "storage_location"),
)


class _Place(NamedTuple):
    table: str
    column: str
    row: int
    text: str
    path: Path


def artifacts_beside(file: Path) -> Path:
    """MLflow's own default follows the working directory, away from the database."""
    root = file.parent if file.parent.name == "mlruns" else file.parent / "mlruns"
    return root / "artifacts"


def is_read_only(file: Path) -> bool:
    return file.exists() and not (os.access(file, os.W_OK) and os.access(file.parent, os.W_OK))


def readable(uri: str) -> str:
    """The store itself, or if it cannot be written, a copy that lasts as long as the process."""
    file = database(uri)
    return sqlite_uri(_copy(file, file.stat().st_mtime)) if file and is_read_only(file) else uri


def relocate(file: Path, original: Path | None = None) -> None:
    """Point experiments, runs and models to their files, where those have moved with the store."""
    here = artifacts_beside(original or file)
    # A database that is no store gets its message from MLflow.
    with suppress(sqlite3.Error), closing(sqlite3.connect(file)) as store, store:
        places = list(_places_outside(store, here))
        ours = (each.path for each in places if each.text.startswith("file:"))
        projects = sorted({project for path in ours if (project := _project_of(path))})
        for table, column, row, place, path in places:
            if moved := _moved(path, projects, here):
                written = moved.as_uri() if place.startswith("file:") else str(moved)
                store.execute(f"UPDATE {table} SET {column} = ? WHERE rowid = ?", (written, row))


def _places_outside(store: sqlite3.Connection, here: Path) -> Iterator[_Place]:
    """Those on this machine, as a file URI or a path, that are not within `here`."""
    within = f"{here.as_uri()}/", f"{here}/"
    for table, column in _PLACES:
        for row, place in store.execute(f"SELECT rowid, {column} FROM {table}"):
            if place and not f"{place}/".startswith(within):
                is_uri = place.startswith("file:")
                path = Path(url2pathname(urlsplit(place).path) if is_uri else place)
                if path.is_absolute():
                    yield _Place(table, column, row, place, path)


def _project_of(path: Path) -> Path | None:
    """The folder in which a place among our artifacts once lay."""
    project, found, _ = f"{path.as_posix()}/".rpartition(f"{_OURS}/")
    return Path(f"{project}/") if found else None


def _moved(path: Path, projects: Collection[Path], here: Path) -> Path | None:
    """Its place in the project as it lies now, if it is there. Our own folder may be unmade."""
    for project in projects:
        if path.is_relative_to(project):
            moved = here.parents[1] / path.relative_to(project)
            if moved != path and (moved == here or os.access(moved, os.F_OK)):
                return moved
    return None


@cache
def _copy(file: Path, changed: float) -> Path:
    folder = Path(mkdtemp(prefix="dyndemand-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    shutil.copyfile(file, copy := folder / file.name)
    relocate(copy, file)
    return copy
