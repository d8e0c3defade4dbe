"""Choosing the Laplace step that suits a model."""

from dataclasses import replace
from functools import partial
from typing import Any

import jax
import numpy as np

from dyndemand.engines.selection import QUICK_COMPILE, observe
from dyndemand.inference.base import Latents, Posterior
from dyndemand.inference.laplace import latent, population
from dyndemand.inference.laplace.mode import Mode
from dyndemand.inference.laplace.scale_draws import with_scale_draws
from dyndemand.models import DynamicFactor, StaticFactor
from dyndemand.models.base import Model
from dyndemand.models.descent import added_sites, ancestor_of
from dyndemand.models.design import Design, Shift
from dyndemand.models.latents import Given
from dyndemand.models.population_prior import PopulationPrior
from dyndemand.panel import Panel


def corrected(
    posterior: Posterior,
    model: Model,
    design: Design,
    panel: Panel,
    kernel: str,
    draws: int,
    seed: int,
) -> tuple[Posterior, tuple[str, ...]]:
    """And reasons to doubt its intervals. The paper's two models stay as the paper has them."""
    if type(model) in (DynamicFactor, StaticFactor):
        return posterior, ()
    mode = Mode(model, design, observe(layout := model.layout(panel), kernel), posterior.loc)
    rng = np.random.default_rng([seed, 5])
    prior, left = _population_prior(model, design, posterior)
    if prior:
        posterior = population.corrected(posterior, prior, mode, panel, layout, draws, rng)
    else:
        posterior, left = latent.corrected(posterior, mode, draws, rng)
    posterior = with_scale_draws(posterior, model.sites(design), draws, rng)
    doubt = (
        f"The intervals may be too narrow. They ignore how {', '.join(map(repr, left))} may move "
        "with the other latent variables, since the posterior there is too large or too far from "
        "normal for the Laplace step. Compare with inference=nuts, on a part of the data."
    )
    return posterior, (doubt,) * bool(left)


def _population_prior(
    model: Model, design: Design, posterior: Posterior
) -> tuple[PopulationPrior | None, list[str]]:
    """If the built-in model's still holds, and the shared latent variables that it leaves out."""
    ancestor, added = ancestor_of(model), added_sites(model, design)
    if ancestor is None or added is None:
        return None, []
    sites = model.sites(design) if added else {}
    left = [name for name in added if not sites[name].per_unit]
    if left and not model.pools_products:  # without learnt scales, the general step takes them all
        return None, []
    prior = model.population_prior(design, posterior.loc, posterior.scale)
    if prior and type(model).prior is not type(ancestor).prior:
        prior = prior if _passes_shifts_on(model, ancestor, design, prior, posterior.loc) else None
    return prior, left


def _passes_shifts_on(
    model: Model, ancestor: Model, design: Design, prior: PopulationPrior, loc: Latents
) -> bool:
    """Whether the prior keeps every population-level coefficient, and adds no density of them."""
    products = np.zeros(len(design.category), np.float32)
    still = Shift(products, np.zeros(prior.unit.shape, np.float32), products)
    (moves, by_density), (usual, _) = (
        jax.device_get(_responses(model, run, replace(design, pricing=None), loc, still))
        for run in (type(model).prior, type(ancestor).prior)
    )
    is_lost = [(ours == 0) & (theirs != 0) for ours, theirs in zip(moves, usual, strict=True)]
    return not any(each.any() for each in (*is_lost, *by_density))


@partial(jax.jit, static_argnums=(0, 1), compiler_options=QUICK_COMPILE)
def _responses(model: Model, prior: Any, design: Design, loc: Latents, shift: Shift) -> list[Shift]:
    """The gradients by the shift, of a sum of the coefficients and of the prior's own density."""

    def sums(shift: Shift) -> tuple[Any, Any]:
        with (given := Given(design, loc)):
            found = prior(model, replace(design, shift=shift))
        rng = np.random.default_rng(0)  # so that no two responses cancel
        total = sum((rng.normal(size=part.shape) * part).sum() for part in (found.mean, found.form))
        return total, sum(given.corrections, 0.0)

    nearby = jax.tree.map(lambda each: each + 0.1, shift)  # a density may peak at the mode
    return [jax.grad(lambda at, n=n: sums(at)[n])(nearby) for n in range(2)]
