"""The page of a forecast: the answer, then the plan by row, by category and by period."""

from typing import Any

import pandas as pd

from dyndemand.economics.forecast.tables import with_interval
from dyndemand.economics.substitution import interval
from dyndemand.panel.calendar import days_of
from dyndemand.report.charts import Axis, Paths, Series
from dyndemand.report.forecast_words import Story, in_brief
from dyndemand.report.page import render

# The CSV files have all.
_MOST_CHARTS, _MOST_PRODUCTS = 12, 40  # categories, and the products of one
_MOST_ROWS = 500  # of the plan, of the categories and of the periods


def forecast_page(story: Story, doubts: list[str]) -> str:
    by_category = _by_category(story)
    content = {
        "problem": story.answer(),
        "story": story,
        "measures": story.planner.measures,
        "total": story.total if story.has_plan else None,
        "waterfall": _waterfall(story) if story.has_plan and story.sources() else None,
        "deals": _deals(story) if story.has_plan else [],
        "by_category": by_category[:_MOST_ROWS],
        "by_period": _by_period(story)[:_MOST_ROWS],
        "categories": [_category(story, row["category"]) for row in by_category[:_MOST_CHARTS]],
        "all_categories": len(by_category),
    }
    return render("forecast.html", "Forecast", story.fit, doubts, **content)


def _totals(story: Story, by: str) -> pd.DataFrame:
    """Each measure without the plan and its change, with intervals, for each value of a column."""
    measures, columns = story.planner.measures, dict[str, Any]()
    paths = [f"{name}_{path}" for name in measures for path in ("before", "after")]
    sums = story.outcome.draws.groupby(["draw", by])[paths].sum()
    for name in measures:
        before, after = (sums[f"{name}_{path}"].unstack() for path in ("before", "after"))
        columns |= with_interval(f"{name}_before", before.to_numpy())
        columns |= with_interval(f"{name}_change", (after - before).to_numpy())
    return pd.DataFrame({by: before.columns, **columns})


def _by_category(story: Story) -> list[dict[str, Any]]:
    table = _totals(story, "category").sort_values("revenue_before", ascending=False, kind="stable")
    return table.assign(label=table["category"]).to_dict("records")


def _by_period(story: Story) -> list[dict[str, Any]]:
    labels = [in_brief(*ends) for ends in story.outcome.periods[["start", "end"]].to_numpy(object)]
    return _totals(story, "time").assign(label=labels).to_dict("records")


def _category(story: Story, name: object) -> dict[str, Any]:
    outcome = story.outcome
    tables = outcome.forecast, outcome.draws, outcome.recent, outcome.plan, outcome.regular_prices
    forecast, draws, recent, plan, prices = (each[each["category"] == name] for each in tables)
    table = forecast.drop(columns="time").groupby(["category", "product"], sort=False)
    table = story.named(table.sum(numeric_only=True).reset_index()).merge(prices, how="left")
    table["changed"] = table["product"].isin(plan["product"])
    if story.has_plan:
        rows = outcome.deals[outcome.deals["category"] == name].groupby("product")
        table["net"] = table["product"].map(rows[f"{story.planner.measures[-1]}_change"].sum())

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
    shown = table.sort_values(["changed", "units_before"], ascending=False).head(_MOST_PRODUCTS)
    return {"name": name, "charts": charts, "rows": shown.to_dict("records"), "size": len(table)}


def _deals(story: Story) -> list[dict[str, Any]]:
    """By category, with the rows in order of time. Of too many, those that weigh most are kept."""
    money = f"{story.planner.measures[-1]}_change"
    table, found = story.named(story.outcome.deals), []
    shown = table.loc[table[money].abs().nlargest(_MOST_ROWS).index].sort_index()
    for name, own in shown.sort_values("start", kind="stable").groupby("category"):
        rows = own.to_dict("records")
        for row in rows:
            row |= {"days": in_brief(row["start"], row["end"]), "what": story.change_in_words(row)}
        effect = table.loc[table["category"] == name, money]
        counts = {"size": len(effect), "losing": int((effect < 0).sum())}
        found.append({"name": name, "rows": rows, "effect": effect.sum(), **counts})
    return sorted(found, key=lambda category: -abs(category["effect"]))


def _waterfall(story: Story) -> dict[str, Any]:
    """What the changed products gain or lose, less what only moves, leaves what is new or lost."""
    total, sources = story.total, story.sources()
    sign = 1 if total["lift"] >= 0 else -1

    def step(label: str, name: str, left: float, right: float) -> dict[str, Any]:
        ends = sorted(sign * total[f"{name}_{end}"] for end in ("lower", "upper"))
        share = total.get(f"{name}_share")
        figures = {"units": sign * total[name], "ends": ends, "share": share}
        return {"label": label.capitalize(), "from": left, "to": right, **figures}

    left = abs(total["lift"])
    steps = [step(f"{'gained' if sign > 0 else 'lost'} by the changed products", "lift", 0, left)]
    for name, words in sources.items():
        if name != "growth":
            steps.append(step(words, name, left, left - sign * total[name]))
            left = steps[-1]["to"]
    steps.append(step(sources["growth"], "growth", 0, left))
    axis = Axis.over([each[end] for each in steps for end in ("from", "to")], steps=4)
    return {"steps": steps, "axis": axis, "is_gain": sign > 0}
