"""Consumers who all appear at once, which shows a store that joins where no store is named.

In a steady or steadily growing crowd, the share of first visits among the trips never rises. With
time reversed, the same search finds consumers who all vanish at once.
"""

import itertools

import numpy as np
from jaxtyping import Int
from scipy.special import xlogy

from dyndemand.inference.quantity.exposure.visits import sums_between

REACH = 4  # weeks on each side of a day that are compared
_WINDOWS = (1, 2, REACH)
_CLEAR = 5.0  # standard errors
_LEAST_ODDS = 2.0  # of a first visit, after against before
_LEAST_SIZE = 0.03  # the extra newcomers, against a week's trips


def arrivals(
    firsts: Int[np.ndarray, "days"], trips: Int[np.ndarray, "days"], week: int
) -> list[int]:
    """The days on which a block arrives. `firsts` are the first visits among the `trips`."""
    day, reach = np.arange(len(trips)), REACH * week
    clarity = np.zeros(len(day))
    for earlier, later in itertools.product(_WINDOWS, repeat=2):
        begin, end = day - earlier * week, np.minimum(day + later * week, len(day))
        new_before, before = (sums_between(each, begin, day) for each in (firsts, trips))
        new, after = (sums_between(each, day, end) for each in (firsts, trips))
        ratio = _fit(new, after) + _fit(new_before, before) - _fit(new + new_before, after + before)
        rise = new * (before - new_before) > _LEAST_ODDS * new_before * (after - new)
        large = new - after * new_before / before.clip(1) > _LEAST_SIZE * after * week / (end - day)
        clarity = np.maximum(clarity, np.sqrt(2 * ratio.clip(0)) * (rise & large))
    found = []
    while clarity.max() > _CLEAR:
        found.append(best := int(clarity.argmax()))
        clarity[max(best - reach, 0) : best + reach] = 0
    return sorted(found)


def _fit(some: np.ndarray, of: np.ndarray) -> np.ndarray:
    """The binomial log likelihood at its peak."""
    return xlogy(some, some) + xlogy(of - some, of - some) - xlogy(of, of)
