"""Tables of docs/forecasting.md: forecasts against a known truth, and against real sales.

Usage: python benchmarks/forecast.py {households,receipts,groceries} [--seeds 300 301]
"""

import argparse
import logging
from dataclasses import replace

import pandas as pd
from tables import publish

import dyndemand as dd
from dyndemand.datasets.households import Households, sources
from dyndemand.models.stages import MOST_IMPUTED

MODEL = dd.HierarchicalFactor(incidence=True, quantity=True)
INFERENCE = dd.SVI(draws=40)
HOUSEHOLDS = {
    "With every behaviour": {},
    "Stock at home puts off no purchase": {"pantry": 0},
    "A deal brings no larger purchases": {"stock_up": 0},
    "A deal brings no further buyers": {"expansion": 0},
    "Stock at home is not used up faster": {"appetite": 0},
}
STORES = (1, 64, 800)
SOURCES = ("other_products_share", "later_weeks_share")


def answers(world, receipts=False):
    """About a cut of 25% for two weeks. `units` and `lift` are relative errors."""
    tables, (before, after) = world.tables(), (world.future(f, futures=10) for f in (1, 0.75))
    if receipts:
        del tables["prices"]
    panel = dd.read_transactions(**tables, split="none")
    allowed = replace(panel, imputed=min(panel.imputed, MOST_IMPUTED))  # so that no seed is refused
    found, truth = dd.fit(allowed, MODEL, INFERENCE).promotion(world.cut()), sources(before, after)
    total, categories = found.iloc[-1], found.iloc[:-1]
    lift = (after - before)[:2, :, 0].sum(axis=0)
    return {
        "imputed": panel.imputed,
        "units": total["units_before"] / before.sum() - 1,
        "lift": total["lift"] / truth["lift"] - 1,
        **{name: total[name] for name in SOURCES},
        **{f"true {name}": truth[name] for name in SOURCES},
        "covered": ((categories["lift_lower"] < lift) & (lift < categories["lift_upper"])).sum(),
        "intervals": len(categories),
    }


def households(seeds):
    rows = []
    for name, switch in HOUSEHOLDS.items():
        table = pd.DataFrame(answers(Households(seed, **switch)) for seed in seeds)
        mean = table.mean()
        errors = (f"{mean[each]:+z.0%}" for each in ("units", "lift"))
        covered = f"{table['covered'].sum()} of {table['intervals'].sum()}"
        shares = (f"{mean[each]:z.0%} ({mean[f'true {each}']:z.0%})" for each in SOURCES)
        rows.append((name, *errors, covered, *shares))
    header = [
        "Households",
        "Error of the units",
        "Error of the lift",
        "Intervals of the lift that cover",
        "Share from other products (truth)",
        "Share from later weeks (truth)",
    ]
    publish("forecast-households", header, rows)


def receipts(seeds):
    """The same households are spread over more stores, each with deals of its own."""
    rows = []
    for stores in STORES:
        worlds = (Households(seed, stores=stores) for seed in seeds)
        mean = pd.DataFrame(answers(world, receipts=True) for world in worlds).mean()
        errors = (f"{mean[each]:+z.0%}" for each in ("units", "lift"))
        rows.append((stores, f"{mean['imputed']:.0%}", *errors))
    header = ["Stores", "Prices imputed", "Error of the units", "Error of the lift"]
    publish("forecast-receipts", header, rows)


def groceries(seeds):
    rows = []
    for name, promotions in (("Prices alone", False), ("Prices, displays and mailers", True)):
        panel = dd.read_complete_journey(categories=6, quantities=True, promotions=promotions)
        fit = dd.fit(panel, MODEL, INFERENCE, seed=seeds[0])
        sold = fit.backtest().groupby(["category", "product"])["actual"].sum()
        best = sold.loc[sold.groupby("category").idxmax()].index.to_frame(index=False)
        cut = best.assign(price_factor=0.8, end="2018-01-15")
        lift = fit.promotion(cut, periods=2, draws=10)["lift_percent"].iloc[-1]
        metrics = fit.metrics()
        deviances = (f"{metrics[f'{who}backtest_deviance']:.2f}" for who in ("", "baseline_"))
        rows.append((name, *deviances, f"{metrics['backtest_bias']:+z.0%}", f"{lift:.0f}%"))
    header = [
        "The fit knows",
        "Deviance of the forecast",
        "Deviance of each product's mean",
        "Error of the total",
        "Lift of the best sellers at 20% off",
    ]
    publish("forecast-groceries", header, rows)


def main():
    parts = {part.__name__: part for part in (households, receipts, groceries)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("part", choices=list(parts))
    parser.add_argument("--seeds", nargs="+", type=int)
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    seeds = [300, 301] if arguments.part == "households" else [300]
    parts[arguments.part](arguments.seeds or seeds)


if __name__ == "__main__":
    main()
