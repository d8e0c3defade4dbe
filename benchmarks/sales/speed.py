"""Whole runs on weekly sales, each as a process of its own.

python benchmarks/sales/speed.py juice    # the orange juice, beside the default run
python benchmarks/sales/speed.py large    # ten million simulated rows
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

sys.path.insert(0, str(Path(__file__).parents[1]))
from whole_run import Run, measure

SLOPE = 2.5


def written(tables: dict[str, pd.DataFrame], folder: str) -> list[str]:
    for name, table in tables.items():
        table.to_parquet(f"{folder}/{name}.parquet", index=False)
    return ["data=sales", *(f"data.{name}={folder}/{name}.parquet" for name in tables)]


def large(categories: int = 20, products: int = 25, stores: int = 193, weeks: int = 104) -> dict:
    """Each product has the same elasticity, and takes nothing from the others."""
    rng, size = np.random.default_rng(0), categories * products
    shape, shared = (size, stores, weeks), (size, 1, weeks)
    factor = 1 - (rng.random(shared) < 0.12) * rng.uniform(0.1, 0.35, shared) * (
        rng.random(shape) < 0.9
    )
    display = (factor < 1) & (rng.random(shared) < 0.5)
    moves = rng.normal(0, 0.05, (size, 3, 4))[:, np.arange(stores) % 3].repeat(-(-weeks // 4), 2)
    factor = factor * np.exp(moves[..., :weeks])
    level = rng.normal(2, 1, (size, 1, 1)) + rng.normal(0, 0.4, (1, stores, 1))
    level = level + rng.normal(0, 0.3, (size, stores, 1)) + rng.normal(0, 0.15, shared)
    mean = np.exp(level + 0.5 * display) * factor**-SLOPE * rng.gamma(15, 1 / 15, shape)
    product, store, week = np.indices(shape, np.int32).reshape(3, -1)
    sales = {
        "product": product,
        "store": store,
        "time": pd.Timestamp("2024-01-01") + pd.to_timedelta(7 * week, "D"),
        "units": rng.poisson(mean).ravel(),
        "price": (rng.uniform(2, 5, (size, 1, 1)) * factor).round(2).ravel(),
        "display": display.ravel().astype(np.int8),
    }
    each = np.arange(size)
    attributes = {"product": each, "category": each // products, "brand": (each // 5).astype(str)}
    return {"sales": pd.DataFrame(sales), "attributes": pd.DataFrame(attributes)}


def shown(name: str, run: Run) -> None:
    print(
        f"{name}: {run.seconds:.1f} s, {run.cpu_seconds:.1f} s of CPU, {run.bytes / 1e9:.1f} GB; "
        f"the fit took {run.metrics['runtime_fit_s']:.1f} s and {run.metrics['steps']:,} steps",
        flush=True,
    )


def main(which: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        if which == "large":
            overrides = written(large(), folder)
            run = measure([*overrides, "data.covariates=[display]", "data.categorical=[brand]"])
            shown("Ten million rows", run)
            print(
                f"Median elasticity: {run.elasticities['mean'].median():.2f}, for a true {-SLOPE}"
            )
            return
        import juice

        overrides = [*written(juice.tables(), folder), "data.covariates=[deal,feature]"]
        commands = {"Default run": [], "Orange juice": [*overrides, "model.holidays=US"]}
        for turn in ("first", "warm"):
            runs = [measure(command) for command in commands.values()]
            for name, run in zip(commands, runs, strict=True):
                shown(f"{name}, {turn}", run)
            print(f"Ratio: {runs[1].seconds / runs[0].seconds:.2f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
