"""What each product sells at other prices of its own, while its rivals keep their regular ones."""

from dataclasses import replace

import numpy as np
from jaxtyping import Float

from dyndemand.economics.list_prices import ListPrices
from dyndemand.engines.threads import side_by_side
from dyndemand.posterior.demand import Demand, Draw, Market, Offer, draws_for, each_draw, markets
from dyndemand.posterior.demand.lasting import FIRST_WEEK, Stepped
from dyndemand.posterior.demand.sales import Part, buyers_of
from dyndemand.posterior.fitted_model import FittedModel

_CONSUMERS = 600  # a mean of ratios needs few


def own_price_curves(
    fitted: FittedModel, factors: Float[np.ndarray, "points products"], draws: int, deal: bool
) -> Float[np.ndarray, "draws points products"]:
    """Sales at once at these multiples of the regular price, over those at that price. With `deal`,
    a lower price is one. It is NaN for a product that is on no last shelf."""

    def measure(demand: Demand) -> np.ndarray:
        market, own = demand.market, demand.market.offer
        change = own.on_deal if deal else own.priced
        moved = (change(own.price * factor) for factor in (1, *factors[:, market.products]))
        return np.array([market.trips @ demand.each_alone(offer) for offer in moved])

    every = range(len(fitted.panel.catalog.categories))
    found = markets(fitted, every, quiet=True, most=None if fitted.counts_units else _CONSUMERS)
    found = list(map(regular_market, found))
    if fitted.counts_units:
        shared = draws_for(fitted, draws)
        drawn = list(side_by_side(lambda market: _stepped(market, factors, shared, deal), found))
    else:
        drawn = each_draw(fitted, found, draws, measure)
    curves = np.full((draws, *factors.shape), np.nan)
    for market, sold in zip(found, drawn, strict=True):
        curves[..., market.products] = sold[:, 1:] / np.where(sold[:, :1] > 0, sold[:, :1], np.nan)
    return curves


def deals_on_the_next_trip(
    fitted: FittedModel,
    depth: Float[np.ndarray, "products"],
    support: Float[np.ndarray, "products covariates"],
    draws: int,
) -> Float[np.ndarray, "2 draws products"]:
    """The log of what each product's deal multiplies its purchases by: alone, and with its
    `support` added to the covariates. It is NaN for a product that is on no last shelf."""
    rows = [fitted.panel.shelves.names.index(name) for name in fitted.panel.covariates]

    def measure(demand: Demand) -> np.ndarray:
        market, usual = demand.market, demand.market.offer
        alone = usual.on_deal(usual.price * (1 - depth[market.products]))
        values = alone.values.copy()
        values[rows] += support[market.products].T[:, None]
        offers = usual, alone, alone._replace(values=values)
        return np.array([market.trips @ demand.each_alone(offer) for offer in offers])

    every = range(len(fitted.panel.catalog.categories))
    found = list(map(regular_market, markets(fitted, every, quiet=True, most=_CONSUMERS)))
    ratio = np.full((draws, 2, len(depth)), np.nan)
    for market, sold in zip(found, each_draw(fitted, found, draws, measure), strict=True):
        ratio[..., market.products] = sold[:, 1:] / np.where(sold[:, :1] > 0, sold[:, :1], np.nan)
    return np.log(ratio).swapaxes(0, 1)


def _stepped(market: Market, factors: np.ndarray, draws: list[Draw], deal: bool) -> np.ndarray:
    factors, size = factors[:, market.products], market.shock.shape[1]
    clientele, last = buyers_of(market, draws), ListPrices.of(market).last
    part = Part.of(market, clientele, _CONSUMERS)
    lists = 1 + (np.vstack([np.ones(size), factors])[:, None] - 1) * np.eye(size)
    each = (Stepped(part, clientele, draw, FIRST_WEEK, last) for draw in draws)
    sold = [one.at(lists.reshape(-1, size), deal)[:, 0].reshape(lists.shape) for one in each]
    return np.einsum("dpjj->dpj", sold)


def regular_market(market: Market) -> Market:
    """Without times there are no weeks in which a price recurs, and its mean stands in."""
    if market.fitted.panel.clock == "time":
        return market.at_regular_prices()
    values = np.broadcast_to(market.means[:, None], market.offer.values.shape)
    return replace(
        market, offer=Offer(values, market.offer.available, values[0]), shock=0 * market.shock
    )
