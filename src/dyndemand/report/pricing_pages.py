"""The pages of optimal prices, and of markups and mergers, in the style of the report."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from dyndemand.api import Fit
from dyndemand.economics.list_prices import HORIZONS
from dyndemand.economics.pricing.markups import ASSUMPTIONS, Merger
from dyndemand.economics.pricing.optimum import OptimalPrices
from dyndemand.report.charts import Axis
from dyndemand.report.page import render

_MOST_ROWS = 100  # of a category. The CSV files have all.


def optimum_page(fit: Fit, result: OptimalPrices) -> str:
    prices = _named(fit, result.prices)
    before = prices["price_before"]
    for column in ("price_after", "lower", "upper"):
        prices[f"{column}_change"] = (prices[column] / before - 1).where(before > 0, 0)
    *gains, total = result.gains.to_dict("records")
    listings = _listings(prices, ["lower_change", "upper_change"])
    categories = [gain | listing for gain, listing in zip(gains, listings, strict=True)]
    content = {"problem": result.problem, "total": total, "categories": categories}
    doubts = [*result.warnings, *fit.warnings(prices["category"].unique())]
    return render("optimum.html", "Optimal prices", fit, doubts, **content)


def markup_page(fit: Fit, costs: pd.DataFrame, warnings: list[str], merger: Merger | None) -> str:
    horizons = []
    for horizon, own in _named(fit, costs).groupby("horizon", sort=False):
        part = {"words": HORIZONS[horizon], "markup": own["markup"].median(), "merged": []}
        part["costs"] = list(_listings(own, ["markup_lower", "markup_upper"]))
        if merger is not None:
            prices = _named(fit, merger.prices[merger.prices["horizon"] == horizon])
            for end in ("", "_lower", "_upper"):
                prices[f"rise{end}"] = prices[f"price_after{end}"] / prices["price_before"] - 1
            totals = merger.totals[merger.totals["horizon"] == horizon].to_dict("records")
            listings = _listings(prices, ["rise_lower", "rise_upper"])
            part["merged"] = [a | b for a, b in zip(totals, listings, strict=True)]
        horizons.append(part)
    title = "Markups" if merger is None else "Merger"
    doubts = [*warnings, *fit.warnings(costs["category"].unique())]
    return render("markups.html", title, fit, doubts, problem=ASSUMPTIONS, horizons=horizons)


def _named(fit: Fit, table: pd.DataFrame) -> pd.DataFrame:
    names = fit._chain.panel.catalog.frame().assign(name=fit._chain.panel.product_names())
    return table.merge(names, on=["category", "product"], how="left")


def _listings(table: pd.DataFrame, spans: list[str]) -> Iterator[dict[str, Any]]:
    """Each category's first rows, with an axis that holds 0 and these columns."""
    for name, own in table.groupby("category", sort=False):
        shown = own.head(_MOST_ROWS)
        axis = Axis.over([0, *shown[spans].to_numpy().ravel()], steps=3, is_share=True)
        yield {"name": name, "size": len(own), "rows": shown.to_dict("records"), "axis": axis}
