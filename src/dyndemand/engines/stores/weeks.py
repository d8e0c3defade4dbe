"""A panel of sales as dense arrays, and what the engines need to know of each of its series."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, ClassVar, NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int
from scipy.special import gammaln

from dyndemand.engines.layout import WIDTH
from dyndemand.panel import Panel, Role
from dyndemand.panel.deals import DEPTH, ON_DEAL
from dyndemand.panel.parts import Tills
from dyndemand.panel.ragged import single
from dyndemand.spec.sales.stores import (
    CHAIN_DEPTH,
    LEAST_PRESENCE,
    PACES,
    Clock,
    Conduct,
    chain_depth,
    shelf_values,
)
from dyndemand.spec.terms import Shelf

AVAILABLE, COUNT, VALUES = range(3)  # places among the fields of a cell

_STATIC = {"static": True}
_PRIOR_UNITS = 3.0  # what a product's sales elsewhere count beside those in one store
_DEAL_WEIGHT = 0.05  # of a week on deal, in a rough level
_FEW_ZEROS, _FEW_UNITS = 0.02, 3


class Series(NamedTuple):
    """One value of all unknowns. A series is a product in a store."""

    coefficient: Float[Any, "products stores terms"]
    # The log of the usual lots is the sum of these three.
    wave: Float[Any, "products stores waves"]  # the weights of the first cosine waves
    of_chain: Float[Any, "products weeks"]
    of_store: Float[Any, "categories stores weeks"]
    shape: Float[Any, "products stores"]  # of the scatter
    weight: Float[Any, "products memberships"]  # the share of its buyers in each of its nests
    conduct: Conduct  # by category


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class StoreWeeks:
    """The weeks are padded to whole vectors, with nothing on offer."""

    # Whether it is on offer, its units in lots, and each term's x less that of the average shelf.
    cells: Float[Any, "products stores fields padded"]
    average: Float[Any, "products stores shelf_terms"]
    of_chain: Float[Any, "products terms weeks"]  # the mean of the values over the stores
    presence: Float[Any, "products stores"]
    rough_level: Float[Any, "products stores"]  # the log of the usual lots
    log_factorial: Float[Any, "products stores"]  # summed over the counts of training
    trained: Float[Any, "padded"]
    lot: Float[Any, "categories"]  # the units of one purchase, roughly
    nest: Int[Any, "products memberships"]  # counted from 0 within the category
    start: tuple[int, ...] = field(metadata=_STATIC)  # of each category's products
    nests: int = field(metadata=_STATIC)  # the most of a category
    depth: int = field(metadata=_STATIC)  # its place among the terms
    fused: bool = field(default=True, metadata=_STATIC)  # the engine
    batches: ClassVar[int] = 1  # every step sees all stores

    @classmethod
    def of(
        cls,
        panel: Panel,
        usual_price: Float[np.ndarray, "products"],
        nest: Int[np.ndarray, "products memberships"],
        more: Sequence[Float[np.ndarray, "cells"]] = (),
    ) -> "StoreWeeks":
        """`more` has further terms."""
        weeks, names, start = tills_of(panel).weeks, panel.shelves.names, panel.catalog.start
        fields, padded = (
            VALUES + len(names) + 1 + len(PACES) + len(more),
            -(-weeks // WIDTH) * WIDTH,
        )
        cells = np.zeros((start[-1], len(panel.consumers), fields, padded), np.float32)
        trained = np.arange(padded) < trained_weeks(panel)
        filled = (
            _fill(cells[first:end, ..., :weeks], _Grid(panel, category), usual_price, more, trained)
            for category, (first, end) in enumerate(pairwise(start))
        )
        found = _Summary(*(single(np.concatenate(each)) for each in zip(*filled, strict=True)))
        return cls(
            cells,
            **found._asdict(),
            trained=single(trained),
            nest=nest,
            start=tuple(start.tolist()),
            nests=int(nest.max()) + 1,
            depth=names.index(DEPTH),
        )

    def products(self, category: int) -> slice:
        return slice(*self.start[category : category + 2])


def tills_of(panel: Panel) -> Tills:
    if panel.tills is None:
        raise TypeError("the panel has purchases, and no weekly sales")
    return panel.tills


def trained_weeks(panel: Panel) -> int:
    """Those before the first that is held out."""
    held_out = panel.purchases.trip[panel.has_role(Role.TEST)]
    return int(held_out.min(initial=tills_of(panel).weeks))


class _Grid:
    """Where one category's cells lie among its products, stores and weeks."""

    def __init__(self, panel: Panel, category: int) -> None:
        tills, shelves = tills_of(panel), panel.shelves
        own = np.flatnonzero(shelves.category == category)
        self.panel, self.category = panel, category
        self.product = np.arange(*panel.catalog.start[category : category + 2])
        self._cells = shelves.start[own] + np.arange(len(self.product))[:, None]
        self._where = slice(None), shelves.store[own], tills.week[own]
        self._shape = len(self.product), len(panel.consumers), tills.weeks

    def of(self, by_cell: np.ndarray) -> Float[np.ndarray, "products stores weeks"]:
        values = np.zeros(self._shape, np.float32)
        values[self._where] = by_cell[self._cells]
        return values

    def units(self) -> Float[np.ndarray, "products stores weeks"]:
        bought, units = self.panel.purchases, np.zeros(self._shape, np.float32)
        own = bought.take(bought.by_category.rows(self.category))
        units[own.choice, own.consumer, own.trip] = own.units
        return units


