"""The review of a planner's categories: each past promotion, and what works."""

from dataclasses import dataclass
from functools import cached_property

import jax
import numpy as np
import pandas as pd
from jaxtyping import Int
from pandas.api.types import is_list_like

from dyndemand.decisions.review.accounts import Accounts
from dyndemand.decisions.review.doubts import Tally, doubts_of, maybe_multibuy, seldom_regular
from dyndemand.decisions.review.effects import Effects, effects_of
from dyndemand.decisions.review.finding import Findings, stocked
from dyndemand.decisions.review.replay import Replay
from dyndemand.economics.forecast.planning import Planning
from dyndemand.economics.forecast.tables import with_interval
from dyndemand.economics.guard import Doubt
from dyndemand.engines.sales.cohort import UNITS
from dyndemand.errors import require, require_one_of
from dyndemand.posterior.demand import draws_for
from dyndemand.readers.funding import read_funding
from dyndemand.readers.tables import Source

NO_CUT = "no cut"
_DRAWS = 48
_MARGIN = 2  # its place among the measures
_DEPTHS = 0.1, 0.2, 0.3, 0.4  # at which the bands meet


@dataclass(frozen=True, eq=False)
class Review:
    planning: Planning
    found: pd.DataFrame  # a row for each promotion, in order of product and time
    effects: Effects
    warnings: list[Doubt]  # the gravest first

    @classmethod
    def of(
        cls, planning: Planning, funding: Source | float | None = None, support: object = None
    ) -> "Review":
        """Raises InputError on a mistake in the arguments."""
        fitted, categories = planning.fitted, stocked(planning)
        terms, supports = (
            read_funding(funding, fitted.panel, planning.dialect),
            _supports(planning, support),
        )
        require(
            planning.costs is not None or funding is None,
            "Funding counts only in the margin. Give costs too, or leave funding out.",
        )
        for place in categories:
            name = fitted.panel.catalog.categories[place]
            has_scale = np.isfinite(planning.scale[place])
            require(has_scale, f"The scale has no row for the category '{name}'. Add it.")
        markets = {market.category: market for market in planning.markets(categories)}
        draws = planning.draws if planning.question.draws else draws_for(fitted, _DRAWS)
        tables, parts, tallies = [], [], []
        for place in categories:
            findings = Findings.of(fitted, place, supports)
            accounts = Accounts.of(planning, findings, terms)
            effects = Effects.unknown(len(draws), len(findings.promotions))
            if findings.promotions and place in markets:
                replay = Replay(findings, accounts, markets[place], draws)
                effects = effects_of(findings, accounts, replay)
            effects = jax.tree.map(lambda each, by=planning.scale[place]: each * by, effects)
            effects.own[:, _MARGIN] -= accounts.fixed_cost
            tallies.append(Tally.of(findings, accounts))
            tables.append(_described(findings, accounts))
            parts.append(effects)
        found = pd.concat(tables, ignore_index=True)
        effects = jax.tree.map(lambda *each: np.concatenate(each, axis=-1), *parts)
        scored = np.isfinite(effects.baseline).all(axis=0)
        sales = found.assign(units=effects.units, expected_units=effects.expected)
        warnings = doubts_of(planning, sales, scored, tallies, terms)
        effects = jax.tree.map(lambda each: each[..., scored], effects)
        return cls(planning, found[scored].reset_index(drop=True), effects, warnings)

    @property
    def money(self) -> str:
        """The column by which promotions are ranked."""
        return f"{self.planning.measures[-1]}_change"

    @cached_property
    def promotions(self) -> pd.DataFrame:
        """The table of `Planner.review`."""
        flags = ["cut_off", "seldom_regular", "maybe_multibuy"]
        figures = self._figures(self.effects, self.found["fixed_cost"].to_numpy())
        table = self.found.drop(columns=["fixed_cost", *flags]).join([figures, self.found[flags]])
        table = table.sort_values(self.money, ascending=False, kind="stable", ignore_index=True)
        table.insert(0, "rank", np.arange(1, len(table) + 1))
        return table

    @cached_property
    def summary(self) -> pd.DataFrame:
        """The table of `Planner.what_works`."""
        found, tables = self.found, []
        found = found.assign(depth=_bands(found["depth"]), all=True)
        groupings = {
            "all": ["all"],
            "category": ["category"],
            "depth": ["depth"],
            "support": ["support"],
            "depth and support": ["depth", "support"],
            "product": ["category", "product"],
        }
        for name, keys in groupings.items():
            groups = found.groupby(keys, observed=True)
            table = (
                groups.size().rename("promotions").reset_index().astype(dict.fromkeys(keys, object))
            )
            tables.append(table.assign(by=name).join(self._summed(groups.ngroup().to_numpy())))
        table = pd.concat(tables, ignore_index=True).drop(columns="all")
        first = ["by", "category", "product", "depth", "support"]
        return table[[*first, *table.columns.drop(first)]]

    def _summed(self, group: Int[np.ndarray, "promotions"]) -> pd.DataFrame:
        def total(values: np.ndarray) -> np.ndarray:
            sums = np.zeros((group.max(initial=-1) + 1, *values.shape[-2::-1]))
            np.add.at(sums, group, values.T)
            return sums.T

        gained = self.effects.change[:, len(self.planning.measures) - 1].mean(axis=0) > 0
        figures = self._figures(
            jax.tree.map(total, self.effects), total(self.found["fixed_cost"].to_numpy())
        )
        figures.insert(0, "share_gained", total(gained) / total(np.ones(len(group))))
        return figures

    def _figures(self, effects: Effects, fixed_cost: np.ndarray) -> pd.DataFrame:
        baseline, change = effects.baseline.mean(axis=0), effects.change
        columns = {"units": effects.units, "expected_units": effects.expected}
        columns |= with_interval("baseline", effects.baseline)
        columns |= with_interval("lift", effects.own[:, UNITS])
        columns["lift_percent"] = 100 * columns["lift"] / np.where(baseline > 0, baseline, np.nan)
        columns |= with_interval("other_products", -effects.others[:, UNITS])
        columns |= with_interval("later_weeks", -effects.later[:, UNITS])
        for place, name in enumerate(self.planning.measures):
            columns |= with_interval(f"{name}_change", change[:, place])
        for place, name in enumerate(self.planning.measures):
            together = change[:, place] + effects.overlap[:, place]
            columns |= with_interval(f"{name}_change_together", together)
        columns["discount"] = effects.discount
        if "margin" in self.planning.measures:
            unpaid = effects.funded - columns["margin_change"]
            discount = np.where(effects.discount > 0, effects.discount, np.nan)
            columns["funded"], columns["fixed_cost"] = effects.funded, fixed_cost
            columns["chance_of_loss"] = (change[:, _MARGIN] < 0).mean(axis=0)
            columns["break_even_share"] = (unpaid / discount).clip(0)
        return pd.DataFrame(columns)


