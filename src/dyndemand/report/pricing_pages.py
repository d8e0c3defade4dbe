"""The pages of optimal prices, and of markups and mergers, in the style of the report."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from dyndemand.api import Fit
from dyndemand.economics.guard import few_draws
from dyndemand.economics.list_prices import HORIZONS
from dyndemand.economics.pricing.markups import ASSUMPTIONS, Merger
from dyndemand.economics.pricing.optimum import OptimalPrices
from dyndemand.economics.start import by_sales
from dyndemand.panel.diagnosis.overview import span_of, weeks_of
from dyndemand.report.charts import Axis
from dyndemand.report.formats import counted, significant
from dyndemand.report.page import render

_MOST_ROWS = 100  # of a category. The CSV files have all.
_UNCHANGED = 1e-4  # as a share of the price


def optimum_answer(fit: Fit, result: OptimalPrices) -> str:
    """One sentence, with the period that the gain is for."""
    prices, gain = result.prices, result.gains["profit_change"].iloc[-1]
    step = (prices["price_after"] - prices["price_before"]) / prices["price_before"]
    panel = fit._chain.panel
    weekly = ""
    if weeks := weeks_of(panel):
        weekly = f" That is {significant(abs(gain) / weeks)} a week."
    counts = {"raising": (step > _UNCHANGED).sum(), "lowering": (step < -_UNCHANGED).sum()}
    moves = " and ".join(f"{verb} {count:,}" for verb, count in counts.items() if count)
    if not moves:
        return "No other prices within the bounds would earn more than the starting ones."
    return (
        f"{moves.capitalize()} of {counted(len(prices), 'price')} "
        f"{'raises' if gain >= 0 else 'lowers'} the profit by {significant(abs(gain))} over "
        f"{span_of(panel)}.{weekly}"
    )


def optimum_page(fit: Fit, result: OptimalPrices) -> str:
    prices = _named(fit, result.prices)
    before = prices["price_before"]
    for column in ("price_after", "lower", "upper"):
        prices[f"{column}_change"] = (prices[column] / before - 1).where(before > 0, 0)
    *gains, total = result.gains.to_dict("records")
    categories = _with_totals(_listings(prices, ["lower_change", "upper_change"]), gains)
    content = {
        "answer": optimum_answer(fit, result),
        "problem": result.problem,
        "total": total,
        "draws": result.draws,
        "categories": sorted(categories, key=lambda category: -category["profit_change"]),
    }
    doubts = [*result.warnings, *few_draws(result.draws)]
    doubts += fit.warnings(prices["category"].unique())
    return render("optimum.html", "Optimal prices", fit, doubts, **content)


def markup_page(fit: Fit, costs: pd.DataFrame, warnings: list[str], merger: Merger | None) -> str:
    horizons = []
    for horizon, of_horizon in costs.groupby("horizon", sort=False):
        own = _named(fit, of_horizon)
        part = {"words": HORIZONS[horizon], "markup": own["markup"].median(), "merged": []}
        part["costs"] = list(_listings(own, ["markup_lower", "markup_upper"]))
        if merger is not None:
            prices = _named(fit, merger.prices[merger.prices["horizon"] == horizon])
            for end in ("", "_lower", "_upper"):
                prices[f"rise{end}"] = prices[f"price_after{end}"] / prices["price_before"] - 1
            totals = merger.totals[merger.totals["horizon"] == horizon].to_dict("records")
            listings = _listings(prices, ["rise_lower", "rise_upper"])
            part["merged"] = _with_totals(listings, totals)
        horizons.append(part)
    title = "Markups" if merger is None else "Merger"
    doubts = [*warnings, *fit.warnings(costs["category"].unique())]
    return render("markups.html", title, fit, doubts, problem=ASSUMPTIONS, horizons=horizons)


def _named(fit: Fit, table: pd.DataFrame) -> pd.DataFrame:
    return by_sales(fit._chain.panel, table)


def _with_totals(
    listings: Iterator[dict[str, Any]], totals: list[dict[str, Any]]
) -> list[dict[str, Any]]:
    of_category = {row["category"]: row for row in totals}
    return [of_category[listing["name"]] | listing for listing in listings]


def _listings(table: pd.DataFrame, spans: list[str]) -> Iterator[dict[str, Any]]:
    """Each category's first rows, with an axis that holds 0 and these columns."""
    for name, own in table.groupby("category", sort=False):
        shown = own.head(_MOST_ROWS)
        axis = Axis.over([0, *shown[spans].to_numpy().ravel()], steps=3, is_share=True)
        yield {"name": name, "size": len(own), "rows": shown.to_dict("records"), "axis": axis}
