"""`dyndemand upload`: from a finished run's folder to MLflow."""

from argparse import Namespace
from pathlib import Path
from typing import Any

from dyndemand.cli.shared.flags import Commands, add_command
from dyndemand.errors import InputError, require
from dyndemand.runs.imports import preload
from dyndemand.runs.tracking.address import database, default_uri, redact, sqlite_uri, tracking_uri

_NAMING_THE_RUN = ("summary.txt", "model/MLmodel")


def register(commands: Commands) -> None:
    parser = add_command(commands, "upload", _upload, "send a finished run's folder to MLflow")
    parser.add_argument("folder", metavar="FOLDER", help="the run's folder")
    parser.add_argument("--uri", help="the store; by default the one in which the run began")


def _upload(arguments: Namespace) -> None:
    """Finish the folder's run in its store, or copy it to the one at --uri."""
    preload("dyndemand.runs.folder")
    from dyndemand.files import write_json, write_text
    from dyndemand.runs.folder import RECORD, send
    from dyndemand.runs.tracking.store import TrackedRun, open_store, reporting, run_info

    folder = Path(arguments.folder).expanduser().absolute()
    record = _record(folder)
    uri = tracking_uri(arguments.uri or _own_store(record, folder))
    run_id, experiment = record["run_id"], record["experiment"]
    client = open_store(uri)
    with reporting(uri):
        info = run_info(client, run_id)
    status = info.status if info and info.lifecycle_stage == "active" else None
    if status == "FINISHED":
        print(f"Run {run_id} is in {redact(uri)} already.")
        return
    tracked = TrackedRun(uri, experiment, record["run_name"], run_id if status else None)
    if not status:
        write_json(folder / RECORD, record | {"run_id": tracked.id, "tracking_uri": redact(uri)})
        for path in filter(Path.exists, map(folder.joinpath, _NAMING_THE_RUN)):
            write_text(path, path.read_text(encoding="utf-8").replace(run_id, tracked.id))
    tracked.describe(record["params"], record["tags"] | {"folder": folder})
    send(folder, tracked)
    print(f"Uploaded run {tracked.id} to the experiment {experiment} in {redact(uri)}.")


def _record(folder: Path) -> dict[str, Any]:
    from dyndemand.files import read_json
    from dyndemand.runs.folder import METRICS, RECORD

    require(
        (folder / RECORD).is_file() and (folder / METRICS).is_file(),
        f"{folder} holds no finished run. Give a run's folder, which has {RECORD} and {METRICS}.",
    )
    try:
        record, _ = read_json(folder / RECORD), read_json(folder / METRICS)
        if "ended_ms" not in record:
            raise ValueError(f"{RECORD} does not say when the run ended")
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"The run in {folder} is damaged ({error}). Copy it again, or fit it again."
        ) from error
    return record


def _own_store(record: dict[str, Any], folder: Path) -> str:
    """A SQLite store in the project's folder has moved along with the run."""
    uri, began = _with_password(record["tracking_uri"]), Path(record["tags"]["folder"])
    if (file := database(uri)) is None:
        return uri
    for old, new in zip(began.parents, folder.parents, strict=False):
        if file.is_relative_to(old) and (moved := new / file.relative_to(old)).is_file():
            return uri if moved == file else sqlite_uri(moved)
    require(file.is_file(), f"The run's store {file} is gone. Name one with --uri.")
    return uri


def _with_password(recorded: str) -> str:
    """The folder has the store's URI without its password."""
    if redact(default_uri()) == recorded:
        return default_uri()
    require(
        "***" not in recorded,
        f"The run's store is {recorded}, and its password was not saved. "
        "Give the whole URI in MLFLOW_TRACKING_URI, or with --uri.",
    )
    return recorded
