"""Which process a run belongs to, so that one whose process was killed can be told apart."""

import hashlib
import os
import socket
from contextlib import suppress
from pathlib import Path

HOST_TAG, PROCESS_TAG = "job.host", "job.process"


def tags() -> dict[str, str]:
    return {HOST_TAG: host(), PROCESS_TAG: f"{os.getpid()} {_birth(os.getpid())}"}


def host() -> str:
    """Where process ids mean the same. Machines can share a name, and so can containers."""
    digest = hashlib.sha256(socket.gethostname().encode())
    with suppress(OSError):
        digest.update(Path("/etc/machine-id").read_bytes())
    with suppress(OSError):
        digest.update(bytes(Path("/proc/self/ns/pid").readlink()))
    return digest.hexdigest()[:16]


def is_gone(process: str) -> bool:
    """Whether a process of this host has certainly ended."""
    pid, _, birth = process.partition(" ")
    if os.name != "posix" or not pid.isdecimal():  # on Windows, signal 0 is Ctrl-C
        return False
    try:
        os.kill(int(pid), 0)
    except ProcessLookupError:
        return True
    except PermissionError:
        pass  # another user's
    now = _birth(int(pid))
    return bool(now and birth) and now != birth


def _birth(pid: int) -> str:
    """The start in ticks since boot, since ids are used again. Empty where there is no /proc."""
    try:
        state, *fields = Path(f"/proc/{pid}/stat").read_bytes().rpartition(b")")[2].split()
    except (OSError, ValueError):
        return ""
    return "ended" if state == b"Z" else fields[18].decode()
