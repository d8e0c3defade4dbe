"""An outcome in plain sentences, for its page and for the command's summary."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from dyndemand.api import Fit, Outcome, Planner
from dyndemand.panel.calendar import day_in_words, days_of, is_dated
from dyndemand.report.formats import chance, counted, number, percent, ranged, significant

# Each source of a gain in the changed products' units, and the same part of a loss.
_SOURCES = {
    "other_products": ("taken from other products", "moved to other products"),
    "later_weeks": ("taken from later weeks", "bought in later weeks"),
    "other_stores": ("taken from other stores", "moved to other stores"),
    "other_categories": ("taken from other categories", "moved to other categories"),
    "growth": ("new to {}", "lost to {}"),
}
_WHAT_AND_WHEN = ("category", "product", "store", "kind", "start", "end", "counted_until")
_MONEY = ("funding", "fixed_cost")
_BOTH_WAYS = 0.1  # rows that lose this share of what others gain make a plan a mixed one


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
        return buyers_of(self.fit)

    @property
    def days(self) -> str:
        return days_in_words(self.outcome)

    @cached_property
    def period(self) -> str:
        """What one is called."""
        start, end = (pd.Index(self.outcome.periods[name]) for name in ("start", "end"))
        days = set(days_of(end) - days_of(start) + 1) if is_dated(start) else {0}
        if days <= {28, 29, 30, 31} and start.day[0] == (end[0] + pd.Timedelta(days=1)).day:
            return "month"
        return {1: "day", 7: "week"}.get(max(days), "period")

    @property
    def length(self) -> str:
        return counted(len(self.outcome.periods), self.period)

    @cached_property
    def draws(self) -> int:
        return self.outcome.draws["draw"].nunique()

    @cached_property
    def scope(self) -> str:
        categories = self.outcome.forecast["category"].unique()
        if len(categories) == 1:
            return f"the category {categories[0]}"
        return counted(len(categories), "category")

    @cached_property
    def is_mixed(self) -> bool:
        """Whether some rows gain units and others lose them, so that their sum has no sources."""
        lift = self.outcome.deals["lift"]
        gained, lost = lift[lift > 0].sum(), -lift[lift < 0].sum()
        return bool(min(gained, lost) >= _BOTH_WAYS * max(gained, lost))

    @property
    def is_promotion(self) -> bool:
        """Whether it sells more by deals. Only then are there a lift and a supplier's funding."""
        has_deals = (self.outcome.plan["kind"] == "deal").any()
        return bool(has_deals and self.total["lift"] > 0 and not self.is_mixed)

    def answer(self) -> str:
        """One sentence, on the whole of the categories and of the periods."""
        total, measures = self.total, self.planner.measures
        if not self.has_plan:
            units, revenue, *margin = (significant(total[f"{name}_before"]) for name in measures)
            money = "a revenue of " + " and a margin of ".join([revenue, *margin])
            return f"From {self.days}, {self.scope} should sell {units} units for {money}."
        money = measures[-1]
        return (
            f"{self._plan()} {_moves(total, 'units', f'the units of {self.scope}')} over "
            f"{self.length}, and {_moves(total, money, f'the {money}')}."
        )

    def own_products(self) -> str:
        """A sentence on the changed products alone, whose gain or loss is mostly the larger."""
        total, relative = self.total, ""
        if np.isfinite(total["lift_percent"]):
            relative = f" ({number(abs(total['lift_percent']))}%)"
        sells = f"{significant(abs(total['lift']))} {'more' if total['lift'] >= 0 else 'fewer'}"
        if self.is_promotion:
            return f"While they are on deal, the plan's own products sell {sells} units{relative}."
        in_sum = ", with gains and losses set against each other" if self.is_mixed else ""
        return f"The changed products themselves sell {sells} units{relative}{in_sum}."

    def sources(self) -> dict[str, str]:
        """The columns into which the changed products' gain or loss splits, each in words."""
        if self.is_mixed:
            return {}
        total, is_loss = self.total, int(self.total["lift"] < 0)
        whole = "all categories" if "other_categories" in total else self._whole()
        found = {n: words[is_loss].format(whole) for n, words in _SOURCES.items() if n in total}
        if self.outcome.plan["end"].isna().all():  # a change that lasts has no later weeks
            del found["later_weeks"]
        return found

    def details(self) -> list[str]:
        whose = "the retailer, as scaled" if self.is_scaled else self.buyers
        scope = f"Figures are for {whose}, from {self.days}. Brackets hold 95% intervals."
        total, measures = self.total, self.planner.measures

        if not self.has_plan:
            return [
                *(f"  {n.capitalize()}: {ranged(total, f'{n}_before')}" for n in measures),
                scope,
            ]
        lines = [
            f"  {name.capitalize()}: from {significant(total[f'{name}_before'])} to "
            f"{significant(total[f'{name}_after'])}, a change of {ranged(total, f'{name}_change')}"
            for name in measures
        ]
        lines += [
            f"  {name.capitalize()} of other categories: a change of {ranged(total, column)}"
            for name in measures
            if (column := f"other_categories_{name}_change") in total
        ]
        if "margin" in measures:
            lines.append(f"  Chance of a loss: {self.chance_of_loss()}")
        if "margin" in measures and self.is_promotion:
            funding = ranged(total, "break_even_funding")
            lines.append(f"  {self.funding} per promoted unit to break even: {funding}")
        if "margin" in measures and len(self.outcome.plan) > 1:
            losing = (self.outcome.deals["margin_change"] < 0).sum()
            lines.append(f"  Rows that lose margin: {losing:,} of {len(self.outcome.plan):,}")
        lines.append(self.own_products())
        if sources := self.sources():
            shares = (f"{percent(total[f'{n}_share'])} {words}" for n, words in sources.items())
            lines.append(f"  Of those: {', '.join(shares)}")
        return [*lines, scope]

    @property
    def funding(self) -> str:
        """The margin already counts what the plan says that suppliers pay."""
        return "Further funding" if "funding" in self.outcome.plan else "Funding"

    def chance_of_loss(self) -> str:
        return chance(self.total["chance_of_loss"], self.draws)

    def named(self, table: pd.DataFrame) -> pd.DataFrame:
        return named(self.fit, table)

    def change_in_words(self, row: Mapping[str, Any]) -> str:
        """All that one row of the plan sets."""
        parts = []
        for column in self.outcome.plan.columns.difference(_WHAT_AND_WHEN, sort=False):
            value = row[column]
            if pd.isna(value) or (column in _MONEY and not value):
                continue
            if column in ("price", "price_factor"):
                lasting = " as the regular price" if row["kind"] == "regular" else ""
                parts.append(price_in_words(column, value) + lasting)
            elif column == "available":
                parts.append("on the shelf" if value else "off the shelf")
            elif column == "funding":
                parts.append(f"{percent(value)} funded")
            else:
                parts.append(f"{column.replace('fixed_cost', 'fixed cost')} {value:,g}")
        store = f", in store {row['store']}" if pd.notna(row.get("store")) else ""
        return ", ".join(parts) + store

    def _whole(self) -> str:
        return "the category" if self.outcome.plan["category"].nunique() == 1 else "the categories"

    def _plan(self) -> str:
        plan, periods = self.named(self.outcome.plan), self.outcome.periods
        first = max(plan["start"].min(), periods["start"].iloc[0])
        last = min(plan["end"].fillna(periods["end"].iloc[-1]).max(), periods["end"].iloc[-1])
        products = plan.drop_duplicates(["category", "product"])["name"]
        name = products.iloc[0] if len(products) == 1 else counted(len(products), "product")
        values = plan.drop(columns=[*_WHAT_AND_WHEN, *_MONEY, "name"], errors="ignore")
        prices = set(values.filter(["price", "price_factor"]).melt().dropna().itertuples(False))
        what = f"The plan for {name}"
        if len(prices) == 1:
            ((column, value),) = prices
            if column == "price":
                what = f"A price of {value:,g} for {name}"
            elif value > 1:
                what = f"A price rise of {100 * (value - 1):.3g}% for {name}"
            else:
                what = f"{price_in_words(column, value)} {name}"
            if len(values.columns) > 1:
                what += ", with the other changes,"
            if (plan["kind"] == "regular").all() and (column == "price" or value <= 1):
                what += " as the regular price"
        if "store" in plan and plan["store"].notna().all():
            what += f" in {counted(plan['store'].nunique(), 'store')}"
        if plan["end"].isna().all():
            return f"{what} from {in_words(first, first)} on"
        return f"{what} {'on' if first == last else 'from'} {in_words(first, last)}"


