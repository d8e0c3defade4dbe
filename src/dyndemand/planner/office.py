"""What one server holds for all of its users: the run, the desk, the plans and the long work."""

import hashlib
import shlex
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory
from typing import Any

from dyndemand.api import Fit
from dyndemand.errors import InputError, require
from dyndemand.files import atomic
from dyndemand.panel.diagnosis.overview import name_of
from dyndemand.planner import shelves
from dyndemand.planner.desk import PAYBACK_WEEKS, Costs, Desk, Terms
from dyndemand.planner.folder import Folder
from dyndemand.planner.jobs import Jobs, Progress
from dyndemand.planner.plan_files import PlanFiles
from dyndemand.planner.rows import Row, plain_time
from dyndemand.planner.words import without_settings

UPLOAD_MB = 10
UPLOADS = (".csv", ".tsv", ".txt", ".xlsx", ".xls", ".ods", ".parquet")


@dataclass(frozen=True)
class Served:
    """A run as a command line names it. `flags` are the further words that open it, `uri` is its
    MLflow store, and `since` an earlier run to hold it against."""

    run: str
    flags: Sequence[str] = ()
    uri: str | None = None
    since: str | None = None


class Office:
    """Of the file of `costs` and the last upload, the newer one holds."""

    def __init__(
        self,
        fit: Fit,
        served: Served,
        folder: Folder,
        terms: Terms,
        costs: Path | None = None,
    ) -> None:
        self.fit, self.served, self.folder = fit, served, folder
        self.desk = Desk(fit, terms, _newest_costs(folder, costs))
        self.files = PlanFiles(fit, self.desk.periods)
        self.jobs = Jobs()
        self.before = folder.run_before(served.run, identity_of(fit))
        self._kept: dict[str, tuple[object, Any]] = {}
        self._locks: dict[str, threading.Lock] = {}

    def setup(self) -> dict[str, Any]:
        desk = self.desk
        title, scope = name_of(self.fit.panel)
        return {
            "desk": desk.id,
            "title": title,
            "scope": scope,
            "is_dated": desk.is_dated,
            "periods": shelves.records(desk.periods),
            "weeks": desk.terms.weeks,
            "measures": desk.measures,
            "products": shelves.records(desk.products),
            "stores": desk.stores,
            "covariates": desk.covariates,
            "costs": None if desk.costs is None else desk.costs.name,
            "is_scaled": desk.terms.scale is not None,
            "folder": str(self.folder.path),
            "uploads": {"megabytes": UPLOAD_MB, "kinds": UPLOADS},
            "command": self.command(desk, "PLAN.csv"),
        }

    def command(self, desk: Desk, plan_file: str) -> str:
        """The one that gives the page's figures for an exported plan."""
        terms = desk.terms
        flags = {
            "--costs": None if desk.costs is None else desk.costs.file,
            "--prices": terms.prices,
            "--scale": terms.scale,
            "--draws": terms.draws,
            "--start": plain_time(desk.periods["start"].iloc[0]),
            "--periods": terms.weeks + PAYBACK_WEEKS,
        }
        if plan_file.startswith("-"):
            plan_file = f"./{plan_file}"
        words = ["dyndemand", "forecast", self.served.run, plan_file, *self.served.flags]
        for flag, value in flags.items():
            if value is not None:
                words += [flag, str(value)]
        if terms.supported:
            words.append("--supported")
        return shlex.join([*words, "--out", "forecast"])

    def plan(self, name: str) -> tuple[list[Row], str]:
        """A saved plan and its version."""
        with self.folder.lock:
            version = self.folder.version(name)
            if version is None:
                raise InputError(f"There is no plan called “{name}”. It may have been deleted.")
            return self.files.read_saved(self.folder.file(name)), version

    def uploaded_plan(self, name: str, content: bytes) -> tuple[list[Row], list[str]]:
        with TemporaryDirectory() as scratch:
            file = Path(scratch) / f"plan{_suffix(name, content)}"
            file.write_bytes(content)
            with _called(file, name):
                rows, notes = self.files.read(file)
        return rows, [note.replace(str(file), name) for note in notes]

    def take_costs(self, name: str, content: bytes, progress: Progress) -> None:
        """The old costs hold until the new ones have given a forecast."""
        file = self.folder.place_for_costs(content, _suffix(name, content))
        is_new = not file.exists()
        with atomic(file) as draft:
            draft.write_bytes(content)
        try:
            progress(None, "Forecasting with the new costs")
            with _called(file, name):
                desk = Desk(self.fit, self.desk.terms, Costs(file, name))
            progress(1, "Done")
        except Exception:
            if is_new:
                file.unlink(missing_ok=True)
            raise
        with self.folder.lock:
            self.folder.keep_costs(file, name)
            self.desk = desk

    def once(self, what: str, basis: object, work: Callable[[], Any]) -> Any:
        """The work's result, which all users share for as long as its `basis` stays the same."""
        with self._locks.setdefault(what, threading.Lock()):
            if what not in self._kept or self._kept[what][0] != basis:
                self._kept[what] = basis, work()
            return self._kept[what][1]


def identity_of(fit: Fit) -> str:
    """It tells a refit from a restart, even if both runs lay in the same folder."""
    made_of = fit.panel.fingerprint, fit._chain.panel.fingerprint, fit.model, fit.seed
    return hashlib.sha256(repr(made_of).encode()).hexdigest()[:16]


def _newest_costs(folder: Folder, given: Path | None) -> Costs | None:
    uploaded = folder.uploaded_costs()
    if given is None:
        return None if uploaded is None else Costs(*uploaded)
    if uploaded and given.exists() and uploaded[0].stat().st_mtime > given.stat().st_mtime:
        return Costs(*uploaded)
    return Costs(given, given.name)


def _suffix(name: str, content: bytes) -> str:
    """The only part of an upload's name that reaches the disk."""
    suffix = PurePosixPath(name).suffix.lower()
    require(
        suffix in UPLOADS,
        f"The planner cannot read {name}. Upload a file that ends in {', '.join(UPLOADS)}.",
    )
    require(content, f"{name} is empty. Export it again.")
    return suffix


@contextmanager
def _called(file: Path, name: str) -> Iterator[None]:
    """A message names the file as its user knows it."""
    try:
        yield
    except InputError as error:
        raise InputError(without_settings(str(error).replace(str(file), name))) from error