def _supports(planning: Planning, named: object) -> list[str] | None:
    if named is None:
        return None
    names = list(dict.fromkeys(named if is_list_like(named) else [named]))  # type: ignore
    for name in names:
        require(planning.fitted.panel.covariates, "The data have no covariates. Leave support out.")
        require_one_of("support", name, planning.fitted.panel.covariates)
    return names


def _described(findings: Findings, accounts: Accounts) -> pd.DataFrame:
    spans = len(findings.number)
    table = findings.table()
    table.insert(table.columns.get_loc("depth") + 1, "support", findings.support_in_words())
    if findings.fitted.panel.stores is not None:
        stores = [findings.promoted[own, :, j].any(axis=0).sum() for j, own in findings.promotions]
        table.insert(table.columns.get_loc("store_share"), "stores", np.array(stores, int))
    at_edge = [each.spans.start == 0 or each.spans.stop == spans for each in findings.promotions]
    return table.assign(
        fixed_cost=accounts.fixed_cost,
        cut_off=np.array(at_edge, bool),
        seldom_regular=seldom_regular(findings),
        maybe_multibuy=maybe_multibuy(findings),
    )


def _bands(depth: pd.Series) -> pd.Categorical:
    """A cut of 19.6%, which prices that end in 9 make of 20%, counts as 20%."""
    ends = [f"{each:.0%}" for each in _DEPTHS]
    between = [f"{100 * low:.0f}–{100 * low + 9:.0f}%" for low in _DEPTHS[:-1]]
    names = [NO_CUT, f"under {ends[0]}", *between, f"{ends[-1]} or more"]
    place = np.where(depth > 0, 1 + np.searchsorted(_DEPTHS, depth.round(2), side="right"), 0)
    return pd.Categorical.from_codes(place, names)
