"""Forecast and actual weekly units in the held-out weeks, beside each product's own mean."""

import pandas as pd

from dyndemand.economics.forecast.backtest import deviance
from dyndemand.panel.calendar import days_of
from dyndemand.report.charts import Paths, Series
from dyndemand.report.formats import counted, percent
from dyndemand.report.sections.base import Finding, Section, Subject

_COLUMNS = ["actual", "forecast", "own_mean"]
_LINES = {
    "actual": ("Sold", "actual"),
    "own_mean": ("Own mean", "before"),
    "forecast": ("Forecast", "after"),
}
_MOST_ROWS = 30  # of a category. backtest.csv has all.


def section(subject: Subject) -> Section | None:
    if not subject.has_quantities:
        return None
    table = subject.fit.backtest().merge(
        subject.products[["category", "product", "name", "is_pool"]]
    )
    if not table["actual"].any():
        return Section("backtest", "Backtest", {"weeks": 0})
    categories = []
    for name in subject.categories["category"]:
        own = table[table["category"] == name]
        if own["actual"].any():
            products = _scores(own, ["is_pool", "name"])
            products.sort(key=lambda row: (row["is_pool"], -row["actual"]))
            best = own[own["name"] == products[0]["name"]]
            charts = [_paths("The whole category", own), _paths(products[0]["name"], best)]
            listed = {"name": name, "rows": products[:_MOST_ROWS], "charts": charts}
            categories.append(_scores(own, ["category"])[0] | listed)
    total, weeks = _scores(table.assign(all=0), ["all"])[0], table["time"].nunique()
    total |= {f"{column}_deviance": deviance(table, column) for column in _COLUMNS[1:]}
    text = (
        f"is how far off a product's forecast units were in {counted(weeks, 'held-out week')}, as "
        f"a share of those sold. Its own mean was {percent(total['own_mean_error'])} off."
    )
    content = {"weeks": weeks, "total": total, "categories": categories}
    return Section(
        "backtest",
        "Backtest",
        content,
        [Finding("Forecasts", percent(total["forecast_error"]), text)],
    )


def _scores(table: pd.DataFrame, by: list[str]) -> list[dict]:
    missed = {f"{name}_error": (table[name] - table["actual"]).abs() for name in _COLUMNS[1:]}
    sums = table.assign(**missed).groupby(by, sort=False)[[*_COLUMNS, *missed]].sum()
    sums[list(missed)] = sums[list(missed)].div(sums["actual"].where(sums["actual"] > 0), axis=0)
    return sums.reset_index().to_dict("records")


def _paths(title: str, table: pd.DataFrame) -> Paths:
    weekly = table.groupby("time")[_COLUMNS].sum()
    lines = [Series(*how, days_of(weekly.index), weekly[c].to_numpy()) for c, how in _LINES.items()]
    return Paths.of(title, lines, weekly.index)
