"""Own-price elasticities of each product's total demand, with their intervals."""

from typing import Any

import pandas as pd

from dyndemand.api import Fit
from dyndemand.inference import NUTS
from dyndemand.models import DynamicFactor, StaticFactor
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
    doubts = _known_faults(subject.fit)
    content = {
        "categories": categories,
        "histogram": Histogram.of(products["mean"]),
        "products": len(products),
        "negative": int((products["upper"] < 0).sum()),
        "positive": int((products["lower"] > 0).sum()),
        "faults": doubts,
    }
    findings = [_typical_product(products), *_extremes(categories)]
    return Section("elasticities", "Price elasticities", content, findings, doubts)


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


def _typical_product(products: pd.DataFrame) -> Finding:
    elasticity = typical(products, "mean")
    if elasticity < 0:
        meaning = f"a price 1% higher loses a product {-elasticity:.1f}% of its purchases at once"
    else:
        meaning = "it is not negative, so these data do not show what prices do"
    text = (
        f"is the typical elasticity: {meaning}. The whole 95% interval is below zero for "
        f"{(products['upper'] < 0).sum():,} of {counted(len(products), 'product')}."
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


def _known_faults(fit: Fit) -> list[str]:
    """What simulations have shown of the paper's factor models: see docs/paper.md."""
    faults = []
    if isinstance(fit.model, StaticFactor):
        faults.append(
            "static_factor ignores habit. Where there was habit, it found about half of the true "
            "elasticity in simulations. Use model=hierarchical_factor to set prices."
        )
    if isinstance(fit.model, StaticFactor | DynamicFactor) and not isinstance(fit.inference, NUTS):
        faults.append(
            f"The intervals of {fit.model.name} are known to be too narrow, and its elasticities "
            "shrunk towards zero: in simulations, most 95% intervals missed the truth. Use "
            "model=hierarchical_factor where the intervals matter."
        )
    return faults
