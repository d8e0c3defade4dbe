"""What each product sells at other prices of its own, while its rivals keep their regular ones."""

from dataclasses import replace

import numpy as np
from jaxtyping import Float

from dyndemand.posterior.demand import Demand, Market, Offer, each_draw, markets
from dyndemand.posterior.demand.sales import Sizes
from dyndemand.posterior.fitted_model import FittedModel

_DRAWS, _CONSUMERS = 4, 600  # a mean of ratios needs few of either


def own_price_curves(
    fitted: FittedModel, factors: Float[np.ndarray, "points products"]
) -> Float[np.ndarray, "points products"]:
    """Units on the next trip at these multiples of the regular price, over those at that price.

    It is NaN for a product that is on no last shelf.
    """

    def measure(demand: Demand) -> np.ndarray:
        market, sizes = demand.market, Sizes.of(demand, long_run=False)
        sold = []
        for factor in (1, *factors[:, market.products]):
            moved = market.offer.priced(market.offer.price * factor)
            units, value = demand.each_alone(moved)
            if sizes and (amounts := demand.amounts):
                extra = amounts.extra_units(market.seen(moved))
                units = units * (amounts.least + extra * amounts.with_stock(sizes.stock)[:, None])
                units *= amounts.products(value.T - demand.usual_value).T
            sold.append(market.trips @ units)
        return np.array(sold)

    every, curves = range(len(fitted.panel.catalog.categories)), np.full(factors.shape, np.nan)
    found = list(map(_regular, markets(fitted, every, quiet=True, most=_CONSUMERS)))
    draws = min(_DRAWS, fitted.draws)
    for market, drawn in zip(found, each_draw(fitted, found, draws, measure), strict=True):
        sold = drawn.mean(axis=0)
        curves[:, market.products] = sold[1:] / np.where(sold[0] > 0, sold[0], np.nan)
    return curves


def _regular(market: Market) -> Market:
    """Without times there are no weeks in which a price recurs, and its mean stands in."""
    if market.fitted.panel.clock == "time":
        return market.at_regular_prices()
    values = np.broadcast_to(market.means[:, None], market.offer.values.shape)
    return replace(market, offer=Offer(values, market.offer.available), shock=0 * market.shock)
