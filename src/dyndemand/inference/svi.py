"""Stochastic variational inference with a mean-field normal guide."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.infer
import optax
from numpyro import handlers
from numpyro.infer.autoguide import AutoNormal
from numpyro.infer.svi import SVIState

from dyndemand.data.panel import Panel, Role
from dyndemand.errors import FitError, require_at_least, require_one_of, require_positive
from dyndemand.inference.base import Estimate, Latents, Method, Posterior
from dyndemand.inference.convergence import CHUNK, Plateaus
from dyndemand.inference.laplace import corrected
from dyndemand.inference.progress import progress
from dyndemand.likelihood.kernels import KERNELS, Observed, observe
from dyndemand.models.base import Model, Site
from dyndemand.models.design import Design

_START_SPREAD = 0.1  # of the first locations around zero, and the first scale


@dataclass(frozen=True, kw_only=True)
class SVI(Method):
    """NumPyro's SVI with an `AutoNormal` guide and Adam.

    draws: posterior draws behind every score and interval.
    max_steps: where to give up.
    learning_rate: Adam's first. It falls each time the ELBO levels off.
    tolerance: the ELBO has levelled off when 100 steps gain less per training purchase.
    kernel: "fused" (Numba, CPU), "jax" (any device), or "auto" to suit the device.
    """

    name: ClassVar[str] = "svi"

    max_steps: int = 10_000
    learning_rate: float = 0.05
    tolerance: float = 1e-4
    kernel: str = "auto"

    def __post_init__(self) -> None:
        super().__post_init__()
        require_at_least("inference.max_steps", self.max_steps, 1)
        require_positive("inference.learning_rate", self.learning_rate)
        require_at_least("inference.tolerance", self.tolerance, 0)
        require_one_of("inference.kernel", self.kernel, KERNELS)

    def estimate(self, model: Model, panel: Panel, seed: int) -> Estimate:
        plateaus = Plateaus(self.tolerance * panel.has_role(Role.TRAIN).sum())
        chunks: list[np.ndarray] = []
        steps = 0
        with progress(f"Fitting {model.name}") as report:
            design = model.design(panel)
            observed = observe(model.layout(panel), self.kernel)
            sites = model.sites(design)
            trainer = _trainer(model, tuple(sites.items()))
            state = trainer.start(design, observed, seed)
            while not plateaus.converged and steps < self.max_steps:
                rate = self.learning_rate * plateaus.rate
                length = min(CHUNK, self.max_steps - steps)
                state, average, elbo = trainer.advance(state, rate, length, design, observed)
                chunks.append(np.asarray(elbo, float)[:length])
                _require_finite(chunks[-1], steps, average)
                steps += length
                plateaus.add(chunks[-1])
                report(steps, plateaus.means[-1], plateaus.done)

        out_of_steps = (
            f"The ELBO was still rising after {steps:,} steps, so the estimates are not final. "
            "Raise inference.max_steps."
        )
        posterior = Posterior(
            loc={name: np.asarray(average[f"{name}_auto_loc"]) for name in sites},
            scale={name: np.asarray(average[f"{name}_auto_scale"]) for name in sites},
        )
        rng = np.random.default_rng([seed, 5])
        return Estimate(
            posterior=corrected(posterior, model, design, observed, self.draws, rng),
            diagnostics={
                "elbo": plateaus.means[-1],
                "steps": steps,
                "converged": plateaus.converged,
            },
            warnings=() if plateaus.converged else (out_of_steps,),
            steps=np.arange(1, steps + 1),
            elbo=np.concatenate(chunks),
        )


class _Trainer:
    """The compiled programs for one model and one set of sizes. Data are arguments to them."""

    def __init__(self, model: Model, sites: tuple[tuple[str, Site], ...]) -> None:
        self._sites = dict(sites)
        # The guide needs only the latent variables, and tracing the likelihood for it is slow.
        auto_normal = AutoNormal(model.prior, init_loc_fn=numpyro.infer.init_to_feasible)

        def joint(design: Design, observed: Observed, _: Latents) -> None:
            model.joint(design, observed)

        def guide(design: Design, _: Observed, noise: Latents) -> None:
            def drawn(site: dict[str, Any]) -> jax.Array | None:
                if site["type"] != "sample":
                    return None
                normal = getattr(site["fn"], "base_dist", site["fn"])
                return normal.loc + normal.scale * noise[site["name"]]

            handlers.substitute(auto_normal, substitute_fn=drawn)(design)

        # The first gradients are huge. A short memory keeps them from damping the later steps.
        adam = optax.inject_hyperparams(optax.adam, static_args=("b1", "b2", "eps", "eps_root"))
        self._svi = numpyro.infer.SVI(
            joint, guide, adam(0.0, b2=0.99), numpyro.infer.TraceMeanField_ELBO()
        )
        self._first_state = jax.jit(self._svi.optim.init)
        self.advance = jax.jit(self._advance)

    def start(self, design: Design, observed: Observed, seed: int) -> SVIState:
        rng = np.random.default_rng([seed, 2])
        key = rng.integers(2**32, size=2, dtype=np.uint32)
        if self._svi.constrain_fn is None:
            # This sets the guide up. Running it for its values too would take seconds.
            noise = {name: np.zeros(site.shape) for name, site in self._sites.items()}
            jax.eval_shape(self._svi.init, key, design, observed, noise)
        params = {}
        for name, site in self._sites.items():
            spread = _START_SPREAD * min(site.scale, 1)
            params[f"{name}_auto_loc"] = rng.normal(0, spread, site.shape)
            params[f"{name}_auto_scale"] = np.full(site.shape, np.log(np.expm1(spread)))
        return SVIState(self._first_state(params), None, jax.device_put(key))

    def _advance(
        self, state: SVIState, rate: float, length: int, design: Design, observed: Observed
    ) -> tuple[SVIState, Latents, jax.Array]:
        """Take up to a chunk of steps. Returns the state, the mean parameters and each ELBO."""
        _, (params, adam) = state.optim_state
        adam.hyperparams["learning_rate"] = jnp.float32(rate)

        ends = np.cumsum([math.prod(site.shape) for site in self._sites.values()]).tolist()

        def step(number: jax.Array, carry: tuple[Any, ...]) -> tuple[Any, ...]:
            state, flat, total, elbo = carry
            # Every second step mirrors the noise of the one before, which cancels most of the noise
            # in the locations. One vector for all sites also compiles much faster.
            flat = jax.lax.cond(
                number % 2, lambda: -flat, lambda: jax.random.normal(state.rng_key, flat.shape)
            )
            parts = zip(self._sites.items(), jnp.split(flat, ends[:-1]), strict=True)
            noise = {name: part.reshape(site.shape) for (name, site), part in parts}
            state, loss = self._svi.update(state, design, observed, noise)
            total = jax.tree.map(jnp.add, total, self._svi.optim.get_params(state.optim_state))
            return state, flat, total, elbo.at[number].set(-loss)

        empty = (state, jnp.zeros(ends[-1]), jax.tree.map(jnp.zeros_like, params), jnp.zeros(CHUNK))
        state, _, total, elbo = jax.lax.fori_loop(0, length, step, empty)
        return state, self._svi.constrain_fn(jax.tree.map(lambda x: x / length, total)), elbo


_trainer = lru_cache(maxsize=8)(_Trainer)


def _require_finite(elbo: np.ndarray, steps_before: int, params: Latents) -> None:
    if not (np.isfinite(elbo).all() and all(np.isfinite(value).all() for value in params.values())):
        step = steps_before + min(np.append(np.isfinite(elbo), False).argmin() + 1, len(elbo))
        raise FitError(
            f"The ELBO is not finite at step {step:,}. Lower inference.learning_rate, and look for "
            "extreme prices or covariates."
        )
