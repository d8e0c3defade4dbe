"""The search for the prices that maximise one owner's expected profit in one category."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from scipy.optimize import Bounds, OptimizeResult, minimize

from dyndemand.errors import require
from dyndemand.posterior.demand.lasting import PriceResponse, Prices

_SMALLEST_SHARE = 1e-4  # of revenue, for the scale of a product's steps
_LEADERS = 10  # the best sellers, each of which is tried as the one cheap offer
_FURTHER_STARTS = 2
_SLACK = 1e-6  # relative, in the floor and at the bounds


class Problem(NamedTuple):
    """Of all of a category's products. A price that may not move has both bounds at its value."""

    owned: Bool[np.ndarray, "products"]
    cost: Prices  # 0 unless owned
    lower: Prices
    upper: Prices
    min_volume: float | None  # as a multiple of the owner's units at the prices that it starts from


class _Expected(NamedTuple):
    """The draws' mean `earnings` in some unit, and its gradient, by price / scale."""

    curves: Sequence[PriceResponse]
    scale: Prices
    counted: Prices
    cost: Prices
    unit: float

    def __call__(self, x: Prices) -> tuple[float, Prices]:
        drawn = [c.earnings(x * self.scale, self.counted, self.cost) for c in self.curves]
        value, slope = (np.mean(each, axis=0) for each in zip(*drawn, strict=True))
        return value / self.unit, slope * self.scale / self.unit


def best_prices(
    curves: Sequence[PriceResponse], problem: Problem, category: object
) -> tuple[Prices, bool]:
    """And whether the search converged. Raises InputError if the floor is out of reach."""
    owned, cost, lower, upper, min_volume = problem
    last = np.asarray(curves[0].last)
    revenue = last * np.mean([curve.sales(last)[1] for curve in curves], axis=0) * owned
    # In these units the curvature of profit is about the same for every product.
    share = np.maximum(revenue / revenue.sum(), _SMALLEST_SHARE)
    scale = np.where(last > 0, last, 1) / np.sqrt(share)
    loss, volume = _Expected(curves, scale, 1.0 * owned, cost, -revenue.sum()), None
    if min_volume is not None:
        units = _Expected(curves, scale, 0.0 * owned, -1.0 * owned, 1)
        volume = units._replace(unit=min_volume * units(last / scale)[0])
        most = volume(lower / scale)[0]
        require(
            most >= 1 - _SLACK,
            f"min_volume is {min_volume:g}, but in category '{category}' the lowest prices allowed "
            f"sell only {most * min_volume:.3f} times as much as today's. Lower it, or the "
            "lower bounds.",
        )
    if (lower == upper).all():
        return lower, True
    bounds = Bounds(lower / scale, upper / scale)
    further = sorted(_candidates(problem, revenue) / scale, key=lambda x: loss(x)[0])
    starts = [last.clip(lower, upper) / scale, *further[:_FURTHER_STARTS]]
    found = [_descend(loss, volume, bounds, start) for start in starts]
    best = min(found, key=lambda result: (not result.success, result.fun))
    price = best.x * scale
    for bound in (lower, upper):
        price = np.where(np.isclose(price, bound, rtol=_SLACK, atol=0), bound, price)
    return price, bool(best.success)


def _candidates(problem: Problem, revenue: Prices) -> Float[np.ndarray, "candidates products"]:
    """Profit may have several peaks. With habit it often pays to keep one product cheap, which
    draws consumers to the category, and each choice of that product is a peak of its own."""
    lower, upper = problem.lower, problem.upper
    free = np.flatnonzero(lower < upper)
    leaders = free[np.argsort(-revenue[free])[:_LEADERS], None] == np.arange(len(lower))
    return np.vstack([upper, np.where(leaders, (lower + upper) / 2, upper)])


def _descend(
    loss: _Expected, volume: _Expected | None, bounds: Bounds, start: Prices
) -> OptimizeResult:
    """`volume` must stay at 1 or more."""
    least = loss.curves[0].precision
    how: dict[str, Any] = {"method": "L-BFGS-B", "options": {"ftol": least, "gtol": 1e3 * least}}
    if volume is not None:
        at = lru_cache(1)(lambda *x: volume(np.array(x)))  # SciPy asks for the two parts apart
        floor = {"type": "ineq", "fun": lambda x: at(*x)[0] - 1, "jac": lambda x: at(*x)[1]}
        how = {"method": "SLSQP", "constraints": floor, "options": {"ftol": least, "maxiter": 300}}
    return minimize(loss, start, jac=True, bounds=bounds, **how)
