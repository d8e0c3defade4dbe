"""A hash of source files, by which caches and runs know the code that made them."""

import hashlib
from collections.abc import Iterable
from pathlib import Path


def modules_in(*folders: Path) -> list[Path]:
    """An editor's lock may be a link to nowhere, with a name such as .#model.py."""
    return [path for folder in folders for path in folder.rglob("*.py") if path.is_file()]


def source_hash(root: Path, files: Iterable[Path]) -> str:
    """Of their contents and their names below `root`, so it is the same wherever they lie."""
    hashed = hashlib.sha256()
    for path in sorted(files):
        hashed.update(path.relative_to(root).as_posix().encode() + b"\0")
        hashed.update(hashlib.sha256(path.read_bytes()).digest())
    return hashed.hexdigest()
