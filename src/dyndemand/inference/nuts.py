"""The No-U-Turn sampler, for small problems and for checking the variational fit."""

import logging
import sys
import warnings
from contextlib import suppress
from dataclasses import dataclass
from importlib import import_module
from typing import Any, ClassVar

import jax
import numpy as np
import numpyro.infer

from dyndemand.engines.selection import KERNELS, observe
from dyndemand.errors import FitError, require, require_at_least, require_one_of
from dyndemand.inference.base import DIVERGING, Estimate, Latents, Method, Posterior
from dyndemand.inference.moments import moments
from dyndemand.models.base import Model
from dyndemand.panel import Panel

log = logging.getLogger(__name__)

# The thresholds of Vehtari et al. (2021) are 1.01 and 100 per chain for one quantity. We take the
# worst of hundreds, which passes 1.01 by chance alone.
_LARGEST_R_HAT = 1.05
_SMALLEST_ESS = 100
_MOST_NUMBERS = 2**28  # in all draws together
_WARMUP_PER_LATENT = 10
_TAILS = (0.05, 0.95)  # ArviZ 1 would take them from the user's width of intervals


@dataclass(frozen=True, kw_only=True)
class NUTS(Method):
    """NumPyro's NUTS, one chain after another.

    Parameters
    ----------
    draws : int, default 2000
        The draws that are kept, from all chains together.
    warmup : int, default 500
        Further draws of each chain, which tune the sampler.
    chains : int, default 4
        At least 2, so that they can be compared.
    target_accept : float, default 0.8
        A higher one takes smaller steps, which helps against divergences.
    kernel : {"auto", "fused", "jax"}, default "auto"
        The engine of the likelihood: fused (Numba, on CPUs) or JAX (on any device). "auto" takes
        the fused one where it can.

    Examples
    --------
    Give it to `fit`, as in `dd.fit(panel, dd.Logit(), nuts)`.

    >>> nuts = dd.NUTS(draws=1000, chains=2)
    >>> nuts.draws // nuts.chains  # kept from each chain
    500
    """

    name: ClassVar[str] = "nuts"

    draws: int = 2000
    warmup: int = 500
    chains: int = 4
    target_accept: float = 0.8
    kernel: str = "auto"

    def __post_init__(self) -> None:
        require_at_least("inference.chains", self.chains, 2)
        require_at_least("inference.warmup", self.warmup, 1)
        require(
            self.draws >= 4 * self.chains and self.draws % self.chains == 0,
            f"inference.draws is {self.draws}. Set it to a multiple of inference.chains="
            f"{self.chains}, with 4 or more for each chain.",
        )
        require(
            0 < self.target_accept < 1,
            f"inference.target_accept is {self.target_accept}. Set it between 0 and 1.",
        )
        require_one_of("inference.kernel", self.kernel, KERNELS)

    def estimate(self, model: Model, panel: Panel, seed: int) -> Estimate:
        design = model.training_design(panel)
        size = sum(np.prod(site.shape, dtype=int) for site in model.sites(design).values())
        require(
            size * self.draws <= _MOST_NUMBERS,
            f"NUTS would keep {self.draws:,} draws of {size:,} latent variables. Use "
            "inference=svi, or lower inference.draws.",
        )
        log.info(
            "Sampling %d chains of %s, with %d latent variables", self.chains, model.name, size
        )
        sampler = numpyro.infer.MCMC(
            numpyro.infer.NUTS(
                model.joint,
                target_accept_prob=self.target_accept,
                # Only differences of intercepts matter, so they move together along a thin ridge.
                # A dense mass matrix follows it, where the warmup is long enough to learn one.
                dense_mass=bool(size * _WARMUP_PER_LATENT <= self.warmup),
                init_strategy=numpyro.infer.init_to_uniform(radius=0.5),
            ),
            num_warmup=self.warmup,
            num_samples=self.draws // self.chains,
            num_chains=self.chains,
            chain_method="sequential",
            progress_bar=sys.stderr.isatty(),
        )
        data = jax.device_put(design), observe(model.layout(panel), self.kernel)
        try:
            sampler.run(jax.random.key(seed), *data)
        except RuntimeError as error:
            raise FitError(
                f"NUTS could not run ({error}). Look for extreme prices or covariates."
            ) from error
        latents = jax.device_get(sampler.get_samples())
        diverging = np.asarray(sampler.get_extra_fields()["diverging"])
        diagnostics = self._diagnose(model, panel, latents)
        diagnostics["divergences"] = int(diverging.sum())
        doubts = _doubts(**diagnostics)
        return Estimate(
            Posterior(joint={**latents, DIVERGING: diverging}),
            {
                **diagnostics,
                "steps": self.warmup * self.chains + self.draws,
                "converged": not doubts,
            },
            doubts,
        )

    def _diagnose(self, model: Model, panel: Panel, latents: Latents) -> dict[str, Any]:
        """The worst values over the coefficients' moments, which stay put when factors rotate."""
        arviz = import_arviz()
        draws = Posterior(joint=latents).draws(self.draws, np.random.default_rng(0))
        coefficients = model.coefficients(model.design(panel), draws)
        identified = moments(model, panel, model.trained(panel), coefficients)
        values = np.hstack([moment.reshape(self.draws, -1) for moment in identified])
        by_chain = values.reshape(self.chains, -1, values.shape[1])
        moving = by_chain[..., (np.ptp(by_chain, axis=1) > 0).all(axis=0)]
        if not moving.size:
            raise FitError("A chain of NUTS never moved. Raise inference.warmup.")
        data = arviz.convert_to_dataset(moving.astype(float))
        return {
            "r_hat": float(arviz.rhat(data)["x"].max()),
            "ess_bulk": float(arviz.ess(data, method="bulk")["x"].min()),
            "ess_tail": float(arviz.ess(data, method="tail", prob=_TAILS)["x"].min()),
        }


def _doubts(r_hat: float, ess_bulk: float, ess_tail: float, divergences: int) -> tuple[str, ...]:
    doubts = []
    if r_hat > _LARGEST_R_HAT or min(ess_bulk, ess_tail) < _SMALLEST_ESS:
        doubts.append(
            f"The chains have not mixed: R-hat reaches {r_hat:.2f}, and the effective sample size "
            f"falls to {min(ess_bulk, ess_tail):.0f}. Raise inference.draws and inference.warmup."
        )
    if divergences:
        doubts.append(
            f"NUTS diverged on {divergences:,} draws, so it may miss a part of the posterior. "
            "Raise inference.target_accept."
        )
    return tuple(doubts)


def import_arviz() -> Any:
    """ArviZ takes seconds to import, so only what needs it does."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)
        # Once a day its import moves a file, which fails if a parallel job has just done so.
        with suppress(FileNotFoundError):
            import_module("arviz")
        return import_module("arviz")
