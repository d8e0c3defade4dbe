"""SQLite stores that were moved, or that may only be read. MLflow records absolute paths."""

import atexit
import os
import shutil
import sqlite3
from contextlib import closing, suppress
from functools import cache
from pathlib import Path
from tempfile import mkdtemp

from dyndemand.runs.tracking.address import database, sqlite_uri

_OURS = "%/mlruns/artifacts"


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
    """Point experiments to the artifacts beside the database, and runs whose files are there."""
    here = artifacts_beside(original or file)
    elsewhere = "SELECT experiment_id, artifact_location FROM experiments WHERE "
    elsewhere += "artifact_location LIKE 'file:%' AND artifact_location LIKE ? AND "
    elsewhere += "artifact_location != ?"
    # A database that is no store gets its message from MLflow.
    with suppress(sqlite3.Error), closing(sqlite3.connect(file)) as store, store:
        for experiment, old in store.execute(elsewhere, (_OURS, here.as_uri())).fetchall():
            runs = "SELECT run_uuid, artifact_uri FROM runs WHERE experiment_id = ?"
            for run, place in store.execute(runs, (experiment,)).fetchall():
                if place.startswith(f"{old}/") and (here / run).is_dir():
                    moved = here.as_uri() + place.removeprefix(old)
                    store.execute(
                        "UPDATE runs SET artifact_uri = ? WHERE run_uuid = ?", (moved, run)
                    )
            store.execute(
                "UPDATE experiments SET artifact_location = ? WHERE experiment_id = ?",
                (here.as_uri(), experiment),
            )


@cache
def _copy(file: Path, changed: float) -> Path:
    folder = Path(mkdtemp(prefix="dyndemand-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    shutil.copyfile(file, copy := folder / file.name)
    relocate(copy, file)
    return copy
