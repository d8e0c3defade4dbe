"""Stochastic variational inference with a mean-field normal guide."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, ClassVar

import jax
import numpy as np
from numpyro.infer.svi import SVIState

from dyndemand.engines.selection import KERNELS, is_fused, observe
from dyndemand.errors import FitError, require_at_least, require_one_of, require_positive
from dyndemand.inference.base import Estimate, Latents, Method, Posterior
from dyndemand.inference.laplace.step import corrected
from dyndemand.inference.variational import head_start, sharded
from dyndemand.inference.variational.batches import BATCHES, by_cycle, suitable_batches
from dyndemand.inference.variational.checkpoint import OPENING, Checkpoint
from dyndemand.inference.variational.convergence import (
    AFTER_EARLIER_FIT,
    AFTER_SAMPLE,
    CHUNK,
    Plateaus,
)
from dyndemand.inference.variational.messages import Processes
from dyndemand.inference.variational.parts import Part, deal
from dyndemand.inference.variational.trainer import (
    LOC,
    SCALE,
    Advance,
    Chunk,
    Trainer,
    trainer_for,
    under_way,
)
from dyndemand.inference.variational.warm_start import Earlier
from dyndemand.models.base import Model
from dyndemand.models.descent import plainest
from dyndemand.models.design import Design
from dyndemand.panel import Panel, Role
from dyndemand.progress import progress, working


@dataclass(frozen=True, kw_only=True)
class SVI(Method):
    """NumPyro's SVI with an `AutoNormal` guide and Adam.

    Parameters
    ----------
    draws : int, default 200
        The posterior draws behind every score and interval.
    max_steps : int, default 10000
        Where to give up.
    learning_rate : float, default 0.05
        Adam's first. The later ones are multiples of it, and fall once the ELBO levels off.
    tolerance : float, default 1e-4
        The ELBO has levelled off when 100 steps gain less than this per training purchase, or in
        the default model less than ten times this.
    kernel : {"auto", "fused", "jax"}, default "auto"
        The engine of the likelihood: fused (Numba, on CPUs) or JAX (on any device). "auto" takes
        the fused one where it can.
    batches : {1, 2, 5, 10}, optional
        Each step sees one of this many batches of consumers. By default it suits the panel.
    devices : int, default 1
        How many of this process's devices share the consumers.
    checkpoint_seconds : float, default 30
        The time between checkpoints, where a fit keeps them.

    Examples
    --------
    >>> panel = dd.simulate(consumers=40, categories=2, products=3)
    >>> dd.fit(panel, dd.Logit(), dd.SVI(max_steps=100)).converged
    False
    """

    name: ClassVar[str] = "svi"

    max_steps: int = 10_000
    learning_rate: float = 0.05
    tolerance: float = 1e-4
    kernel: str = "auto"
    batches: int | None = None
    # These change no result.
    devices: int = field(default=1, repr=False)
    checkpoint_seconds: float = field(default=30.0, repr=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        require_at_least("inference.max_steps", self.max_steps, 1)
        require_positive("inference.learning_rate", self.learning_rate)
        require_at_least("inference.tolerance", self.tolerance, 0)
        require_one_of("inference.kernel", self.kernel, KERNELS)
        require_at_least("inference.checkpoint_seconds", self.checkpoint_seconds, 0)
        require_at_least("inference.devices", self.devices, 1)
        if self.batches is not None:
            require_one_of("inference.batches", self.batches, BATCHES)

    def estimate(self, model: Model, panel: Panel, seed: int) -> Estimate:
        return self.resume(model, panel, seed, Checkpoint())

    def resume(
        self,
        model: Model,
        panel: Panel,
        seed: int,
        checkpoint: Checkpoint,
        earlier: Earlier | None = None,
    ) -> Estimate:
        """Like `estimate`, going on from the checkpoint, or else from an earlier fit."""
        design = model.training_design(panel)
        model = plainest(model, design)
        found = self.mean_field(model, panel, design, seed, checkpoint, earlier)
        with working("Working out the intervals"):
            given = model, design, panel, self.kernel, self.draws, seed
            posterior, doubts = corrected(found.posterior, *given)
        return replace(found, posterior=posterior, warnings=(*found.warnings, *doubts))

    def mean_field(
        self,
        model: Model,
        panel: Panel,
        design: Design,
        seed: int,
        checkpoint: Checkpoint,
        earlier: Earlier | None = None,
        observed: Any = None,
    ) -> Estimate:
        """The guide as SVI leaves it. `observed` takes the place of the panel's purchases."""
        given = model, panel, design, seed, checkpoint, earlier
        posterior, trace, plateaus = self._climb(*given, observed=observed)
        steps = len(trace)
        out_of_steps = (
            f"The ELBO was still rising after {steps:,} steps, so the estimates are not final. "
            "Raise inference.max_steps."
        )
        return Estimate(
            posterior=posterior,
            diagnostics={
                "elbo": plateaus.means[-1],
                "steps": steps,
                "converged": plateaus.converged,
            },
            warnings=() if plateaus.converged else (out_of_steps,),
            steps=np.arange(1, steps + 1),
            elbo=trace,
        )

    def _climb(
        self,
        model: Model,
        panel: Panel,
        design: Design,
        seed: int,
        checkpoint: Checkpoint,
        earlier: Earlier | None = None,
        *,
        is_sample: bool = False,
        observed: Any = None,
    ) -> tuple[Posterior, np.ndarray, Plateaus]:
        """The mean-field posterior, and each step's ELBO."""
        batches, trainer = self._batches(model, panel), trainer_for(model, design)
        plateaus = Plateaus(self.tolerance * panel.by_role[Role.TRAIN], batched=batches > 1)
        plateaus.quick, plateaus.brisk = model.settles_quickly, model.pools_products
        if earlier:
            plateaus.skip(AFTER_EARLIER_FIT)
        size = len(panel.consumers), sum(panel.by_role), batches
        is_large = earlier is None and head_start.suits(model, *size)
        samples = [head_start.sample_of(panel, seed)] if is_large else []
        devices = jax.local_devices()[:1] if is_sample else sharded.devices(self.devices)
        whom = f" to {len(panel.consumers):,} of the consumers" * is_sample

        def lead(advance: Advance, keep: Callable[..., None]) -> tuple[Any, ...]:
            def take(state: Any, length: int, sd: np.ndarray | None = None) -> Chunk:
                rate = self.learning_rate * plateaus.rate
                pace = plateaus.pace(trainer.even_pace, sd)
                state, average, elbo = advance(state, rate, length, pace)
                return state, average, by_cycle(np.asarray(elbo, float)[:length], batches)

            state = trainer.start(seed, earlier.lined_up(panel, trainer.sites) if earlier else None)
            opening = partial(take, state, min(OPENING, self.max_steps))
            state, average, trace = checkpoint.restore(trainer, seed, state, plateaus, opening)
            if is_large and not (len(trace) or plateaus.reached):
                with working(f"Fitting {model.name}{whom}"):
                    checkpoint.note(opening)
                state = self._head_start(trainer, samples.pop(), panel, seed)
                plateaus.skip(AFTER_SAMPLE)
            del opening
            with progress(f"Fitting {model.name}{whom}") as report:
                while not plateaus.converged and (steps := len(trace)) < self.max_steps:
                    if steps and plateaus.batched and not plateaus.reached:
                        state = trainer.balanced(state, average)
                    if plateaus.restarts_adam:
                        state = trainer.restarted(state)
                    length = min(CHUNK, self.max_steps - steps)
                    state, average, elbo = take(state, length, average.get(SCALE))
                    trace = np.append(trace, elbo)
                    _require_finite(elbo, steps, average)
                    plateaus.add(elbo)
                    keep((state, average, trace), plateaus)
                    report(len(trace), plateaus.means[-1], plateaus.done)
            return average[LOC], average[SCALE], trace, plateaus.means, plateaus.reached

        found = None
        if panel.team.rank:
            samples.clear()
            sharded.follow(model, list(self._parts(trainer, panel, design, batches, devices)))
        else:
            with (
                checkpoint.every(self.checkpoint_seconds, trainer) as keep,
                self._stepping(trainer, panel, design, batches, devices, observed) as advance,
            ):
                found = lead(advance, keep)
        loc, scale, trace, plateaus.means, plateaus.reached = panel.team.first(found)
        return trainer.posterior({LOC: loc, SCALE: scale}), trace, plateaus

    def _head_start(self, trainer: Trainer, sample: Panel, panel: Panel, seed: int) -> SVIState:
        model = trainer.model
        given = model, sample, model.training_design(sample), seed, Checkpoint()
        found = Earlier(model, sample, self._climb(*given, is_sample=True)[0])
        return under_way(trainer.start(seed, head_start.for_everyone(found, panel, trainer.sites)))

    @contextmanager
    def _stepping(
        self,
        trainer: Trainer,
        panel: Panel,
        design: Design,
        batches: int,
        devices: Sequence[Any],
        observed: Any = None,
    ) -> Iterator[Advance]:
        if len(devices) == 1:
            if observed is None:
                observed = observe(trainer.model.layout(panel, batches), self.kernel)
            yield partial(trainer.advance, *jax.device_put((design, observed)))
            return
        parts, is_whole = (
            self._parts(trainer, panel, design, batches, devices),
            panel.team.count == 1,
        )
        own = sharded.dealt(trainer.model, parts, devices) if is_whole else list(parts)
        with sharded.leading(trainer.model, own, devices) as advance:
            yield advance
        if is_whole:
            Processes().part()  # the others have nothing to add to the results

    def _parts(
        self, trainer: Trainer, panel: Panel, design: Design, batches: int, devices: Sequence[Any]
    ) -> Iterator[Part]:
        fused = is_fused(self.kernel, trainer.model.choice(panel))
        return deal(trainer, panel, design, len(devices), batches, fused)

    def _batches(self, model: Model, panel: Panel) -> int:
        if panel.tills:
            return 1
        return self.batches or suitable_batches(model, panel)


def _require_finite(elbo: np.ndarray, steps_before: int, params: Latents) -> None:
    if not (np.isfinite(elbo).all() and all(np.isfinite(value).all() for value in params.values())):
        step = steps_before + min(int(np.append(np.isfinite(elbo), False).argmin()) + 1, len(elbo))
        raise FitError(
            f"The ELBO is not finite at step {step:,}. Lower inference.learning_rate, and look for "
            "extreme prices or covariates."
        )