class _Summary(NamedTuple):
    """One category's part of the other arrays of `StoreWeeks`."""

    average: np.ndarray
    of_chain: np.ndarray
    presence: np.ndarray
    rough_level: np.ndarray
    log_factorial: np.ndarray
    lot: np.ndarray


def _fill(
    cells: np.ndarray, grid: _Grid, usual_price: np.ndarray, more: Sequence, trained: np.ndarray
) -> _Summary:
    """One category's cells."""
    shelves, units = grid.panel.shelves, grid.units()
    available, clock = grid.of(shelves.available), Clock.weekly(units.shape[2])
    shelf = Shelf({name: grid.of(each) for name, each in shelves.by_name.items()}, available)
    named = shelf_values(shelf, usual_price[grid.product, None, None])
    named[CHAIN_DEPTH] = chain_depth(named[DEPTH], available)
    weeks = available.sum(axis=2)
    values = [each * available for each in (*named.values(), *map(grid.of, more))]
    average = [_averages(each.sum(axis=2), weeks) for each in values]
    values = [(x - mean[..., None]) * available for x, mean in zip(values, average, strict=True)]
    depth = values[list(named).index(DEPTH)]
    values[len(named) : len(named)] = [
        clock.memory(depth, pace)[..., :-1] for pace in PACES.values()
    ]
    counted = available * trained[: len(clock.week)]
    lot = _lot(units[(counted > 0) & (units * counted).any(axis=2, keepdims=True)])
    count = units / lot
    for place, each in enumerate([available, count, *values]):
        cells[:, :, place] = each
    weight = counted * np.where(named[ON_DEAL] > 0, _DEAL_WEIGHT, 1)
    return _Summary(
        np.stack(average[: len(named)], axis=-1),
        np.stack([x.sum(axis=1) / available.sum(axis=1).clip(1) for x in values], axis=1),
        (weeks / available.any(axis=0).sum(axis=1).clip(1)).clip(LEAST_PRESENCE),
        _rough_level((weight * count).sum(axis=2), weight.sum(axis=2)),
        (gammaln(count + 1) * counted).sum(axis=2, dtype=float),
        np.array([lot]),
    )


def _averages(sums: np.ndarray, weeks: Float[np.ndarray, "products stores"]) -> np.ndarray:
    """A store that never had the product gets the chain's."""
    of_chain = sums.sum(axis=1, keepdims=True) / weeks.sum(axis=1, keepdims=True).clip(1)
    return np.where(weeks > 0, sums / weeks.clip(1), of_chain)


def _lot(units: np.ndarray) -> float:
    """1 for what is counted. Weights scatter like counts only if some weeks go without a sale."""
    some = units[units > 0]
    is_whole = (some % 1 == 0).all()
    if not len(some) or (is_whole and some.min() <= _FEW_UNITS):
        return 1.0
    if len(some) < (1 - _FEW_ZEROS) * len(units):
        return float(np.quantile(some, 0.1))
    return 1.0 if is_whole else float(np.median(some) / 100)


def _rough_level(sold: np.ndarray, weeks: np.ndarray) -> Float[np.ndarray, "products stores"]:
    """Each series' mean, drawn towards the product's mean times the store's size."""
    overall = (sold.sum() + 0.5) / max(weeks.sum(), 1)
    product = (sold.sum(axis=1) + 0.5) / (weeks.sum(axis=1) + 0.5 / overall)
    product = np.where(weeks.any(axis=1), product, np.median(product))[:, None]
    store = (sold.sum(axis=0) + _PRIOR_UNITS) / ((weeks * product).sum(axis=0) + _PRIOR_UNITS)
    return np.log((sold + _PRIOR_UNITS) / (weeks + _PRIOR_UNITS / (product * store)))
