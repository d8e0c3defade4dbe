"""The state of a long fit on disk, so that the same fit can go on from there."""

import json
import logging
import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from copy import deepcopy
from functools import partial
from pathlib import Path
from typing import Any

import jax
import numpy as np
from numpyro.infer.svi import SVIState

from dyndemand.errors import DiskFullError, FitError, ProcessLostError
from dyndemand.files import atomic, remove, remove_drafts
from dyndemand.inference.base import Posterior
from dyndemand.inference.variational.convergence import AFTER_SAMPLE, Plateaus
from dyndemand.inference.variational.trainer import LOC, SCALE, Chunk, Trainer
from dyndemand.inference.variational.warm_start import LEAST_SCALE

log = logging.getLogger(__name__)

FORMAT_VERSION = 2
OPENING = 20  # steps that are taken again to recognise the objective: whole cycles of any batches
_ROUNDING = 1000 * np.finfo(np.float32).eps  # each of those steps carries its rounding to the next
_MEANS = {"loc": LOC, "scale": SCALE}  # the prefixes of the last chunk's mean parameters

Opening = Callable[[], Chunk]


class Checkpoint:
    """The file of one fit. Without a path, nothing is kept.

    The first path is written. The others are where earlier releases kept the same fit. Release 1
    did not name its latent variables, so `release_1_trainer` tells what they were.

    Identical fits that run together need no lock: each replaces the file as a whole, with a state
    that the others pass through too.
    """

    def __init__(self, *paths: Path, release_1_trainer: Callable[[], Trainer] | None = None):
        self._paths, self._release_1_trainer = paths, release_1_trainer
        self._began, self._opening = time.perf_counter(), list[float]()
        self.earlier_seconds = 0.0  # spent on this fit before it was resumed

    def restore(
        self, trainer: Trainer, seed: int, state: SVIState, plateaus: Plateaus, opening: Opening
    ) -> Chunk:
        """Where a fit that would begin at `state` goes on from. `plateaus` is set to match.

        The saved state is continued if it has the same latent variables and optimiser, and if
        `opening`, which takes the fit's first steps, gives the ELBO that they had then. Otherwise
        the variables that have kept their names and shapes are a warm start.
        """
        anew: Chunk = state, {}, np.zeros(0)
        if (path := next(filter(os.path.isfile, self._paths), None)) is None:
            return anew
        first = _named(state)
        try:
            header, saved = _read(path)
            if header["format_version"] == 1:
                then = self._release_1_trainer() if self._release_1_trainer else trainer
                header, saved = _from_release_1(header, list(saved.values()), then, list(first))
        except Exception as error:  # zipfile, NumPy and JSON each fail in ways of their own
            log.warning("The checkpoint %s is damaged (%s), so the fit starts anew.", path, error)
            return anew
        self._opening = opening()[2].tolist()
        optimiser = {name: array for name, array in saved.items() if name.startswith("state.")}
        if header["latents"] != _latents(trainer):
            changed = "the model's latent variables have changed"
        elif _layout(optimiser) != _layout(first):
            changed = "the optimiser has changed"
        elif not np.allclose(header["opening"], self._opening, rtol=_ROUNDING):
            changed = "the model's equations or the steps of SVI have changed"
        else:
            log.warning("Resuming from the checkpoint %s.", path)
            self.earlier_seconds = header["seconds"]
            plateaus.means, plateaus.reached = header["means"], header["plateaus"]
            plateaus.began = header.get("began", plateaus.began)
            leaves = [jax.device_put(saved[name]) for name in first]
            average = {key: trainer.flat(_usable(saved, p, trainer)) for p, key in _MEANS.items()}
            return jax.tree.unflatten(jax.tree.structure(state), leaves), average, saved["elbo"]
        loc, scale = (_usable(saved, prefix, trainer) for prefix in _MEANS)
        if np.isnan(trainer.flat(loc)).all():
            outcome = "Nothing of it can be used, so the fit starts anew"
        else:
            outcome = "It is used as a warm start"
            plateaus.skip(AFTER_SAMPLE)  # it may be as rough as a sample's fit
            scale = {name: np.maximum(each, LEAST_SCALE) for name, each in scale.items()}
            anew = trainer.start(seed, Posterior(loc, scale)), {}, np.zeros(0)
        log.warning("The checkpoint %s cannot be continued, since %s. %s.", path, changed, outcome)
        return anew

    def note(self, opening: Opening) -> None:
        """For a fit that begins elsewhere than where `restore` will take the opening from."""
        if self._paths and not self._opening:
            self._opening = opening()[2].tolist()

    @contextmanager
    def every(self, seconds: float, trainer: Trainer) -> Iterator[Callable[..., None]]:
        """Yield a function that takes each new state, and writes it when that long has passed.

        The last state is written too if the fit is interrupted, or was long enough to have a file.
        """
        path, due = next(iter(self._paths), None), time.perf_counter() + seconds
        unwritten: Callable[[], None] | None = None

        def keep(chunk: Chunk, plateaus: Plateaus) -> None:
            nonlocal unwritten, due
            if path is None:
                return
            unwritten = partial(self._write, path, trainer, chunk, deepcopy(plateaus))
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
        for path in self._paths:
            with suppress(OSError):
                remove(path)
                remove_drafts(path)

    def _write(self, path: Path, trainer: Trainer, chunk: Chunk, plateaus: Plateaus) -> None:
        state, average, elbo = chunk
        header = {
            "format_version": FORMAT_VERSION,
            "key": path.stem,
            "seconds": self.earlier_seconds + time.perf_counter() - self._began,
            "latents": _latents(trainer),
            "opening": self._opening or elbo[:OPENING].tolist(),
            "means": plateaus.means,
            "plateaus": plateaus.reached,
            "began": plateaus.began,
        }
        arrays = _named(state) | _by_site(average, trainer) | {"elbo": elbo}
        try:
            with atomic(path) as draft:
                np.savez(draft, header=json.dumps(header), allow_pickle=False, **arrays)
        except (OSError, DiskFullError) as error:
            log.warning("The fit goes on, but no checkpoint was written. %s", error)


