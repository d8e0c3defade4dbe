"""The Laplace step's part for demand shocks.

A thousand buyers at one shelf share one shock, so they say less about a price than a thousand
buyers at different shelves. Integrating the shocks out of the information allows for that.
"""

from collections.abc import Iterable, Mapping
from functools import partial
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float
from numpyro import handlers
from scipy.optimize import minimize_scalar
from scipy.special import softmax

from dyndemand.engines.selection import QUICK_COMPILE
from dyndemand.inference.laplace.shelf_evidence import ShelfEvidence
from dyndemand.inference.regression import Evidence
from dyndemand.models.demand_shocks import PRICED_SD, Shocks, shocks
from dyndemand.models.design import Design
from dyndemand.models.population_prior import PopulationPrior

_LARGEST_SHOCK = 4.0  # in utility
_AROUND = np.linspace(-0.9, 0.9, 19)


@partial(jax.jit, compiler_options=QUICK_COMPILE)
def shocks_at(design: Design, latents: Mapping[str, np.ndarray]) -> Shocks:
    return handlers.substitute(shocks, latents)(design)


def without_shocks(
    of_history: list[np.ndarray],
    with_history: Float[np.ndarray, "cells history"],
    effects: Float[np.ndarray, "cells slopes"],
    evidence: Iterable[ShelfEvidence],
    design: Design,
    prior: PopulationPrior,
    at: Shocks,
) -> tuple[list[Evidence], PopulationPrior, Float[np.ndarray, "categories"]]:
    """The evidence without ε, with ρ and the pricing equation's slopes as further slopes; the
    prior to match; and σ."""
    at, on_shelf = jax.device_get(at), effects.any(axis=0)
    assert design.pricing is not None
    residual, error, product = design.pricing
    category = design.category[product]
    slopes, added = len(prior.own_sd), (1 + error.shape[1]) * bool(error.shape[1])
    of_instruments = np.column_stack([residual, -at.priced[category, None] * error])[:, :added]
    shared = np.column_stack([effects[:, on_shelf], of_instruments])
    of_product = np.column_stack([np.ones(len(product)), effects[:, : bool(prior.own_price)]])

    parts = []
    for cells, gradient, information in evidence:
        own = np.eye(cells.shape[1])[:, None] * of_product[cells][..., None]
        alike = np.dstack([shared[cells], own.reshape(*cells.shape, -1)])
        values, axes = np.linalg.eigh(information)
        values = values.clip(0).ravel()
        columns = np.dstack([gradient, at.unpriced_utility[cells], alike, with_history[cells]])
        turned = (axes.swapaxes(1, 2) @ columns).reshape(-1, columns.shape[2])
        score = turned[:, 0] + values * turned[:, 1]
        parts.append(_Cells(values, score, *np.split(turned[:, 2:], [alike.shape[2]], axis=1)))

    unpriced, marginal = _spread(parts, np.asarray(at.unpriced)), []
    for matrix, part, sigma in zip(of_history, parts, unpriced, strict=True):
        both = part.marginal(matrix, sigma)
        # The places that its rows have in the prior.
        place = (
            np.flatnonzero(on_shelf),
            np.arange(slopes, len(both.shift)),
            np.flatnonzero(~on_shelf),
        )
        marginal.append(both.of(np.argsort(np.concatenate(place))))

    prior = prior._replace(
        sites=(*prior.sites, "priced", "own_priced"),
        own_bound=np.inf,
        own_sd=np.append(prior.own_sd, [at.between, *np.ones(error.shape[1])][:added]),
        shared_sd=np.append(prior.shared_sd, [PRICED_SD, *np.zeros(error.shape[1])][:added]),
        # The mean-field bounds know nothing of the shocks, so only a loosened one is kept.
        intercept_bound=np.hypot(prior.intercept_bound, 1 + unpriced[design.category]),
    )
    return marginal, prior, unpriced


class _Cells(NamedTuple):
    """One category's cells, turned shelf by shelf so that their information is diagonal."""

    information: Float[np.ndarray, "cells"]
    score: Float[np.ndarray, "cells"]  # the gradient that they would have without ε
    alike: Float[np.ndarray, "cells a"]  # the terms that are the same for all buyers at a shelf
    with_history: Float[np.ndarray, "cells h"]  # their information with the history terms

    def marginal(self, of_history: Float[np.ndarray, "h h"], sigma: float) -> Evidence:
        """The Schur complement, written so that no two large numbers are subtracted. The history
        terms are taken to be at their peak."""
        kept, of_alike, score = self._of_alike(sigma)
        across = self.alike.T * kept @ self.with_history
        own = of_history - sigma**2 * (self.with_history.T * kept) @ self.with_history
        return Evidence(
            np.block([[of_alike, across], [across.T, own]]), np.pad(score, (0, len(own)))
        )

    def _of_alike(self, sigma: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """What is kept of each cell's information without ε, and those terms' information and
        score."""
        kept = 1 / (1 + sigma**2 * self.information)
        alike = self.alike.T * kept
        return kept, alike * self.information @ self.alike, alike @ self.score

    def log_evidence(self, sigma: float) -> float:
        """With ε and the coefficients of the `alike` terms integrated out."""
        kept, information, pull = self._of_alike(sigma)
        precision = information + np.eye(len(pull))
        fit = sigma**2 * kept @ self.score**2 + pull @ np.linalg.solve(precision, pull)
        return (fit + np.log(kept).sum() - np.linalg.slogdet(precision)[1]) / 2


def _spread(parts: list[_Cells], sigma: np.ndarray) -> Float[np.ndarray, "categories"]:
    """σ by restricted likelihood, as its posterior root mean square under a flat prior.

    Mean-field finds too small a σ, since it counts the shocks that no choice can show as zeros.
    It is kept only for the ratios between categories.
    """
    relative = sigma / sigma.mean()

    def misfit(size: float) -> float:
        return -sum(p.log_evidence(size * r) for p, r in zip(parts, relative, strict=True))

    best = minimize_scalar(misfit, bounds=(0, _LARGEST_SHOCK), options={"xatol": 1e-3}).x
    sizes = np.abs(best + _AROUND * max(best, 0.1))
    return relative * np.sqrt(softmax([-misfit(size) for size in sizes]) @ sizes**2)
