"""The files of the caches. Whatever goes wrong with one costs time, and never a fit.

Each begins with a seal, which is a hash of its bytes and of the version that wrote it. So damaged
code is never run.
"""

import hashlib
from contextlib import suppress
from pathlib import Path

from dyndemand.files import atomic


def write_entry(path: Path, version: bytes, body: bytes) -> None:
    with suppress(Exception), atomic(path) as draft:
        draft.write_bytes(_seal(version, body) + b" " + body)


def read_entry(path: Path, version: bytes) -> bytes | None:
    """None if it is missing, damaged or of another version."""
    with suppress(OSError):
        seal, _, body = path.read_bytes().partition(b" ")
        if seal == _seal(version, body):
            return body
    return None


def _seal(version: bytes, body: bytes) -> bytes:
    return hashlib.sha256(version + body).hexdigest().encode()
