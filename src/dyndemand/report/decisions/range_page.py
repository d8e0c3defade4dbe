"""The answers about the range in plain sentences, and their page."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from dyndemand.api import Fit, Planner
from dyndemand.api.ranging import Trimmed
from dyndemand.decisions.assortment.delisting import ranking_doubts
from dyndemand.decisions.assortment.launch import Launch
from dyndemand.economics.guard import Doubt
from dyndemand.report.charts import Axis
from dyndemand.report.formats import counted, percent, ranged, significant
from dyndemand.report.page import render

_MOST_NAMED, _MOST_SOURCES = 3, 8


@dataclass(frozen=True, eq=False)
class RangeStory:
    fit: Fit
    planner: Planner
    ranked: pd.DataFrame
    trimmed: Trimmed | None
    launch: Launch | None
    is_scaled: bool

    @cached_property
    def doubts(self) -> list[Doubt]:
        """What lies outside the data comes first."""
        own = [doubt for each in (self.launch, self.trimmed) if each for doubt in each.warnings]
        found = dict.fromkeys([*own, *ranking_doubts(self.planner._planning)])
        return sorted(found, key=lambda doubt: doubt.kind not in ("extreme_sales", "extrapolation"))

    def summary(self) -> list[str]:
        """The answers to what was asked come before the ranking."""
        lines = []
        if outside := [doubt.message for doubt in self.doubts if doubt.kind == "extrapolation"]:
            more = f" The warnings name {len(outside) - 1:,} more." if outside[1:] else ""
            lines.append(f"This goes beyond the data. {outside[0]}{more}")
        if self.trimmed:
            lines.append(self._of_trimming(self.trimmed))
        if self.launch:
            lines += map(self._of_launch, self._launches[:_MOST_NAMED])
        return [*lines, self._of_ranking(), self._scope()]

    def page(self, doubts: list[str]) -> str:
        ranked, change = self._named(self.ranked), f"{self._money}_change"
        plan = self.trimmed.plan if self.trimmed else ranked[:0]
        keys = ["category", "product"]
        ranked["is_dropped"] = ranked.set_index(keys).index.isin(plan.set_index(keys).index)
        categories = [
            {
                "name": name,
                "rows": own.to_dict("records"),
                "axis": Axis.over([0, *own[f"{change}_lower"], *own[f"{change}_upper"]], steps=3),
                "passed": own["passed_on"].quantile([0, 1]).tolist(),
            }
            for name, own in ranked.groupby("category")
        ]
        *lead, _, scope = self.summary()
        content = {
            "lead": lead or [self._of_ranking()],
            "scope": scope,
            "money": self._money,
            "categories": categories,
            "ranked": ranked.to_dict("records"),
            "gains": self.trimmed.gains.to_dict("records") if self.trimmed else [],
            "launches": self._launches,
        }
        return render("decisions/range.html", "The range", self.fit, doubts, **content)

    @property
    def _money(self) -> str:
        return self.planner.measures[-1]

    @cached_property
    def _launches(self) -> list[dict[str, Any]]:
        if self.launch is None:
            return []
        found, products, sources = [], self.launch.products, self._named(self.launch.sources)
        for total in self.launch.totals.to_dict("records"):
            own, ours = (
                table[
                    (table["category"] == total["category"]) & (table["launch"] == total["launch"])
                ]
                for table in (products, sources)
            )
            shown = ours.head(_MOST_SOURCES).to_dict("records")
            found.append(total | {"products": own.to_dict("records"), "sources": shown})
        return found

    def _of_ranking(self) -> str:
        ranked = self._named(self.ranked)
        first, last = ranked.iloc[0], ranked.iloc[-1]
        change = f"{self._money}_change"
        text = (
            f"Of {counted(len(ranked), 'product')}, {self._full_name(first)} would be missed "
            f"least: without it the {self._money} changes by {ranged(first, change)}."
        )
        if len(ranked) == 1:
            return text
        return f"{text} Without {self._full_name(last)} it changes by {ranged(last, change)}."

    def _of_trimming(self, trimmed: Trimmed) -> str:
        total = trimmed.gains.iloc[-1]
        if not total["dropped"]:
            return (
                f"Drop nothing: the search found no set within the rules that adds {self._money}."
            )
        names = [self._full_name(row) for _, row in self._named(trimmed.plan).iterrows()]
        listed = "; ".join(names[:_MOST_NAMED]) + "; …" * (len(names) > _MOST_NAMED)
        saving = (
            f", which includes a saving of {significant(total['saving'])}"
            if total["saving"]
            else ""
        )
        return (
            f"Drop {counted(len(names), 'product')} ({listed}). The {self._money} changes by "
            f"{ranged(total, 'gain')}{saving}, and the units by "
            f"{percent(total['units_change'] / total['units_before'], 1)}."
        )

    def _of_launch(self, launch: dict[str, Any]) -> str:
        sales = (
            f"{row['product']} would sell about {significant(row['units_median'])} units "
            f"[{significant(row['units_lower'])}, {significant(row['units_upper'])}]. "
            for row in launch["products"][:_MOST_NAMED]
        )
        return (
            f"New in {launch['category']}: {''.join(sales)}Our other products lose "
            f"{percent(launch['taken'])} of the new units, and the {self._money} changes by "
            f"{ranged(launch, f'{self._money}_change')}."
        )

    def _scope(self) -> str:
        is_of_cards = self.fit._chain.panel.tills is None and not self.is_scaled
        who = ", for the households in the data" if is_of_cards else ""
        when = self.planner._planning.horizon.in_words()
        return f"Figures are totals from {when}{who}. Intervals hold 95% of the draws."

    def _named(self, table: pd.DataFrame) -> pd.DataFrame:
        """With a `name`, and that of the `heir` if it has one."""
        panel = self.fit._chain.panel
        keys = panel.catalog.frame().itertuples(index=False, name=None)
        names = dict(zip(keys, panel.product_names(), strict=True))
        found = {
            name: [names.get(key, "") for key in zip(table["category"], table[column], strict=True)]
            for name, column in {"name": "product", "heir": "diverted_to"}.items()
            if column in table
        }
        return table.assign(**found)

    def _full_name(self, row: pd.Series) -> str:
        is_one = self.ranked["category"].nunique() == 1
        return row["name"] if is_one else f"{row['name']} in {row['category']}"
