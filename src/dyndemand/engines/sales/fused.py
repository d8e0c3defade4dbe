"""Laying out buyers and shelves for the compiled copy of the step."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import jax
import numpy as np

from dyndemand.engines.fused.simd import vectors
from dyndemand.engines.layout import WIDTH
from dyndemand.engines.sales import loops
from dyndemand.engines.sales.cohort import KINDS, Course
from dyndemand.engines.sales.loops import Cell, Habit, Own, Shared
from dyndemand.spec.choice import Shoppers
from dyndemand.spec.form import Form
from dyndemand.spec.habit import LastChoice, LastChoiceNow, LastChoiceThen, OlderChoice
from dyndemand.spec.rules import NESTED, UNAVAILABLE
from dyndemand.spec.sales.amounts import VALUE_ROOM
from dyndemand.spec.sales.step import PHASE_KEPT, Buyers, is_last_choice
from dyndemand.spec.terms import BuiltIn, Shelf, Term, follows_time

_HABITS = LastChoice, OlderChoice, LastChoiceNow, LastChoiceThen
_IN_CACHE = 8000  # numbers of each lane that are interleaved at a time


def has_copy(term: Term) -> bool:
    """A term that keeps no state is only a further value of the shelf, unless it follows time."""
    is_known_taste = term.nature == "taste" and isinstance(term, BuiltIn)
    is_of_shelf = term.nature == "shelf" and not follows_time(term)
    return is_of_shelf or type(term) in _HABITS or is_known_taste


class FusedCohort:
    """Each array has the lanes along its last axis. Spare lanes repeat the last."""

    def __init__(self, lanes: Sequence[Buyers]) -> None:
        first = lanes[0].start.shoppers
        self._choice, self._count = first.choice, len(lanes)
        self._of_shelf = [term for term in first.choice.terms if term.nature == "shelf"]
        self._habits = _habit_codes(_habits(first).choice.terms, self._of_shelf)
        nest = first.form.nest if first.choice.rule == NESTED else np.zeros(0)
        alone = np.where(nest < 0, -1 - np.arange(len(nest)), nest)
        self._nest = np.unique(alone, return_inverse=True)[1].astype(np.int32)
        # Lanes that differ only in their prices share one draw.
        distinct = lanes[:1] if all(each is lanes[0] for each in lanes) else lanes
        self._own, self._by_product, self._shared, self._products = (
            _in_lanes([part(each) for each in distinct])
            for part in (_own, _by_product, _shared, _products)
        )
        readings = [(b.reach, b.amounts.sizes, b.start.shoppers.form) for b in distinct]
        readings += readings[-1:] * (WIDTH - len(readings))
        self._reading = jax.tree.map(lambda *each: np.stack(each, -1, dtype="f4"), *readings)

    def run(
        self, course: Course, shelf: np.ndarray, group: np.ndarray, weight: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        stretches, _, products = course.cell.shape
        sums = vectors(stretches, group.max() + 1, products, len(KINDS))
        values = vectors(stretches, len(shelf))
        cells, weights = self._cells(course), vectors(*weight.shape[:2])
        weights[:] = _widened(weight)
        pushes = vectors(1, 1) if course.push is None else vectors(stretches, len(shelf))
        if course.push is not None:
            pushes[:] = _widened(course.push)
        counted = np.flatnonzero(weight.any(axis=(0, 2)))
        rows = loops.workspace_rows(len(self._habits))
        work = vectors(rows, max(products, 1))
        arrays = self._own, self._by_product, self._shared, self._products, cells, weights
        loops.run_weeks(
            tuple(array.ctypes.data for array in (*arrays, work, sums, values, pushes)),
            (len(self._of_shelf), len(cells), len(weights), sums.shape[1], course.push is not None),
            (self._habits, self._nest, np.int32(shelf), np.int32(group), np.int32(counted)),
            (np.int32(course.cell), np.int32(course.week)),
            (np.float32(course.share), np.float32(course.trend)),
        )
        return np.moveaxis(sums[..., : self._count], 3, 0), values[..., : self._count]

    def _cells(self, course: Course) -> np.ndarray:
        """What needs no consumer is worked out here, by the definitions themselves."""
        reach, sizes, form = jax.tree.map(lambda array: array[course.product], self._reading)
        listed = jax.tree.map(_widened, course.offered)
        offered = reach.within(self._choice, listed)
        shelf = reach.for_choice(self._choice, offered)
        cells = vectors(len(course.product), Cell.TERMS + len(self._of_shelf))
        cells[:, Cell.OFFER] = np.where(shelf.available, 0, UNAVAILABLE)
        cells[:, Cell.PRICE], cells[:, Cell.DISCOUNT] = listed.shelf.price, course.discount
        cells[:, Cell.EXTRA] = sizes.extra_units(offered.shelf, offered.regular)
        for row, term in enumerate(self._of_shelf, Cell.TERMS):
            cells[:, row] = _value(term, form, shelf, course) * shelf.available
        return cells


def _value(term: Term, form: Form, shelf: Shelf, course: Course) -> np.ndarray:
    if term.takes_many_consumers:
        return term.value(form, shelf)
    # It expects one whole shelf at a time. A course for such a term has its cells in that order.
    products = course.cell.shape[2]
    whole = jax.tree.map(
        lambda array: np.broadcast_to(array, shelf.price.shape).T.reshape(-1, products), shelf
    )
    x = jax.vmap(lambda each: term.value(term.start(products), each))(whole)
    return np.where(whole.available, x, 0).reshape(WIDTH, -1).T


def _habits(shoppers: Shoppers) -> Shoppers:
    """The last choice comes first, with a coefficient of 0 if the model has none."""
    own = shoppers.only(lambda term: term.nature == "habit")
    terms, none = list(own.choice.terms), 0 * shoppers.shock
    rows = list(zip(terms, own.coefficient, own.states, strict=True))
    if not any(map(is_last_choice, terms)):
        rows.append((LastChoice(""), none, none))
    rows.sort(key=lambda row: not is_last_choice(row[0]))
    ordered, coefficient, states = zip(*rows, strict=True)
    return own._replace(
        choice=replace(own.choice, terms=ordered), coefficient=coefficient, states=states
    )


def _habit_codes(habits: Sequence[Any], of_shelf: Sequence[Term]) -> np.ndarray:
    names, rows = [term.name for term in habits], [term.name for term in of_shelf]
    codes = np.full((len(habits), len(Habit)), -1, np.int32)
    for code, term in zip(codes, habits, strict=True):
        if isinstance(term, OlderChoice):
            code[Habit.FOLLOWS], code[Habit.SMOOTHED] = names.index(term.follows), term.smoothed
        elif isinstance(term, LastChoiceNow | LastChoiceThen):
            when = Habit.NOW if isinstance(term, LastChoiceNow) else Habit.THEN
            code[when] = Cell.TERMS + rows.index(term.unit_of)
    return codes


def _by_product(buyers: Buyers) -> np.ndarray:
    """The three parts of taste, the shelf's coefficients, the habits' and then their states.

    Taste is a parabola in the share k that is kept of its wandering part.
    """
    shoppers = buyers.start.shoppers
    taste, habits = shoppers.only(lambda term: term.nature == "taste"), _habits(shoppers)
    anywhere = Shelf({}, np.ones(shoppers.shock.shape, dtype=bool))
    parts = [taste.utility(anywhere), 0 * shoppers.shock, 0 * shoppers.shock]
    if fading := float(shoppers.form.fading[0]):
        whole = parts[0]
        half, none = (taste.later(t / fading).utility(anywhere) for t in (np.log(2), np.inf))
        square = 2 * (whole + none - 2 * half)
        parts = [none, whole - none - square, square]
    of_shelf = shoppers.only(lambda term: term.nature == "shelf").coefficient
    return np.stack([*parts, *of_shelf, *habits.coefficient, *habits.states], 1, dtype="f4")


def _own(buyers: Buyers) -> np.ndarray:
    columns = {
        Own.USUAL_VALUE: buyers.usual_value,
        Own.TRIPS: buyers.trips,
        Own.ODDS: np.log(buyers.rate / (1 - buyers.rate)),
        Own.PULL: buyers.pantry.pull(buyers.rate),
        Own.PURCHASES: buyers.trips * buyers.rate,
        Own.USE: buyers.trips * buyers.rate * buyers.size,
        Own.STOCK: buyers.start.stock,
        Own.RESERVE: buyers.start.reserve,
        Own.PHASE: buyers.start.phase,
        Own.UNITS: buyers.amounts.own,
        Own.PRODUCTS: buyers.amounts.more_products,
        Own.IS_NEW: buyers.start.shoppers.trips == 0,
    }
    return np.stack([columns[name] for name in Own], -1, dtype="f4")


def _shared(buyers: Buyers) -> np.ndarray:
    shoppers, amounts, pantry = buyers.start.shoppers, buyers.amounts, buyers.pantry
    numbers = {
        Shared.NESTING: shoppers.form.nesting[0] if shoppers.choice.rule == NESTED else 1,
        Shared.TASTE_KEPT: shoppers.form.kept(buyers.week)[0],
        Shared.HABIT_KEPT: shoppers.decay[0],
        Shared.PHASE_KEPT: PHASE_KEPT,
        Shared.STOCK_KEPT: pantry.after(np.ones(1), np.ones(1))[0],
        Shared.OPENING: pantry.opening,
        Shared.EXPANSION: buyers.expansion,
        Shared.BY_VALUE: amounts.by_value,
        Shared.LOWEST_VALUE: amounts.values_seen[0],
        Shared.HIGHEST_VALUE: amounts.values_seen[1],
        Shared.VALUE_ROOM: VALUE_ROOM,
        Shared.MOST_PRODUCTS: amounts.most_products,
    }
    return np.array([numbers[name] for name in Shared], np.float32)


def _products(buyers: Buyers) -> np.ndarray:
    amounts = buyers.amounts
    return np.stack([amounts.least, amounts.volume, amounts.most_units], -1, dtype="f4")


def _in_lanes(arrays: Sequence[np.ndarray]) -> np.ndarray:
    lanes = vectors(*arrays[0].shape)
    flat, rows = [array.ravel() for array in arrays], lanes.reshape(-1, WIDTH)
    for first in range(0, len(rows), _IN_CACHE):
        own = slice(first, first + _IN_CACHE)
        rows[own] = _widened(np.array([each[own] for each in flat]).T)
    return lanes


def _widened(array: np.ndarray) -> np.ndarray:
    """With one lane for all, or else with every lane."""
    count = array.shape[-1]
    return array if count in (1, WIDTH) else array[..., np.arange(WIDTH).clip(max=count - 1)]
