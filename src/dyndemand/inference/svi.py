"""Stochastic variational inference with a mean-field normal guide."""

import math
from dataclasses import dataclass, field
from functools import lru_cache, partial
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import numpyro.infer
import optax
from numpyro import handlers
from numpyro.infer.autoguide import AutoNormal
from numpyro.infer.svi import SVIState

from dyndemand.data.panel import Panel, Role
from dyndemand.errors import FitError, require, require_at_least, require_one_of, require_positive
from dyndemand.inference.base import Estimate, Latents, Method, Posterior
from dyndemand.inference.batches import BATCHES, Batch, by_cycle, suitable_batches
from dyndemand.inference.checkpoint import Checkpoint
from dyndemand.inference.convergence import CHUNK, Plateaus
from dyndemand.inference.laplace import corrected
from dyndemand.inference.progress import progress
from dyndemand.likelihood.kernels import KERNELS, QUICK_COMPILE, Observed, is_fused, observe
from dyndemand.models.base import Model, Site
from dyndemand.models.design import Design

_START_SPREAD = 0.1  # of the first locations around zero, and the first scale
_LOC, _SCALE = "latents_auto_loc", "latents_auto_scale"


@dataclass(frozen=True, kw_only=True)
class SVI(Method):
    """NumPyro's SVI with an `AutoNormal` guide and Adam.

    draws: posterior draws behind every score and interval.
    max_steps: where to give up.
    learning_rate: Adam's first. It falls each time the ELBO levels off.
    tolerance: the ELBO has levelled off when 100 steps gain less per training purchase.
    kernel: "fused" (Numba, CPU), "jax" (any device), or "auto" to suit the device.
    batches: each step sees one of this many batches of consumers. By default it suits the panel.
    checkpoint_seconds: the time between checkpoints, where a fit keeps them.
    """

    name: ClassVar[str] = "svi"

    max_steps: int = 10_000
    learning_rate: float = 0.05
    tolerance: float = 1e-4
    kernel: str = "auto"
    batches: int | None = None
    checkpoint_seconds: float = field(default=30.0, repr=False)  # the repr names a checkpoint

    def __post_init__(self) -> None:
        super().__post_init__()
        require_at_least("inference.max_steps", self.max_steps, 1)
        require_positive("inference.learning_rate", self.learning_rate)
        require_at_least("inference.tolerance", self.tolerance, 0)
        require_one_of("inference.kernel", self.kernel, KERNELS)
        require_at_least("inference.checkpoint_seconds", self.checkpoint_seconds, 0)
        if self.batches is not None:
            require_one_of("inference.batches", self.batches, BATCHES)

    def estimate(self, model: Model, panel: Panel, seed: int) -> Estimate:
        return self.resume(model, panel, seed, Checkpoint())

    def resume(self, model: Model, panel: Panel, seed: int, checkpoint: Checkpoint) -> Estimate:
        batches = self._batches(model, panel)
        plateaus = Plateaus(self.tolerance * panel.has_role(Role.TRAIN).sum(), batched=batches > 1)
        saving = checkpoint.every(self.checkpoint_seconds)
        with progress(f"Fitting {model.name}") as report, saving as keep:
            design = model.training_design(panel)
            observed = observe(model.layout(panel, batches), self.kernel)
            trainer = _trainer(model, tuple(model.sites(design).items()))
            first = trainer.start(seed), dict.fromkeys((_LOC, _SCALE), np.zeros(0)), np.zeros(0)
            (state, average, trace), plateaus = checkpoint.restore(first, plateaus)
            steps = len(trace)
            while not plateaus.converged and steps < self.max_steps:
                rate = self.learning_rate * plateaus.rate
                length = min(CHUNK, self.max_steps - steps)
                state, average, elbo = trainer.advance(state, rate, length, design, observed)
                trace = np.append(trace, by_cycle(np.asarray(elbo, float)[:length], batches))
                _require_finite(trace[steps:], steps, average)
                steps += length
                plateaus.add(trace[-length:])
                keep((state, average, trace), plateaus)
                report(steps, plateaus.means[-1], plateaus.done)

        out_of_steps = (
            f"The ELBO was still rising after {steps:,} steps, so the estimates are not final. "
            "Raise inference.max_steps."
        )
        posterior = Posterior(*(trainer.named(np.asarray(average[key])) for key in (_LOC, _SCALE)))
        rng = np.random.default_rng([seed, 5])
        if batches > 1:
            observed = observe(model.layout(panel), self.kernel)
        return Estimate(
            posterior=corrected(posterior, model, design, observed, self.draws, rng),
            diagnostics={
                "elbo": plateaus.means[-1],
                "steps": steps,
                "converged": plateaus.converged,
            },
            warnings=() if plateaus.converged else (out_of_steps,),
            steps=np.arange(1, steps + 1),
            elbo=trace,
        )

    def _batches(self, model: Model, panel: Panel) -> int:
        if is_fused(self.kernel):
            return self.batches or suitable_batches(model, panel)
        require(
            self.batches in (None, 1),
            "Only the fused kernel takes batches. Set inference.batches=1, or use a CPU and "
            "inference.kernel=auto.",
        )
        return 1


