"""A run's folder: which files in it are ours, its log, and sending it to MLflow."""

import logging
import shlex
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import pandas as pd

from dyndemand.errors import DyndemandError, StoreError, require
from dyndemand.files import read_json, remove, remove_drafts, write_json, write_text
from dyndemand.runs.outputs import RESULTS
from dyndemand.runs.tracking.address import redact
from dyndemand.runs.tracking.connection import require_answer
from dyndemand.runs.tracking.store import TrackedRun

RECORD, ERROR = "run.json", "error.txt"
METRICS = "metrics.json"  # written last, so it shows that the results are complete
# Only these are ever deleted or uploaded, since the folder may hold the user's files too.
FILES = (METRICS, *RESULTS, "config.yaml", "summary.txt", ERROR, "train.log", RECORD)


def files_in(folder: Path) -> list[Path]:
    return [folder / name for name in FILES if (folder / name).exists()]


def holds(folder: Path, run_id: str) -> bool:
    """Whether the results of that run are in the folder."""
    try:
        record = read_json(folder / RECORD)
    except (OSError, ValueError):
        return False
    return record.get("run_id") == run_id and (folder / METRICS).exists()


def claim(folder: Path) -> None:
    """Clear away an earlier run, whose results would pass for this one's if it failed."""
    found = files_in(folder)
    require(
        not found or (folder / RECORD).exists(),
        f"{folder} holds {', '.join(path.name for path in found)}, which no run wrote and this "
        "one would replace. Choose another folder with hydra.run.dir=FOLDER.",
    )
    for name in FILES:
        remove(folder / name)
        remove_drafts(folder / name)
    write_json(folder / RECORD, {"run_id": None})


def write_error(folder: Path, error: BaseException) -> None:
    expected = isinstance(error, DyndemandError)
    text = f"{error}\n" if expected else "".join(traceback.format_exception(error))
    write_text(folder / ERROR, redact(text))


def send(folder: Path, tracked: TrackedRun) -> None:
    """Log the folder's results, and finish the run. Sending them again changes nothing."""
    record, elbo = read_json(folder / RECORD), folder / "elbo.csv"
    trace = pd.read_csv(elbo) if elbo.exists() else pd.DataFrame()
    results = [path for path in files_in(folder) if path.name != ERROR]
    try:
        require_answer(tracked.uri)
        tracked.log_metrics(read_json(folder / METRICS), trace, record["ended_ms"])
        tracked.end("FINISHED", results, record["ended_ms"])
    except StoreError as error:
        hidden = redact(tracked.uri) != tracked.uri
        password = " and its URI is in MLFLOW_TRACKING_URI" if hidden else ""
        raise DyndemandError(
            f"The results are safe in {folder}, but the MLflow store {error.uri} did not take them "
            f"({error.cause}). When it works again{password}, run: "
            f"dyndemand upload {shlex.quote(str(folder))}"
        ) from None
    remove(folder / ERROR)


class _Log(logging.FileHandler):
    """On a full disk, the run goes on without it. Python's would print a traceback each line."""

    def handleError(self, record: logging.LogRecord) -> None:
        if not isinstance(sys.exception(), OSError):
            super().handleError(record)

    def close(self) -> None:
        with suppress(OSError):
            super().close()


@contextmanager
def logging_to(folder: Path) -> Iterator[None]:
    """Send the library's log to train.log and to stderr, where a terminal has a bar instead."""
    # Appending, because importing MLflow closes all handlers and only such a one reopens.
    file = _Log(folder / "train.log", mode="a", encoding="utf-8")
    file.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s"))
    console = logging.StreamHandler()
    console.setLevel(logging.WARNING if sys.stderr.isatty() else logging.INFO)
    logger = logging.getLogger("dyndemand")
    level = logger.level
    logger.setLevel(logging.INFO)
    for handler in (file, console):
        logger.addHandler(handler)
    try:
        yield
    finally:
        logger.setLevel(level)
        for handler in (file, console):
            logger.removeHandler(handler)
            handler.close()
