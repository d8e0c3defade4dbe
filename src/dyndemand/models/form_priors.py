"""The default model's priors for its `Form`: the curve of price, nests, and wandering taste.

Each number is a function of a part that all categories share plus the category's own.
"""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from dyndemand.models.design import Design
from dyndemand.models.hierarchy import centred
from dyndemand.spec.form import Form
from dyndemand.spec.terms import PRICE

# The standard deviations of the two parts.
FORM_SD = {
    "price_power": (2.5, 1.0),
    "nesting": (0.3, 0.15),
    "lasting": (0.7, 0.25),
    "wandering": (0.7, 0.25),
    "half_life": (1.2, 0.3),
}
OF_TASTE = ("lasting", "wandering", "half_life")
_LEAST_POWER = 0.01  # at which a price acts as its logarithm, to within a float's precision
USUAL_SLOPE = 2.0  # the prior's median of the utility lost per log price
_USUAL_TASTE_SD, _USUAL_HALF_LIFE = 0.7, 4.0  # the latter in gaps between purchases
_NO_SLOPE = -1e3  # a log slope


def learnt_form(design: Design, names: Sequence[str]) -> Form:
    """With those of `FORM_SD` that are named. The Laplace step has them after the terms' slopes."""
    drawn, form = {}, Form()
    for column, name in enumerate(names, start=len(design.terms) - 1):
        shared, own = FORM_SD[name]
        value = design.normal(name, shared) + design.normal(f"category_{name}", own, "category")
        value += 0 if design.shift is None else design.shift.slope[:, column]
        drawn[name] = value[design.category]
    if "price_power" in drawn:
        usual = design.centre[:, PRICE]
        power = _LEAST_POWER + (1 - _LEAST_POWER) * jax.nn.sigmoid(drawn["price_power"])
        form = form._replace(usual_price=jnp.where(usual > 0, usual, 1), price_power=power)
    if "nesting" in drawn:
        # λ is at most 1, as utility maximisation needs, and its prior peaks there. It is reflected
        # at that bound, since SVI's first steps would get stuck on a curve that flattens.
        form = form._replace(nest=design.nest, nesting=jnp.exp(-jnp.abs(drawn["nesting"])))
    if "half_life" in drawn:
        lasting, wandering, half_life = (jnp.exp(drawn[name]) for name in OF_TASTE)
        form = form._replace(
            lasting=(_USUAL_TASTE_SD * lasting) ** 2,
            wandering=(_USUAL_TASTE_SD * wandering) ** 2,
            fading=jnp.log(2) / (design.usual_gap * _USUAL_HALF_LIFE * half_life),
            usual_gap=design.usual_gap,
        )
    return form


def usual_log_slope(design: Design, unit_power: Array, power: Array) -> Float[Array, "products"]:
    """Of utility at each product's usual price, before the effects of the hierarchy.

    A category's products lie on one curve, so under log prices a cheap one has a steeper slope.
    Categories may be alike per dollar or per percent, and `unit_power` learns which, as it does
    for covariates. A product that is always free has no slope.
    """
    priced = design.centre[:, PRICE] > 0
    own = jnp.log(jnp.where(priced, design.centre[:, PRICE], 1))
    weight = priced * (design.product_weight + 1e-6)
    sums, total = (
        jax.ops.segment_sum(x, design.category, len(design.spread)) for x in (weight * own, weight)
    )
    level = (sums / jnp.maximum(total, 1e-12))[:, None]
    unit = level - (0.5 - unit_power) * centred(level, design.category_weight)
    slope = (
        jnp.log(USUAL_SLOPE)
        - unit[design.category, 0]
        + (power - 1) * (own - level[design.category, 0])
    )
    return jnp.where(priced, slope, _NO_SLOPE)
