"""A fit's last step: from what history says, and what tests showed, to the lasting response.

The estimate before it has not learnt from a test of regular prices: weekly sales give each test a
term of its own, and cards leave those choices out.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy.linalg import block_diag

from dyndemand.economics.experiments.response import Move, Responder, effects
from dyndemand.economics.experiments.slopes import ByDraw, Slopes
from dyndemand.economics.experiments.table import doubts_of, results
from dyndemand.economics.experiments.trials import Trial, trials_of
from dyndemand.inference.base import Estimate
from dyndemand.inference.experiments.conditioning import Shown, conditioned
from dyndemand.posterior.demand import Market, markets
from dyndemand.posterior.fitted_model import FittedModel
from dyndemand.progress import working

_LEAST_ELASTICITY = 0.1  # in size. A model with a linear price may draw one of the wrong sign.
_LEAST_RESPONSE = 1e-4  # for a unit of the log price: a model without incidence loses no sale


class _Expected(NamedTuple):
    """A trial's effects under the draws that have not learnt from it."""

    trial: Trial
    together: Float[np.ndarray, "draws effects"]
    moved: np.ndarray  # the products, as places in the catalog
    alone: Float[np.ndarray, "moved draws effects"]
    own: Float[np.ndarray, "draws moved"]  # the size of each product's elasticity


def with_tests(fitted: FittedModel) -> Estimate:
    panel = fitted.panel
    with working("Learning from the price tests"):
        trials, every = trials_of(panel), range(len(panel.catalog.categories))
        found = [each.at_regular_prices() for each in markets(fitted, every, quiet=True)]
        before = _expected(fitted, found, trials, apart=True)
        estimate, biased = _learnt(fitted, found, before)
        after = before
        if estimate is not fitted.estimate:
            learnt = replace(fitted, estimate=estimate)
            found = [replace(market, fitted=learnt) for market in found]
            after = _expected(learnt, found, trials, apart=False)
    predicted, expected = ([each.together for each in own] for own in (before, after))
    table = results([each.trial for each in before], predicted, expected, biased)
    return replace(estimate, tests=table, warnings=(*estimate.warnings, *doubts_of(panel, table)))


def _expected(
    fitted: FittedModel, found: Sequence[Market], trials: Sequence[Trial], apart: bool
) -> list[_Expected]:
    """By category. One that ends with empty shelves has no expectation."""
    by_category, expected = {market.category: market for market in found}, []
    for category in sorted({trial.category for trial in trials}):
        market = by_category.get(category)
        responder = Responder(market, fitted.draws) if market else None
        for trial in (each for each in trials if each.category == category):
            expected.append(_of_trial(fitted, responder, trial, apart))
    return expected


def _of_trial(
    fitted: FittedModel, responder: Responder | None, trial: Trial, apart: bool
) -> _Expected:
    move, size = trial.move.log_factor, len(trial.move.log_factor)
    moved, found = np.zeros(0, int), np.full((1, fitted.draws, size + 1), np.nan)
    if responder:
        on_offer = responder.market.offer.available.any(axis=0)
        moved = np.flatnonzero((move != 0) & on_offer & apart & trial.teaches.any())
        alone = [Move.lasting(move * (np.arange(size) == j)) for j in moved if len(moved) > 1]
        found = effects(responder.units([trial.move, *alone], trial.weeks.stop), trial.weeks)
        found[..., np.flatnonzero(~on_offer)] = np.nan
    together, each = found[0][:, trial.columns], found[len(found) - len(moved) :]
    own = -each[np.arange(len(moved)), :, moved].T / move[moved]
    responds = np.abs(together).mean(axis=0) > _LEAST_RESPONSE * np.abs(move).max()
    trial = trial._replace(teaches=trial.teaches & responds & bool(len(moved)))
    first = fitted.panel.catalog.start[trial.category]
    return _Expected(trial, together, first + moved, each[..., trial.columns], own)


def _learnt(
    fitted: FittedModel, found: Sequence[Market], expected: Sequence[_Expected]
) -> tuple[Estimate, pd.Series]:
    """And for each category whose tests taught something, the chance that history is biased."""
    teaching, biased = [each for each in expected if each.trial.teaches.any()], {}
    if not teaching:
        return fitted.estimate, pd.Series(dtype=float)
    slopes, rng = Slopes(fitted), np.random.default_rng([fitted.seed, 25])
    old = slopes.per_log_price
    is_free = ~old.any(axis=0)
    old[:, is_free] = 1
    for each in teaching:
        old[:, each.moved] = each.own
    floor = np.where(old.min(axis=0) > 0, 0, _LEAST_ELASTICITY)
    logs = start = np.log(old.clip(floor))
    for place in sorted({each.trial.category for each in teaching}):
        shown = _shown(place, [each for each in teaching if each.trial.category == place], old)
        logs, biased[place] = conditioned(logs, fitted.design.category, shown, rng)
    is_tested = np.isin(np.arange(len(floor)), np.concatenate([each.moved for each in teaching]))
    new = np.where(is_tested, np.exp(logs), old + np.exp(logs) - np.exp(start))
    return slopes.moved(old, np.where(is_free, old, new), found), pd.Series(biased)


def _shown(category: int, expected: Sequence[_Expected], elasticity: ByDraw) -> Shown:
    """An effect is taken to grow in proportion to each moved product's elasticity. What else moves
    it from draw to draw, such as the nests, adds to the noise."""
    products = np.unique(np.concatenate([each.moved for each in expected]))
    weights, effect, noise, together = [], [], [], []
    for each in expected:
        rows, size = each.trial.teaches, elasticity[:, each.moved]
        own = np.zeros((rows.sum(), len(products)))
        sums = np.einsum("jde,dj->ej", each.alone[..., rows], size)
        own[:, np.searchsorted(products, each.moved)] = sums / (size**2).sum(axis=0)
        weights.append(own)
        together.append(each.together[:, rows])
        effect.append(each.trial.effect[rows])
        noise.append(each.trial.noise[np.ix_(rows, rows)])
    rest = np.hstack(together) - elasticity[:, products] @ np.vstack(weights).T
    of_rest = np.atleast_2d(np.cov(rest.T))
    measured = np.concatenate(effect) - rest.mean(axis=0)
    return Shown(category, products, np.vstack(weights), measured, block_diag(*noise) + of_rest)
