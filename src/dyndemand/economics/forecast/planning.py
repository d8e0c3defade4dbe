"""What all plans for one horizon have in common: the draws, the shoppers, and doing nothing."""

import copy
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from threading import Lock
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from pandas.api.types import is_list_like

from dyndemand.economics.capacity import require_room_for_sales, table_bytes
from dyndemand.economics.forecast.backtest import actual_sales
from dyndemand.economics.forecast.horizon import Horizon
from dyndemand.economics.forecast.plan import PARTS, Plan, listed_offers
from dyndemand.economics.guard import COSTS, Doubt
from dyndemand.economics.scope import require_quantities, sales_draws
from dyndemand.errors import NoRowsError, require
from dyndemand.panel.calendar import WEEK
from dyndemand.posterior.demand import Draw, Market, draws_for, markets
from dyndemand.posterior.demand.sales import LEAST_PART, MOST_CONSUMERS, Sales, course_of
from dyndemand.posterior.fitted_model import FittedModel
from dyndemand.readers.changes import Change, read_dated_changes
from dyndemand.readers.costs import last_costs, read_dated_costs
from dyndemand.readers.dialect import Dialect
from dyndemand.readers.plans import read_day, read_price_list, read_scale
from dyndemand.readers.product_rows import find_category
from dyndemand.readers.tables import Source
from dyndemand.spec.price import FromPrice

_KEPT_CELLS = 2**20  # consumers × products of the categories that stay prepared: about 2 GB


class Question(NamedTuple):
    """The arguments of `Fit.planner`."""

    categories: Sequence[object] | None = None
    prices: Source | None = None
    costs: Source | None = None
    start: object = None
    periods: int = 12
    period: str | int = "week"
    draws: int | None = None
    by_store: bool = False
    scale: Source | float | None = None
    supported: bool = False


@dataclass(frozen=True, eq=False)
class Outlook:
    """One category, prepared."""

    sales: Sales
    weight: Float[np.ndarray, "draws days"]
    _unchanged: dict[bool, tuple[np.ndarray, np.ndarray]]  # what it sells by shelf, and in all
    alone: dict[tuple, np.ndarray]  # what some rows of plans do by themselves

    def sold(
        self, plan: Plan, by_shelf: bool
    ) -> Float[np.ndarray, "paths draws kinds spans groups products"]:
        """Without the plan's changes, and then with them if it has any."""
        market, timeline = plan.market, plan.timeline
        if by_shelf not in self._unchanged:
            course, stretch = course_of(market, timeline.without_plan())
            self._unchanged[by_shelf] = self.sales.weekly(course, by_shelf), stretch
        paths = [self._unchanged[by_shelf]]
        if plan.schedule.changes:
            course, stretch = course_of(market, timeline)
            paths.append((self.sales.weekly(course, by_shelf, plan.usual_course()), stretch))
        weight = np.add.reduceat(self.weight, plan.begins, axis=1)[:, None, :, None, None]
        return np.array([weekly[:, :, stretch[plan.begins]] * weight for weekly, stretch in paths])


