"""The Laplace step's part for demand shocks.

A thousand buyers at one shelf share one shock, so they say less about a price than a thousand
buyers at different shelves. Integrating the shocks out of the information allows for that.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float
from numpyro import handlers
from scipy.optimize import minimize_scalar
from scipy.special import softmax

from dyndemand.engines.selection import QUICK_COMPILE, engine_for
from dyndemand.inference.laplace.mode import Mode
from dyndemand.models.demand_shocks import PRICED_SD, Shocks, shocks
from dyndemand.models.design import INTERCEPT_SHIFT, PRICE_SHIFT, SLOPE_SHIFT, Design
from dyndemand.models.population_prior import PopulationPrior
from dyndemand.panel import Panel, Role
from dyndemand.spec.choice import Coefficients
from dyndemand.spec.form import Form
from dyndemand.spec.terms import Shelf

_STEP = 0.01  # in utility
_LARGEST_SHOCK = 4.0  # in utility
_AROUND = np.linspace(-0.9, 0.9, 19)


@partial(jax.jit, compiler_options=QUICK_COMPILE)
def shocks_at(design: Design, latents: Mapping[str, np.ndarray]) -> Shocks:
    return handlers.substitute(shocks, latents)(design)


def shelf_effects(
    mode: Mode, panel: Panel, prior: PopulationPrior
) -> Float[np.ndarray, "cells slopes"]:
    """The derivative of each cell's utility by each slope, for a typical consumer without a past.

    It is 0 for the slopes that act only through a consumer's history, or through the nests.
    """
    design, product = mode.design, panel.product_of_cell
    shelf = Shelf(dict(zip(panel.shelves.names, panel.shelves.values, strict=True)), None)
    steps = _STEP * np.eye(prior.unit.shape[1])[:, None] / prior.spread

    def utility(slope: np.ndarray) -> Any:
        drawn = _shifted(mode, slope).draw(0)
        form, mean = Form.of(drawn.form[product].astype(float)), drawn.mean[product].astype(float)
        terms = enumerate(design.terms[: 1 + design.shelf_terms])
        return sum(term.coefficient(mean[:, f]) * term.value(form, shelf) for f, term in terms)

    start = utility(0 * steps[0])
    effects = np.column_stack([utility(step) - start for step in steps]) / _STEP
    effects *= (prior.spread / prior.unit)[design.category[product]]
    return np.where(panel.shelves.available[:, None], effects, 0)


def without_shocks(
    of_history: list[np.ndarray],
    with_history: Float[np.ndarray, "cells history"],
    effects: Float[np.ndarray, "cells slopes"],
    mode: Mode,
    panel: Panel,
    prior: PopulationPrior,
    at: Shocks,
) -> tuple[list[np.ndarray], PopulationPrior, Float[np.ndarray, "categories"]]:
    """The information without ε, with ρ and the pricing equation's slopes as further slopes; the
    prior to match; and σ."""
    design, at, on_shelf = mode.design, jax.device_get(at), effects.any(axis=0)
    assert design.pricing is not None
    residual, error, product = design.pricing
    category = design.category[product]
    slopes, added = len(prior.own_sd), (1 + error.shape[1]) * bool(error.shape[1])
    of_instruments = np.column_stack([residual, -at.priced[category, None] * error])[:, :added]
    shared = np.column_stack([effects[:, on_shelf], of_instruments])
    of_product = np.column_stack([np.ones(len(product)), effects[:, : bool(prior.own_price)]])

    parts = []
    for cells, gradient, information in _evidence(mode, panel, at.utility, prior.unit):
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

    prior = prior._replace(
        sites=(*prior.sites, "priced", "own_priced"),
        own_bound=np.inf,
        unit=np.pad(prior.unit, ((0, 0), (0, added)), constant_values=1),
        own_sd=np.concatenate([prior.own_sd, [at.between], np.ones(error.shape[1])])[
            : slopes + added
        ],
        shared_sd=np.concatenate([prior.shared_sd, [PRICED_SD], np.zeros(error.shape[1])])[
            : slopes + added
        ],
        # The mean-field bounds know nothing of the shocks, so only a loosened one is kept.
        intercept_bound=np.hypot(prior.intercept_bound, 1 + unpriced[design.category]),
    )
    return marginal, prior, unpriced


def _shifted(mode: Mode, slope: Float[np.ndarray, "categories slopes"]) -> Coefficients:
    """With the arguments that the posterior's draws will have, so that one program serves both."""
    design = replace(mode.design, pricing=None)
    still = np.zeros(len(design.category), np.float32)
    latents = {name: mode.loc[name] for name in mode.model.sites(design)}
    shifts = {INTERCEPT_SHIFT: still, SLOPE_SHIFT: np.float32(slope), PRICE_SHIFT: still}
    return mode.model.coefficients(design, [latents | shifts])


def _evidence(
    mode: Mode, panel: Panel, shock: Any, slopes: np.ndarray
) -> Iterator[tuple[np.ndarray, ...]]:
    """For each category, by shelf: the cells, and the gradient and information of their utilities.

    The histories are held. Beliefs about taste would soon absorb a lasting change in utility, but
    a shock is over before they can.
    """
    layout, shelves = mode.model.layout(panel, shock=shock), panel.shelves
    drawn = _shifted(mode, np.zeros_like(slopes))
    for category, size in enumerate(panel.catalog.sizes):
        first = shelves.start[:-1][shelves.category == category]
        gradient, information = np.zeros((len(first), size)), np.zeros((len(first), size, size))
        products = slice(*panel.catalog.start[category : category + 2])
        rule = layout.choice.rule.given(Form.of(drawn.form[0, products]))
        found = [
            (layout.purchases[each.rows], each.probability)
            for each in engine_for(layout).choices(drawn, [category])
        ]
        if found:
            purchases, probability = map(np.concatenate, zip(*found, strict=True))
            rows = np.flatnonzero(purchases[:, 2] == Role.TRAIN)
            rows = rows[np.argsort(purchases[rows, 0], kind="stable")]
            cell, starts = np.unique(purchases[rows, 0], return_index=True)
            for shelf, own in zip(
                first.searchsorted(cell), np.split(rows, starts[1:]), strict=False
            ):
                chosen = purchases[own, 1, None] == np.arange(size)
                evidence = rule.evidence(probability[own].astype(float), 1.0 * chosen)
                gradient[shelf], information[shelf] = evidence
        yield first[:, None] + np.arange(size), gradient, information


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

    def log_evidence(self, sigma: float) -> float:
        """With ε and the coefficients of the `alike` terms integrated out."""
        kept = 1 / (1 + sigma**2 * self.information)
        alike = self.alike.T * kept
        precision = alike * self.information @ self.alike + np.eye(len(alike))
        pull = alike @ self.score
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
