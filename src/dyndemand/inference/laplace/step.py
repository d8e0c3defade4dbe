"""Choosing the Laplace step that suits a model."""

import numpy as np

from dyndemand.engines.selection import observe
from dyndemand.inference.base import Posterior
from dyndemand.inference.laplace import latent, population
from dyndemand.inference.laplace.mode import Mode
from dyndemand.models import DynamicFactor, StaticFactor
from dyndemand.models.base import Model
from dyndemand.models.design import Design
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
    if prior := model.population_prior(design, posterior.loc, posterior.scale):
        return population.corrected(posterior, prior, mode, panel, layout, draws, rng), ()
    posterior, left = latent.corrected(posterior, mode, draws, rng)
    doubt = (
        f"The intervals may be too narrow. They ignore how {', '.join(map(repr, left))} may move "
        "with the other latent variables, since the posterior there is too large or too far from "
        "normal for the Laplace step. Compare with inference=nuts, on a part of the data."
    )
    return posterior, (doubt,) * bool(left)
