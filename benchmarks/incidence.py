"""The elasticity of total category demand against the simulator's, at (1000, 10, 20, 6).

python benchmarks/incidence.py [--seeds 5]
"""

import argparse

import pandas as pd

import dyndemand as dd

SIZE = {"consumers": 1000, "products": 10, "trips": 20, "categories": 6}


def measure(seed: int) -> dict[str, float]:
    """Means over the categories."""
    panel = dd.simulate(seed=seed, incidence=True, **SIZE)
    fit = dd.fit(panel, dd.HierarchicalFactor(incidence=True), seed=seed)
    found, truth = fit.category_elasticities(), panel.truth.category_elasticity
    metrics = fit.metrics()
    return {
        "truth": truth.mean(),
        "found": found["mean"].mean(),
        "error": found["mean"].mean() / truth.mean() - 1,
        "category_error": (found["mean"] / truth - 1).abs().mean(),
        "covered": ((found["lower"] < truth) & (truth < found["upper"])).mean(),
        "nesting": fit.incidence().query("term == 'inclusive_value'")["mean"].mean(),
        "log_loss": metrics["incidence_log_loss"],
        "baseline": metrics["baseline_incidence_log_loss"],
        "seconds": metrics["runtime_fit_s"],
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5)
    table = pd.DataFrame(map(measure, range(parser.parse_args().seeds)))
    table.loc["mean"] = table.mean()
    print(table.round(3).to_string())


if __name__ == "__main__":
    main()
