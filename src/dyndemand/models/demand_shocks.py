"""Demand shocks that all buyers at a shelf share, and that the seller may see and price."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from dyndemand.models.design import Design
from dyndemand.models.hierarchy import learnt_scale
from dyndemand.panel import Panel, Role
from dyndemand.panel.team import median_of

# In utility. A priced shock is measured per standard deviation of the pricing residual.
PRICED_SD = 1.0  # of the part that all categories share
CATEGORY_SCALE = 0.05  # prior median of how much they differ
_UNPRICED_SCALE, _UNPRICED_LOG_SD = 0.1, 0.3
_FEWEST_BUYERS = 10

SHOCK_SITES = (
    *("pricing_slope", "priced_scale", "priced", "own_priced"),
    *("unpriced_scale", "own_unpriced", "unpriced"),
)


class Shocks(NamedTuple):
    utility: Float[Array, "cells"]
    unpriced_utility: Float[Array, "cells"]  # σ ε, a part of it
    priced: Float[Array, "categories"]  # ρ
    unpriced: Float[Array, "categories"]  # σ
    between: Float[Array, ""]  # the standard deviation of ρ over categories


def shocks(design: Design) -> Shocks:
    """ξ = ρ ν + σ ε, which makes ξ and the pricing residual ν jointly normal.

    ν depends on the pricing equation's slopes. Their likelihood is normal around least squares,
    so they enter as standard normals, which `pricing.error` scales. Without instruments, ρ is 0.
    """
    assert design.pricing is not None
    residual, error, product = design.pricing
    category = design.category[product]
    nu, rho, between = residual, jnp.zeros(len(design.spread)), jnp.zeros(())
    if error.shape[1]:
        slopes = design.normal("pricing_slope", 1.0, "category", instrument=error.shape[1])
        nu = residual - (error * slopes[category]).sum(axis=1)
        between = learnt_scale(design, "priced_scale", CATEGORY_SCALE)
        rho = design.normal("priced", PRICED_SD)
        rho += between * design.normal("own_priced", 1.0, "category")
    sigma = learnt_scale(design, "unpriced_scale", _UNPRICED_SCALE)
    sigma *= jnp.exp(design.normal("own_unpriced", _UNPRICED_LOG_SD, "category"))
    unpriced = sigma[category] * design.normal("unpriced", 1.0, cell=len(product))
    return Shocks(rho[category] * nu + unpriced, unpriced, rho, sigma, between)


def shelves_are_shared(panel: Panel) -> bool:
    """Whether the typical training purchase has enough others at its shelf to show a shock."""
    buyers = np.sort(panel.visits(panel.has_role(Role.TRAIN)))
    return bool(median_of(buyers, buyers) >= _FEWEST_BUYERS)
