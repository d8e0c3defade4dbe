"""The files of the caches. Whatever goes wrong with one costs time, and never a fit.

Each is a pickle behind a seal, which is a hash of its bytes and of the version that wrote it. So
damaged machine code is never run.
"""

import hashlib
import pickle
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from dyndemand.files import atomic


def write_entry(
    path: Path, version: bytes, content: Any, dumps: Callable[[Any], bytes] = pickle.dumps
) -> None:
    with suppress(Exception), atomic(path) as draft:
        body = dumps(content)
        draft.write_bytes(_seal(version, body) + b" " + body)


def read_entry(path: Path, version: bytes) -> Any:
    """None if it is missing, damaged or of another version."""
    with suppress(Exception):  # unpickling may raise anything
        seal, _, body = path.read_bytes().partition(b" ")
        if seal == _seal(version, body):
            return pickle.loads(body)
    return None


def _seal(version: bytes, body: bytes) -> bytes:
    return hashlib.sha256(version + body).hexdigest().encode()