class _Trainer:
    """The compiled programs for one model and one set of sizes. Data are arguments to them.

    The guide sees all latent variables as one vector, which compiles several times faster.
    """

    def __init__(self, model: Model, sites: tuple[tuple[str, Site], ...]) -> None:
        self._sites = dict(sites)
        sizes = [math.prod(site.shape) for site in self._sites.values()]
        self._ends = np.cumsum(sizes).tolist()
        self._prior_scale = np.repeat([site.scale for site in self._sites.values()], sizes)

        def latents(scale: jax.Array) -> jax.Array:
            return numpyro.sample("latents", dist.Normal(0.0, scale).to_event())

        def joint(design: Design, batch: Batch, scale: jax.Array, _: jax.Array) -> None:
            named = self.named(latents(scale), jnp.split)
            hidden, given = handlers.block(hide=list(named)), handlers.substitute(data=named)
            with hidden, given, handlers.scale(scale=batch.weight):
                model.joint(design, batch.observed)

        auto_normal = AutoNormal(latents, init_loc_fn=numpyro.infer.init_to_feasible)

        def guide(_: Design, __: Batch, scale: jax.Array, noise: jax.Array) -> None:
            def drawn(site: dict[str, Any]) -> jax.Array | None:
                if site["type"] != "sample":
                    return None
                return site["fn"].base_dist.loc + site["fn"].base_dist.scale * noise

            handlers.substitute(auto_normal, substitute_fn=drawn)(scale)

        # The first gradients are huge. A short memory keeps them from damping the later steps.
        adam = optax.inject_hyperparams(optax.adam, static_args=("b1", "b2", "eps", "eps_root"))
        elbo = numpyro.infer.TraceMeanField_ELBO()
        self._svi = numpyro.infer.SVI(joint, guide, adam(0.0, b2=0.99), elbo)
        # `init` sets the guide up, for which the prior will do. Running it for its values too, or
        # tracing the whole model for it, would take seconds.
        bare = numpyro.infer.SVI(latents, auto_normal, self._svi.optim, elbo)
        jax.eval_shape(bare.init, np.zeros(2, np.uint32), self._prior_scale)
        self._svi.constrain_fn = bare.constrain_fn
        self._first_state = jax.jit(self._svi.optim.init)
        advance = jax.jit(self._advance, compiler_options=QUICK_COMPILE)
        self.advance = partial(advance, jax.device_put(self._prior_scale))

    def named(self, flat: Any, split: Any = np.split) -> dict[str, Any]:
        parts = zip(self._sites.items(), split(flat, self._ends[:-1]), strict=True)
        return {name: part.reshape(site.shape) for (name, site), part in parts}

    def start(self, seed: int) -> SVIState:
        rng = np.random.default_rng([seed, 2])
        key = rng.integers(2**32, size=2, dtype=np.uint32)
        spread = _START_SPREAD * np.minimum(self._prior_scale, 1)
        params = {_LOC: rng.normal(0, spread), _SCALE: np.log(np.expm1(spread))}
        return SVIState(self._first_state(params), None, jax.device_put(key))

    def _advance(
        self,
        prior_scale: jax.Array,
        state: SVIState,
        rate: float,
        length: int,
        design: Design,
        observed: Observed,
    ) -> tuple[SVIState, Latents, jax.Array]:
        """Take up to a chunk of steps. Returns the state, the mean parameters and each ELBO."""
        _, (params, adam) = state.optim_state
        adam.hyperparams["learning_rate"] = jnp.float32(rate)

        def step(number: jax.Array, carry: tuple[Any, ...]) -> tuple[Any, ...]:
            state, noise, total, elbo = carry
            # Every second step mirrors the noise of the one before, which cancels most of the noise
            # in the locations.
            noise = jax.lax.cond(
                number % 2, lambda: -noise, lambda: jax.random.normal(state.rng_key, noise.shape)
            )
            batch = Batch.of(observed, number // 2)
            state, loss = self._svi.update(state, design, batch, prior_scale, noise)
            total = jax.tree.map(jnp.add, total, self._svi.optim.get_params(state.optim_state))
            return state, noise, total, elbo.at[number].set(-loss)

        zeros = jax.tree.map(jnp.zeros_like, params)
        empty = (state, zeros[_LOC], zeros, jnp.zeros(CHUNK))
        state, _, total, elbo = jax.lax.fori_loop(0, length, step, empty)
        return state, self._svi.constrain_fn(jax.tree.map(lambda x: x / length, total)), elbo


_trainer = lru_cache(maxsize=8)(_Trainer)


def _require_finite(elbo: np.ndarray, steps_before: int, params: Latents) -> None:
    if not (np.isfinite(elbo).all() and all(np.isfinite(value).all() for value in params.values())):
        step = steps_before + min(int(np.append(np.isfinite(elbo), False).argmin()) + 1, len(elbo))
        raise FitError(
            f"The ELBO is not finite at step {step:,}. Lower inference.learning_rate, and look for "
            "extreme prices or covariates."
        )
