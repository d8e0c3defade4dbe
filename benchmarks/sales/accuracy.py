"""Forecasts of the orange juice, in the rounds of Microsoft's OrangeJuice_Pt_3Weeks_Weekly.

Each round fits up to a week, and forecasts the second and third week after it from their shelves.
`--tuning` takes rounds that end before week 135, on which all settings were chosen. It prints the
scores of every quantile, and leaves docs/sales.md alone.

    python benchmarks/sales/accuracy.py [--tuning]
"""

import argparse
import logging
import sys
from pathlib import Path

import juice
import pandas as pd
import rivals

import dyndemand as dd

sys.path.insert(0, str(Path(__file__).parents[1]))
from tables import markdown, publish

ROUNDS, TUNING = range(135, 158, 2), range(101, 132, 5)
LEVELS = [0.15, 0.2, 0.25, 0.3, 0.35, 0.4, 0.5]
FOR_MAPE = 0.3  # the level that was best in the tuning rounds
RIVALS = {
    "LightGBM on the logs, not tuned": rivals.boosted,
    "A log-log regression under NUTS": rivals.sampled,
}
PUBLISHED = ("Microsoft's tuned LightGBM, as published", "", "", "36.3")
HEADER = ["Forecast", "WAPE", "Error of the total", "MAPE"]


def ours(tables: dict, past: pd.DataFrame, later: pd.DataFrame) -> pd.DataFrame:
    panel = dd.read_sales(**tables | {"sales": past}, covariates=juice.COVARIATES, split="none")
    fit = dd.fit(panel, dd.StoreFactor(holidays="US"))
    outcome = fit.planner(prices=later, periods=3, by_store=True).evaluate()
    levels = outcome.quantiles(LEVELS).pivot(index=juice.KEYS, columns="level", values="units")
    return later[juice.KEYS].merge(outcome.forecast, how="left").join(levels, on=juice.KEYS)


def forecasts(tables: dict, last: int) -> pd.DataFrame:
    """The rows that a round scores, with what was sold and what each method expected."""
    sales = tables["sales"]
    past = sales[sales["time"] <= juice.first_day(last)]
    later = sales[sales["time"].between(*juice.first_day([last + 1, last + 3]))]
    shelves = later.drop(columns="units")
    rows = ours(tables, past, shelves).assign(units=later["units"].to_numpy())
    for name, method in RIVALS.items():
        rows[name] = method(past, shelves)
    return rows[rows["time"] > juice.first_day(last + 1)]


def scores(units: pd.Series, forecast: pd.Series) -> tuple[str, ...]:
    missed = (forecast - units).abs()
    return (
        f"{100 * missed.sum() / units.sum():.1f}",
        f"{forecast.sum() / units.sum() - 1:+.1%}",
        f"{100 * (missed / units).mean():.1f}",
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tuning", action="store_true")
    tuning, tables = parser.parse_args().tuning, juice.tables()
    logging.disable(logging.WARNING)
    rounds = [forecasts(tables, last) for last in (TUNING if tuning else ROUNDS)]
    rows = pd.concat(rounds, ignore_index=True)
    columns = {"Our mean": "units_after", "Our median": 0.5}
    columns |= {f"Our quantile at {level}": level for level in (LEVELS if tuning else [FOR_MAPE])}
    columns |= {name: name for name in RIVALS}
    table = [(name, *scores(rows["units"], rows[column])) for name, column in columns.items()]
    if tuning:
        print(markdown(HEADER, table))
        return
    publish("juice", HEADER, [*table, PUBLISHED])
    below = (rows["units"] < rows["units_predicted_lower"]).mean()
    above = (rows["units"] > rows["units_predicted_upper"]).mean()
    shares = [f"{share:.1%}" for share in (below, 1 - below - above, above)]
    publish("juice-intervals", ["Below the 95% interval", "Within it", "Above it"], [shares])


if __name__ == "__main__":
    main()
