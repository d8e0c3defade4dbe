"""The part of an elasticity's uncertainty that more data do not remove.

An elasticity is the slope of demand at a point. Prices move in steps, so the data show a chord, and
the model's form leads from that to the slope. A logit and a probit with the same chord differ in
slope by up to 7% for each unit of utility that the step is worth. Half of that is allowed for.
"""

import numpy as np
from jaxtyping import Float

from dyndemand.inference.laplace.mode import Mode, exact_noise
from dyndemand.panel import Panel, Role
from dyndemand.spec.choice import Coefficients
from dyndemand.spec.form import Form
from dyndemand.spec.terms import PRICE, Shelf

_PER_UTILITY = 0.035
_LONGEST_STEP = 3.0  # in utility; beyond it, the choice is as good as settled


def form_error(
    mode: Mode, drawn: Coefficients, panel: Panel, draws: int, rng: np.random.Generator
) -> Float[np.ndarray, "draws products"]:
    """In the log slope of a curved price. A category's products err in the same direction."""
    product, offers = panel.product_of_cell, panel.offers(panel.has_role(Role.TRAIN))
    term = mode.design.terms[PRICE]
    value = term.value(Form.of(drawn.form[product]), Shelf(panel.shelves.by_name, None))
    step = np.minimum(np.abs(term.coefficient(drawn.mean[product, PRICE]) * value), _LONGEST_STEP)
    # A step counts by what it says of the slope, which is its square.
    cubes, squares = (np.bincount(product, offers * step**n, len(drawn.mean)) for n in (3, 2))
    noise = exact_noise(len(panel.catalog.categories), draws, rng)[mode.design.category]
    return noise.T * _PER_UTILITY * cubes / np.maximum(squares, 1e-12)
