"""Long work in threads of its own, which shows its progress and can be stopped."""

import logging
import secrets
import threading
import time
from collections.abc import Callable
from typing import Any

from dyndemand.errors import DyndemandError, InputError, require

log = logging.getLogger(__name__)

Progress = Callable[[float | None, str], None]
Work = Callable[[Progress], Any]
UNEXPECTED = "The planner ran into a fault of its own. Its terminal has the details."
_MOST_AT_ONCE = 16
_FORGOTTEN = 300  # seconds without a question from the page, after which its tab must be closed


class _Stop(Exception):
    pass


class Job:
    """Its `state` is `running`, `done`, `failed` or `stopped`."""

    def __init__(self, work: Work) -> None:
        self.state, self.asked_at = "running", time.monotonic()
        self._share: float | None = None
        self._text, self._result = "", None
        self._stopping = threading.Event()
        threading.Thread(target=self._run, args=[work], daemon=True).start()

    def report(self) -> dict[str, Any]:
        self.asked_at = time.monotonic()
        state = self.state  # it is set last, so a result that it announces is there
        return {"state": state, "share": self._share, "text": self._text, "result": self._result}

    def stop(self) -> None:
        self._stopping.set()

    @property
    def is_forgotten(self) -> bool:
        return time.monotonic() - self.asked_at > _FORGOTTEN

    def _progress(self, share: float | None, text: str) -> None:
        if self._stopping.is_set() or self.is_forgotten:
            raise _Stop
        self._share, self._text = share, text

    def _run(self, work: Work) -> None:
        try:
            self._result = work(self._progress)
            self.state = "done"
        except _Stop:
            self.state = "stopped"
        except DyndemandError as error:
            self._text, self.state = str(error), "failed"
        except Exception:
            log.exception("The planner's work failed.")
            self._text, self.state = UNEXPECTED, "failed"


class Jobs:
    def __init__(self) -> None:
        self._jobs: dict[str, Job] = {}
        self._lock = threading.Lock()

    def start(self, work: Work) -> str:
        """Returns the job's id."""
        with self._lock:
            self._jobs = {key: job for key, job in self._jobs.items() if not job.is_forgotten}
            require(
                sum(job.state == "running" for job in self._jobs.values()) < _MOST_AT_ONCE,
                "The planner is busy with other long work. Try again in a minute.",
            )
            key = secrets.token_hex(8)
            self._jobs[key] = Job(work)
        return key

    def __getitem__(self, key: str) -> Job:
        if (job := self._jobs.get(key)) is None:
            raise InputError("The planner was restarted during this work. Start it again.")
        return job
