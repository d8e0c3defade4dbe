"""The figures of docs/forecasting.md: forecasts against a known truth, and against real sales.

Usage: python benchmarks/forecast.py [PART ...] [--seeds 100 101]
Parts: worlds, receipts, groceries
"""

import argparse
import logging
import time
from dataclasses import replace

import numpy as np
import pandas as pd

import dyndemand as dd
from dyndemand.datasets.households import Households, sources
from dyndemand.models.stages import MOST_IMPUTED

MODEL = dd.HierarchicalFactor(incidence=True, quantity=True)
SWITCHES = ("pantry", "stock_up", "expansion", "appetite")
STORES = (1, 16, 64, 200, 800, 3000)


def errors(world, model=MODEL, receipts=False):
    """Of a cut of 25% for two weeks. Shares of the lift err in points, and the rest in percent."""
    tables, (before, after) = world.tables(), (world.future(f, futures=10) for f in (1, 0.75))
    if receipts:
        del tables["prices"]
    panel = dd.read_transactions(**tables, split="none")
    allowed = replace(panel, imputed=min(panel.imputed, MOST_IMPUTED))  # to see what is refused
    fit = dd.fit(allowed, model, dd.SVI(draws=40))
    found, truth = fit.promotion(world.cut()), sources(before, after)
    total, lift = found.iloc[-1], (after - before)[:2, :, 0].sum(axis=0)
    return {
        "imputed": 100 * panel.imputed,
        "units": 100 * (total["units_before"] / before.sum() - 1),
        "its units": 100 * (total["promoted_before"] / before[:2, :, 0].sum() - 1),
        "lift": 100 * (total["lift"] / truth.pop("lift") - 1),
        **{name: 100 * (total[name] - share) for name, share in truth.items()},
        "true later": 100 * truth["later_weeks_share"],
        "covered": 100
        * np.mean((found["lift_lower"][:-1] < lift) & (lift < found["lift_upper"][:-1])),
    }


def worlds(seeds):
    for seed in seeds:
        yield "all", errors(Households(seed))
        for switch in SWITCHES:
            yield f"{switch}=0", errors(replace(Households(seed), **{switch: 0}))


def receipts(seeds):
    """The same households are spread over more stores, each with deals of its own."""
    for seed in seeds:
        for stores in STORES:
            yield stores, errors(Households(seed, stores=stores), receipts=True)


def groceries(_):
    for promotions in (False, True):
        panel = dd.read_complete_journey(categories=20, quantities=True, promotions=promotions)
        fit = dd.fit(panel, MODEL, dd.SVI(draws=40))
        best = fit.backtest().groupby(["category", "product"])["actual"].sum()
        cut = best.loc[best.groupby("category").idxmax()].index.to_frame(index=False)
        cut = cut.assign(price_factor=0.8, end="2018-01-15")
        started = time.perf_counter()
        fit.forecast(cut.head(1))
        scores = {"seconds": time.perf_counter() - started}
        scores["lift_percent"] = fit.promotion(cut, periods=2, draws=10)["lift_percent"].iloc[-1]
        yield (
            f"promotions={promotions}",
            scores | {k: v for k, v in fit.metrics().items() if "backtest" in k},
        )


def main():
    parts = {part.__name__: part for part in (worlds, receipts, groceries)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--seeds", nargs="+", type=int, default=[100, 101])
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    for name in arguments.parts:
        cases, scores = zip(*parts[name](arguments.seeds), strict=True)
        table = pd.DataFrame(scores, index=cases).round(2)
        print(name, table.to_string(), sep="\n", end="\n\n", flush=True)


if __name__ == "__main__":
    main()
