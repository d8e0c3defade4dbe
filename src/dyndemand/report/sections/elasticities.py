"""The products: sales, regular price, elasticity, a typical deal, and how far to trust those."""

from typing import Any

import numpy as np
import pandas as pd

from dyndemand.panel.calendar import is_dated
from dyndemand.report.formats import below_zero, counted, number
from dyndemand.report.sections.base import Finding, Section, Subject, by_category, typical
from dyndemand.report.sections.products.table import product_table
from dyndemand.report.sections.products.view import MOST_PERIODS, ProductViews

_MOST_ROWS = 4000  # of all categories together, which keeps the file small
_FEWEST_ROWS = 10  # of one category
_MOST_NUMBERS, _FEWEST_PERIODS = 60_000, 13  # of all products' sales over time, and of one's


def section(subject: Subject) -> Section | None:
    if subject.rivals.empty:
        return None
    fit, products = subject.fit, product_table(subject)
    rows = max(_FEWEST_ROWS, _MOST_ROWS // products["category"].nunique())
    categories = [_category(name, part, rows) for name, part in by_category(products)]
    shown = products.groupby("category", sort=False).head(rows)
    periods = np.clip(_MOST_NUMBERS // len(shown), _FEWEST_PERIODS, MOST_PERIODS)
    views = ProductViews(subject, shown, int(periods))
    slopes_down = getattr(fit.model, "price_form", None) == "learnt" or subject.of_stores
    content = {
        "categories": categories,
        "sales": views.shared["sales"] + " a week" * is_dated(fit.panel.purchases.time),
        "responding": views.shared["responding"].lower(),
        "slopes_down": slopes_down,
        "has_support": bool(shown["has_support"].any()),
        "details": {
            "shared": views.shared,
            "products": {row.Index: views.own(row) for row in shown.itertuples()},
        },
    }
    alone = products[~products["is_pool"]]
    findings = [
        _typical_product(alone, slopes_down, subject.has_quantities),
        *_extremes(categories),
    ]
    return Section("elasticities", "Products", content, findings)


def _category(name: Any, products: pd.DataFrame, rows: int) -> dict[str, Any]:
    return {
        "name": name,
        "size": len(products),
        "purchases": products["purchases"].sum(),
        "sold": products["sold"].sum(),
        "typical": typical(products, "mean"),
        "products": list(products.head(rows).itertuples()),
    }


def _typical_product(products: pd.DataFrame, slopes_down: bool, of_units: bool) -> Finding:
    elasticity = typical(products, "mean")
    if elasticity < 0 and of_units:
        meaning = f"a price 1% higher for good loses a product {-elasticity:.1f}% of its units"
    elif elasticity < 0:
        meaning = f"a price 1% higher loses a product {-elasticity:.1f}% of its purchases at once"
    else:
        meaning = "it is not negative, so these data do not show what prices do"
    text = f"is the typical elasticity: {meaning}."
    if np.isfinite(of_deal := typical(products, "of_deal")):
        text += f" That of a deal is {number(of_deal, 1)}."
    if not slopes_down:  # or it would hold for all, whatever the data
        text += " " + below_zero(products["upper"], "product")
    return Finding("Price", number(elasticity, 1), text)


def _extremes(categories: list[dict[str, Any]]) -> list[Finding]:
    categories = [category for category in categories if np.isfinite(category["typical"])]
    if len(categories) < 2:
        return []
    most, *_, least = sorted(categories, key=lambda category: category["typical"])
    text = "is the typical elasticity from category to category."
    if most["typical"] < 0:
        text += f" Price matters most in category {most['name']}."
    if upward := sum(category["typical"] >= 0 for category in categories):
        text += f" In {counted(upward, 'category')} it is not negative: do not use it there."
    figure = f"{number(most['typical'], 1)} to {number(least['typical'], 1)}"
    return [Finding("Categories", figure, text)]
