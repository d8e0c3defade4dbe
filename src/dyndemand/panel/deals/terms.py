"""What a deal is, and the two values by which it enters utility."""

import numpy as np

LEAST_DISCOUNT = 0.05  # of the regular price, for a price to count as a deal
LONGEST_DEAL = 4  # weeks. A lower price that has held for longer is the new regular one.
ON_DEAL, DEPTH = DEAL_TERMS = "on_deal", "deal_depth"  # their names among a shelf's values

_DEEPEST = np.log(3)  # a lower price, such as that of a free item, counts as this deep
_ROUNDING = 1e-6


def is_deal(price: np.ndarray, regular: np.ndarray) -> np.ndarray:
    return (regular > 0) & (price <= (1 - LEAST_DISCOUNT + _ROUNDING) * regular)


def deal_terms(price: np.ndarray, regular: np.ndarray) -> dict[str, np.ndarray]:
    """1 on a deal, and its depth: the log of the regular price over the price. Otherwise both 0."""
    on_deal = is_deal(price, regular)
    ratio = np.where(on_deal, price / np.where(on_deal, regular, 1), 1)
    depth = depth_of(ratio)
    return {ON_DEAL: on_deal.astype(depth.dtype), DEPTH: depth}


def depth_of(factor: np.ndarray) -> np.ndarray:
    """Of a cut that leaves this share of the price."""
    return -np.log(np.maximum(factor, np.exp(-_DEEPEST)))


def expected_deal_terms(
    price: np.ndarray, regular: np.ndarray, usual_depth: float
) -> dict[str, np.ndarray]:
    """For a price that is an average over deals and regular prices, as an imputed one is.

    If a deal is `usual_depth` deep, a price that is half as far down is one with a chance of half.
    """
    ratio = np.divide(price, regular, out=np.ones(np.shape(price)), where=regular > 0)
    depth = -np.log(ratio.clip(np.exp(-_DEEPEST), 1))
    return {ON_DEAL: np.minimum(depth / usual_depth, 1), DEPTH: depth}
