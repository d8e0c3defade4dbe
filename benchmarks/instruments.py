"""The table of docs/instruments.md: elasticities with and without an instrument.

Usage: python benchmarks/instruments.py [--seeds 300 301]
"""

import argparse
import logging

import numpy as np
import pandas as pd
from tables import publish

import dyndemand as dd

SIZE = {"consumers": 300, "products": 10, "trips": 20, "categories": 5}
SHOCKS = {"price_shock_sd": 0.15, "cost_shock_sd": 0.3, "demand_shock_sd": 0.5}
ENDOGENEITY = {"Respond to demand": 0.4, "Ignore demand": 0}
INSTRUMENTS = {"None": (), "`cost`": ("cost",)}
HEADER = [
    "Prices",
    "Instrument",
    "True elasticity",
    "Estimate",
    "Mean error of one panel",
    "Width of the 95% interval",
    "Intervals that cover",
]


def average_elasticity(seed, endogeneity, instruments):
    """The mean over products of kind `average`, against the simulator's."""
    panel = dd.simulate(seed=seed, endogeneity=endogeneity, **SIZE, **SHOCKS)
    fit = dd.fit(panel, dd.HierarchicalFactor(instruments=instruments), seed=seed)
    draws = fit.to_arviz().posterior["elasticity"].sel(kind="average")
    draws = draws.to_numpy().reshape(fit.inference.draws, -1).mean(axis=1)
    truth = fit.elasticities(truth=True).query("kind == 'average'")["truth"].mean()
    lower, upper = np.quantile(draws, [0.025, 0.975])
    return {"truth": truth, "mean": draws.mean(), "lower": lower, "upper": upper}


def summary(table):
    truth = table["truth"]
    return (
        f"{truth.mean():.2f}",
        f"{table['mean'].mean():.2f}",
        f"{(table['mean'] / truth - 1).abs().mean():.0%}",
        f"{(table['upper'] - table['lower']).mean():.2f}",
        f"{truth.between(table['lower'], table['upper']).sum()} of {len(table)}",
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", nargs="+", type=int, default=[300, 301, 302])
    seeds, rows = parser.parse_args().seeds, []
    logging.disable(logging.WARNING)
    for prices, endogeneity in ENDOGENEITY.items():
        for name, instruments in INSTRUMENTS.items():
            found = [average_elasticity(seed, endogeneity, instruments) for seed in seeds]
            rows.append((prices, name, *summary(pd.DataFrame(found))))
    publish("instruments", HEADER, rows)


if __name__ == "__main__":
    main()
