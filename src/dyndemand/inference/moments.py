"""How coefficients vary over consumers. Unlike θ and the loadings, this is identified."""

import numpy as np
from jaxtyping import Bool, Float

from dyndemand.models.base import Model
from dyndemand.panel import Catalog, Panel
from dyndemand.spec.choice import Coefficients
from dyndemand.spec.price import CurvedPrice
from dyndemand.spec.terms import INTERCEPT, PRICE

Moment = Float[np.ndarray, "draws products terms"]


def moments(
    model: Model, panel: Panel, trained: Bool[np.ndarray, "units"], draws: Coefficients
) -> tuple[Moment, Moment]:
    """Each coefficient's mean and standard deviation over the units with a training purchase."""
    average, loading = _centred(draws.mean, panel.catalog), _centred(draws.loading, panel.catalog)
    spread = np.zeros_like(average)
    for units, products in model.populations(panel):
        theta = draws.theta[:, units[trained[units]] if trained[units].any() else units]
        centre = theta.mean(axis=1, keepdims=True)
        covariance = (theta - centre).swapaxes(1, 2) @ (theta - centre) / theta.shape[1]
        own = loading[:, products]
        average[:, products] += (own * centre[:, None]).sum(axis=-1)
        spread[:, products] = np.sqrt(np.abs((own @ covariance[:, None] * own).sum(axis=-1)))
    if isinstance(model.terms(panel)[PRICE], CurvedPrice):  # taken to be log-normal over consumers
        variance = spread[..., PRICE] ** 2
        average[..., PRICE] = -np.exp(average[..., PRICE] + variance / 2)
        spread[..., PRICE] = -average[..., PRICE] * np.sqrt(np.expm1(variance))
    return average, spread


def _centred(
    values: Float[np.ndarray, "draws products terms *more"], catalog: Catalog
) -> np.ndarray:
    """Only differences of utility matter, so each category's intercepts are made to sum to 0."""
    values = np.array(values)
    intercepts = np.moveaxis(values[:, :, INTERCEPT], 1, -1)
    means = np.add.reduceat(intercepts, catalog.start[:-1], axis=-1) / catalog.sizes
    intercepts -= means[..., catalog.category_of_product]
    return values
