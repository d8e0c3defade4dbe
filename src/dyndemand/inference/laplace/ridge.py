"""The Laplace step's part for deals, which may show only the sum of their slopes and the price's.

The posterior is then a ridge that is straight in the price's slope. The step draws the logarithm of
that slope, so left alone its draws would leave the ridge, and make up for a weak deal many times.
"""

import numpy as np
from jaxtyping import Float

from dyndemand.models.design import Design
from dyndemand.models.hierarchy import bounded
from dyndemand.spec.price import DealTerm

_MOST_TRADED = 0.8  # of the price's slope, which therefore keeps its sign

Shifts = Float[np.ndarray, "draws categories slopes"]


def along_the_ridge(slope: Shifts, design: Design) -> Shifts:
    """The part of price's shift that offsets the deal terms' becomes a share of its slope."""
    deals = [f for f, term in enumerate(design.terms[1:]) if isinstance(term, DealTerm)]
    if not (deals and design.is_curved):
        return slope
    found = slope.copy()
    for own in found.swapaxes(0, 1):
        traded = own[:, deals] @ np.linalg.lstsq(own[:, deals], own[:, 0], rcond=None)[0]
        direction = traded @ own / (traded @ traded + 1e-30)
        kept = np.asarray(bounded(traded, _MOST_TRADED))
        own += np.outer(kept - traded, direction)
        own[:, 0] += np.log1p(kept) - kept
    return found
