"""The pricing equation: how instruments move the prices of each category.

    price[j, s] = level[j] + shelf[s] + γ′instruments[j, s] + δ′covariates[j, s] + ν[j, s]

What moves all prices of a shelf alike changes no choice, so it does not count as variation.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from dyndemand.models.design import PricingResiduals
from dyndemand.panel import Panel, Role, Shelves
from dyndemand.panel.ragged import expand, ranks

_ROUNDING = 1e-6  # less variation than this share of a column's size is none
_SWEEPS = 100
WEAK = 10  # an F statistic: the rule of thumb of Staiger and Stock (1997)


class _Regression(NamedTuple):
    slope: Float[np.ndarray, "columns"]  # the instruments', then the covariates'
    error: Float[np.ndarray, "columns instruments"]  # a root of the instruments' covariance
    spread: float  # of ν. It is infinite where there is none, which scales ν to 0.
    strength: float  # the F statistic of the instruments
    explained: float  # their partial R²


@dataclass(frozen=True, eq=False)
class PricingEquation:
    """Least squares on the prices that training purchases met."""

    panel: Panel
    instruments: tuple[str, ...]
    usual: Float[np.ndarray, "products 1+columns"]  # the price, instruments and covariates
    slope: Float[np.ndarray, "categories columns"]
    error: Float[np.ndarray, "categories columns instruments"]
    spread: Float[np.ndarray, "categories"]
    strength: Float[np.ndarray, "categories"]
    explained: Float[np.ndarray, "categories"]

    @classmethod
    def of(cls, panel: Panel, instruments: tuple[str, ...]) -> "PricingEquation":
        met = panel.offers(panel.has_role(Role.TRAIN)) > 0
        table = _table(panel.shelves, panel.instruments, instruments, panel.covariates)[met]
        product, shelf = panel.product_of_cell[met], expand(np.diff(panel.shelves.start))[0][met]
        category = panel.catalog.category_of_product[product]
        order = np.argsort(category, kind="stable")
        ends = np.bincount(category, minlength=len(panel.catalog.categories)).cumsum()
        fits = [
            _regress(table[rows], product[rows], shelf[rows], len(instruments))
            for rows in np.split(order, ends[:-1])
        ]
        usual = _means(table, product, len(panel.catalog.products))
        usual[np.bincount(product, minlength=len(usual)) == 0] = np.nan
        return cls(panel, instruments, usual, *map(np.array, zip(*fits, strict=True)))

    @property
    def is_weak(self) -> Bool[np.ndarray, "categories"]:
        return self.strength < WEAK

    @property
    def pricing(self) -> PricingResiduals:
        panel, product = self.panel, self.panel.product_of_cell
        category = panel.catalog.category_of_product[product]
        unusual = self._unusual(panel.shelves, panel.instruments, product)
        error = np.einsum("nc,nck->nk", unusual[:, 1:], self.error[category])
        return PricingResiduals(
            np.float32(self.residual(panel.shelves, panel.instruments, product)),
            np.float32(error / self.spread[category, None]),
            product.astype(np.int32),
        )

    def residual(
        self,
        shelves: Shelves,
        instruments: Mapping[str, np.ndarray],
        product: Int[np.ndarray, "cells"],
    ) -> Float[np.ndarray, "cells"]:
        """ν + shelf, in standard deviations of ν. `product` is a place in the catalog, or -1."""
        category = self.panel.catalog.category_of_product[product]
        unusual = self._unusual(shelves, instruments, product)
        explained = (unusual[:, 1:] * self.slope[category]).sum(axis=1)
        return (unusual[:, 0] - explained) / self.spread[category]

    def _unusual(
        self, shelves: Shelves, instruments: Mapping[str, np.ndarray], product: np.ndarray
    ) -> Float[np.ndarray, "cells 1+columns"]:
        table = _table(shelves, instruments, self.instruments, self.panel.covariates)
        known: Bool[np.ndarray, "cells"] = shelves.available & (product >= 0)
        return np.nan_to_num(table - self.usual[product]) * known[:, None]


def _table(
    shelves: Shelves,
    values: Mapping[str, np.ndarray],
    instruments: tuple[str, ...],
    covariates: tuple[str, ...],
) -> Float[np.ndarray, "cells 1+columns"]:
    columns = [values[name] for name in instruments] + [shelves.by_name[c] for c in covariates]
    return np.column_stack([shelves.values[0], *columns]).astype(float)


def _regress(table: np.ndarray, product: np.ndarray, shelf: np.ndarray, count: int) -> _Regression:
    """The first column on the others, of which the first `count` are instruments."""
    columns = table.shape[1] - 1
    nothing = _Regression(np.zeros(columns), np.zeros((columns, count)), np.inf, 0.0, 0.0)
    if not len(table):
        return nothing
    product, shelf = ranks(product), ranks(shelf)
    size = np.abs(table).max(axis=0).clip(min=np.finfo(float).tiny)
    within = _within(table / size, product, shelf)
    within[:, within.std(axis=0) < _ROUNDING] = 0
    price, instruments, covariates = np.split(within, [1, 1 + count], axis=1)
    free = len(table) - product.max() - shelf.max() - 1 - columns
    if free < 1 or not price.any():
        return nothing

    on_covariates = np.linalg.pinv(covariates, _ROUNDING) @ np.hstack([price, instruments])
    rest = np.hstack([price, instruments]) - covariates @ on_covariates
    rest[:, rest.std(axis=0) < _ROUNDING] = 0
    solve = np.linalg.pinv(rest[:, 1:], _ROUNDING)
    gamma = solve @ rest[:, 0]
    residual = rest[:, 0] - rest[:, 1:] @ gamma
    # A price that stays, or holds in several stores, is met on many shelves and was set once.
    setting = ranks(product, table[:, 0])
    scores = np.array([np.bincount(setting, row * residual) for row in solve])
    variance, axes = np.linalg.eigh(scores @ scores.T * len(table) / free)
    least = (_ROUNDING * np.linalg.norm(solve)) ** 2 + np.finfo(float).tiny
    variance = variance.clip(min=least)

    # A change of γ takes with it the δ that fits it.
    with_delta = np.vstack([np.eye(count), -on_covariates[:, 1:]])
    slope = with_delta @ gamma + np.append(np.zeros(count), on_covariates[:, 0])
    unit, spread = size[0] / size[1:], np.sqrt(residual @ residual / free)
    return _Regression(
        slope * unit,
        with_delta @ (axes * np.sqrt(variance)) * unit[:, None],
        spread * size[0] if spread > _ROUNDING else np.inf,
        float(((gamma @ axes) ** 2 / variance).sum() / count),
        1 - residual.var() / rest[:, 0].var() if rest[:, 0].any() else 0.0,
    )


def _within(table: np.ndarray, *groupings: np.ndarray) -> np.ndarray:
    """What is left of each column after fixed effects, by alternating projections."""
    for _ in range(_SWEEPS):
        before = table
        for group in groupings:
            table = table - _means(table, group, group.max() + 1)[group]
        if np.abs(table - before).max() < _ROUNDING / 100:
            break
    return table


def _means(table: np.ndarray, group: np.ndarray, groups: int) -> np.ndarray:
    sums = np.column_stack([np.bincount(group, column, groups) for column in table.T])
    return sums / np.bincount(group, minlength=groups).clip(min=1)[:, None]
