"""The page of a review of past promotions."""

from typing import Any

import numpy as np
import pandas as pd

from dyndemand.api import Fit
from dyndemand.decisions.review.doubts import UNEXPLAINED
from dyndemand.decisions.review.review import Review
from dyndemand.panel.calendar import days_of
from dyndemand.report.charts import Axis
from dyndemand.report.decisions.review_words import (
    answer,
    break_even,
    caution,
    overlap,
    pattern,
    terms,
    total_of,
)
from dyndemand.report.page import render
from dyndemand.report.sections.price_tests import with_names

_MOST_RANKED, _MOST_KINDS, _MOST_PRODUCTS = 10, 24, 3000
_STRIP = 1000  # the width of its picture
_ENDS = "", "_lower", "_upper"


def review_page(fit: Fit, review: Review, doubts: list[str]) -> str:
    content: dict[str, Any] = {"total": None}
    if len(review.promotions):
        content = _content(review)
    words = {"problem": answer(review), "caution": caution(fit, review)}
    return render("decisions/review.html", "Past promotions", fit, doubts, **words, **content)


def _content(review: Review) -> dict[str, Any]:
    panel, money = review.planning.fitted.panel, review.money
    table, groups = with_names(panel, review.promotions), review.summary
    table = table.assign(began=table["start"].astype("str"), ended=table["end"].astype("str"))
    groups = groups.assign(**{f"each{e}": groups[money + e] / groups["promotions"] for e in _ENDS})
    ends = days_of(pd.Index([table["start"].min(), table["end"].max()])) + np.array([0, 1])
    time = Axis(ends)
    count = min(_MOST_RANKED, (len(table) + 1) // 2)
    ranked = {"best": table[:count], "worst": table[count:][::-1][:count]}
    return {
        "total": total_of(review),
        "money": review.planning.measures[-1],
        "overlap": overlap(review),
        "break_even": break_even(review),
        "unexplained": UNEXPLAINED,
        "pattern": pattern(review),
        "kinds": _kinds(groups),
        "ranked": {name: _plotted(own, money) for name, own in ranked.items() if len(own)},
        "categories": _categories(review, table, groups, time),
    }


def _plotted(table: pd.DataFrame, name: str) -> dict[str, Any]:
    axis = Axis.over([0, *table[f"{name}_lower"], *table[f"{name}_upper"]], steps=2)
    return {"rows": table.to_dict("records"), "axis": axis}


def _kinds(groups: pd.DataFrame) -> dict[str, dict[str, Any]]:
    """A grouping is left out if it has a single group, or says no more than the one before."""
    found = {}
    for by in ("depth", "support", "depth and support"):
        own = groups[groups["by"] == by].nlargest(_MOST_KINDS, "promotions").sort_index()
        if by in own:
            names = own[by].tolist()
        else:
            names = [terms(*pair) for pair in zip(own["depth"], own["support"], strict=True)]
        if by == "depth" or (len(own) > 1 and (by == "support" or "support" in found)):
            found[by] = _plotted(own.assign(name=names), "each")
    return found


def _categories(
    review: Review, table: pd.DataFrame, groups: pd.DataFrame, time: Axis
) -> list[dict[str, Any]]:
    """Each with its products, the best first, and their promotions along the `time`."""
    panel, money = review.planning.fitted.panel, review.money
    products = groups[groups["by"] == "product"]
    products = products.loc[products[money].abs().nlargest(_MOST_PRODUCTS).index]
    products = panel.described(products.sort_values(money, ascending=False))
    products["name"] = products.get("description", products["product"]).fillna(products["product"])
    bars = []
    for first, last in zip(*(days_of(pd.Index(table[e])) for e in ("start", "end")), strict=True):
        left, right = time.at(first, _STRIP), time.at(last + 1, _STRIP)
        bars.append(f"M{left:g} 0H{right:g}V1H{left:g}z")
    keys = [table["category"], table["product"], table[money] > 0]
    paths = pd.Series(bars).groupby(keys).sum().to_dict()
    rows: dict[object, list[dict[Any, Any]]] = {}
    for row in products.to_dict("records"):
        for style, has_gained in (("gained", True), ("lost", False)):
            row[style] = paths.get((row["category"], row["product"], has_gained), "")
        rows.setdefault(row["category"], []).append(row)
    categories = groups[groups["by"] == "category"].to_dict("records")
    return [each | {"products": rows.get(each["category"], [])} for each in categories]
