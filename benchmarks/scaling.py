"""The time and memory of whole runs on large panels.

python benchmarks/scaling.py retailer 10  # that many million purchases from Parquet, and a forecast
python benchmarks/scaling.py shared 3     # their memory in one process, and in each of two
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
from tables import publish
from whole_run import COMMAND, QUANTITIES, TRAIN, measure, peak_bytes, timed, train


def retailer(millions: str, seed: str = "1") -> None:
    """The seed draws the consumers and their purchases."""
    with tempfile.TemporaryDirectory() as folder:
        home = Path(folder)
        run = train([*retailer_files.write(home, int(millions), int(seed)), *QUANTITIES], home)
        forecast, _, peak = timed([*COMMAND, "forecast", "run", "--out", "forecast"], home)
        truth = pd.read_csv(home / "truth.csv")
    # The simulator's shoppers buy in a category whatever its prices, so all is switching.
    table = run.elasticities.query("kind == 'average'").merge(truth)
    error = table["mean"].mean() / table["truth"].mean() - 1
    covered = table["truth"].between(table["lower"], table["upper"]).mean()
    rows = [
        [
            "The fit, with incidence, quantities and the backtest",
            _minutes(run.metrics["runtime_fit_s"]),
        ],
        ["The whole run, from reading to the report", _minutes(run.seconds)],
        ["`dyndemand forecast` of every category", _minutes(forecast)],
        ["Both commands", _minutes(run.seconds + forecast)],
        ["Peak memory", f"{max(run.bytes, peak) / 1e9:.1f} GB"],
        ["Mean elasticity against the true one", f"{error:+.1%}"],
        ["95% intervals that cover the true elasticity", f"{covered:.0%}"],
    ]
    publish("retailer", [f"{millions} million purchases", "Result"], rows)


def _minutes(seconds: float) -> str:
    return f"{seconds / 60:.1f} min"


def shared(millions: str) -> None:
    """Few steps and draws will do, since neither changes the memory."""
    with tempfile.TemporaryDirectory() as folder:
        job = retailer_files.write(Path(folder), int(millions))
        job += ["inference.max_steps=20", "inference.draws=4"]
        alone = measure(job)
        with socket.create_server(("127.0.0.1", 0)) as free:
            job += ["--coordinator", f"127.0.0.1:{free.getsockname()[1]}", "--processes", "2"]
        os.environ["OMP_NUM_THREADS"] = str(max(1, os.cpu_count() // 2))
        with subprocess.Popen([*TRAIN, *job, "--rank", "1"], cwd=folder) as second:
            first = measure([*job, "--rank", "0"])
            peaks = first.bytes, peak_bytes(second)
    runs = {
        "One process": (alone.bytes, alone),
        "Process 0 of two": (peaks[0], first),
        "Process 1 of two": (peaks[1], first),
    }
    rows = [
        [name, f"{peak / 1e9:.1f}", f"{peak / alone.bytes:.0%}", f"{run.metrics['log_loss']:.4f}"]
        for name, (peak, run) in runs.items()
    ]
    publish("shared", ["Work of", "GB at the peak", "Share", "Log loss"], rows)


def table() -> None:
    """The store stays in outputs/paper_table, for `dyndemand compare`."""
    (home := Path("outputs/paper_table")).mkdir(parents=True, exist_ok=True)
    sweep = [*TRAIN[:-1], "-m", "experiment=paper_table", "rerun=true"]
    run = partial(subprocess.run, sweep, cwd=home, check=True, stdout=subprocess.DEVNULL)
    print(f"The paper's table: {timeit.timeit(run, number=1) / 60:.1f} min")


if __name__ == "__main__":
    name, *arguments = sys.argv[1:] or sys.exit(__doc__)
    {f.__name__: f for f in (retailer, shared, table)}[name](*arguments)
