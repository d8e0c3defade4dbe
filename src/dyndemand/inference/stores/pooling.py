"""How far a category's products differ in each effect, learnt between two runs of SVI.

A mean-field guide would take the scales for far too small, for the reason in `intervals.py`. Here
they maximise the marginal likelihood of the products' effects, in a normal approximation.
"""

from dataclasses import replace

import numpy as np
import scipy
from jaxtyping import Float

from dyndemand.inference.base import Posterior
from dyndemand.inference.stores.intervals import information_of
from dyndemand.inference.stores.state import AtTheMean
from dyndemand.models.stores.effects import priors_of
from dyndemand.panel.ragged import single

_LOG_SCALE_SD = 0.7  # around the stated scales


def repooled(at: AtTheMean) -> tuple[Float[np.ndarray, "slopes"], Posterior]:
    """The log of each scale over the stated one, and the posterior as those would leave it."""
    design, loc, slopes = at.design, at.posterior.loc, len(at.design.terms) - 1
    stated = priors_of(design, at.model.prior_scale).product_sd[:slopes]
    information = information_of(at)[:, :slopes, :slopes] * np.outer(stated, stated)
    before = np.exp(design.product_scale)
    own = loc["of_product"] * before
    own -= np.add.reduceat(design.product_weight[:, None] * own, at.weeks.start[:-1])[
        design.category
    ]
    evidence = (information + np.diag(before**-2)) @ own[..., None]

    def given(log_scale: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        precision = information + np.diag(np.exp(-2 * log_scale))
        return precision, np.linalg.solve(precision, evidence)

    def loss(log_scale: np.ndarray) -> float:
        precision, mean = given(log_scale)
        volume = np.linalg.slogdet(precision)[1].sum() + 2 * len(own) * log_scale.sum()
        return (volume - (evidence * mean).sum() + ((log_scale / _LOG_SCALE_SD) ** 2).sum()) / 2

    found = scipy.optimize.minimize(loss, np.zeros(slopes), method="L-BFGS-B").x
    moved = {**loc, "of_product": single(given(found)[1][..., 0] / np.exp(found))}
    return single(found), replace(at.posterior, loc=moved)