def price_in_words(column: str, value: float) -> str:
    if column == "price":
        return f"at {value:,g}"
    return f"{100 * abs(1 - value):.3g}% {'off' if value <= 1 else 'dearer'}"


def buyers_of(fit: Fit) -> str:
    return "all shoppers in the stores" if fit._chain.panel.tills else "the panel's consumers"


def named(fit: Fit, table: pd.DataFrame) -> pd.DataFrame:
    """With each product's `name`."""
    panel = fit._chain.panel
    names = panel.catalog.frame().assign(name=panel.product_names())
    return table.merge(names, on=["category", "product"], how="left")


def days_in_words(counted_by: Planner | Outcome) -> str:
    return in_words(counted_by.periods["start"].iloc[0], counted_by.periods["end"].iloc[-1])


def in_words(first: object, last: object) -> str:
    ends = pd.Index([first, last])
    return " to ".join(dict.fromkeys(day_in_words(day, ends) for day in days_of(ends)))


def in_brief(first: Any, last: Any) -> str:
    """For a table's cell. Without a last day, it lasts."""
    if not isinstance(first, pd.Timestamp):
        return f"from {in_words(first, first)}" if pd.isna(last) else in_words(first, last)
    if pd.isna(last):
        return f"from {first.day} {first:%b %Y}"
    end = f"{last.day} {last:%b %Y}"
    if first == last:
        return end
    return f"{first.day} {first:{'%b' if first.year == last.year else '%b %Y'}} to {end}"


def _moves(total: pd.Series, measure: str, what: str) -> str:
    change, before = total[f"{measure}_change"], total[f"{measure}_before"]
    relative = f" ({percent(abs(change / before), 1)})" if before > 0 else ""
    return f"{'raises' if change >= 0 else 'lowers'} {what} by {significant(abs(change))}{relative}"
