"""Forecasts of the orange juice, in the rounds of Microsoft's OrangeJuice_Pt_3Weeks_Weekly.

Each round fits up to a week, and forecasts the second and third week after it from their shelves.
`--tuning` takes rounds that end before week 135, on which all settings were chosen.

    python benchmarks/sales/accuracy.py [--tuning] [--rivals]
"""

import argparse
import logging
import time

import juice
import numpy as np
import pandas as pd

import dyndemand as dd

ROUNDS, TUNING = range(135, 158, 2), range(101, 132, 5)
LEVELS = [0.15, 0.2, 0.25, 0.3, 0.35, 0.4, 0.5]
FOR_MAPE = 0.3  # the level that was best in the tuning rounds


def ours(tables: dict, past: pd.DataFrame, later: pd.DataFrame) -> pd.DataFrame:
    panel = dd.read_sales(**tables | {"sales": past}, covariates=juice.COVARIATES, split="none")
    fit = dd.fit(panel, dd.StoreFactor(holidays="US"))
    outcome = fit.planner(prices=later, periods=3, by_store=True).evaluate()
    levels = outcome.quantiles(LEVELS).pivot(index=juice.KEYS, columns="level", values="units")
    return later[juice.KEYS].merge(outcome.forecast, how="left").join(levels, on=juice.KEYS)


def scores(units: pd.Series, forecast: pd.Series) -> dict[str, float]:
    missed = (forecast - units).abs()
    return {
        "WAPE": 100 * missed.sum() / units.sum(),
        "total, % off": 100 * (forecast.sum() / units.sum() - 1),
        "MAPE": 100 * (missed / units).mean(),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tuning", action="store_true")
    parser.add_argument("--rivals", action="store_true", help="add LightGBM and NUTS")
    arguments, tables = parser.parse_args(), juice.tables()
    logging.disable(logging.WARNING)
    methods = {"units_after": lambda *given: ours(tables, *given)}
    if arguments.rivals:
        import rivals

        methods |= {"LightGBM": rivals.boosted, "NUTS": rivals.sampled}
    sales, rounds, seconds = tables["sales"], [], dict.fromkeys(methods, 0.0)
    for last in TUNING if arguments.tuning else ROUNDS:
        past = sales[sales["time"] <= juice.first_day(last)]
        later = sales[sales["time"].between(*juice.first_day([last + 1, last + 3]))]
        found = [later.reset_index(drop=True)[["time", "units"]]]
        for name, method in methods.items():
            started = time.process_time()
            forecast = method(past, later.drop(columns="units"))
            seconds[name] += time.process_time() - started
            found.append(
                pd.DataFrame({name: forecast})
                if forecast.ndim == 1
                else forecast.drop(columns="time")
            )
        rounds.append(pd.concat(found, axis=1)[found[0]["time"] > juice.first_day(last + 1)])
        wape = scores(rounds[-1]["units"], rounds[-1]["units_after"])["WAPE"]
        print(f"From week {last}: a WAPE of {wape:.1f}", flush=True)
    rows = pd.concat(rounds, ignore_index=True)
    columns = [*methods, *(LEVELS if arguments.tuning else [0.5, FOR_MAPE])]
    table = pd.DataFrame({name: scores(rows["units"], rows[name]) for name in columns}).T
    table["CPU s a round"] = pd.Series(seconds) / len(rounds)
    print(table.rename({"units_after": "mean"}).round(1).to_string())
    ends = rows["units_predicted_lower"], rows["units_predicted_upper"]
    below, above = np.mean(rows["units"] < ends[0]), np.mean(rows["units"] > ends[1])
    print(f"Outside the 95% predictive interval: {below:.1%} below, and {above:.1%} above.")


if __name__ == "__main__":
    main()
