"""The page of a forecast: the answer, the paths beside recent sales, and the lift's sources."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from dyndemand.api import Fit
from dyndemand.economics.forecast.backtest import actual_sales
from dyndemand.economics.forecast.forecast import Forecast
from dyndemand.economics.forecast.plan import Plan
from dyndemand.economics.forecast.tables import promotion
from dyndemand.economics.list_prices import ListPrices
from dyndemand.economics.substitution import interval
from dyndemand.panel.calendar import days_of
from dyndemand.report.charts import Axis, Paths, Series
from dyndemand.report.forecast_words import SOURCES, answer, chance_of_loss
from dyndemand.report.page import render

_MOST_CATEGORIES, _MOST_ROWS = 12, 40  # The CSV files have all.
_RECENT = 13  # periods, or as many as are forecast


def forecast_page(fit: Fit, forecast: Forecast, doubts: list[str]) -> str:
    total = promotion(forecast).iloc[-1] if forecast.changes else None
    pairs = sorted(
        zip(forecast.plans, forecast.drawn, strict=True), key=lambda p: -p[1][:, 0, 0].sum()
    )
    content = {
        "problem": answer(forecast),
        "forecast": forecast,
        "total": total,
        "chance_of_loss": total is not None
        and "chance_of_loss" in total
        and chance_of_loss(forecast),
        "waterfall": None if total is None else _waterfall(total),
        "categories": [_category(forecast, *pair) for pair in pairs[:_MOST_CATEGORIES]],
    }
    return render("forecast.html", "Forecast", fit, doubts, **content)


def _category(forecast: Forecast, plan: Plan, drawn: np.ndarray) -> dict[str, Any]:
    panel, horizon, own = forecast.fitted.panel, forecast.horizon, plan.market.products
    drawn, names = drawn[:, :, :-1, : len(horizon)].sum(axis=4), panel.product_names()[own]
    changed, length = np.asarray(plan.promoted.any(axis=(0, 1))), np.diff(horizon.bounds)
    # Earlier periods line up with the forecast's, unless that would put a partial one among them.
    step, end = (
        round(length.mean()),
        horizon.first if panel.partial_from is None else panel.partial_from,
    )
    earlier = int(end) - step * np.arange(max(_RECENT, len(horizon)) + 1)[::-1]
    earlier = earlier[earlier >= np.floor(days_of(panel.purchases.time).min())]
    actual = actual_sales(panel, earlier)[0][:, own] * forecast.scale[plan.market.category]

    def paths(title: str, products: np.ndarray) -> Paths:
        units = interval(drawn[:, :, 0][..., products].sum(axis=-1))
        lines = [Series("Sold", "actual", earlier[:-1], actual[:, products].sum(axis=1))]
        labels = ("Without the plan", "With the plan") if forecast.changes else ("Forecast",)
        for path, (label, style) in enumerate(zip(labels, ("before", "after"), strict=False)):
            lines.append(
                Series(label, style, horizon.bounds[:-1], *(u[path] for u in units.values()))
            )
        return Paths.of(title, lines, horizon.like)

    def charts() -> Iterator[Paths]:
        if changed.any():
            yield paths(
                names[changed][0] if changed.sum() == 1 else "The changed products", changed
            )
        yield paths("The whole category", np.ones_like(changed))

    before, after = drawn.sum(axis=3).mean(axis=0)
    listing = ListPrices.of(plan.market)
    table = pd.DataFrame({"name": names, "changed": changed, "price": listing.last})
    table = table.assign(before=list(before.T), change=list((after - before).T), units=before[0])
    table = table[listing.listed | changed].sort_values(["changed", "units"], ascending=False)
    return {
        "name": panel.catalog.categories[plan.market.category],
        "charts": list(charts()),
        "rows": table.head(_MOST_ROWS).to_dict("records"),
        "size": len(table),
    }


def _waterfall(total: pd.Series) -> dict[str, Any]:
    """The lift, less what is taken from elsewhere, leaves the growth."""
    steps = [("Lift of the changed products", "lift", 0, total["lift"])]
    for name in (name for name in SOURCES if name in total and name != "growth"):
        left = steps[-1][-1]
        steps.append((f"Taken from {SOURCES[name]}", name, left, left - total[name]))
    whole = "all categories" if "other_categories" in total else "the category"
    steps.append((f"Growth of {whole}", "growth", 0, total["growth"]))
    return {"steps": steps, "axis": Axis.over([x for step in steps for x in step[2:]], steps=4)}
