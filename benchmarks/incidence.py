"""The table of docs/incidence.md: the elasticity of a category's demand against the simulator's.

Usage: python benchmarks/incidence.py [--seeds 300 301]
"""

import argparse
import logging

import pandas as pd
from tables import publish

import dyndemand as dd

SIZE = {"consumers": 1000, "products": 10, "trips": 20, "categories": 6}
HEADER = [
    "Seed",
    "True elasticity",
    "Estimate",
    "Mean error of one category",
    "95% intervals that cover",
    "Estimate of λ",
]


def categories(seed):
    panel = dd.simulate(seed=seed, incidence=True, **SIZE)
    fit = dd.fit(panel, dd.HierarchicalFactor(incidence=True), dd.SVI(draws=100), seed=seed)
    nesting = fit.incidence().query("term == 'inclusive_value'")["mean"].mean()
    return fit.category_elasticities().assign(
        truth=panel.truth.category_elasticity, nesting=nesting
    )


def summary(table):
    truth = table["truth"]
    return (
        f"{truth.mean():.2f}",
        f"{table['mean'].mean():.2f}",
        f"{(table['mean'] / truth - 1).abs().mean():.0%}",
        f"{truth.between(table['lower'], table['upper']).sum()} of {len(table)}",
        f"{table['nesting'].mean():.2f}",
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", nargs="+", type=int, default=[300, 301, 302])
    seeds = parser.parse_args().seeds
    logging.disable(logging.WARNING)
    found = {seed: categories(seed) for seed in seeds}
    found["All"] = pd.concat(found.values(), ignore_index=True)
    publish("incidence", HEADER, [(name, *summary(table)) for name, table in found.items()])


if __name__ == "__main__":
    main()
