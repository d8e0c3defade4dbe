"""What each deal would do alone in each week, and what two deals do to each other.

An option is run once, in the first week that has its products. What it does to each product there,
in percent, is carried to the other weeks with their seasons, prices, costs and fixed deals.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Bool, Float
from numpy.lib.stride_tricks import sliding_window_view

from dyndemand.decisions.calendar.menu import Deal, Menu, Option
from dyndemand.economics.forecast.planning import Planning
from dyndemand.economics.forecast.screening import Measure, Screen
from dyndemand.posterior.demand import Draw
from dyndemand.readers.changes import Change

ByWeek = Float[np.ndarray, "measures weeks products"]


class Bench:
    """Runs one category's calendars through the step of sales."""

    def __init__(
        self, planning: Planning, menu: Menu, draws: Sequence[Draw], pulse: Callable[[], None]
    ) -> None:
        """`pulse` is called for every calendar."""
        self.planning, self.menu, self._pulse = planning, menu, pulse
        self._screen = Screen(planning, menu.market, menu.horizon, draws)
        self.nothing, self.with_fixed = self.sold([[], menu.fixed])

    def sold(self, plans: Iterable[Sequence[Change]], weeks: int = 0) -> Iterator[ByWeek]:
        """In so many of the first weeks, and by default in all."""
        menu, most = self.menu, len(self.menu.horizon)
        horizon = menu.horizon.in_weeks(min(weeks or most, most))
        for sold in self._screen.sold(self.planning.plan(menu.market, p, horizon) for p in plans):
            self._pulse()
            yield sold[:, :, 0]

    def totals(
        self, calendars: Sequence[Sequence[Deal]]
    ) -> Float[np.ndarray, "calendars measures"]:
        """What each adds to the fixed rows, after the costs of its supports."""
        menu = self.menu
        sold = self.sold([*menu.fixed, *menu.changes(deals)] for deals in calendars)
        added = np.array([(each - self.with_fixed).sum(axis=(1, 2)) for each in sold])
        costs = [sum(menu.cost(deal.option) for deal in deals) for deals in calendars]
        return added + np.outer(costs, OF_A_COST)


OF_A_COST = np.array([0, 0, -1, 1])  # what a fixed cost of 1 does to each measure


@dataclass(frozen=True, eq=False)
class Effects:
    options: list[Option]
    alone: Float[np.ndarray, "options weeks measures"]
    discount: Float[np.ndarray, "options weeks"]  # before any funding
    possible: Bool[np.ndarray, "options weeks"]  # its products are on offer, and it ends in time
    lift: Float[np.ndarray, "options"]  # of its own units in a week
    at_risk: Float[np.ndarray, "options measures"]  # what the rules' caution takes off

    @classmethod
    def of(cls, bench: Bench) -> "Effects":
        menu, rules = bench.menu, bench.menu.rules
        first = first_weeks(bench)
        options = menu.options(first)
        shape = len(options), rules.weeks
        effects = cls(
            options,
            np.zeros((*shape, len(Measure))),
            np.zeros(shape),
            np.zeros(shape, bool),
            np.zeros(len(options)),
            np.zeros((len(options), len(Measure))),
        )
        if options:
            deals = [Deal(option, first[option.line]) for option in options]
            weeks = max(d.week + d.option.length for d in deals) + rules.payback_weeks
            unfunded = ([c._replace(funding=0.0) for c in menu.changes([d])] for d in deals)
            baseline = _Baseline(bench.with_fixed)
            for place, sold in enumerate(bench.sold(unfunded, weeks)):
                effects._fill(place, bench, deals[place], sold, baseline)
        return effects

    def _fill(
        self, place: int, bench: Bench, deal: Deal, sold: ByWeek, baseline: "_Baseline"
    ) -> None:
        menu, option = bench.menu, deal.option
        weeks, own = menu.rules.weeks, menu.members(option.line)
        before = bench.nothing[:, deal.week : sold.shape[1]]
        change = sold[:, deal.week :] - before
        by_units = _share(change[Measure.UNITS], before[Measure.UNITS])
        by_revenue = _share(change[[Measure.REVENUE, Measure.SPEND]], before[Measure.REVENUE])
        units, costs = (
            baseline.moved(each, by_units)[:weeks].sum(1) for each in ("units", "costs")
        )
        revenue, discount = (baseline.moved("revenue", each)[:weeks] for each in by_revenue)
        funded = discount @ menu.rules.funding[menu.market.products]
        revenue, discount = revenue.sum(axis=1), discount.sum(axis=1)
        found = np.stack([units, revenue, revenue - costs + funded, discount - funded], axis=1)
        self.alone[place] = found + menu.cost(option) * OF_A_COST
        self.discount[place] = discount
        on_offer = bench.with_fixed[Measure.UNITS][:weeks, own].any(axis=1)
        fits = sliding_window_view(on_offer, option.length).all(axis=1)
        self.possible[place, : weeks + 1 - option.length] = fits
        self.lift[place] = change[Measure.UNITS][: option.length, own].sum() / option.length
        growth, usual = change[Measure.UNITS][: option.length].sum(), before.sum(axis=(1, 2))
        self.at_risk[place] = menu.rules.caution * max(growth, 0) * usual / usual[Measure.UNITS]


@dataclass(frozen=True, eq=False)
class _Baseline:
    """The weeks as they are without any chosen deal."""

    sold: ByWeek

    @cached_property
    def _ahead(self) -> dict[str, Float[np.ndarray, "weeks products later"]]:
        units, revenue, margin, _ = self.sold
        weeks, found = len(units), {"units": units, "revenue": revenue, "costs": revenue - margin}
        return {
            name: sliding_window_view(np.pad(values, [(0, weeks), (0, 0)]), weeks, axis=0)
            for name, values in found.items()
        }

    def moved(
        self, name: str, share: Float[np.ndarray, "later products"]
    ) -> Float[np.ndarray, "weeks products"]:
        """If these shares are added from each week on."""
        return np.einsum("wpl,lp->wp", self._ahead[name][..., : len(share)], share)


def first_weeks(bench: Bench) -> dict[int, int]:
    """For each line that is on offer at all, the first week of the calendar in which it is."""
    menu = bench.menu
    units = np.minimum(bench.nothing, bench.with_fixed)[Measure.UNITS, : menu.rules.weeks]
    on_offer = {line: units[:, menu.members(line)].any(axis=1) for line in set(menu.line.tolist())}
    return {line: int(weeks.argmax()) for line, weeks in sorted(on_offer.items()) if weeks.any()}


def _share(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    return np.divide(part, whole, out=np.zeros(np.shape(part)), where=whole > 0)
