"""An outcome in plain sentences, for its page and for the command's summary."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from dyndemand.api import Fit, Outcome, Planner
from dyndemand.panel.calendar import day_in_words, days_of, is_dated
from dyndemand.report.formats import counted, number, percent, significant

SOURCES = {
    "other_products": "other products",
    "later_weeks": "later weeks",
    "other_stores": "other stores",
    "other_categories": "other categories",
    "growth": "growth",
}
_KEYS = ("category", "product", "store", "kind", "start", "end", "funding", "fixed_cost")


@dataclass(frozen=True, eq=False)
class Story:
    fit: Fit
    planner: Planner
    outcome: Outcome
    is_scaled: bool

    @property
    def has_plan(self) -> bool:
        return len(self.outcome.plan) > 0

    @property
    def total(self) -> pd.Series:
        return self.outcome.promotion.iloc[-1]

    @property
    def buyers(self) -> str:
        return "all shoppers in the stores" if self.fit.panel.tills else "the panel's consumers"

    @cached_property
    def period(self) -> str:
        """What one is called."""
        start, end = (pd.Index(self.planner.periods[name]) for name in ("start", "end"))
        days = set(days_of(end) - days_of(start) + 1) if is_dated(start) else {0}
        if days <= {28, 29, 30, 31} and start.day[0] == (end[0] + pd.Timedelta(days=1)).day:
            return "month"
        return {1: "day", 7: "week"}.get(max(days), "period")

    def answer(self) -> str:
        """One sentence."""
        categories = self.outcome.forecast["category"].unique()
        scope = counted(len(categories), "category")
        if len(categories) == 1:
            scope = f"the category {categories[0]}"
        total, measures = self.total, self.planner.measures
        if not self.has_plan:
            units, revenue, *margin = (significant(total[f"{name}_before"]) for name in measures)
            money = " and a margin of ".join([revenue, *margin])
            days = days_in_words(self.planner)
            return f"From {days}, {scope} should sell {units} units for a revenue of {money}."
        change, lift, relative = total[f"{measures[-1]}_change"], total["lift"], ""
        if np.isfinite(total["lift_percent"]):
            relative = f" ({number(abs(total['lift_percent']))}%)"
        return (
            f"{self._plan()} sells {significant(abs(lift))} {'more' if lift >= 0 else 'fewer'} "
            f"units{relative}, and {'raises' if change >= 0 else 'lowers'} the {measures[-1]} of "
            f"{scope} by {significant(abs(change))} over "
            f"{counted(len(self.planner.periods), self.period)}."
        )

    def details(self) -> list[str]:
        whose = "the retailer, as scaled" if self.is_scaled else self.buyers
        scope = (
            f"Figures are for {whose}, from {days_in_words(self.planner)}. Brackets hold 95% "
            "intervals."
        )
        total, measures = self.total, self.planner.measures

        def ranged(name: str) -> str:
            mean, lower, upper = (significant(total[name + e]) for e in ("", "_lower", "_upper"))
            return f"{mean} [{lower}, {upper}]"

        if not self.has_plan:
            return [*(f"  {n.capitalize()}: {ranged(f'{n}_before')}" for n in measures), scope]
        shares = (f"{percent(total[f'{n}_share'])} {w}" for n, w in SOURCES.items() if n in total)
        lines = [f"  Lift in units: {ranged('lift')}", f"  Its sources: {', '.join(shares)}"]
        lines += [
            f"  {name.capitalize()}: from {significant(total[f'{name}_before'])} to "
            f"{significant(total[f'{name}_after'])}, a change of {ranged(f'{name}_change')}"
            for name in measures
        ]
        lines += [
            f"  {name.capitalize()} of other categories: a change of {ranged(column)}"
            for name in measures
            if (column := f"other_categories_{name}_change") in total
        ]
        if "margin" in measures:
            lines.append(f"  Chance of a loss: {self.chance_of_loss()}")
            funding = ranged("break_even_funding")
            lines.append(f"  Funding per promoted unit to break even: {funding}")
        return [*lines, scope]

    def chance_of_loss(self) -> str:
        """The draws cannot show a certainty."""
        chance, step = self.total["chance_of_loss"], 1 / self.outcome.draws["draw"].nunique()
        return {0: f"under {percent(step)}", 1: f"over {percent(1 - step)}"}.get(
            chance, percent(chance)
        )

    def named(self, table: pd.DataFrame) -> pd.DataFrame:
        """With each product's `name`."""
        names = self.fit.panel.catalog.frame().assign(name=self.fit.panel.product_names())
        return table.merge(names, on=["category", "product"], how="left")

    def _plan(self) -> str:
        plan, periods = self.named(self.outcome.plan), self.planner.periods
        first = max(plan["start"].min(), periods["start"].iloc[0])
        last = min(plan["end"].fillna(periods["end"].iloc[-1]).max(), periods["end"].iloc[-1])
        products = plan.drop_duplicates(["category", "product"])["name"]
        name = products.iloc[0] if len(products) == 1 else counted(len(products), "product")
        values = plan.drop(columns=[*_KEYS, "name"], errors="ignore")
        prices = set(values.filter(["price", "price_factor"]).melt().dropna().itertuples(False))
        what = f"The plan for {name}"
        if len(prices) == 1:
            ((column, value),) = prices
            size = f"{100 * abs(1 - value):.3g}% {'off' if value <= 1 else 'more for'}"
            what = f"A price of {value:,g} for {name}" if column == "price" else f"{size} {name}"
            if len(values.columns) > 1:
                what += ", with the other changes,"
            if (plan["kind"] == "regular").all():
                what += " as the regular price"
        if "store" in plan and plan["store"].notna().all():
            what += f" in {counted(plan['store'].nunique(), 'store')}"
        return f"{what} {'on' if first == last else 'from'} {in_words(first, last)}"


def days_in_words(planner: Planner) -> str:
    return in_words(planner.periods["start"].iloc[0], planner.periods["end"].iloc[-1])


def in_words(first: object, last: object) -> str:
    ends = pd.Index([first, last])
    return " to ".join(dict.fromkeys(day_in_words(day, ends) for day in days_of(ends)))
