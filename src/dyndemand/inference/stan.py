"""Stan's own mean-field ADVI on the programs in `stan_reference/`, as a point of comparison."""

import json
import re
import subprocess
import tempfile
import time
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

import numpy as np
from jaxtyping import Float

from dyndemand.errors import FitError, InputError, require, require_at_least, require_positive
from dyndemand.files import write_text
from dyndemand.inference import stan_build
from dyndemand.inference.base import Estimate, Latents, Method, Posterior
from dyndemand.models import DynamicFactor, StaticFactor
from dyndemand.models.base import Model
from dyndemand.models.latents import Site
from dyndemand.models.paper import PaperModel
from dyndemand.panel import Panel, Role
from dyndemand.panel.ragged import changes, ranges, starts_of
from dyndemand.progress import progress

_ELBO_EVERY = 100  # steps between Stan's evaluations
_TRACE_LINE = re.compile(r"(\d+),[^,]+,([^,]+)")


class _Output(NamedTuple):
    draws: Latents
    log_density: Float[np.ndarray, "draws"]  # of the unconstrained parameters
    trace: dict[int, float]
    log: str
    build_seconds: float


@dataclass(frozen=True, kw_only=True)
class Stan(Method):
    """Stan's mean-field ADVI at its own defaults, for `DynamicFactor` and `StaticFactor`.

    It needs the `stan` extra, and a C++ compiler for the first fit.

    Parameters
    ----------
    draws : int, default 200
        The posterior draws behind every score and interval.
    max_steps : int, default 10000
        Where to give up, which is Stan's `iter`.
    tolerance : float, default 0.01
        The relative change of the ELBO that counts as converged, which is Stan's `tol_rel_obj`.

    Examples
    --------
    Give it to `fit`, as in `dd.fit(panel, dd.DynamicFactor(), stan)`.

    >>> stan = dd.Stan(tolerance=0.001)
    >>> stan
    Stan(draws=200, max_steps=10000, tolerance=0.001)
    """

    name: ClassVar[str] = "stan"

    max_steps: int = 10_000
    tolerance: float = 0.01

    def __post_init__(self) -> None:
        super().__post_init__()
        require_at_least("inference.max_steps", self.max_steps, _ELBO_EVERY)
        require_positive("inference.tolerance", self.tolerance)

    def check(self, model: Model) -> None:
        _supported(model)

    @staticmethod
    def write_data(panel: Panel, model: Model, path: str | PathLike[str]) -> None:
        """Write the JSON data file that CmdStan needs to fit the model's `.stan` file.

        Parameters
        ----------
        panel : Panel
            The data.
        model : DynamicFactor or StaticFactor
            The model, whose options are part of the file.
        path : path
            The file to write.

        Raises
        ------
        InputError
            If the model has no Stan program.

        Examples
        --------
        >>> import json, pathlib
        >>> panel = dd.simulate(consumers=40, categories=2, products=3)
        >>> dd.Stan.write_data(panel, dd.DynamicFactor(factors=3), "data.json")
        >>> json.loads(pathlib.Path("data.json").read_text())["factors"]
        3
        """
        data = _data(panel, _supported(model))
        lists = {name: np.asarray(value).tolist() for name, value in data.items()}
        write_text(Path(path), json.dumps(lists))

    def estimate(self, model: Model, panel: Panel, seed: int) -> Estimate:
        require(
            panel.coupons is None,
            "The Stan programs know no personal offers. Set inference=svi, or drop data.offers.",
        )
        output = self._advi(model, panel, seed)
        steps, elbo = np.array(list(output.trace)), np.array(list(output.trace.values()))
        converged = "ELBO CONVERGED" in output.log
        warnings = []
        if not converged:
            warnings.append(
                f"Stan's ELBO had not settled after {self.max_steps:,} steps, so the estimates are "
                "not final. Raise inference.max_steps."
            )
        if "ELBO at a previous iteration is larger" in output.log:
            warnings.append(
                "Stan stopped at an ELBO more than 5% below its best. Lower inference.tolerance, "
                "or try another seed."
            )
        return Estimate(
            posterior=Posterior(joint=output.draws),
            diagnostics={
                "elbo": float(elbo[-1]),
                "steps": int(steps[-1] if converged else self.max_steps),
                "converged": converged,
                "runtime_build_s": output.build_seconds,
            },
            warnings=tuple(warnings),
            steps=steps,
            elbo=elbo,
        )

    def _program(self) -> Path:
        return stan_build.program()

    def _advi(self, model: Model, panel: Panel, seed: int) -> _Output:
        sites = _supported(model).sites(model.design(panel))
        started = time.perf_counter()
        program = self._program()
        build_seconds = time.perf_counter() - started
        with tempfile.TemporaryDirectory() as folder:
            data, draws = Path(folder, "data.json"), Path(folder, "draws.bin")
            self.write_data(panel, model, data)
            options = (seed % 2**32, self.max_steps, self.tolerance, self.draws)
            trace, log = self._follow(model, [program, model.name, data, draws, *options])
            # The first row is the mean, and the first columns are lp__, log_p__ and log_g__.
            rows = np.fromfile(draws, np.float32).reshape(self.draws + 1, -1)[1:]
        if not np.isfinite(rows[:, 3:]).all():
            raise _failure("its draws are not finite")
        return _Output(_by_site(rows[:, 3:], sites), rows[:, 1], trace, log, build_seconds)

    def _follow(self, model: Model, command: list[object]) -> tuple[dict[int, float], str]:
        """Run Stan and show its progress. Returns the ELBO by step, and Stan's log."""
        trace, lines = {}, []
        try:
            process = subprocess.Popen(
                list(map(str, command)), stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
            )
        except OSError as error:
            raise FitError(
                f"Stan's program did not start: {error}. Delete it to have it rebuilt, or set "
                "XDG_CACHE_HOME to a folder from which programs may run."
            ) from error
        with process, progress(f"Fitting {model.name} with Stan") as report:
            try:
                for line in filter(None, map(str.strip, process.stdout or ())):
                    lines.append(line)
                    if match := _TRACE_LINE.fullmatch(line):
                        step = int(match[1])
                        trace[step] = float(match[2])
                        report(step, trace[step], step / self.max_steps)
            except BaseException:
                process.kill()  # or an interrupt would wait for the whole fit
                raise
        if process.returncode < 0:
            raise FitError(
                f"Stan was stopped by signal {-process.returncode}, perhaps for lack of memory. "
                "Fit a smaller panel, or use inference=svi."
            )
        if process.returncode:
            raise _failure(lines[-1] if lines else f"exit status {process.returncode}")
        return trace, "\n".join(lines)


