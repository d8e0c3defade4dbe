"""The search for the prices that maximise one owner's expected profit in one category."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Bool, Float
from scipy.optimize import Bounds, minimize

from dyndemand.analysis.pricing.curve import Curve, sales
from dyndemand.errors import require

Prices = Float[np.ndarray, "products"]

_SMALLEST_SHARE = 1e-4  # of revenue, for the scale of a product's steps
_SLACK = 1e-6  # relative, in the floor and at the bounds


class Problem(NamedTuple):
    """Of all of a category's products. A price that may not move has both bounds at its value."""

    owned: Bool[np.ndarray, "products"]
    cost: Prices  # 0 unless owned
    lower: Prices
    upper: Prices
    min_volume: float | None  # as a multiple of the owner's units at the last prices


@jax.jit
@jax.value_and_grad
def _earnings(price: Array, curve: Curve, counted: Array, cost: Array) -> Array:
    units, revenue = sales(price, curve)
    return (counted * price) @ revenue - cost @ units


def best_prices(curves: Sequence[Curve], problem: Problem, category: object) -> tuple[Prices, bool]:
    """And whether the search converged. Raises InputError if the floor is out of reach.

    Profit need not be concave where consumers differ, so the search starts twice: from the last
    prices, and from the highest allowed.
    """
    owned, cost, lower, upper, min_volume = problem
    last, nothing = np.asarray(curves[0].last), np.zeros(len(owned))
    revenue = last * np.asarray(jax.jit(sales)(last, curves[0])[1]) * owned
    # In these units the curvature of profit is about the same for every product.
    scale = np.where(last > 0, last, 1) / np.sqrt(
        np.maximum(revenue / revenue.sum(), _SMALLEST_SHARE)
    )

    def expected(counted: Prices, cost: Prices, unit: float) -> Callable[[Prices], tuple]:
        def value_and_slope(x: Prices) -> tuple[float, Prices]:
            drawn = [_earnings(x * scale, curve, counted, cost) for curve in curves]
            value, slope = (np.mean(part, axis=0) / unit for part in zip(*drawn, strict=True))
            return value, slope * scale

        return value_and_slope

    options: dict = {"method": "L-BFGS-B", "options": {"ftol": 1e-10, "gtol": 1e-6}}
    starts = [last.clip(lower, upper), upper]
    if min_volume is not None:
        units = expected(nothing, -1.0 * owned, 1)(last / scale)[0]
        volume = expected(nothing, -1.0 * owned, units)
        most = volume(lower / scale)[0]
        require(
            most >= min_volume - _SLACK,
            f"min_volume is {min_volume:g}, but in category '{category}' the lowest prices allowed "
            f"sell only {most:.3f} times as much as the last ones. Lower it, or the lower bounds.",
        )
        floor = {"fun": lambda x: volume(x)[0] - min_volume, "jac": lambda x: volume(x)[1]}
        options = {
            "method": "SLSQP",
            "constraints": {"type": "ineq", **floor},
            "options": {"ftol": 1e-9, "maxiter": 300},
        }
    if (lower == upper).all():
        return lower, True
    loss, bounds = expected(1.0 * owned, cost, -revenue.sum()), Bounds(lower / scale, upper / scale)
    found = [minimize(loss, x / scale, jac=True, bounds=bounds, **options) for x in starts]
    best = min(found, key=lambda result: (not result.success, result.fun))
    price = best.x * scale
    for bound in (lower, upper):
        price = np.where(np.isclose(price, bound, rtol=_SLACK, atol=0), bound, price)
    return price, bool(best.success)
