"""What a personal offer does. It has no tag on the shelf, and so is no deal.

    gain = a + (b + own[i] + own[j]) × depth + k × worth            in the utility of its product
    push = (λ′ − λ) × the value that her offers add to the shelf + r × depth        in the log odds

`worth` is the utility that she would gain if the shelf's price were as low for good. So an offer
that acts as a price does has k = 1, λ′ = λ and all else at 0. One that goes unnoticed does less.
"""

from typing import Any

import numpy as np
from jaxtyping import Float

from dyndemand.spec.choice import Choice, Coefficients
from dyndemand.spec.form import Form
from dyndemand.spec.terms import PRICE, Shelf, ShelfValue

# The places of a, b, k, λ′ and r among a category's coefficients.
HAS_OFFER, BY_DEPTH, BY_WORTH, BY_VALUE, REMINDER = range(5)
# How a shelf of the step of sales shows the first three. The blank keeps them from covariates.
TERMS = tuple(ShelfValue(f" offer's {name}") for name in ("presence", "depth", "saving"))


def saving(
    choice: Choice, mean: Coefficients, product: np.ndarray, price: np.ndarray, depth: np.ndarray
) -> Float[np.ndarray, "offers"]:
    """How far each offer lowers the model's term of price. Times `sensitivity`, it is its worth."""
    form, term = Form.of(mean.form[product]), choice.terms[PRICE]
    full, own = (
        term.value(form, Shelf({"price": p}, None)) for p in (price, price / np.exp(depth))
    )
    return full - own


def sensitivity(
    choice: Choice, mean: Coefficients, unit: np.ndarray, product: np.ndarray
) -> np.ndarray:
    """The utility that is lost by that term. The unit -1 is an average one."""
    theta = mean.theta[unit] * (unit >= 0)[..., None]
    own = np.einsum("...k,...k->...", theta, mean.loading[product, PRICE])
    return (-choice.terms[PRICE].coefficient(mean.mean[product, PRICE] + own)).clip(0)


def gain_terms(depth: np.ndarray, worth: np.ndarray) -> Float[np.ndarray, "offers 3"]:
    """What a, b and k multiply. An offer of no depth is none."""
    return np.column_stack([depth > 0, depth, worth * (depth > 0)])


def push(coefficients: np.ndarray, nesting: Any, value: np.ndarray, depth: np.ndarray) -> Any:
    """`nesting` is λ, and `depth` that of her deepest offer in the category."""
    return (coefficients[..., BY_VALUE] - nesting) * value + coefficients[..., REMINDER] * depth
