"""What a category would sell if all stores made a test's changes, from where the data end."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from dyndemand.engines.sales.cohort import UNITS
from dyndemand.posterior.demand import Demand, Market, Offer, draws_for, each_draw
from dyndemand.posterior.demand.sales import Sales, Timeline, course_of

_MOST_CONSUMERS, _LEAST_PART = 3000, 200  # a sample's own luck mostly cancels in a ratio
_MOST_STORES, _LEAST_STORES = 60, 12

Units = Float[np.ndarray, "moves draws weeks products"]


class Move(NamedTuple):
    """Of one category's shelves."""

    log_factor: Float[np.ndarray, "products"]
    is_deal: Bool[np.ndarray, "products"]
    covariates: Mapping[str, Float[np.ndarray, "products"]]  # NaN leaves a value as it is

    @classmethod
    def lasting(cls, log_factor: np.ndarray) -> "Move":
        return cls(log_factor, np.zeros(len(log_factor), bool), {})

    def offer(self, market: Market) -> Offer:
        offer, factor = market.offer, np.exp(self.log_factor)
        offer = offer.priced(offer.price * np.where(self.is_deal, 1, factor))
        offer = offer.on_deal(offer.price * np.where(self.is_deal, factor, 1))
        for name, value in self.covariates.items():
            own = offer.values[market.fitted.panel.shelves.names.index(name)]
            own[:] = np.where(np.isnan(value), own, value)
        return offer


class Responder:
    """A market at its regular prices. Without quantities, the next trip stands for every week."""

    def __init__(self, market: Market, count: int) -> None:
        self.market, self._count, fitted = market, count, market.fitted
        sample = (_MOST_STORES, _LEAST_STORES) if fitted.store_sales else ()
        self._sales = None
        if fitted.counts_units:
            most, least = sample or (_MOST_CONSUMERS, _LEAST_PART)
            self._sales = Sales(market, draws_for(fitted, count), most, least)

    def units(self, moves: Sequence[Move], weeks: int) -> Units:
        """The first are those without any move."""
        offers = [self.market.offer, *(move.offer(self.market) for move in moves)]
        if self._sales is None:
            return self._on_the_next_trip(offers)[:, :, None].repeat(weeks, axis=2)
        past = self.market.fitted.past
        same = np.zeros(weeks * past.days_in_week, int)
        courses = (course_of(self.market, Timeline(past.first, [o], same, same))[0] for o in offers)
        return np.array([self._sales.weekly(course)[:, UNITS, :, 0] for course in courses])

    def _on_the_next_trip(self, offers: list[Offer]) -> Float[np.ndarray, "moves draws products"]:
        market = self.market.sample(_MOST_CONSUMERS)

        def bought(demand: Demand) -> list[np.ndarray]:
            return [market.trips @ demand.next_trip(offer) for offer in offers]

        return each_draw(market.fitted, [market], self._count, bought)[0].swapaxes(0, 1)


def effects(units: Units, weeks: range) -> Float[np.ndarray, "moves draws products+1"]:
    """In the log of those weeks' units. The last column is the whole category."""
    sold = units[:, :, weeks.start : weeks.stop].sum(axis=2, dtype=float)
    logs = np.log(np.concatenate([sold, sold.sum(axis=2, keepdims=True)], axis=2) + 1e-30)
    return logs[1:] - logs[0]
