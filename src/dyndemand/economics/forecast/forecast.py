"""A forecast: the question, checked, and the posterior draws that answer it."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from dyndemand.economics.forecast.backtest import actual_sales
from dyndemand.economics.forecast.horizon import Horizon
from dyndemand.economics.forecast.plan import PARTS, Plan
from dyndemand.economics.forecast.spillover import spill_within, worth_of_a_trip
from dyndemand.economics.list_prices import some
from dyndemand.economics.schedule import beyond_the_data, doubts
from dyndemand.economics.scope import draws_of
from dyndemand.economics.substitution import interval
from dyndemand.errors import FitError, require
from dyndemand.panel.calendar import day_in_words
from dyndemand.panel.diagnosis.overview import some_of
from dyndemand.posterior.demand import Demand, each_draw, markets
from dyndemand.posterior.demand.sales import units_sold
from dyndemand.posterior.fitted_model import FittedModel
from dyndemand.posterior.verdict import imputed_prices
from dyndemand.readers.changes import Change, read_dated_changes
from dyndemand.readers.dialect import Dialect
from dyndemand.readers.plans import (
    DatedCosts,
    read_dated_costs,
    read_day,
    read_price_list,
    read_scale,
)
from dyndemand.readers.tables import Source
from dyndemand.spec.price import FromPrice

MEASURES = ("units", "revenue", "margin")
_DRAWS = 40
_PAYBACK_WEEKS, _SHORT_WEEKS, _FAR_WEEKS = 4, 8, 26

Drawn = Float[np.ndarray, "draws 2 measures+1 periods+parts stores products"]


class Question(NamedTuple):
    """The arguments of `Fit.forecast`."""

    changes: Source | None = None
    prices: Source | None = None
    costs: Source | None = None
    start: object = None
    periods: int = 12
    period: str | int = "week"
    draws: int | None = None
    by_store: bool = False
    scale: Source | float | None = None
    supported: bool = False


def require_quantities(fitted: FittedModel) -> None:
    require(
        fitted.quantity,
        "This model counts purchases, and knows neither units nor the calendar. Fit it with "
        "model.incidence=true model.quantity=true, on purchases that have a quantity column. "
        "For shares on the next trips, use a scenario.",
    )


@dataclass(frozen=True, eq=False)
class Forecast:
    fitted: FittedModel
    question: Question
    horizon: Horizon
    plans: list[Plan]
    changes: list[Change]
    scale: Float[np.ndarray, "categories"]
    draws: int
    notes: list[str]  # on the tables that were read
    costs: DatedCosts | None

    @classmethod
    def of(
        cls, fitted: FittedModel, dialect: Dialect, question: Question, usual_draws: int = _DRAWS
    ) -> "Forecast":
        """Raises InputError on a mistake in the question, before any work is done."""
        require_quantities(fitted)
        assert fitted.quantity
        panel, first, draws = fitted.panel, int(fitted.quantity.traffic.first), question.draws
        format, draws = dialect.format, draws_of(fitted, draws, usual_draws)
        start = None if question.start is None else read_day(question.start, panel, format)
        horizon = Horizon.of(first, start, question.periods, question.period, panel.purchases.time)
        require(
            not question.by_store or panel.stores is not None,
            "The model has one shelf for all stores. To forecast by store, fit it to prices or "
            "receipts with a store column.",
        )
        changes, notes, category = list[Change](), list[str](), panel.catalog.category_of_product
        if question.changes is not None:
            day = int(horizon.bounds[0])
            changes, notes = read_dated_changes(question.changes, panel, dialect, day)
            _require_overlap(changes, horizon)
        moving = [term.name for term in fitted.choice.terms if isinstance(term, FromPrice)]
        prices, costs = None, None
        if question.prices is not None:
            prices, of_prices = read_price_list(question.prices, panel, dialect, moving)
            notes = [*notes, *of_prices]
        if question.costs is not None:
            costs, of_costs = read_dated_costs(question.costs, panel, dialect)
            notes = [*notes, *of_costs]
        named = np.unique(category[[each.product for each in changes] or slice(None)]).tolist()
        found = [market.at_regular_prices() for market in markets(fitted, named, roaming=True)]
        bare = fitted.quantity.price_alone is not None and not question.supported
        plans = [Plan.of(market, horizon, changes, prices, costs, bare) for market in found]
        scale, of_scale = _scale(fitted, dialect, question.scale, [m.category for m in found])
        notes = [*notes, *of_scale]
        return cls(fitted, question, horizon, plans, changes, scale, draws, notes, costs)

    @property
    def measures(self) -> tuple[str, ...]:
        return MEASURES[: 2 + (self.question.costs is not None)]

    @property
    def categories(self) -> pd.Index:
        return self.fitted.panel.catalog.categories[[plan.market.category for plan in self.plans]]

    def beyond(self, category: int, *, planned: bool = True) -> Float[np.ndarray, "draws 3"]:
        """The units, revenue and margin that one more trip with the category brings to the others,
        and with `planned` also to those of the plan. A category without costs adds no margin."""
        if self.fitted.baskets is None:
            return np.zeros((self.draws, 3))
        passed = self._passed[:, :, category].copy()
        passed[:, [plan.market.category for plan in self.plans]] *= planned
        return passed @ np.nan_to_num(self._worth.T)

    @cached_property
    def _passed(self) -> Float[np.ndarray, "draws categories categories"]:
        assert self.fitted.baskets
        return self.fitted.baskets.draws(self.draws)

    @cached_property
    def _worth(self) -> Float[np.ndarray, "3 categories"]:
        return worth_of_a_trip(self.fitted.panel, self.costs, int(self.horizon.bounds[0]))

    def warnings(self) -> list[str]:
        schedules = [plan.schedule for plan in self.plans]
        found = [*self.notes, *doubts(self.fitted.panel, schedules), *self._of_time()]
        found += self._of_changes() if self.changes else []
        if self.question.prices is not None and (
            names := beyond_the_data(self.fitted.panel, schedules)
        ):
            found.append(
                f"The price list goes beyond the prices seen in training for {some(names)}. Their "
                "forecasts are extrapolations."
            )
        return [each for each in (*found, imputed_prices(self.fitted.panel)) if each]

    @cached_property
    def drawn(self) -> list[Drawn]:
        """For each plan. Its second axis is without and with the changes. After the measures come
        the trips with a purchase."""
        plans = {plan.market.category: plan for plan in self.plans}

        def measure(demand: Demand) -> np.ndarray:
            plan = plans[demand.market.category]
            units, trips = units_sold(demand, plan.timeline) * self.scale[demand.market.category]
            sales = units, units * plan.price, units * (plan.price - plan.cost[:, None])
            return self._summed(plan, np.stack([*sales[: len(self.measures)], trips], axis=1))

        drawn = each_draw(self.fitted, [plan.market for plan in self.plans], self.draws, measure)
        if not all(np.isfinite(each).all() for each in drawn):
            raise FitError("Some sales are not finite. Look for extreme prices or covariates.")
        if self.changes and self.fitted.baskets:
            spill_within(self.plans, drawn, self._passed)
        return [np.broadcast_to(each, (len(each), 2, *each.shape[2:])) for each in drawn]

    def _summed(
        self, plan: Plan, sales: Float[np.ndarray, "paths measures spans shelves products"]
    ) -> np.ndarray:
        during = np.asarray(plan.promoted.any(axis=2, keepdims=True))
        anywhere = during.any(axis=1, keepdims=True) & (self.fitted.stores is not None) | during
        masks = plan.promoted, during & ~plan.promoted, anywhere & ~during, ~anywhere
        parts = [(sales * mask).sum(axis=2) for _, mask in zip(PARTS, masks, strict=True)]
        periods = np.add.reduceat(
            sales, np.searchsorted(plan.period, range(len(self.horizon))), axis=2
        )
        both = np.concatenate([periods, np.stack(parts, axis=2)], axis=2)
        return both if self.question.by_store else both.sum(axis=3, keepdims=True)

    def _of_changes(self) -> Iterator[str]:
        if any(plan.timeline.bare for plan in self.plans):
            yield (
                "The changes are forecast without the displays or flyers that seem to have come "
                "with the data's deals. For a deal with the usual support, set supported=True, or "
                "--supported."
            )
        assert self.fitted.incidence
        catalog = self.fitted.panel.catalog
        named = np.isin(range(len(catalog.sizes)), [plan.market.category for plan in self.plans])
        if (alone := named & (catalog.sizes == 1)).any():
            yield (
                f"There is one product in {some_of(catalog.categories, alone)}, so no choice shows "
                "how its price acts. The default model borrows that from other categories, and the "
                "logits can only guess. Go by the intervals, or add the product's rivals."
            )
        if self.fitted.baskets and self.costs is not None:
            moved = np.count_nonzero(np.median(self._passed[:, :, named], axis=0), axis=1) > 0
            if (lacking := moved & np.isnan(self._worth[2])).any():
                yield (
                    f"The changes also move the sales in {some_of(catalog.categories, lacking)}. "
                    "Their margin is left out, since the costs lack some of their products."
                )
        if self.fitted.stores and any(each.store >= 0 for each in self.changes):
            yield (
                "Trips move only among the stores in the data. What the changes take from rivals "
                "outside them is not seen."
            )
        by_stock = self.fitted.incidence.coefficients[:, :, -1]
        phases = named & (interval(by_stock)["lower"] > 0)
        if phases.any():
            yield (
                f"In {some_of(catalog.categories, phases)}, households that "
                "bought much go on to buy more, which hides any pantry. So little is taken from "
                "later weeks, and the growth is an upper bound."
            )

    def _of_time(self) -> Iterator[str]:
        assert self.fitted.incidence
        assert self.fitted.incidence.basis
        horizon, week = self.horizon, float(self.fitted.incidence.basis.week)
        start, end = horizon.bounds[[0, -1]]
        if cut := [
            each for each in self.changes if each.first < start or end <= each.last < np.inf
        ]:
            yield (
                f"The change in {cut[0].where} lies partly or wholly outside the forecast, "
                f"{horizon.in_words()}, so the totals miss some of its effect. Set start and "
                "periods."
            )
        elif (
            end - _PAYBACK_WEEKS * week
            <= max((each.last for each in self.changes), default=-np.inf)
            < np.inf
        ):
            yield (
                f"The forecast ends within {_PAYBACK_WEEKS} weeks of the last change, before "
                "households have used their stock. It counts as growth what they will yet leave "
                "unbought. Raise periods."
            )
        if horizon.first - self.fitted.incidence.basis.trained[0] < _SHORT_WEEKS * week:
            yield (
                f"The data span under {_SHORT_WEEKS} weeks, which is too few to tell newcomers "
                "from rare shoppers. Trust a lift in percent more than its units."
            )
        if start - horizon.first > _FAR_WEEKS * week:
            yield (
                f"The forecast starts over {_FAR_WEEKS} weeks after the data end. Its intervals "
                "allow for no change in the range or in the market by then. Fit on later data."
            )


def _require_overlap(changes: list[Change], horizon: Horizon) -> None:
    first, last = min(each.first for each in changes), max(each.last for each in changes)
    for each in changes:
        require(
            each.last >= horizon.first,
            f"The change in {each.where} ends before the forecast can begin, on "
            f"{day_in_words(horizon.first, horizon.like)}. Give it later dates.",
        )
    require(
        any(each.first < horizon.bounds[-1] and each.last >= horizon.bounds[0] for each in changes),
        f"The changes begin on {day_in_words(first, horizon.like)}, and none falls within the "
        f"forecast, {horizon.in_words()}. Set start to that day"
        + (", or raise periods." if last >= horizon.bounds[0] else "."),
    )


def _scale(
    fitted: FittedModel, dialect: Dialect, source: Source | float | None, wanted: list[int]
) -> tuple[np.ndarray, list[str]]:
    catalog = fitted.panel.catalog
    if source is None:
        return np.ones(len(catalog.categories)), []
    sold = actual_sales(fitted.panel, np.array([-np.inf, np.inf]))[:, 0]
    sold = np.add.reduceat(sold, catalog.start[:-1], axis=1)
    scale, notes = read_scale(source, fitted.panel, dialect, sold)
    lacking = catalog.categories[wanted][np.isnan(scale[wanted])]
    require(not len(lacking), f"The scale has no row for the category {list(lacking[:1])}. Add it.")
    return scale, notes
