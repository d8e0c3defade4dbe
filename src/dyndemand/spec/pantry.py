"""A term of incidence: the stock at home as a household's own purchases suggest it.

It is in weeks of the household's mean use. With w weeks of stock, (w / 4)^appetite of that mean is
used in a week. The term helps to predict the next trip, and its coefficient may have either sign,
since much buying also marks a phase. What a plan does to later weeks is in `spec/sales/step.py`.
"""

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


def _power(base: np.ndarray, exponent: float) -> np.ndarray:
    return np.exp(exponent * np.log(base))  # NumPy vectorises these on more processors than **
