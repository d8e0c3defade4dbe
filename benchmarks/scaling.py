"""The time and memory of whole runs, with ten times the consumers, categories or products.

python benchmarks/scaling.py           # a few minutes
python benchmarks/scaling.py start     # a warm default run, beside its imports and release 1
python benchmarks/scaling.py retailer  # ten million simulated purchases, beside release 1
python benchmarks/scaling.py parquet 100  # that many million, from partitioned Parquet
python benchmarks/scaling.py shared 30    # their memory in one process, and in each of two
python benchmarks/scaling.py table        # the paper's whole table
"""

import os
import socket
import subprocess
import sys
import tempfile
import timeit
from functools import partial
from pathlib import Path

import pandas as pd
import retailer_files
from whole_run import TRAIN, Run, measure, peak_bytes, release_1_source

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


def parquet(millions: str, seed: str = "1") -> None:
    """The seed draws the consumers and their purchases."""
    with tempfile.TemporaryDirectory() as folder:
        run = measure(retailer_files.write(Path(folder), int(millions), int(seed)))
        table = run.elasticities.query("kind == 'average'").merge(
            pd.read_csv(f"{folder}/truth.csv")
        )
    found = {
        "elasticity": table["mean"].mean(),
        "elasticity_true": table["truth"].mean(),
        "elasticity_coverage": table["truth"].between(table["lower"], table["upper"]).mean(),
    }
    show(f"{millions} million", run._replace(metrics=run.metrics | found))


def shared(millions: str) -> None:
    """Few steps and draws will do, since neither changes the memory."""
    with tempfile.TemporaryDirectory() as folder:
        job = retailer_files.write(Path(folder), int(millions))
        job += ["inference.max_steps=20", "inference.draws=4"]
        alone = measure(job)
        print(f"One process: {alone.bytes / 1e9:.2f} GB, log loss {alone.metrics['log_loss']:.4f}")
        with socket.create_server(("127.0.0.1", 0)) as free:
            job += ["--coordinator", f"127.0.0.1:{free.getsockname()[1]}", "--processes", "2"]
        os.environ["OMP_NUM_THREADS"] = str(max(1, os.cpu_count() // 2))
        with subprocess.Popen([*TRAIN, *job, "--rank", "1"], cwd=folder) as second:
            first = measure([*job, "--rank", "0"])
            peaks = first.bytes, peak_bytes(second)
    for rank, peak in enumerate(peaks):
        print(f"Process {rank} of two: {peak / 1e9:.2f} GB, or {peak / alone.bytes:.0%}")
    print(f"Their log loss: {first.metrics['log_loss']:.4f}")


def table() -> None:
    """The store stays in outputs/paper_table, for `dyndemand compare`."""
    (home := Path("outputs/paper_table")).mkdir(parents=True, exist_ok=True)
    sweep = [*TRAIN[:-1], "-m", "experiment=paper_table", "rerun=true"]
    run = partial(subprocess.run, sweep, cwd=home, check=True, stdout=subprocess.DEVNULL)
    print(f"The paper's table: {timeit.timeit(run, number=1) / 60:.1f} min")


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
    {f.__name__: f for f in (tenfold, start, retailer, parquet, shared, table)}[name](*arguments)
