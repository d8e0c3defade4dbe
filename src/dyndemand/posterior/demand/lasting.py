"""Sales at prices that last: a plan without an end, read in its first week or in the long run."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np
from jaxtyping import Float

from dyndemand.engines.layout import WIDTH
from dyndemand.engines.sales import Course
from dyndemand.engines.sales.cohort import REVENUE, UNITS
from dyndemand.panel.deals import deal_terms
from dyndemand.posterior.demand.at_draw import Draw
from dyndemand.posterior.demand.market import Market
from dyndemand.posterior.demand.sales import AnyBuyers, Block, Part, Sales, Timeline, course_of
from dyndemand.spec.sales.offers import Offered
from dyndemand.spec.terms import Shelf

FIRST_WEEK, LONG_RUN = range(1), range(13, 26)  # weeks from the data's end, counted from 0
STEP = 0.005  # in the log of a price, for a derivative

Prices = Float[np.ndarray, "products"]


class PriceResponse(Protocol):
    """What the solvers of prices need to know of one market under one draw."""

    @property
    def last(self) -> Prices:
        """From which they start."""

    @property
    def precision(self) -> float:
        """Of the sales, relative to them."""

    def sales(self, price: Prices) -> Float[np.ndarray, "2 products"]:
        """Units, and revenue over the price. The two are equal if all stores have one price."""

    def slopes(self, price: Prices) -> tuple[np.ndarray, Float[np.ndarray, "2 products prices"]]:
        """The sales, and their derivatives."""

    def earnings(self, price: Prices, counted: Prices, cost: Prices) -> tuple[float, Prices]:
        """The revenue of the `counted` products less the costs, and its gradient."""


class Window(NamedTuple):
    """A market's offer, held until some weeks have been counted."""

    market: Market
    course: Course
    weight: Float[np.ndarray, "draws stretches"]  # which give the mean of the counted weeks

    @classmethod
    def of(
        cls, market: Market, clientele: AnyBuyers, draws: Sequence[Draw], weeks: range
    ) -> "Window":
        first, length = market.fitted.past.first, market.fitted.past.days_in_week
        same = np.zeros(weeks.stop * length, int)
        course = course_of(market, Timeline(first, [market.offer], same, same))[0]
        by_day = clientele.on_days(market, draws, first + np.arange(len(same)))
        weight = by_day.reshape(len(draws), -1, length).sum(axis=2) / len(weeks)
        return cls(market, course, weight * (np.arange(weeks.stop) >= weeks.start))

    def repriced(self, factor: Float[np.ndarray, "products lanes"], deal: bool = False) -> Course:
        """With these multiples of the prices, as new regular ones or else as deals."""
        (shelf, regular, _), own = self.course.offered, np.float32(factor[self.course.product])
        shelf = self.market.fitted.choice.priced(shelf, shelf.price * own)
        regular = regular if deal else regular * own
        if deal and self.market.fitted.panel.shelves.has_deal_terms:
            shelf = Shelf({**shelf.values, **deal_terms(shelf.price, regular)}, shelf.available)
        return self.course._replace(offered=Offered(shelf, regular, shelf.price))

    def mean(self, weekly: np.ndarray) -> Float[np.ndarray, "draws 2 products"]:
        """The units and the revenue of a week."""
        return (weekly[..., 0, :][:, [UNITS, REVENUE]] * self.weight[:, None, :, None]).sum(axis=2)

    def sold(self, sales: Sales, factor: Prices, deal: bool = False) -> np.ndarray:
        return self.mean(sales.weekly(self.repriced(factor[:, None], deal)))


class Stepped:
    """A `PriceResponse` by the step. Its lanes hold price lists, so one pass gives 15 slopes."""

    precision = 1e-6

    def __init__(
        self, part: Part, clientele: AnyBuyers, draw: Draw, weeks: range, last: Prices
    ) -> None:
        self.last, self._block = last, Block(part, clientele, [draw] * WIDTH)
        self._window = Window.of(part.market, clientele, [draw], weeks)

    def at(
        self, factors: Float[np.ndarray, "lists products"], deal: bool = False
    ) -> Float[np.ndarray, "lists 2 products"]:
        """Units and revenue at these multiples of the last prices."""
        found, group = [], 0 * self._block.market.shelf
        for first in range(0, len(factors), WIDTH):
            some = factors[first : first + WIDTH]
            weekly = self._block.weekly(self._window.repriced(some.T, deal), group)
            found.append(self._window.mean(weekly[: len(some)]))
        return np.concatenate(found)

    def sales(self, price: Prices) -> np.ndarray:
        return self._sales(price[None])[0]

    def slopes(self, price: Prices) -> tuple[np.ndarray, np.ndarray]:
        """From differences of logarithms, which bend least."""
        moved = np.vstack([price, price * np.exp(STEP * np.eye(len(price)))])
        sold = self._sales(moved)
        elasticity = (np.log(sold[1:] + 1e-30) - np.log(sold[0] + 1e-30)) / STEP
        return sold[0], np.moveaxis(elasticity * sold[0], 0, -1) / np.where(price > 0, price, 1)

    def earnings(self, price: Prices, counted: Prices, cost: Prices) -> tuple[float, Prices]:
        (units, revenue), (by_units, by_revenue) = self.slopes(price)
        slope = counted * revenue + (counted * price) @ by_revenue - cost @ by_units
        return (counted * price) @ revenue - cost @ units, slope

    def _sales(self, prices: np.ndarray) -> np.ndarray:
        sold = self.at(np.divide(prices, self.last, np.ones_like(prices), where=self.last > 0))
        sold[:, 1] = np.divide(sold[:, 1], prices, sold[:, 0].copy(), where=prices > 0)
        return sold
