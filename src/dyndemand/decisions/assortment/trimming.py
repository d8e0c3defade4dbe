"""The best set of products to drop from each category.

Products are dropped one by one, and then swapped while that helps. `Switches` proposes the sets,
and the step of sales scores them, under other draws than those that will report the result.
"""

from collections.abc import Iterable
from functools import cached_property
from itertools import chain, islice
from typing import NamedTuple

import numpy as np
import pandas as pd

from dyndemand.decisions.assortment.delisting import (
    Effect,
    doubts_of_totals,
    shelves_ahead,
    without,
)
from dyndemand.decisions.assortment.rules import Rules
from dyndemand.decisions.assortment.switching import Switches
from dyndemand.economics.forecast.forecast import Forecast
from dyndemand.economics.forecast.plan import Plan
from dyndemand.economics.forecast.planning import Planning
from dyndemand.economics.forecast.screening import unseen_draws
from dyndemand.economics.forecast.tables import with_interval
from dyndemand.economics.guard import Doubt
from dyndemand.engines.threads import one_blas_thread
from dyndemand.errors import require

_TRIED_NEXT, _TRIED_NEARBY = 3, 10  # the sets that the step scores, of those that are proposed
_PATIENCE = 3  # further products that are tried beyond the best set. Duplicates may pay together.
_DEEP = 0.25  # of a category's units

Dropped = frozenset[int]  # places in a market


class Score(NamedTuple):
    """The larger, the better. The rules come before the money."""

    within: float  # minus the units that are lost beyond the limit
    gain: float


class Rehearsal(Planning):
    """The same question under other draws."""

    def __init__(self, planning: Planning) -> None:
        draws = unseen_draws(planning)
        question = planning.question._replace(draws=len(draws), by_store=False)
        super().__init__(planning.fitted, planning.dialect, question)
        self.draws = draws


class Search:
    """In one category."""

    def __init__(self, planning: Planning, plan: Plan, rules: Rules) -> None:
        self._planning, self._market, self._rules = planning, plan.market, rules
        self._groups, self._saving = rules.groups(plan), rules.saving[plan.market.products]
        listed = np.flatnonzero(shelves_ahead(plan).any(axis=0)).tolist()
        self._free = [place for place in listed if self._allows(frozenset([place]))]
        limits = (count for count in (rules.drop, rules.most) if count is not None)
        self._most = next(limits, len(self._free))
        self._totals: dict[Dropped, np.ndarray] = {frozenset(): np.zeros(2)}

    def best(self) -> Dropped:
        """Raises InputError if it finds no set that meets the rules."""
        dropped: Dropped = frozenset()
        if self._free and self._most:
            dropped = self._improved(self._one_by_one())
        rules, catalog = self._rules, self._market.fitted.panel.catalog
        name = catalog.categories[self._market.category]
        require(
            rules.drop in (None, len(dropped)),
            f"drop is {rules.drop}, and in category '{name}' the search could drop only "
            f"{len(dropped)}. Every shelf keeps a product, and so do keep and keep_each. Lower "
            "drop, use most in its place, or keep fewer.",
        )
        if dropped:
            require(
                self._score(dropped).within == 0,
                f"drop and most_loss clash in category '{name}'. The least that dropping "
                f"{len(dropped)} was found to lose is "
                f"{-self._totals[dropped][0] / self._switches.units.sum():.2%} of its units. Lower "
                "drop, or raise most_loss.",
            )
        return dropped

    @cached_property
    def _switches(self) -> Switches:
        return Switches.of({place: self._effect(frozenset([place])) for place in self._free})

    def _one_by_one(self) -> Dropped:
        dropped = best = frozenset[int]()
        while len(dropped) < self._most and len(dropped) - len(best) < _PATIENCE:
            larger = {each: guess for each, guess in self._around(dropped) if each != dropped}
            if not (tried := self._likeliest(larger, _TRIED_NEXT)):
                break
            dropped = max(tried, key=self._score)
            if self._rules.drop or self._score(dropped) > self._score(best):
                best = dropped
        return best

    def _improved(self, dropped: Dropped) -> Dropped:
        """Until no set that differs by one product, or by one swap, is better."""
        while True:
            bases = [dropped, *(dropped - {place} for place in sorted(dropped))]
            least = len(dropped) if self._rules.drop else 0
            nearby = {
                each: guess
                for each, guess in chain.from_iterable(map(self._around, bases))
                if least <= len(each) <= self._most and each != dropped
            }
            best = max([dropped, *self._likeliest(nearby, _TRIED_NEARBY)], key=self._score)
            if best == dropped:
                return dropped
            dropped = best

    def _around(self, dropped: Dropped) -> Iterable[tuple[Dropped, np.ndarray]]:
        """The set with each product, and a guess at its totals."""
        guess = self._switches.with_one_more(sorted(dropped))
        return ((dropped | {place}, guess[place]) for place in self._free)

    def _likeliest(self, guesses: dict[Dropped, np.ndarray], count: int) -> list[Dropped]:
        in_order = sorted(guesses, key=lambda each: self._scored(each, guesses[each]), reverse=True)
        return list(islice(filter(self._allows, in_order), count))

    def _allows(self, dropped: Dropped) -> bool:
        return bool(np.delete(self._groups, list(dropped), axis=1).any(axis=1).all())

    def _score(self, dropped: Dropped) -> Score:
        if dropped not in self._totals:
            self._effect(dropped)
        return self._scored(dropped, self._totals[dropped])

    def _scored(self, dropped: Dropped, totals: np.ndarray) -> Score:
        (units, money), limit = totals, self._rules.most_loss
        within = 0.0 if limit is None else min(units + limit * self._switches.units.sum(), 0.0)
        return Score(within, money + self._saving[list(dropped)].sum())

    def _effect(self, dropped: Dropped) -> Effect:
        products = (self._market.products.start + place for place in sorted(dropped))
        effect = Effect.of(self._planning, self._market, without(self._planning, products))
        change = effect.change.mean(axis=0).sum(axis=1)
        self._totals[dropped] = np.array([change[0], change[-1] + effect.elsewhere[:, -1].mean()])
        return effect