def _read(path: Path) -> tuple[dict[str, Any], dict[str, Any]]:
    """The archive has a checksum for each array, which reading it verifies."""
    with path.open("rb") as file, np.load(file, allow_pickle=False) as saved:
        header = json.loads(saved["header"].item())
        if header["format_version"] > FORMAT_VERSION or header["key"] != path.stem:
            raise ValueError("it is of another fit or of a later format")
        return header, {name: saved[name] for name in saved if name != "header"}


def _from_release_1(
    header: dict[str, Any], arrays: list[np.ndarray], trainer: Trainer, names: list[str]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Format 1 holds the state's leaves, the mean parameters and the ELBO, in that order."""
    *state, loc, scale, elbo = arrays
    if len(loc) != sum(trainer.sizes):
        return {"latents": None}, {}
    header |= {"latents": _latents(trainer), "opening": elbo[:OPENING]}
    header |= {"means": header["facts"]["means"], "plateaus": header["facts"]["reached"]}
    named = dict(zip(names, state, strict=False)) | _by_site({LOC: loc, SCALE: scale}, trainer)
    return header, named | {"elbo": elbo}


def _latents(trainer: Trainer) -> list[list[Any]]:
    sites = trainer.sites.items()
    return [[name, list(map(int, site.shape)), float(site.scale)] for name, site in sites]


def _named(state: SVIState) -> dict[str, Any]:
    name = partial(jax.tree_util.keystr, simple=True, separator=".")
    return {f"state.{name(path)}": leaf for path, leaf in jax.tree.leaves_with_path(state)}


def _layout(arrays: dict[str, Any]) -> dict[str, Any]:
    return {name: (array.shape, array.dtype) for name, array in arrays.items()}


def _by_site(average: Any, trainer: Trainer) -> dict[str, Any]:
    named = {prefix: trainer.named(np.asarray(average[key])) for prefix, key in _MEANS.items()}
    return {f"{prefix}.{name}": named[prefix][name] for prefix in named for name in trainer.sites}


def _usable(saved: dict[str, Any], prefix: str, trainer: Trainer) -> dict[str, np.ndarray]:
    """Each latent variable's saved values, or NaN if it has none of its present shape."""
    usable = {}
    for name, site in trainer.sites.items():
        values = saved.get(f"{prefix}.{name}")
        fits = values is not None and values.shape == site.shape
        usable[name] = np.asarray(values) if fits else np.full(site.shape, np.nan)
    return usable
