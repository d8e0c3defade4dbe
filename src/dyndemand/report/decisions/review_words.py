"""A review of past promotions in plain sentences."""

import math
from typing import Any

import pandas as pd

from dyndemand.api import Fit
from dyndemand.decisions.review.finding import NO_SUPPORT
from dyndemand.decisions.review.review import NO_CUT, Review
from dyndemand.economics.guard import COSTS
from dyndemand.panel.calendar import day_in_words, days_of
from dyndemand.report.formats import counted, percent, ranged, significant
from dyndemand.report.sections.price_tests import with_names

_FEW = 5  # promotions, below which a group shows no pattern
_CAUTIONS = {
    COSTS: "some costs do not fit the prices",
    "extrapolation": "some products were seldom at their regular price",
    "unexplained": "some promotions sold far more than their terms explain",
    "imputed_prices": "the deals are read from receipts",
}


def summary(fit: Fit, review: Review) -> list[str]:
    """The answer comes first, and then any grave doubt of it."""
    lines = [answer(review), caution(fit, review)]
    if len(review.promotions):
        lines += [overlap(review), _sources(review), pattern(review)]
        lines += [*_extremes(review), _accounts(review)]
    return [line for line in lines if line]


def answer(review: Review) -> str:
    if review.promotions.empty:
        return "The data show no promotion to review: no deal of 5% or more, and no display."
    table, total = review.promotions, total_of(review)
    ends = days_of(pd.Index([table["start"].min(), table["end"].max()]))
    first, last = (day_in_words(day, review.planning.fitted.panel.purchases.time) for day in ends)
    return (
        f"From {first} to {last}, {counted(len(table), 'promotion')} changed the "
        f"{review.planning.measures[-1]} by {ranged(total, review.money + '_together')} "
        f"in all. {percent(total['share_gained'])} of them raised it."
    )


def caution(fit: Fit, review: Review) -> str:
    kinds = {each.kind for each in review.warnings}
    reasons = [text for kind, text in _CAUTIONS.items() if kind in kinds]
    if not fit.converged:
        reasons.insert(0, "the fit has not converged")
    return f"Read the warnings before you act: {'; '.join(reasons)}." if reasons else ""


def total_of(review: Review) -> dict[Any, Any]:
    return review.summary.to_dict("records")[0]


def overlap(review: Review) -> str:
    if len(review.promotions) < 2:
        return ""
    singly = significant(total_of(review)[review.money])
    return (
        "Each promotion is judged with the others as they were. They compete for the same "
        f"shoppers, so those single effects have another sum: {singly}."
    )


def break_even(review: Review) -> float:
    """The share of all discounts that suppliers had to pay for the margin to hold, or NaN."""
    total = total_of(review)
    if "funded" not in total or not total["discount"] > 0:
        return math.nan
    return max((total["funded"] - total["margin_change_together"]) / total["discount"], 0)


def pattern(review: Review) -> str:
    """The best and the worst kind of deal, by their mean."""
    kinds = review.summary.query(f"by == 'depth and support' and promotions >= {_FEW}")
    kinds = kinds[kinds["depth"] != NO_CUT]
    if len(kinds) < 2:
        return ""
    kinds = kinds.assign(each=kinds[review.money] / kinds["promotions"]).sort_values("each")
    best, worst = (
        f"{terms(row['depth'], row['support'])} ({significant(row['each'])})"
        for row in (kinds.iloc[-1], kinds.iloc[0])
    )
    return f"By their mean change, the best deals were {best}, and the worst were {worst}."


def terms(depth: str, support: str) -> str:
    cut = NO_CUT if depth == NO_CUT else f"{depth} off"
    return cut if support == NO_SUPPORT else f"{cut} with {support}"


def _sources(review: Review) -> str:
    total = total_of(review)
    if not total["lift"] > 0:
        return "The promoted products sold no more than they would have."
    others, later = (total[name] / total["lift"] for name in ("other_products", "later_weeks"))
    return (
        f"The promoted products sold {ranged(total, 'lift')} more units. Of those, "
        f"{percent(others)} came from other products and {percent(later)} from later weeks."
    )


def _extremes(review: Review) -> list[str]:
    panel, lines = review.planning.fitted.panel, []
    table = with_names(panel, review.promotions.iloc[[0, -1]])
    for label, row in zip(("Best", "Worst"), table.to_dict("records"), strict=True):
        start = day_in_words(days_of(pd.Index([row["start"]]))[0], panel.purchases.time)
        how = terms(percent(row["depth"]) if row["depth"] else NO_CUT, row["support"])
        change = ranged(row, review.money)
        lines.append(f"{label}: {row['name']}, {how}, from {start}: {change}.")
    return lines[: len(review.promotions)]


def _accounts(review: Review) -> str:
    total = total_of(review)
    if "funded" not in total:
        return "Without costs they are ranked by revenue, which flatters deep cuts. Give --costs."
    if not break_even(review) > 0:
        return ""
    paid = percent(total["funded"] / total["discount"]) if total["funded"] else "none"
    return (
        f"They would have broken even if suppliers had paid {percent(break_even(review))} "
        f"of the discounts. The figures count {paid} as funded, beside what the costs show."
    )