@one_blas_thread()
def best_to_drop(planning: Planning, rules: Rules) -> pd.DataFrame:
    """As a plan."""
    rehearsal, products = Rehearsal(planning), list[int]()
    for plan in rehearsal.plans([]):
        dropped = Search(rehearsal, plan, rules).best()
        products += [plan.market.products.start + place for place in sorted(dropped)]
    table = planning.fitted.panel.catalog.frame().iloc[products].reset_index(drop=True)
    return table.assign(available=0)


def gains_table(forecast: Forecast, rules: Rules) -> pd.DataFrame:
    """A row for each category with a delisting, and a last one for their sum."""
    planning, rows, drawn = forecast.planning, list[tuple](), []
    catalog, periods = planning.fitted.panel.catalog, len(planning.horizon)
    for plan, sales in zip(forecast.plans, forecast.drawn, strict=True):
        if products := [change.product for change in plan.schedule.changes]:
            sales = sales[:, :, :-1, :periods].sum(axis=(3, 4))
            before = sales[:, 0, 0].mean(axis=0)
            own = before[np.array(products) - plan.market.products.start].sum()
            name, saving = catalog.categories[plan.market.category], rules.saving[products].sum()
            rows.append((name, len(products), own, before.sum(), saving))
            drawn.append((sales[:, 1] - sales[:, 0]).sum(axis=2))
    rows.append((None, *(sum(row[place] for row in rows) for place in range(1, 5))))
    drawn.append(sum(drawn, np.zeros((planning.count, len(planning.measures)))))
    names = ["category", "dropped", "dropped_units", "units_before", "saving"]
    table, change = pd.DataFrame(rows, columns=names), np.stack(drawn, axis=-1)
    table["category"] = pd.Series([row[0] for row in rows], dtype=object)
    for place, name in enumerate(planning.measures):
        table = table.assign(**with_interval(f"{name}_change", change[:, place]))
    gain = change[:, -1] + table["saving"].to_numpy()
    return table.assign(**with_interval("gain", gain), chance_of_loss=(gain < 0).mean(axis=0))


def trimming_doubts(forecast: Forecast, gains: pd.DataFrame) -> list[Doubt]:
    found = []
    for row in gains[:-1].itertuples():
        if (share := row.dropped_units / row.units_before) > _DEEP:
            text = (
                f"The products to drop sell {share:.0%} of the units in '{row.category}'. So short "
                "a range is an extrapolation, and the model does not count shoppers who take all "
                "their trade elsewhere. Set most or most_loss, or try it in some stores first."
            )
            found.append(Doubt("extrapolation", text))
    categories = [plan.market.category for plan in forecast.plans]
    return found + doubts_of_totals(forecast.planning, categories)
