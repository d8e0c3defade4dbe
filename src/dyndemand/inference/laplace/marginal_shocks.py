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
from dyndemand.inference.base import Latents
from dyndemand.inference.laplace.shelf_evidence import ShelfEvidence
from dyndemand.models.demand_shocks import PRICED_SD, Shocks, shocks
from dyndemand.models.design import Design
from dyndemand.models.population_prior import PopulationPrior

_LARGEST_SHOCK = 4.0  # in utility
_CLEAR = 2.0  # in log evidence, which chance gives once in forty fits
_MANY = 1000  # effects
_SURE = 0.95  # that their spread is no larger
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
    loc: Latents,
) -> tuple[list[np.ndarray], PopulationPrior, Float[np.ndarray, "categories"]]:
    """The information without ε, with ρ and the pricing equation's slopes as further slopes; the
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
        place = np.flatnonzero(on_shelf), np.arange(slopes, len(both)), np.flatnonzero(~on_shelf)
        marginal.append(both[np.ix_(*[np.argsort(np.concatenate(place))] * 2)])

    if prior.own_price:
        name, sd = prior.own_price
        fitted = np.split(sd * loc[name][:, 0], np.bincount(design.category).cumsum()[:-1])
        spread = spread_of(*np.hstack(list(map(_Cells.of_own_prices, parts, unpriced, fitted))))
        prior = prior._replace(own_price=(name, max(sd, spread)))
    prior = prior._replace(
        sites=(*prior.sites, "priced", "own_priced"),
        own_bound=np.inf,
        unit=np.pad(prior.unit, ((0, 0), (0, added)), constant_values=1),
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

    def marginal(self, of_history: Float[np.ndarray, "h h"], sigma: float) -> np.ndarray:
        """The Schur complement, written so that no two large numbers are subtracted."""
        kept = 1 / (1 + sigma**2 * self.information)
        alike, history = self.alike.T * kept, self.with_history.T * kept
        across = alike @ self.with_history
        own = of_history - sigma**2 * history @ self.with_history
        return np.block([[alike * self.information @ self.alike, across], [across.T, own]])

    def _of_alike(self, sigma: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """What is kept of each cell's information without ε, and those terms' information and
        score."""
        kept = 1 / (1 + sigma**2 * self.information)
        alike = self.alike.T * kept
        return kept, alike * self.information @ self.alike, alike @ self.score

    def of_own_prices(self, sigma: float, fitted: np.ndarray) -> Float[np.ndarray, "2 products"]:
        """The information and the score of the products' own slopes in price, at 0 and not where
        they are `fitted`. The other `alike` terms are integrated out, and the slopes are turned so
        that they are independent."""
        products = len(fitted)
        _, information, score = self._of_alike(sigma)
        own, rest = slice(-products, None), slice(-products)
        prior = np.eye(len(score) - products)
        through = np.linalg.solve(information[rest, rest] + prior, information[rest, own]).T
        values, axes = np.linalg.eigh(information[own, own] - through @ information[rest, own])
        pull = (score[own] - through @ score[rest]) @ axes + values * (fitted @ axes)
        return np.array([values.clip(0), pull])

    def log_evidence(self, sigma: float) -> float:
        """With ε and the coefficients of the `alike` terms integrated out."""
        kept, information, pull = self._of_alike(sigma)
        precision = information + np.eye(len(pull))
        fit = sigma**2 * kept @ self.score**2 + pull @ np.linalg.solve(precision, pull)
        return (fit + np.log(kept).sum() - np.linalg.slogdet(precision)[1]) / 2


def spread_of(information: np.ndarray, score: np.ndarray) -> float:
    """The standard deviation of independent effects. Of few, it is 0 unless the evidence is clear.

    SVI shrinks such a scale too far in its first steps, the more so the more effects there are, and
    it hardly grows back. So of many, it is the most that the data leave possible under a flat
    prior. All their intervals rest on this one number, and with too small a one they fail together.
    """

    def misfit(spread: float) -> float:
        gain = spread**2 * information
        return np.sum(np.log1p(gain) - (spread * score) ** 2 / (1 + gain)) / 2

    best = minimize_scalar(misfit, bounds=(0, 1), options={"xatol": 1e-3})
    if len(score) >= _MANY:
        resolution = (1 + np.sum(information**2)) ** -0.25
        sizes = np.linspace(0, min(2 * best.x + 3 * resolution, 1), 500)
        return sizes[softmax([-misfit(size) for size in sizes]).cumsum().searchsorted(_SURE)]
    return best.x if best.fun < -_CLEAR else 0.0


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
