"""The page of a forecast: the answer, the paths beside recent sales, and the lift's sources."""

from typing import Any

import pandas as pd

from dyndemand.economics.substitution import interval
from dyndemand.panel.calendar import days_of
from dyndemand.report.charts import Axis, Paths, Series
from dyndemand.report.forecast_words import SOURCES, Story, days_in_words, in_words
from dyndemand.report.page import render

_MOST_CATEGORIES, _MOST_ROWS = 12, 40  # The CSV files have all.


def forecast_page(story: Story, doubts: list[str]) -> str:
    units = story.outcome.forecast.groupby("category", sort=False)["units_before"].sum()
    largest = units.sort_values(ascending=False, kind="stable").index[:_MOST_CATEGORIES]
    content = {
        "problem": story.answer(),
        "story": story,
        "days": days_in_words(story.planner),
        "measures": story.planner.measures,
        "total": story.total if story.has_plan else None,
        "waterfall": _waterfall(story.total) if story.has_plan else None,
        "deals": _deals(story) if len(story.outcome.plan) > 1 else [],
        "categories": [_category(story, name) for name in largest],
        "all_categories": len(units),
    }
    return render("forecast.html", "Forecast", story.fit, doubts, **content)


def _category(story: Story, name: object) -> dict[str, Any]:
    outcome = story.outcome
    tables = outcome.forecast, outcome.draws, outcome.recent, outcome.plan, outcome.regular_prices
    forecast, draws, recent, plan, prices = (each[each["category"] == name] for each in tables)
    table = forecast.drop(columns="time").groupby(["category", "product"], sort=False)
    table = story.named(table.sum(numeric_only=True).reset_index()).merge(prices, how="left")
    table["changed"] = table["product"].isin(plan["product"])

    def paths(title: str, products: pd.Series) -> Paths:
        sold = recent[recent["product"].isin(products)].groupby("time")["units"].sum()
        lines = [Series("Sold", "actual", days_of(sold.index), sold.to_numpy())]
        labels = ("Without the plan", "With the plan") if story.has_plan else ("Forecast",)
        own = draws[draws["product"].isin(products)].groupby(["draw", "time"])
        for label, path in zip(labels, ("before", "after"), strict=False):
            units = own[f"units_{path}"].sum().unstack()
            ends = interval(units.to_numpy()).values()
            lines.append(Series(label, path, days_of(units.columns), *ends))
        return Paths.of(title, lines, units.columns)

    charts = [paths("The whole category", table["product"])]
    if len(changed := table[table["changed"]]):
        title = changed["name"].item() if len(changed) == 1 else "The changed products"
        charts.insert(0, paths(title, changed["product"]))
    table = table[table["price"].notna() | table["changed"]]
    rows = table.sort_values(["changed", "units_before"], ascending=False).head(_MOST_ROWS)
    return {"name": name, "charts": charts, "rows": rows.to_dict("records"), "size": len(table)}


def _deals(story: Story) -> list[dict[str, Any]]:
    rows = story.named(story.outcome.deals).head(_MOST_ROWS).to_dict("records")
    for row in rows:
        start, end = row["start"], row["end"]
        row["days"] = f"from {in_words(start, start)}" if pd.isna(end) else in_words(start, end)
        row["change"] = ""
        if pd.notna(row.get("price_factor")):
            row["change"] = f"{row['price_factor'] - 1:+.0%}".replace("-", "−")
        elif pd.notna(row.get("price")):
            row["change"] = f"at {row['price']:,g}"
    return rows


def _waterfall(total: pd.Series) -> dict[str, Any]:
    """The lift, less what is taken from elsewhere, leaves the growth."""
    steps = [("Lift of the changed products", "lift", 0, total["lift"])]
    for name in (name for name in SOURCES if name in total and name != "growth"):
        left = steps[-1][-1]
        steps.append((f"Taken from {SOURCES[name]}", name, left, left - total[name]))
    whole = "all categories" if "other_categories" in total else "the category"
    steps.append((f"Growth of {whole}", "growth", 0, total["growth"]))
    return {"steps": steps, "axis": Axis.over([x for step in steps for x in step[2:]], steps=4)}
