"""New regular prices in plain sentences, and their page."""

from typing import Any

import numpy as np
import pandas as pd

from dyndemand.api import Fit
from dyndemand.api.decided import Repricing
from dyndemand.report.decisions.search_words import buyers, cautions, verb
from dyndemand.report.forecast_words import days_in_words, named
from dyndemand.report.formats import amount, counted, number, percent, ranged, significant
from dyndemand.report.page import render

_MOST_ZONES = 6  # that get a row each. More are summed up.
RULES = {
    "most_change": "the largest move",
    "endings": "the endings",
    "mean_change": "the mean price",
    "most_changes": "the number of changes",
    "least_margin": "the least margin",
    "same_price": "a shared price",
    "cheaper": "the gap to another product",
    "packs": "the order of packs",
    "keep": "prices that are kept",
    "at_least": "a floor",
}


def lead(new: Repricing) -> list[str]:
    """The answer, and whether it goes beyond the data."""
    prices, total, aim = new.prices, new.promotion.iloc[-1], new.objective
    moved = prices[prices["change"] != 0].drop_duplicates(["category", "product"])
    if moved.empty and not total[f"{aim}_change"]:
        return [f"No other prices raise the {aim} within the rules, so today's stay."]
    change, days = total[f"{aim}_change"], days_in_words(new)
    answer = (
        f"Changing the prices of {counted(len(moved), 'product')} {verb(change)} the {aim} by "
        f"{significant(abs(change))}, or {percent(abs(change / total[f'{aim}_before']), 1)}, "
        f"from {days}."
    )
    return [answer, *cautions(new, aim)]


def summary(fit: Fit, new: Repricing, costs: pd.DataFrame | None, is_scaled: bool) -> list[str]:
    total = new.promotion.iloc[-1]
    lines = [
        f"  {name.capitalize()}: {ranged(total, f'{name}_change', signed=True)}"
        for name in new.measures
    ]
    lines.append(f"  Mean price at today's units: {_percent(_mean_change(new.prices))}")
    for rule, how, gain in () if costs is None else costs.itertuples(index=False):
        lines.append(f"  With {rule} {how}, the {new.objective} gains a further {amount(gain)}")
    return [*lead(new), *lines, _scope(fit, new, is_scaled)]


def reprice_page(
    fit: Fit, new: Repricing, costs: pd.DataFrame | None, doubts: list[str], is_scaled: bool
) -> str:
    totals, prices = new.promotion, named(fit, new.prices)
    by_category = totals.iloc[:-1].groupby("category")[f"{new.objective}_change"].sum()
    categories = [
        {
            "name": name,
            "mean_change": _percent(_mean_change(own)),
            "gain": significant(by_category[name], signed=True),
            "zones": own["zone"].nunique() if "zone" in own else 1,
            "rows": _rows(own),
        }
        for name, own in prices.groupby("category", sort=False)
    ]
    content: dict[str, Any] = {
        "problem": " ".join(lead(new)),
        "scope": _scope(fit, new, is_scaled),
        "aim": new.objective,
        "measures": new.measures,
        "total": totals.iloc[-1],
        "mean_change": _percent(_mean_change(prices)),
        "rises": (prices["change"] > 0).sum(),
        "falls": (prices["change"] < 0).sum(),
        "categories": categories,
        "costs": [] if costs is None else list(costs.itertuples(index=False)),
        "rules": RULES,
    }
    return render("decisions/reprice.html", "New regular prices", fit, doubts, **content)


def _rows(prices: pd.DataFrame) -> list[dict[str, Any]]:
    """The best sellers come first. Many zones share a row, which has their range."""
    prices = prices.assign(sales=prices["units_before"] * prices["price_before"])
    prices = prices.assign(size=prices.groupby("name")["sales"].transform("sum"))
    prices = prices.sort_values("size", ascending=False, kind="stable")
    is_by_zone = "zone" in prices and 1 < prices["zone"].nunique() <= _MOST_ZONES
    rows = []
    for _, own in prices.groupby(["name", "zone"] if is_by_zone else "name", sort=False):
        held = own["held_by"].mode().iloc[0]
        share = own.get("margin_share")
        rows.append(
            {
                "name": own["name"].iloc[0],
                "product": own["product"].iloc[0],
                "zone": own["zone"].iloc[0] if is_by_zone else None,
                "before": _span(own["price_before"]),
                "after": _span(own["price"]),
                "change": _percent(_mean_change(own)),
                "margin": None if share is None else percent(share.mean()),
                "held_by": ", ".join(map(_rule_in_words, held.split(", "))) if held else "nothing",
            }
        )
    return rows


def _rule_in_words(rule: str) -> str:
    """A rule may be named as `entry 2 of cheaper`, or as `at_least.revenue`."""
    key, _, measure = rule.rpartition(" of ")[2].partition(".")
    return f"the floor on {measure}" if measure else RULES.get(key, rule)


def _span(prices: pd.Series) -> str:
    decimals = max(2, 1 - int(np.floor(np.log10(prices.max() or 1))))
    return " to ".join(dict.fromkeys(number(each, decimals) for each in prices.agg(["min", "max"])))


def _mean_change(prices: pd.DataFrame) -> float:
    units = prices["units_before"] + 1e-12
    return units @ prices["price"] / (units @ prices["price_before"] + 1e-30) - 1


def _percent(share: float) -> str:
    return percent(share, 1, signed=True)


def _scope(fit: Fit, new: Repricing, is_scaled: bool) -> str:
    return (
        f"Changes are against today's regular prices, for {buyers(fit, is_scaled)}, from "
        f"{days_in_words(new)}, in weeks without deals. Intervals are of 95%."
    )
