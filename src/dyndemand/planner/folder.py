"""The folder of plans. It holds all that must outlast the server."""

import hashlib
import json
import re
import secrets
import shutil
import unicodedata
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from filelock import FileLock

from dyndemand.errors import DyndemandError, InputError, require
from dyndemand.files import atomic, read_json, write_json

_LONGEST_NAME, _MOST_BYTES = 80, 200
_NOT_IN_NAMES = re.compile(r'[/\\:*?"<>|]')
_DEVICES = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?", re.IGNORECASE)  # of Windows


class Conflict(DyndemandError):
    """The plan on disk is not the one that the request knew of. `version` is that on disk."""

    def __init__(self, message: str, version: str | None) -> None:
        super().__init__(message)
        self.version = version


class Folder:
    """A plan is `NAME.csv`, and its version is the hash of that file. All else lies in `.planner`.

    Raises InputError if the folder cannot be written.
    """

    def __init__(self, path: Path) -> None:
        self.path = path.expanduser().resolve()
        self._own = self.path / ".planner"
        self.lock = FileLock(self._own / "lock")  # other threads and other servers wait for it
        try:
            self._own.mkdir(parents=True, exist_ok=True)
            with self.lock:
                pass
        except OSError as error:
            raise InputError(
                f"Cannot keep plans in {path}: {error.strerror}. Name another folder with --plans."
            ) from error

    def file(self, name: object) -> Path:
        """Raises InputError on a name that could leave the folder, or that some systems refuse."""
        if not isinstance(name, str) or not name.strip():
            raise InputError("The plan needs a name. Type one.")
        require(
            not _NOT_IN_NAMES.search(name)
            and not any(unicodedata.category(letter) in ("Cc", "Cs") for letter in name),
            "A plan's name cannot hold any of / \\ : * ? \" < > |. Leave them out.",
        )
        require(
            len(name) <= _LONGEST_NAME and len(name.encode()) <= _MOST_BYTES,
            f"That name is too long. Keep it under {_LONGEST_NAME} letters.",
        )
        require(
            name == name.strip(". "),
            "A plan's name cannot begin or end with a full stop or a space. Leave that out.",
        )
        require(not _DEVICES.fullmatch(name), f"Windows keeps the name {name}. Choose another.")
        return self.path / f"{name}.csv"

    def names(self) -> list[str]:
        """The plan that was saved last comes first."""
        with self.lock:
            files = [each for each in self.path.glob("[!.]*.csv") if each.is_file()]
            files.sort(key=lambda each: -each.stat().st_mtime)
        names = []
        for file in files:
            with suppress(InputError):  # a file that was put there under a name we cannot take
                names.append(self.file(file.stem).stem)
        return names

    def version(self, name: str) -> str | None:
        file = self.file(name)
        return hashlib.sha256(file.read_bytes()).hexdigest()[:16] if file.is_file() else None

    def saved_at(self, name: str) -> str:
        return datetime.fromtimestamp(self.file(name).stat().st_mtime, UTC).isoformat()

    def save(self, name: str, content: bytes, known: str | None) -> str | None:
        """`known` is the version that the writer started from. Returns the new one."""
        with self.lock:
            found = self.version(name)
            if found is not None:
                if known is None:
                    raise Conflict(f"There is already a plan called “{name}”.", found)
                if known != found:
                    raise Conflict(f"Someone else has saved “{name}” since you opened it.", found)
                self._keep_copy(name, found)
            with atomic(self.file(name)) as draft:
                draft.write_bytes(content)
            return self.version(name)

    def delete(self, name: str, known: str | None) -> None:
        with self.lock:
            found = self.version(name)
            if found is None:
                return
            if known != found:
                raise Conflict(f"Someone has just saved “{name}”. Look at it first.", found)
            self._keep_copy(name, found)
            self.file(name).unlink()

    def draft(self, browser: str) -> Any:
        """What that browser had on its calendar, saved or not."""
        return self._recalled(f"drafts/{browser}.json")

    def keep_draft(self, browser: str, draft: Any) -> None:
        write_json(self._own / f"drafts/{browser}.json", draft)

    def token(self) -> str:
        """It is kept, so that a link which was passed on works after a restart."""
        file = self._own / "token"
        with self.lock:
            if not file.is_file() or not file.read_text(encoding="utf-8").strip():
                file.touch(mode=0o600)
                file.write_text(secrets.token_urlsafe(24), encoding="utf-8")
            return file.read_text(encoding="utf-8").strip()

    def place_for_costs(self, content: bytes, suffix: str) -> Path:
        """Each upload has a file of its own, so that an exported command keeps its costs."""
        return self._own / "costs" / f"{hashlib.sha256(content).hexdigest()[:16]}{suffix}"

    def keep_costs(self, file: Path, name: str) -> None:
        write_json(self._own / "costs.json", {"file": file.name, "name": name})

    def uploaded_costs(self) -> tuple[Path, str] | None:
        """The file of the last upload, and the name under which it came."""
        kept = self._recalled("costs.json")
        if kept is None or not (file := self._own / "costs" / kept["file"]).is_file():
            return None
        return file, kept["name"]

    def run_before(self, run: str, identity: str) -> dict[str, str] | None:
        """Note which run is served now. Returns the `run` and `identity` of the one before it."""
        with self.lock:
            served = self._recalled("runs.json") or []
            served = [each for each in served if each["identity"] != identity][-1:]
            write_json(self._own / "runs.json", [*served, {"run": run, "identity": identity}])
        return served[0] if served else None

    def _keep_copy(self, name: str, version: str) -> None:
        """No version of a plan is ever lost, even to a deliberate overwriting."""
        (earlier := self._own / "earlier").mkdir(exist_ok=True)
        shutil.copy2(self.file(name), earlier / f"{name} {version}.csv")

    def _recalled(self, name: str) -> Any:
        try:
            return read_json(self._own / name)
        except (FileNotFoundError, json.JSONDecodeError):
            return None
