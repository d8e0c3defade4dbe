"""The search for the best prices that the rules allow."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
import scipy
from jaxtyping import Float

from dyndemand.decisions.program import ALWAYS, ClashError, Rows, Taken, best, membership
from dyndemand.decisions.progress import Stages
from dyndemand.decisions.repricing.ladders import Ladders
from dyndemand.decisions.repricing.limits import aisle_of, limits
from dyndemand.decisions.repricing.price_list import ByZone, Curves, PriceList
from dyndemand.decisions.results import baseline
from dyndemand.economics.forecast.screening import Measure, Screen, unseen_draws
from dyndemand.readers.rules.prices import WIDEST_CHANGE, PriceRules

_DRAWS = 24  # the gain comes from differences between products, which few draws would invent
_ROUNDS, _APPROACHES = 8, 3
_SETTLED = 0.01  # of the gain, by which a round must raise it
_WORTH = 0.02  # of the objective's total. The solver may miss a small share of that.
_FLOOR_SLACK = 2e-4  # of a measure's total


@dataclass(frozen=True, eq=False)
class Point:
    """Prices for all categories, and the curves through them."""

    prices: Sequence[ByZone]
    curves: Sequence[Curves]
    taken: Taken | None = None  # the rungs, unless the prices are from elsewhere

    @property
    def by_aisle(self) -> Float[np.ndarray, "measures aisles"]:
        return np.hstack([each.total for each in self.curves])

    @property
    def totals(self) -> Float[np.ndarray, "measures"]:
        return self.by_aisle.sum(axis=1)


class Shop:
    """All price lists, prepared for the searches of one question."""

    def __init__(self, lists: Sequence[PriceList], stages: Stages) -> None:
        self.lists, self.stages = lists, stages
        draws = unseen_draws(planning := lists[0].planning, _DRAWS)
        self._screen: Callable[[int], Screen] = lru_cache(planning.room)(
            lambda place: lists[place].screen(draws)
        )
        self.baseline = baseline(planning, [each.market.category for each in lists])
        self.today = self.point([np.full(each.today.shape, np.nan) for each in lists])

    def point(self, prices: Sequence[ByZone], near: Point | None = None) -> Point:
        """Categories whose prices are those of the point `near` keep its curves."""
        curves = []
        for place in self.stages.over(range(len(self.lists)), 0.25, "Trying prices"):
            if near and np.array_equal(prices[place], near.prices[place], equal_nan=True):
                curves.append(near.curves[place])
            else:
                own = self.lists[place]
                curves.append(own.curves(self._screen(place), prices[place], self.stages.pulse))
        return Point(prices, curves)


class Search:
    """Under one set of rules."""

    def __init__(self, shop: Shop, rules: PriceRules) -> None:
        self.shop, self.rules = shop, rules
        self.ladders = Ladders.of(shop.lists, rules)
        self.limits = limits(self.ladders, rules)
        self.objective = Measure[rules.aim.objective.upper()]
        self._floors = {Measure[floor.measure.upper()]: floor for floor in rules.aim.floors}

    def run(self, start: Point, extra: np.ndarray | float = 0.0, rounds: int = _ROUNDS) -> Point:
        """`extra` is what each measure must have beyond its floor. Raises ClashError."""
        point = self._first(start, extra := np.broadcast_to(extra, len(Measure)))
        kept, caution = point, 0.0
        for _ in range(rounds - 1):
            try:
                point = self._next(point, self.rows(point, extra), self.objective, caution)
            except ClashError:
                break
            gain = point.totals[self.objective] - kept.totals[self.objective]
            short, was_short = self._shortfall(point, extra), self._shortfall(kept, extra)
            if (-short, gain) > (-was_short, 0):
                kept = point
            else:
                caution = 2 * caution + 0.5
            whole = kept.totals[self.objective] - self.shop.today.totals[self.objective]
            if abs(gain) <= _SETTLED * abs(whole) and short == was_short:
                break
        return kept

    def by_cell(self, point: Point, measure: Measure) -> Float[np.ndarray, "3 cells"]:
        """The price, and the slope and the bend of the measure there."""
        found = []
        for own, price, curves in zip(self.shop.lists, point.prices, point.curves, strict=True):
            now = np.where(np.isnan(price), own.today, price)
            found.append(
                np.array([now, curves.slope[measure], curves.bend[measure]])[:, own.listed]
            )
        return np.hstack(found)

    def gains(self, point: Point, measure: Measure, caution: float = 0.0) -> np.ndarray:
        """Of each rung, if all other prices stayed. `caution` bends the curves further down."""
        now, slope, bend = self.by_cell(point, measure)[:, self.ladders.cell]
        step = np.log(np.divide(self.ladders.price, now, out=np.ones(len(now)), where=now > 0))
        return slope * step + (bend - caution * np.abs(bend)) * step**2

    def rows(self, point: Point, extra: np.ndarray) -> Rows:
        """A floor holds in each category and zone, which share it by their totals."""
        parts, aisle = [self.limits], aisle_of(self.ladders)[self.ladders.cell]
        for measure, floor in self._floors.items():
            today = self.shop.today.by_aisle[measure]
            unit = np.abs(today) / 100 + 1e-30
            least = today + (floor.amount(today.sum()) + extra[measure]) * unit / unit.sum()
            matrix = membership(aisle, -self.gains(point, measure) / unit[aisle])
            matrix.resize(len(today), self.limits.matrix.shape[1])
            parts.append(Rows.of(floor.rule, matrix, (point.by_aisle[measure] - least) / unit))
        return Rows.joined(parts)

    def _first(self, point: Point, extra: np.ndarray) -> Point:
        """A floor may be out of the curves' sight. The prices then move towards it first."""
        approaches = 0
        while True:
            try:
                return self._next(point, self.rows(point, extra), self.objective)
            except ClashError as error:
                far = [m for m, floor in self._floors.items() if floor.rule in error.rules]
                if not far or approaches == _APPROACHES:
                    raise self._explained(error, point, extra) from None
            with suppress(ClashError):
                point = self._next(point, self.limits, far[0])
            approaches += 1

    def _next(self, point: Point, rows: Rows, measure: Measure, caution: float = 0.0) -> Point:
        """Unless changes are scarce, a price without an ending stays only if it must."""
        ladders, value = self.ladders, self.gains(point, measure, caution)
        if self.rules.most_changes is None:
            aisle = aisle_of(ladders)[ladders.cell]
            widest = scipy.ndimage.maximum(np.abs(value), aisle, np.arange(aisle.max() + 1))
            value = value - ladders.is_odd * 10 * (widest[aisle] + 1e-9)
        value = np.pad(value, (0, rows.matrix.shape[1] - len(value)))
        taken = best(value, rows, _WORTH * abs(self.shop.today.totals[measure]))
        chosen = np.flatnonzero(taken[: len(ladders.cell)])
        price = np.where(ladders.stays[chosen], np.nan, ladders.price[chosen])
        prices = [np.full(own.today.shape, np.nan) for own in self.shop.lists]
        for place, own in enumerate(self.shop.lists):
            prices[place][own.listed] = price[ladders.place == place]
        return replace(self.shop.point(prices, point), taken=taken)

    def _shortfall(self, point: Point, extra: np.ndarray) -> float:
        today, short = self.shop.today.totals, 0.0
        for measure, floor in self._floors.items():
            least = today[measure] + floor.amount(today[measure]) + extra[measure]
            short += max((least - point.totals[measure]) / abs(today[measure]) - _FLOOR_SLACK, 0)
        return short

    def _explained(self, error: ClashError, point: Point, extra: np.ndarray) -> ClashError:
        """The ladders stand for two more rules, which are named if they are part of the clash."""
        widest = np.full(len(self.rules.most_change), WIDEST_CHANGE)
        rules, named = self.rules, list(error.rules)
        loosest: dict[str, Any] = {"endings": (), "most_change": widest}
        for name, value in loosest.items():
            without = Search(self.shop, replace(rules, **{name: value}))
            rows = without.rows(point, extra)
            rows = rows.take(np.isin(rows.rule, [ALWAYS, *error.rules]))
            try:
                best(np.zeros(rows.matrix.shape[1]), rows)
                named.append(name)
            except ClashError:
                rules = without.rules
        return ClashError(named, self._where(error))

    def _where(self, error: ClashError) -> str:
        """The products or the category in which the rules clash."""
        ladders, panel = self.ladders, self.shop.lists[0].market.fitted.panel
        cells = np.unique(ladders.cell[error.columns[error.columns < len(ladders.cell)]])
        products = np.unique(ladders.product[cells])
        categories = panel.catalog.categories[
            np.unique(panel.catalog.category_of_product[products])
        ]
        if len(categories) != 1:
            return ""
        names = " and ".join(panel.product_names()[products])
        return f" for {names} in {categories[0]}" if len(products) <= 3 else f" in {categories[0]}"
