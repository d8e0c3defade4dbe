"""The state of a long fit on disk, so that the same fit can go on from there."""

import json
import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any, Self, TypeVar

import jax
import numpy as np

from dyndemand.errors import DiskFullError, FitError, ProcessLostError
from dyndemand.files import atomic, remove, remove_drafts
from dyndemand.inference.provenance import key_of
from dyndemand.panel import Panel

log = logging.getLogger(__name__)

FORMAT_VERSION = 1

Arrays = TypeVar("Arrays")  # any pytree of arrays
Facts = TypeVar("Facts", bound=Any)  # a dataclass of what JSON can hold


class Checkpoint:
    """One file, named by a hash of all that the fit depends on. Without a path, nothing is kept.

    Identical fits that run together need no lock: each replaces the file as a whole, with a state
    that the others pass through too.
    """

    def __init__(self, path: Path | None = None) -> None:
        self._path = path
        self._began = time.perf_counter()
        self.earlier_seconds = 0.0  # spent on this fit before it was resumed

    @classmethod
    def of(cls, folder: str | PathLike[str] | None, panel: Panel, *settings: object) -> Self:
        """The `repr` of each setting must show all that affects the result."""
        if folder is None:
            return cls()
        key = key_of(panel.fingerprint, *map(repr, settings), jax.config.values["jax_enable_x64"])
        return cls(Path(folder).expanduser().absolute() / f"{key}.npz")

    def restore(self, arrays: Arrays, facts: Facts) -> tuple[Arrays, Facts]:
        """The saved state, or else this first one. Arrays may have changed their shapes."""
        if self._path is None:
            return arrays, facts
        try:
            header, leaves = _read(self._path)
            first, structure = jax.tree.flatten(arrays)
            leaves = [_like(*pair) for pair in zip(first, leaves, strict=True)]
            arrays, facts = jax.tree.unflatten(structure, leaves), replace(facts, **header["facts"])
        except (FileNotFoundError, NotADirectoryError):
            pass
        except Exception as error:  # zipfile, NumPy and JSON each fail in ways of their own
            log.warning(
                "The checkpoint %s is damaged (%s), so the fit starts anew.", self._path, error
            )
        else:
            self.earlier_seconds = header["seconds"]
            log.warning("Resuming from the checkpoint %s.", self._path)
        return arrays, facts

    @contextmanager
    def every(self, seconds: float) -> Iterator[Callable[[Any, Any], None]]:
        """Yield a function that takes each new state, and writes it when that long has passed.

        The last state is written too if the fit is interrupted, or was long enough to have a file.
        """
        path, due = self._path, time.perf_counter() + seconds
        unwritten: Callable[[], None] | None = None

        def keep(arrays: Any, facts: Any) -> None:
            nonlocal unwritten, due
            if path is None:
                return
            unwritten = partial(self._write, path, jax.tree.leaves(arrays), asdict(facts))
            if time.perf_counter() >= due:
                unwritten()
                unwritten, due = None, time.perf_counter() + seconds

        try:
            yield keep
        except FitError:
            self.delete()  # it would lead to the same failure
            raise
        except (KeyboardInterrupt, ProcessLostError):
            if unwritten:
                unwritten()
            raise
        if unwritten and path and path.is_file():
            unwritten()

    def delete(self) -> None:
        if self._path:
            with suppress(OSError):
                remove(self._path)
                remove_drafts(self._path)

    def _write(self, path: Path, leaves: list[Any], facts: dict[str, Any]) -> None:
        header = {
            "format_version": FORMAT_VERSION,
            "key": path.stem,
            "seconds": self.earlier_seconds + time.perf_counter() - self._began,
            "facts": facts,
        }
        plain = [jax.random.key_data(leaf) if _is_key(leaf) else leaf for leaf in leaves]
        text = json.dumps(header, default=np.generic.item)
        try:
            with atomic(path) as draft:
                np.savez(draft, *plain, header=text, allow_pickle=False)
        except (OSError, DiskFullError) as error:
            log.warning("The fit goes on, but no checkpoint was written. %s", error)


def _read(path: Path) -> tuple[dict[str, Any], list[np.ndarray]]:
    """The archive has a checksum for each array, which reading it verifies."""
    with path.open("rb") as file, np.load(file, allow_pickle=False) as saved:
        header = json.loads(saved["header"].item())
        if (header["format_version"], header["key"]) != (FORMAT_VERSION, path.stem):
            raise ValueError("it is of another fit or format")
        return header, [saved[f"arr_{place}"] for place in range(len(saved) - 1)]


def _like(first: Any, saved: Any) -> Any:
    if _is_key(first):
        return jax.random.wrap_key_data(saved, impl=jax.random.key_impl(first))
    return jax.device_put(saved) if isinstance(first, jax.Array) else saved


def _is_key(leaf: Any) -> bool:
    return isinstance(leaf, jax.Array) and jax.dtypes.issubdtype(leaf.dtype, jax.dtypes.prng_key)
