"""Stock at home, in weeks of the household's mean use. It puts off the next purchase.

A household with w weeks of stock uses (w / 4)^appetite of its mean in a week. At an appetite of 0,
every extra unit is paid back by a later purchase. The higher it is, the more of them are used up.
"""

from typing import Any

import numpy as np

_USUAL_WEEKS = 4.0
_EMPTY = 1e-4  # weeks. It keeps logarithms finite.


def drained(stock: np.ndarray, weeks: np.ndarray | float, appetite: float) -> np.ndarray:
    """What is left after so many weeks. Its power 1 − appetite falls at a steady rate."""
    rest = 1 - appetite
    left = _power(stock + _EMPTY, rest) - rest * _USUAL_WEEKS**-appetite * weeks
    return _power(np.maximum(left, _EMPTY**rest), 1 / rest) - _EMPTY


def stock_term(stock: np.ndarray) -> np.ndarray:
    """What enters the odds of a purchase, and its size."""
    return np.log(1 + stock)


def after_payback(volume: Any, before: Any, kept: Any) -> Any:
    """The factor on all purchases once stocks have settled, if with stocks held the volume bought
    would go from `before` to this. The share `kept` of that change, in logs, stays."""
    return (volume / before) ** (kept - 1)


def _power(base: np.ndarray, exponent: float) -> np.ndarray:
    return np.exp(exponent * np.log(base))  # NumPy vectorises these on more processors than **
