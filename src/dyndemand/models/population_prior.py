"""The population-level coefficients of a model that has them, as the Laplace step needs them.

They are each product's intercept at its mean price and covariates, and each category's coefficient
on every other term, a slope. Utility is linear in them and their prior is normal.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from dyndemand.models.design import Design
from dyndemand.spec.price import CurvedPrice

NO_SPREAD = 1e-4  # the standard deviation of what does not differ between categories


class OwnPrices(NamedTuple):
    """The products' own slopes in price."""

    site: str  # the latent variable whose first column they are
    fitted: Float[Any, "products"]  # with their category's part
    median: float  # of the prior of their standard deviation, and of the categories'
    sd: float = float("nan")  # until the Laplace step has measured it


class PopulationPrior(NamedTuple):
    """A slope is (a value that all categories share + the category's own) / unit."""

    sites: tuple[str, ...]  # the latent variables behind them
    unit: Float[Any, "categories slopes"]  # of each term but the intercept, and then any others
    spread: Float[Any, "categories slopes"]  # how far a slope of 1 moves utility, roughly
    intercept_sd: Float[Any, "products"]
    own_sd: Float[Any, "terms-1"]
    shared_sd: Float[Any, "terms-1"]
    # Mean-field standard deviations. Under a weak prior they bound the step's where the posterior
    # is far from normal, as for a product that nobody bought.
    intercept_bound: Any = float("inf")
    own_bound: Any = float("inf")
    # The curvature at one point says little where utility is far from linear in a slope. There
    # the mean-field posterior's, which is an average, is a floor.
    least_information: Any = 0.0
    own_price: OwnPrices | None = None
    # With deal terms: the mean-field normal whose size is the global effect of being on deal.
    tag: tuple[float, float] | None = None


def population_mean(
    design: Design, intercept: Float[Any, "products"], slope: Float[Any, "products terms-1"]
) -> Float[Array, "products terms"]:
    """Here the Laplace step's noise enters a prior, ahead of all that the prior does next."""
    if design.shift is not None:
        intercept = intercept + design.shift.intercept
        slope = slope + design.shift.slope[design.category, : slope.shape[1]]
        slope = jnp.asarray(slope).at[:, 0].add(design.shift.price)
    return uncentred(design, intercept, slope)


def uncentred(
    design: Design,
    intercept: Float[Any, "products *more"],
    slope: Float[Any, "products terms-1 *more"],
) -> Float[Array, "products terms *more"]:
    """Coefficients on the terms as they are, from those on terms centred for each product.

    Centring makes intercepts and slopes nearly independent, as the mean-field guide assumes. A
    curved price is centred already.
    """
    centre = design.centre[:, 1:] * np.array(
        [not isinstance(t, CurvedPrice) for t in design.terms[1:]]
    )
    at_zero = intercept - jnp.einsum("jf,jf...->j...", centre, slope, precision="highest")
    return jnp.concatenate([at_zero[:, None], slope], axis=1)
