"""The time and memory of whole runs, with ten times the consumers, categories or products.

python benchmarks/scaling.py           # a few minutes
python benchmarks/scaling.py start     # a warm default run, beside its imports and release 1
python benchmarks/scaling.py retailer  # ten million simulated purchases, beside release 1
python benchmarks/scaling.py parquet 100  # that many million, from partitioned Parquet
"""

import subprocess
import sys
import tempfile
import timeit
from functools import partial
from pathlib import Path

import pandas as pd
import retailer_files
from whole_run import Run, measure, release_1_source

BASE = {"consumers": 1000, "categories": 10, "products": 10}
RETAILER = (
    "data.consumers=100000 data.products=20 data.categories=100 data.basket_share=[0.04,0.06]"
)


def start() -> None:
    """Each figure is the best of three, of which the first may have to compile."""
    command = [sys.executable, "-c", "import jax, numpyro, numba, pandas, mlflow, hydra"]
    imports = min(timeit.repeat(partial(subprocess.run, command, check=True), number=1, repeat=3))
    print(f"Imports: {imports:.1f} s")
    with release_1_source() as release_1:
        sources = {"Today": None} | ({"Release 1": release_1} if release_1 else {})
        for name, source in sources.items():
            run = min((measure([], source) for _ in range(3)), key=lambda run: run.seconds)
            fit, ratio = run.metrics["runtime_fit_s"], run.seconds / imports
            print(f"{name}: {run.seconds:.1f} s, of which {fit:.1f} fit; {ratio:.1f} × the imports")


def retailer() -> None:
    with release_1_source() as release_1:
        sources = {"Today": None} | ({"Release 1": release_1} if release_1 else {})
        for name, source in sources.items():
            show(name, measure(RETAILER.split(), source))


def parquet(millions: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        run = measure(retailer_files.write(Path(folder), int(millions)))
        table = run.elasticities.query("kind == 'average'").merge(
            pd.read_csv(f"{folder}/truth.csv")
        )
    found = {
        "elasticity": table["mean"].mean(),
        "elasticity_true": table["truth"].mean(),
        "elasticity_coverage": table["truth"].between(table["lower"], table["upper"]).mean(),
    }
    show(f"{millions} million", run._replace(metrics=run.metrics | found))


def show(name: str, run: Run) -> None:
    metrics = run.metrics
    print(
        f"{name}: {run.seconds / 60:.1f} min, of which {metrics['runtime_fit_s'] / 60:.1f} fit; "
        f"{run.bytes / 1e9:.1f} GB; log loss {metrics['log_loss']:.4f}; mean elasticity "
        f"{metrics['elasticity'] / metrics['elasticity_true']:.3f} of the true one; "
        f"{metrics['elasticity_coverage']:.0%} of the intervals cover",
        flush=True,
    )


def tenfold() -> None:
    print("| Ten times the | Fit, s | Ratio | Whole run, s | Ratio | GB | Ratio | RMSE |")
    print("|---|--:|--:|--:|--:|--:|--:|--:|")
    base = None
    for grown in (None, *BASE):
        sizes = [f"data.{key}={size * (10 if key == grown else 1)}" for key, size in BASE.items()]
        measure([*sizes, "inference.max_steps=100"])  # compiles
        run = measure(sizes)
        costs = run.metrics["runtime_fit_s"], run.seconds, run.bytes / 1e9
        base = base or costs
        pairs = (
            f"{cost:.1f} | {cost / first:.1f}" for cost, first in zip(costs, base, strict=True)
        )
        print(
            f"| {grown or '(base)'} | {' | '.join(pairs)} | {run.metrics['rmse']:.4f} |", flush=True
        )


if __name__ == "__main__":
    name, *arguments = sys.argv[1:] or ["tenfold"]
    {f.__name__: f for f in (tenfold, start, retailer, parquet)}[name](*arguments)
