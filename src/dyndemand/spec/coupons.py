"""What a personal offer does. It has no tag on the shelf, and so is no deal.

    gain = a + (b + own[i] + own[j] + k × response[i, j]) × depth      in the utility of its product
    push = (λ′ − λ) × the value that her offers add to the shelf + r × depth        in the log odds

`response` is the utility that she loses for each log of the product's shelf price. So an offer that
acts as a price does has k = 1, λ′ = λ and all else at 0. One that goes unnoticed does less.
"""

from typing import Any

import numpy as np
from jaxtyping import Float

from dyndemand.spec.choice import Choice, Coefficients
from dyndemand.spec.terms import PRICE, ShelfValue

# The places of a, b, k, λ′ and r among a category's coefficients.
HAS_OFFER, BY_DEPTH, BY_RESPONSE, BY_VALUE, REMINDER = range(5)
# How a shelf of the step of sales shows an offer. The blanks keep them apart from covariates.
TERMS = OFFERED, OFFER_DEPTH = ShelfValue(" personal offer"), ShelfValue(" personal depth")


def price_response(
    choice: Choice,
    mean: Coefficients,
    usual_price: Float[np.ndarray, "products"],
    unit: np.ndarray,
    product: np.ndarray,
) -> np.ndarray:
    """At the usual price. The unit -1 is an average one."""
    theta = mean.theta[unit] * (unit >= 0)[..., None]
    own = np.einsum("...k,...k->...", theta, mean.loading[product, PRICE])
    slope = choice.terms[PRICE].coefficient(mean.mean[product, PRICE] + own)
    return (-slope * usual_price[product]).clip(0)


def gain_terms(depth: np.ndarray, response: np.ndarray) -> Float[np.ndarray, "offers 3"]:
    """What a, b and k multiply. An offer of no depth is none."""
    return np.column_stack([depth > 0, depth, response * depth])


def gain_by_depth(coefficients: np.ndarray, own: Any, response: np.ndarray) -> np.ndarray:
    return coefficients[..., BY_DEPTH] + own + coefficients[..., BY_RESPONSE] * response


def push(coefficients: np.ndarray, nesting: Any, value: np.ndarray, depth: np.ndarray) -> Any:
    """`nesting` is λ, and `depth` that of her deepest offer in the category."""
    return (coefficients[..., BY_VALUE] - nesting) * value + coefficients[..., REMINDER] * depth