class Planning:
    """Raises InputError on a mistake in the question, before any work is done."""

    def __init__(self, fitted: FittedModel, dialect: Dialect, question: Question) -> None:
        self.fitted, self.dialect, self.question = fitted, dialect, question
        require_quantities(fitted)
        panel, price_alone = fitted.panel, fitted.quantity and fitted.quantity.price_alone
        self.count = sales_draws(question.draws)
        start = None if question.start is None else read_day(question.start, panel, dialect.format)
        when = fitted.past.first, start, question.periods, question.period
        self.horizon = Horizon.of(*when, panel.purchases.time)
        require(
            not question.by_store or panel.stores is not None,
            "The model has one shelf for all stores. To forecast by store, fit it to prices or "
            "receipts with a store column.",
        )
        self.unsupported = price_alone is not None and not question.supported
        self.categories = list(range(len(panel.catalog.categories)))
        if (named := question.categories) is not None:
            named = named if is_list_like(named) else [named]
            self.categories = sorted({find_category(panel, each) for each in named})
            require(self.categories, "categories is empty. Name some, or leave it out for all.")
        self.prices, self.costs, self.notes = None, None, list[str]()  # on the tables
        if question.prices is not None:
            moving = [term.name for term in fitted.choice.terms if isinstance(term, FromPrice)]
            self.prices, self.notes = read_price_list(question.prices, panel, dialect, moving)
        self.cost_doubts: list[Doubt] = []
        if question.costs is None:
            self.costs = last_costs(panel)
        else:
            self.costs = read_dated_costs(question.costs, panel, dialect)
            self.cost_doubts = [Doubt(COSTS, text) for text in self.costs.doubts]
            self.notes += self.costs.notes
        self.scale = np.ones(len(panel.catalog.categories))
        if question.scale is not None:
            sold = actual_sales(panel, np.array([-np.inf, np.inf]))[:, 0]
            sold = np.add.reduceat(sold, panel.catalog.start[:-1], axis=1)
            self.scale, notes = read_scale(question.scale, panel, dialect, sold)
            self.notes += notes
        self._markets: dict[int, Market] = {}
        cells = min(len(panel.consumers), MOST_CONSUMERS) * panel.catalog.sizes.mean()
        self.room = max(1, int(_KEPT_CELLS // cells))  # for so many categories
        self._sales, self._lock = lru_cache(self.room)(self._prepared), Lock()
        self._longer = lru_cache(2)(self._with_periods)
        self._listed = lru_cache(None)(lambda m: listed_offers(m, self.prices, self.horizon))
        self._begin_horizon()

    @property
    def measures(self) -> tuple[str, ...]:
        return ("units", "revenue", "margin")[: 2 + (self.costs is not None)]

    @cached_property
    def draws(self) -> list[Draw]:
        return draws_for(self.fitted, self.count)

    def counting(self, changes: Sequence[Change]) -> "Planning":
        """With further periods, if the changes ask to be counted for longer."""
        until = max((each.counted_until for each in changes), default=-np.inf)
        return self.through(until)

    def through(self, day: float) -> "Planning":
        """With as many further periods as it takes to reach this day."""
        periods = self.horizon.periods_through(day, self.question.period)
        return self if periods == len(self.horizon) else self._longer(periods)

    def outlook(self, market: Market) -> Outlook:
        with self._lock:  # or two plans at once would both prepare it
            return self._kept(market)

    def prepare(self) -> None:
        """As many of the categories as memory allows. The others follow when they are asked for."""
        plans = [
            Plan.of(market, self.horizon, [], self._listed(market), None, False)
            for market in self.markets(self.categories)[: self.room]
        ]
        self.require_room(plans)
        for plan in plans:
            self.outlook(plan.market).sold(plan, self.question.by_store)

    def by_shelf(self, plan: Plan) -> bool:
        """The stores are kept apart only if the question or the plan needs that."""
        return self.question.by_store or any(c.store >= 0 for c in plan.schedule.changes)

    def require_room(self, plans: Sequence[Plan], more: float = 0) -> None:
        """Raises InputError unless their forecast fits in memory, with `more` bytes a draw."""
        weeks_unseen = (self.horizon.bounds[0] - self.horizon.first) // WEEK
        cells = tuple(
            (len(plan.begins) + weeks_unseen + len(PARTS))
            * (plan.market.shock.size if self.by_shelf(plan) else plan.market.shock.shape[1])
            for plan in plans
        )
        self._has_room(tuple(plan.market for plan in plans), cells, more)

    def read(
        self, source: Source | None, alternatives: bool = False
    ) -> tuple[list[Change], list[str]]:
        """A plan's changes, and notes on its table."""
        if source is None or getattr(source, "empty", False):
            return [], []
        given = source, self.fitted.panel, self.dialect, int(self.horizon.bounds[0])
        try:
            changes, notes = read_dated_changes(*given, alternatives)
        except NoRowsError:  # as a calendar in which no deal pays
            return [], [f"The plan in {source} has no rows, so nothing changes."]
        self.counting(changes).horizon.require_overlap(changes)
        return changes, notes

    def plans(self, changes: Sequence[Change], otherwise: Sequence[int] = ()) -> list[Plan]:
        """For each category that the changes name, or `otherwise` for these, or else for all."""
        catalog = self.fitted.panel.catalog
        named = sorted({int(catalog.category_of_product[each.product]) for each in changes})
        named = named or list(otherwise) or self.categories
        for place in named:
            name = catalog.categories[place]
            require(
                place in self.categories,
                f"The plan changes category '{name}', which the planner was not made for. Add it "
                "to categories.",
            )
            require(
                np.isfinite(self.scale[place]),
                f"The scale has no row for the category '{name}'. Add it.",
            )
        return [self.plan(each, changes) for each in self.markets(named)]

    def plan(
        self, market: Market, changes: Sequence[Change], horizon: Horizon | None = None
    ) -> Plan:
        """Of one category. Another `horizon` must begin as the planning's does."""
        given = changes, self._listed(market), self.costs, self.unsupported
        return Plan.of(market, horizon or self.horizon, *given)

    def markets(self, places: Sequence[int]) -> list[Market]:
        """At their regular prices. A category that ends with empty shelves has none."""
        if any(place not in self._markets for place in places):
            for market in markets(self.fitted, places, roaming=True):
                self._markets.setdefault(market.category, market.at_regular_prices())
        return [self._markets[place] for place in places if place in self._markets]

    @property
    def _least_part(self) -> int:
        """A small store would be missing from some of the parts that take turns."""
        return sys.maxsize if self.question.by_store else LEAST_PART

    def _require_room(self, found: Sequence[Market], cells: Sequence[int], more: float) -> None:
        kept = sorted(found, key=lambda market: -market.shock.shape[1])[: self.room]
        days = table_bytes([len(self.horizon.days)] * len(kept), 1, 3)
        each = table_bytes(cells, 20, 16) + days + more
        fewer = "lower periods" + (", or drop by_store" if self.question.by_store else "")
        require_room_for_sales(kept, self.count, each, fewer, least_part=self._least_part)

    def _begin_horizon(self) -> None:
        """What is kept for one horizon. The draws and the shoppers serve any."""
        self._kept = lru_cache(self.room)(self._outlook)
        self._has_room = lru_cache(self._require_room)  # most plans are of one size

    def _with_periods(self, periods: int) -> "Planning":
        longer, horizon = copy.copy(self), self.horizon
        longer.question = self.question._replace(periods=periods)
        when = horizon.first, horizon.bounds[0], periods, self.question.period
        longer.horizon = Horizon.of(*when, horizon.like)
        longer._begin_horizon()
        return longer

    def _prepared(self, market: Market) -> Sales:
        return Sales(market, self.draws, least_part=self._least_part)

    def _outlook(self, market: Market) -> Outlook:
        sales = self._sales(market)
        return Outlook(sales, sales.on_days(self.horizon.days), {}, {})
