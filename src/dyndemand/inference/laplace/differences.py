"""The likelihood's curvature in the population-level coefficients, from its gradients."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float

from dyndemand.engines.program_cache import Program, results_may_hold
from dyndemand.engines.selection import Observed, log_likelihood
from dyndemand.inference.base import Latents
from dyndemand.inference.laplace.bend import bent
from dyndemand.inference.laplace.mode import STEP, Mode
from dyndemand.inference.regression import Evidence
from dyndemand.models.base import Model
from dyndemand.models.design import Design, Shift
from dyndemand.models.population_prior import PopulationPrior
from dyndemand.panel import Panel

_MOST_PURCHASES = 2**21  # beyond which differences are one-sided: half the work, and 1% off

results_may_hold(Shift)


@lru_cache
def _gradient(model: Model) -> Program:
    def likelihood(
        shift: Any, shock: Any, design: Design, observed: Observed, loc: Latents
    ) -> jax.Array:
        found = model.at(replace(design, shift=shift), loc)
        if design.is_curved:
            found = bent(found, shift.slope[design.category, -1])
        return log_likelihood(observed, found, shock)

    return Program(jax.grad(likelihood, argnums=(0, 1)), model)


class _Gradient(NamedTuple):
    """Of the log likelihood, or a column of the information. Slopes are in the prior's units."""

    slope: Float[np.ndarray, "categories slopes"]
    intercept: Float[np.ndarray, "products"]
    price: Float[np.ndarray, "products"]
    cell: Float[np.ndarray, "cells"]  # empty without shocks


class _Differences:
    """Columns of the Fisher information, from differences of the gradient.

    Categories do not interact, so one pair of gradients gives a column for all of them.
    """

    def __init__(self, mode: Mode, panel: Panel, prior: PopulationPrior, shock: Any) -> None:
        self._model, self._team, self._shock = mode.model, panel.team, shock
        self._data, self._unit = jax.device_put(mode[1:]), prior.unit
        self._steps = STEP * prior.unit / prior.spread
        self._is_large = sum(panel.by_role) > _MOST_PURCHASES
        category, pricing = mode.design.category, mode.design.pricing
        self._category = category
        self._of_cell = category[:0] if pricing is None else category[pricing.product]
        self._still = Shift(0.0 * category, 0 * prior.unit, 0.0 * category)

    @cached_property
    def at_mode(self) -> _Gradient:
        return self._at(self._still, 0)

    def of_slope(self, f: int) -> _Gradient:
        step, unit = self._steps[:, f], self._unit
        move = step[:, None] * (np.arange(unit.shape[1]) == f) / unit
        return self._column(self._still._replace(slope=move), step, self._is_large)

    def of_intercepts(self, marked: Bool[np.ndarray, "products"]) -> _Gradient:
        step = np.full(len(self._unit), STEP)
        return self._column(self._still._replace(intercept=STEP * marked), step, self._is_large)

    def of_own_prices(self, marked: Bool[np.ndarray, "products"]) -> _Gradient:
        step = self._steps[:, 0]
        move = (step / self._unit[:, 0])[self._category] * marked
        return self._column(self._still._replace(price=move), step, one_sided=True)

    def _at(self, move: Shift, sign: int) -> _Gradient:
        shift = Shift(*(np.float32(sign * part) for part in move))
        own = jax.device_get(_gradient(self._model)(shift, self._shock, *self._data))
        by, by_cell = jax.tree.map(self._team.summed, own)
        slope, intercept, price = (np.asarray(x, float) for x in (by.slope, by.intercept, by.price))
        cell = np.ravel(() if by_cell is None else by_cell)
        return _Gradient(slope / self._unit, intercept, price / self._unit[self._category, 0], cell)

    def _column(self, move: Shift, step: np.ndarray, one_sided: bool) -> _Gradient:
        start, length = (self.at_mode, step) if one_sided else (self._at(move, -1), 2 * step)
        slope, intercept, price, cell = map(np.subtract, start, self._at(move, 1))
        of_product, cell = length[self._category], (cell / length[self._of_cell]).astype("float32")
        return _Gradient(slope / length[:, None], intercept / of_product, price / of_product, cell)


def plain_evidence(mode: Mode, panel: Panel, prior: PopulationPrior) -> list[Evidence]:
    """Of each category's slopes, intercepts, and any slopes in price of the products' own."""
    found, category = _Differences(mode, panel, prior, None), mode.design.category
    first, slopes = np.flatnonzero(np.diff(category, prepend=-1)), prior.unit.shape[1]
    place = np.arange(len(category)) - first[category]
    widest, kinds = place.max() + 1, [found.of_intercepts]
    if prior.own_price:
        kinds.append(found.of_own_prices)
    columns = list(map(found.of_slope, range(slopes)))
    columns += [of_kind(place == j) for of_kind in kinds for j in range(widest)]
    by_slope, *by_product, _ = (
        np.stack(parts, axis=-1) for parts in zip(*columns, found.at_mode, strict=True)
    )
    evidence = []
    for c, size in enumerate(np.bincount(category)):
        own = [part[first[c] : first[c] + size] for part in by_product[: len(kinds)]]
        rows = np.vstack([by_slope[c], *own])
        is_there = np.append(np.ones(slopes, bool), np.tile(np.arange(widest) < size, len(kinds)))
        evidence.append(Evidence(rows[:, :-1][:, is_there], rows[:, -1]))
    return evidence


def history_information(
    mode: Mode, panel: Panel, prior: PopulationPrior, shock: Any, wanted: Sequence[int]
) -> tuple[list[np.ndarray], Float[np.ndarray, "cells wanted"]]:
    """Each category's information of the wanted slopes, and that between those and each cell."""
    if not wanted:
        return [np.zeros((0, 0))] * len(prior.unit), np.zeros((len(shock), 0))
    columns = list(map(_Differences(mode, panel, prior, shock).of_slope, wanted))
    by_slope = np.stack([column.slope[:, wanted] for column in columns], axis=-1)
    return list(by_slope), np.stack([column.cell for column in columns], axis=-1)