def _failure(cause: str) -> FitError:
    return FitError(
        f"Stan failed: {cause.rstrip('.')}. Look for extreme prices or covariates, try another "
        "seed, or use inference=svi."
    )


def _supported(model: Model) -> PaperModel:
    # A subclass may have another prior, which the .stan files would silently ignore.
    if isinstance(model, PaperModel) and type(model) in (DynamicFactor, StaticFactor):
        return model
    raise InputError(
        f"There is no Stan program for {type(model).__name__}. Use model=dynamic_factor or "
        "model=static_factor, or inference=svi."
    )


def _data(panel: Panel, model: PaperModel) -> dict[str, Any]:
    """The `data` block of the `.stan` files, whose indices count from 1."""
    bought, shelves, design = panel.purchases, panel.shelves, model.design(panel)
    categories = len(panel.catalog.categories)
    rows = np.flatnonzero(panel.has_role(Role.TRAIN))
    rows = rows[np.argsort(bought.category[rows], kind="stable")]
    run_start = np.flatnonzero(changes(bought.category[rows], bought.consumer[rows]))
    runs = np.bincount(bought.category[rows[run_start]], minlength=categories)

    # The last trip is looked up among all purchases, since held-out ones are history too.
    new_trip = changes(bought.consumer, bought.category, bought.trip)
    trip_start, trip = np.flatnonzero(new_trip), np.cumsum(new_trip)[rows] - 1
    last_first = trip_start[trip - 1]
    last_count = np.where(bought.trips_before[rows] > 0, trip_start[trip] - last_first, 0)

    # ζ is per standard deviation of its covariate, as in `PaperModel`.
    spread = design.spread[design.category[panel.product_of_cell], 2 : 1 + len(shelves.names)]
    return {
        "factors": model.factors,
        "prior_scale": model.prior_scale,
        "anchor": int(model.anchor),
        "consumers": len(panel.consumers),
        "categories": categories,
        "products": len(panel.catalog.products),
        "product_start": panel.catalog.start + 1,
        "cells": len(shelves.available),
        "covariates": len(panel.covariates),
        "available": shelves.available.astype(int),
        "price": shelves.values[0],
        "covariate": shelves.values[1:] / spread.T,
        "runs": len(run_start),
        "run_start": starts_of(runs) + 1,
        "consumer": bought.consumer[rows[run_start]] + 1,
        "purchases": len(rows),
        "purchase_start": np.append(run_start, len(rows)) + 1,
        "first_cell": shelves.start[bought.shelf[rows]] + 1,
        "choice": bought.choice[rows] + 1,
        "last_choices": last_count.sum(),
        "last_start": starts_of(last_count) + 1,
        "last_choice": bought.choice[ranges(last_first, last_count)] + 1,
    }


def _by_site(values: Float[np.ndarray, "draws parameters"], sites: dict[str, Site]) -> Latents:
    """Stan writes its parameters in the order of their declaration, first index fastest."""
    zeta = [name for name in sites if name.startswith("zeta_")]  # one array in Stan
    declared = (["theta"], ["gamma"], ["lambda"], zeta, ["rho"] if "rho" in sites else [])
    draws: dict[str, np.ndarray] = {}
    start = 0
    for names in filter(None, declared):
        shape = (len(names), *sites[names[0]].shape)
        stop = start + int(np.prod(shape))
        block = values[:, start:stop].reshape(len(values), *shape, order="F")
        draws |= {name: block[:, place].copy() for place, name in enumerate(names)}
        start = stop
    return draws
