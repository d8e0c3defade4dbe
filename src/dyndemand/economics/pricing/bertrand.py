"""Bertrand pricing in one market under one draw: each owner's prices suit the others' best."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from scipy.optimize import root

from dyndemand.posterior.demand.lasting import PriceResponse, Prices

Together = Bool[np.ndarray, "listed listed"]  # whether two products have one owner
Free = Bool[np.ndarray, "listed"]  # whether a price may move

_TOLERANCE = 1e3  # times the precision of sales: an implied cost's error, relative to the price
_MOST_EFFORT = 5  # evaluations, per price
_NUDGE = 0.02
_NODES = 5  # of the quadrature for surplus


class Bertrand(NamedTuple):
    """Its prices and costs are those of the listed products."""

    curve: PriceResponse
    listed: Bool[np.ndarray, "products"]

    def costs(self, price: Prices, together: Together) -> Prices:
        """Those at which these prices meet every owner's first-order conditions, or else NaN."""
        return self._excess(price, np.zeros_like(price), together, np.ones(len(price), dtype=bool))

    def prices(self, cost: Prices, together: Together, start: Prices, free: Free) -> Prices:
        """The reverse of `costs`, and NaN if no such prices are found. Only the `free` ones move.

        The conditions are solved in units of cost. As slopes of profit they would also vanish
        where prices run away and nothing is sold.
        """

        def moved(factor: np.ndarray) -> Prices:
            price = start.copy()
            price[free] *= factor
            return price

        def excess(factor: np.ndarray) -> np.ndarray:
            return self._excess(moved(factor), cost, together, free) / start[free]

        if not free.any():
            return start
        precision, effort = self.curve.precision, _MOST_EFFORT * (len(start) + 5)
        options = {"xtol": 10 * precision, "eps": 100 * precision, "maxfev": effort, "factor": 0.1}
        found = root(excess, np.ones(free.sum()), method="hybr", options=options)
        price = moved(found.x)
        solved = (np.abs(found.fun) < _TOLERANCE * precision).all() and (price > 0).all()
        return price if solved and self._is_peak(price, cost, together, free) else np.nan * start

    def units_and_profit(self, price: Prices, cost: Prices) -> Float[np.ndarray, "2 listed"]:
        units, revenue = self._sales(price)
        return np.array([units, price * revenue - cost * units])

    def surplus(self, before: Prices, after: Prices) -> float:
        """What consumers gain: the area beside demand, along the straight line between the prices.

        For a logit with one price coefficient that is the change in the log-sum over it. Unlike
        that ratio, it exists where coefficients differ by product or are near zero.
        """
        nodes, weights = np.polynomial.legendre.leggauss(_NODES)
        demand = [self._sales(before + (1 + x) / 2 * (after - before))[1] for x in nodes]
        return weights / 2 @ demand @ (before - after)

    def _excess(self, price: Prices, cost: Prices, together: Together, free: Free) -> np.ndarray:
        """How much higher the `free` products' costs would have to be for these prices to suit."""
        level, slopes = self.curve.slopes(self._all(price))
        by_units, by_revenue = together * slopes[:, self.listed][:, :, self.listed]
        gradient = level[1, self.listed] + price @ by_revenue - cost @ by_units
        try:
            return np.linalg.solve(by_units.T[np.ix_(free, free)], gradient[free])
        except np.linalg.LinAlgError:
            return np.full(free.sum(), np.nan)

    def _is_peak(self, price: Prices, cost: Prices, together: Together, free: Free) -> bool:
        """First-order conditions hold in a trough too, where an owner gains by any move."""
        profit = self.units_and_profit(price, cost)[1]
        return all(
            self.units_and_profit(price * (1 + nudge * own * free), cost)[1] @ own <= profit @ own
            for own in np.unique(together, axis=0)
            for nudge in (-_NUDGE, _NUDGE)
        )

    def _sales(self, price: Prices) -> Float[np.ndarray, "2 listed"]:
        return self.curve.sales(self._all(price))[:, self.listed]

    def _all(self, price: Prices) -> Prices:
        every = np.array(self.curve.last)
        every[self.listed] = price
        return every
