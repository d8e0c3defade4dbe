"""Own-price elasticities of each product's total demand, with their intervals."""

from typing import Any

import pandas as pd

from dyndemand.panel import Panel, Role
from dyndemand.report.charts import Axis, Histogram
from dyndemand.report.formats import counted, number
from dyndemand.report.sections.base import Finding, Section, Subject, by_category, typical

_MOST_ROWS = 4000  # of all categories together, which keeps the file small
_FEWEST_ROWS = 10  # of one category


def section(subject: Subject) -> Section | None:
    if subject.rivals.empty:
        return None
    market = subject.fit.elasticities().query("kind == 'market'")
    products = subject.rivals.join(_fitted_prices(subject.fit.panel)).merge(market)
    rows = max(_FEWEST_ROWS, _MOST_ROWS // products["category"].nunique())
    categories = [_category(name, part, rows) for name, part in by_category(products)]
    slopes_down = getattr(subject.fit.model, "price_form", None) == "learnt"
    content = {
        "categories": categories,
        "histogram": Histogram.of(products["mean"]),
        "products": len(products),
        "negative": int((products["upper"] < 0).sum()),
        "positive": int((products["lower"] > 0).sum()),
        "slopes_down": slopes_down,
    }
    findings = [_typical_product(products, slopes_down), *_extremes(categories)]
    return Section("elasticities", "Price elasticities", content, findings)


def _fitted_prices(panel: Panel) -> pd.DataFrame:
    """`cheapest, dearest` by place in the catalog, of the products on offer in training."""
    offered = panel.offers(panel.has_role(Role.TRAIN)) > 0
    prices = pd.Series(panel.shelves.by_name["price"][offered])
    return prices.groupby(panel.product_of_cell[offered]).agg(cheapest="min", dearest="max")


def _category(name: Any, products: pd.DataFrame, rows: int) -> dict[str, Any]:
    shown = products.head(rows)
    return {
        "name": name,
        "size": len(products),
        "purchases": products["purchases"].sum(),
        "typical": typical(products, "mean"),
        "axis": Axis.over([0, shown["lower"].min(), shown["upper"].max()], steps=4),
        "products": list(shown.itertuples()),
    }


def _typical_product(products: pd.DataFrame, slopes_down: bool) -> Finding:
    elasticity = typical(products, "mean")
    if elasticity < 0:
        meaning = f"a price 1% higher loses a product {-elasticity:.1f}% of its purchases at once"
    else:
        meaning = "it is not negative, so these data do not show what prices do"
    text = f"is the typical elasticity: {meaning}."
    if not slopes_down:  # or it would hold for all, whatever the data
        text += (
            f" The whole 95% interval is below zero for {(products['upper'] < 0).sum():,} of "
            f"{counted(len(products), 'product')}."
        )
    return Finding("Price", number(elasticity, 1), text)


def _extremes(categories: list[dict[str, Any]]) -> list[Finding]:
    categories = [category for category in categories if category["purchases"]]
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
