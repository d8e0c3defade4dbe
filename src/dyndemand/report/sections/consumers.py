"""How consumers differ in price sensitivity and in inertia, and what switching costs them."""

from typing import Any

import numpy as np
import pandas as pd

from dyndemand.economics.money import consumers_and_costs
from dyndemand.report.charts import Histogram
from dyndemand.report.formats import number
from dyndemand.report.sections.base import Finding, Section, Subject, by_category

_QUANTILES = [0.1, 0.5, 0.9]
# Every pair of consumer and category is held for every draw. Beyond this many, a few must do.
_MOST_RUNS, _BEST_SELLING = 1_000_000, 5
_SAMPLE = 500  # of a category's buyers


def section(subject: Subject) -> Section | None:
    if subject.rivals.empty:
        return None
    fit, names = subject.fit, subject.rivals["category"].unique()
    pairs = fit.panel.team.summed(len(fit.panel.purchases.run_start))
    is_large = pairs > _MOST_RUNS and len(names) > _BEST_SELLING
    names = names[:_BEST_SELLING] if is_large else names
    places = sorted(fit.panel.catalog.categories.get_indexer(names))
    table, costs = consumers_and_costs(fit._fitted, places, subject.draws, _SAMPLE)
    runs = table.pivot(index=["consumer", "category"], columns="measure", values="mean")
    varies = fit.heterogeneity().groupby("term")["mean"].max() > 0
    has_inertia = "inertia" in runs
    costs = costs.set_index("category") if has_inertia else None

    price = _relative_sensitivity(runs["price_sensitivity"]) if varies["price"] else pd.Series()
    odds = np.exp(runs["inertia"].groupby("consumer").median()) if has_inertia else pd.Series()
    # Without tastes of their own, a consumer's loyalty can only show up as inertia.
    has_taste = varies["intercept"] or varies.index.str.startswith("taste_").any()
    parts = dict(by_category(runs))
    content = {
        "price": Histogram.of(price) if len(price) else None,
        "odds": Histogram.of(odds) if has_inertia and varies["inertia"] else None,
        "alike": not varies.any(),
        "has_inertia": has_inertia,
        "has_taste": has_taste,
        "categories": [_category(name, parts[name], costs) for name in names if name in parts],
        "is_large": is_large,
        "sample": _SAMPLE if len(fit.panel.consumers) > _SAMPLE else None,
        "draws": subject.draws,
    }
    findings = [_habit(odds, has_taste)] if has_inertia else []
    if len(price):
        findings.append(_spread(price))
    return Section("consumers", "Consumers", content, findings)


def _relative_sensitivity(sensitivity: pd.Series) -> pd.Series:
    """Each consumer's against the category's median, since categories differ in price level."""
    usual = sensitivity.groupby("category").transform("median")
    return (sensitivity / usual)[usual > 0].groupby("consumer").median()


def _category(name: Any, runs: pd.DataFrame, costs: pd.DataFrame | None) -> dict[str, Any]:
    quantiles = runs.quantile(_QUANTILES)
    category = {"name": name, "consumers": len(runs), "price": [*quantiles["price_sensitivity"]]}
    if costs is not None:
        cost = costs.loc[name].to_dict()
        cost["bounded"] = np.isfinite([cost["lower"], cost["upper"]]).all()
        category |= {"odds": [*np.exp(quantiles["inertia"])], "cost": cost}
    return category


def _habit(odds: pd.Series, has_taste: bool) -> Finding:
    text = "is what buying a product does to the typical consumer's odds of buying it next time, "
    text += "beyond lasting taste." if has_taste else "though this model counts taste as habit."
    return Finding("Habit", f"× {number(odds.median(), 1)}", text)


def _spread(price: pd.Series) -> Finding:
    low, _, high = price.quantile(_QUANTILES)
    text = (
        "is the price sensitivity of the middle eight in ten consumers, where 1 is that of the "
        "typical one."
    )
    return Finding("Consumers", f"{number(low, 1)} to {number(high, 1)}", text)
