"""The step of a store as it is written, over the weeks of a panel. It runs on any device."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln
from jaxtyping import Array, Float

from dyndemand.engines.stores.weeks import AVAILABLE, COUNT, VALUES, Series, StoreWeeks
from dyndemand.panel.ragged import single
from dyndemand.spec.rules import library_of
from dyndemand.spec.sales.baseline import LEAST_MEAN, log_density_of_counts, waves
from dyndemand.spec.sales.stores import (
    Cells,
    Clock,
    Conduct,
    Offering,
    Usual,
    membership,
    store_step,
)


def usual_lots(series: Series, category: Any, products: Any) -> Cells:
    own = series.wave[products] @ waves(series.of_chain.shape[1], series.wave.shape[2])
    return library_of(own).exp(own + series.of_chain[products, None] + series.of_store[category])


def expected_lots(
    weeks: StoreWeeks, series: Series, category: Any, products: Any, usual: Cells, listed: Any = 1
) -> tuple[Cells, Any]:
    """And the stock at home. `listed` is 0 for a product that only pads its category."""
    cells = weeks.cells[products][..., : usual.shape[2]]
    utility = (series.coefficient[products][:, :, None] @ cells[:, :, VALUES:])[:, :, 0]
    offering = Offering(utility, cells[:, :, VALUES + weeks.depth], cells[:, :, AVAILABLE] * listed)
    member = membership(weeks.nest[products], series.weight[products], weeks.nests)
    at_average = Usual(usual, weeks.presence[products][..., None] * listed, member)
    conduct = Conduct(*(each[category] for each in series.conduct))
    return store_step(at_average, offering, conduct, Clock.weekly(usual.shape[2]))


def log_likelihood(weeks: StoreWeeks, series: Series) -> Float[Array, ""]:
    start, length = np.array(weeks.start), series.of_chain.shape[1]
    places = start[:-1, None] + np.arange(np.diff(start).max())

    def of_category(category: Array, products: Array, listed: Array) -> Array:
        usual = usual_lots(series, category, products)
        mean = expected_lots(weeks, series, category, products, usual, listed)[0] + LEAST_MEAN
        cells, shape = weeks.cells[products][..., :length], series.shape[products][..., None]
        density = log_density_of_counts(cells[:, :, COUNT], mean, shape, gammaln(shape))
        counted = cells[:, :, AVAILABLE] * listed * weeks.trained[:length]
        by_series = jnp.where(counted > 0, density, 0).sum(axis=2) - weeks.log_factorial[products]
        return (by_series * listed[..., 0]).sum()

    listed = single(places < start[1:, None])[..., None, None]
    each: Any = np.arange(len(places)), np.minimum(places, start[1:, None] - 1), listed
    return jax.vmap(of_category)(*each).sum()
