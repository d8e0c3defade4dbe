"""Elasticities with and without an instrument, on simulated panels with 1,000 prices each.

python benchmarks/instruments.py [--panels 20] [--endogeneity 0.4]
"""

import argparse

import numpy as np
import pandas as pd

import dyndemand as dd

SIZE = {"consumers": 300, "products": 10, "trips": 20, "categories": 5}
SHOCKS = {"price_shock_sd": 0.15, "cost_shock_sd": 0.3, "demand_shock_sd": 0.5}


def average_elasticity(fit: dd.Fit) -> dict[str, float]:
    """The mean over products of kind `average`, against the simulator's."""
    draws = fit.to_arviz().posterior["elasticity"].sel(kind="average")
    draws = draws.to_numpy().reshape(fit.inference.draws, -1).mean(axis=1)
    truth = fit.elasticities(truth=True).query("kind == 'average'")["truth"].mean()
    lower, upper = np.quantile(draws, [0.025, 0.975])
    return {
        "truth": truth,
        "mean": draws.mean(),
        "sd": draws.std(),
        "error": draws.mean() / truth - 1,
        "absolute_error": abs(draws.mean() / truth - 1),
        "covered": float(lower < truth < upper),
        "seconds": fit.metrics()["runtime_fit_s"],
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--panels", type=int, default=20)
    parser.add_argument("--endogeneity", type=float, default=0.4)
    arguments, rows = parser.parse_args(), []
    for seed in range(arguments.panels):
        panel = dd.simulate(seed=seed, endogeneity=arguments.endogeneity, **SIZE, **SHOCKS)
        for name, instruments in (("plain", ()), ("instrumented", ("cost",))):
            fit = dd.fit(panel, dd.HierarchicalFactor(instruments=instruments), seed=seed)
            row = average_elasticity(fit)
            if instruments:
                row["partial_r2"] = fit.instruments()["partial_r2"].mean()
            print(seed, name, *(f"{key}={value:.3f}" for key, value in row.items()), flush=True)
            rows.append({"fit": name, **row})
    print(pd.DataFrame(rows).groupby("fit").mean().round(3).to_string())


if __name__ == "__main__":
    main()
