"""The search for the best calendar of all categories, within a budget and above any floors."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from dyndemand.decisions.calendar.aisle import Aisle
from dyndemand.decisions.calendar.columns import Columns, limits
from dyndemand.decisions.calendar.custom import Custom, promotions_in, usual_support
from dyndemand.decisions.calendar.effects import OF_A_COST, Bench
from dyndemand.decisions.calendar.menu import Menu
from dyndemand.decisions.program import ClashError, Rows, Taken, best
from dyndemand.decisions.progress import Progress, Stages
from dyndemand.decisions.results import as_forecast, baseline, totals
from dyndemand.economics.forecast.forecast import Forecast
from dyndemand.economics.forecast.planning import Planning
from dyndemand.economics.forecast.screening import Measure, unseen_draws
from dyndemand.economics.schedule import range_seen
from dyndemand.readers.changes import Change
from dyndemand.readers.rules.aim import Aim
from dyndemand.readers.rules.calendar import CalendarRules, read_calendar_rules
from dyndemand.readers.rules.entries import RulesSource, rules_for

_ROUNDS, _MOST_ROUNDS = 3, 8  # in which the budget and the floors are corrected
_NEAR = 0.02  # of a bound's scale, within which a calendar has used its room


class Bound(NamedTuple):
    """A total of the calendar, times the sign, is at `most` this."""

    rule: str
    measure: Measure
    sign: int
    most: float


@dataclass(frozen=True, eq=False)
class Chosen:
    forecast: Forecast
    forecast_of: Callable[[Sequence[Change]], Forecast]  # another plan, over the same weeks
    rules: CalendarRules
    aisles: Sequence[Aisle]
    taken: Sequence[Taken]  # of each aisle's columns
    promotions: pd.DataFrame  # of the past
    notes: list[str]


def choose_calendar(planning: Planning, source: RulesSource, progress: Progress | None) -> Chosen:
    """Raises InputError on a mistake in the rules, and ClashError if they cannot all be kept."""
    panel, week = planning.fitted.panel, planning.fitted.past.days_in_week
    entry, notes = rules_for("calendar", source)
    aim = Aim.of(entry, panel, planning.categories, planning.costs is not None)
    promotions = promotions_in(planning, aim.categories)
    usual = usual_support(promotions, panel.covariates)
    start, end = planning.horizon.bounds[[0, -1]].tolist()
    covered = (end - start) // week
    rules = read_calendar_rules(entry, aim, panel, planning.dialect, (start, covered), usual)
    horizon = planning.horizon.in_weeks(max(rules.weeks + rules.payback_weeks, covered))
    seen = range_seen(panel)
    menus = [
        Menu(market, horizon, rules, Custom.of(market, promotions), seen[:, market.products])
        for market in planning.markets(aim.categories)
    ]
    search = _Search(planning, menus, Stages(progress))
    forecast, taken = search.run()
    notes += rules.notes
    return Chosen(forecast, search.forecast_of, rules, search.aisles, taken, promotions, notes)


class _Search:
    def __init__(self, planning: Planning, menus: list[Menu], stages: Stages) -> None:
        self._planning, self._menus, self._stages = planning, menus, stages
        self._rules, draws = menus[0].rules, unseen_draws(planning)
        self._bench: Callable[[int], Bench] = lru_cache(planning.room)(
            lambda place: Bench(planning, menus[place], draws, stages.pulse)
        )
        self.aisles: list[Aisle] = []
        self.until, self._of_fixed = menus[0].horizon.bounds[-1] - 1, np.zeros(len(Measure))
        for place in stages.over(range(len(menus)), 0.6, "Scoring the deals"):
            self.aisles.append(Aisle.of(place, bench := self._bench(place)))
            self._of_fixed += (bench.with_fixed - bench.nothing).sum(axis=(1, 2))
        fixed_costs = {change.row: change.fixed_cost for change in self._rules.fixed}
        self._of_fixed += sum(fixed_costs.values()) * OF_A_COST
        parts = [*(each.columns for each in self.aisles), *(each.fixed for each in self.aisles)]
        self._columns, self._bounds = Columns.joined(parts), list(self._each_bound())
        ends = np.cumsum([0, *(len(each.columns) for each in self.aisles)])
        self._own = [np.arange(*ends[place : place + 2]) for place in range(len(menus))]

    def run(self) -> tuple[Forecast, list[Taken]]:
        """The search knows the totals only roughly. So while the forecast of its calendar misses a
        bound, or leaves much of one unused, it searches again with the bounds corrected."""
        most = np.array([bound.most for bound in self._bounds])
        allowed, misses = most.copy(), np.zeros(len(most))
        kept: tuple[float, Forecast, Taken] | None = None
        for number in range(_MOST_ROUNDS):
            try:
                taken, worth = self._solved(allowed)
            except ClashError:
                if number == 0:
                    raise
                break
            forecast = self._forecast(taken)
            real = self._signed(totals(forecast))
            thought = self._signed(self._thought(taken))
            scale = np.abs(self._sums()) @ taken + 1e-9
            is_missed = real > most + 1e-9 * scale
            if not is_missed.any() and (kept is None or worth > kept[0]):
                kept = worth, forecast, taken
            is_wasted = (allowed - thought < most - real - _NEAR * scale).any()
            binds = (thought > allowed - 5 * _NEAR * scale).any()
            if kept and (number >= _ROUNDS or not (is_missed.any() or (is_wasted and binds))):
                break
            misses += is_missed
            allowed = most + thought - real - _NEAR * scale * (2**misses - 1) / 4
        if kept is None:
            taken = self._columns.is_fixed
            forecast = self._forecast(taken)
            if (self._signed(totals(forecast)) > most + 1e-9).any():
                raise ClashError([bound.rule for bound in self._bounds])
            kept = 0.0, forecast, taken
        self._stages.finish()
        return kept[1], [kept[2][own] for own in self._own]

    def _each_bound(self) -> Iterator[Bound]:
        if self._rules.budget is not None:
            yield Bound("budget", Measure.SPEND, 1, self._rules.budget)
        for floor in self._rules.aim.floors:
            measure = Measure[floor.measure.upper()]
            usual = baseline(self._planning.through(self.until), self._rules.aim.categories)
            yield Bound(floor.rule, measure, -1, -floor.amount(usual[measure]))

    def _signed(self, totals: np.ndarray) -> Float[np.ndarray, "bounds ..."]:
        signed = [bound.sign * totals[bound.measure] for bound in self._bounds]
        return np.reshape(signed, (len(signed), *totals.shape[1:]))

    def _sums(self) -> Float[np.ndarray, "bounds columns"]:
        return self._signed(self._columns.value.T)

    def _thought(self, taken: Taken) -> Float[np.ndarray, "measures"]:
        """The totals if the deals added up."""
        return self._of_fixed + self._columns.value[taken & ~self._columns.is_fixed].sum(axis=0)

    def _solved(self, allowed: np.ndarray) -> tuple[Taken, float]:
        """The calendar, and what the search takes it to be worth."""
        columns, names = self._columns, [bound.rule for bound in self._bounds]
        room = allowed - self._signed(self._of_fixed - columns.value[columns.is_fixed].sum(axis=0))
        unit = np.abs(self._sums()).max(axis=1, initial=1e-9)
        rows = Rows.of(names, self._sums() / unit[:, None], room / unit)
        if len(columns):
            rows = Rows.joined([limits(columns, self._menus), rows])
        taken, worth = best(columns.worth(self.aisles[0].objective), rows), 0.0
        for place in self._stages.over(range(len(self.aisles)), 0.5, "Choosing the calendar"):
            if len(own := self._own[place]):
                aisle, taken[own], mine = self.aisles[place], False, taken[own]
                left = replace(rows, most=rows.most - rows.matrix @ taken).among(own)
                left = left.take(np.diff(left.matrix.indptr) > 0)
                draft = aisle.exchanged(left, mine)
                taken[own] = aisle.polished(self._bench(place), left, draft.taken)
                worth += draft.total
        return taken, worth

    def _forecast(self, taken: Taken) -> Forecast:
        changes = list(self._rules.fixed)
        for aisle, own in zip(self.aisles, self._own, strict=True):
            first_row = max((change.row for change in changes), default=-1) + 1
            changes += aisle.menu.changes(aisle.deals(taken[own]), first_row)
        return self.forecast_of(changes)

    def forecast_of(self, changes: Sequence[Change]) -> Forecast:
        return as_forecast(self._planning, changes, self._rules.aim.categories, self.until)
