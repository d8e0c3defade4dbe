"""The parts of a hierarchical prior.

Each effect is a learnt scale times a standard normal, so that the mean-field guide can shrink a
whole level to nothing. Deviations average to zero, so that a level cannot trade off with the one
above it, and a new consumer, category or product starts from the average of the known ones.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from dyndemand.models.design import Design, Encoded
from dyndemand.models.latents import Site

LOG_SCALE_SD = 3.0
# The latent variable behind a scale is its log over this. Adam moves every variable at the same
# pace, and a scale that fell that fast would be gone before its effects had found their signal.
PACE = 0.4


def learnt_scale(design: Design, name: str, median: Any, /, **axes: int) -> Array:
    """Log-normal around `median`, and so wide that the data can take it to nearly nothing."""
    return median * jnp.exp(PACE * design.normal(name, LOG_SCALE_SD / PACE, **axes))


def is_learnt_scale(site: Site) -> bool:
    """Whether it is the latent variable behind one, which is 0 at the median."""
    return site.scale == LOG_SCALE_SD / PACE


def typical_scale(median: Any, loc: Any, scale: Any) -> Any:
    """The root mean square of a `learnt_scale` under a normal posterior of its latent variable."""
    return median * np.exp(PACE * loc + (PACE * scale) ** 2)


def bounded(values: Array, most: float, axis: Any = ()) -> Array:
    """Nearly the same where they are small, and never longer than `most` along the axis."""
    return values * jax.lax.rsqrt(1 + (values**2).sum(axis, keepdims=True) / most**2)


def centred(
    values: Float[Array, "rows columns"], weight: Float[Any, "rows"], mesh_axis: str | None = None
) -> Array:
    """With `mesh_axis`, the other rows are on other devices."""
    mean = (weight[:, None] * values).sum(axis=0)
    return values - (jax.lax.psum(mean, mesh_axis) if mesh_axis else mean)


def centred_in_category(design: Design, values: Float[Array, "products columns"]) -> Array:
    weighted = design.product_weight[:, None] * values
    means = jax.ops.segment_sum(weighted, design.category, len(design.spread), True)
    return values - means[design.category]


def trait_effects(
    design: Design, name: str, traits: Encoded, median: Float[Any, "effects"], group: Any
) -> Float[Array, "rows effects"]:
    """What each row's traits add to each of its effects.

    Effects of one `group` share a scale for each trait, so a trait that says nothing drops out.
    """
    if not len(traits.column_of_level):
        return jnp.zeros((len(traits.level), len(median)))
    axes = {f"{name}_level": len(traits.column_of_level), f"{name}_effect": len(median)}
    groups = {f"{name}_column": traits.level.shape[1], f"{name}_group": max(group) + 1}
    scale = median * learnt_scale(design, f"{name}_scale", 1.0, **groups)[:, group]
    weights = scale[traits.column_of_level] * design.normal(name, 1.0, **axes)
    return (traits.value[:, :, None] * weights[traits.level]).sum(axis=1)
