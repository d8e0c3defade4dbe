"""Our fits beside the peers', each in a process of its own. `make benchmark` runs this.

It writes results.csv, table.md and figure.png to outputs/benchmark.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd

SMALL, SHORT, LONG = "40,10,20,10", "1000,10,5,10", "1000,10,20,10"
STANS = {"Stan, plain loop": "with_stan plain", "Stan, vectorised": "with_stan reference"}
NUMPYRO = {"Plain NumPyro": "with_numpyro"}
# A peer's script and arguments. `{log_loss}` is filled in with ours.
RACES = [
    ("DynamicFactor", SMALL, STANS | NUMPYRO),
    ("DynamicFactor", SHORT, STANS | NUMPYRO),
    ("DynamicFactor", LONG, STANS | NUMPYRO),
    ("StaticFactor", LONG, {"BEMB": "with_bemb {log_loss}"}),
    ("MixedLogit", LONG, {"xlogit": "with_xlogit"}),
]
COLD, WARM = "dyndemand, cold", "dyndemand"


def enter(command: str, size: str, **variables: str) -> dict:
    script, *arguments = command.split()
    done = subprocess.run(
        [sys.executable, Path(__file__).with_name(f"{script}.py"), size, *arguments],
        env=os.environ | variables,
        capture_output=True,
        text=True,
        check=False,
    )
    if done.returncode:
        sys.exit(f"{command} failed on {size}:\n{done.stderr[-3000:]}")
    return json.loads(done.stdout.splitlines()[-1])


def race(model: str, size: str, peers: dict[str, str]) -> pd.DataFrame:
    with tempfile.TemporaryDirectory() as empty:
        caches = {
            "NUMBA_CACHE_DIR": f"{empty}/numba",
            "JAX_COMPILATION_CACHE_DIR": f"{empty}/jax",
            "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
        }
        results = {
            start: enter(f"with_dyndemand {model}", size, **caches) for start in (COLD, WARM)
        }
    for name, command in peers.items():
        results[name] = enter(command.format(**results[WARM]), size)
    rows = pd.DataFrame(
        {"model": model, "size": size, "entrant": name} | result for name, result in results.items()
    )
    return rows.assign(ratio=rows["seconds"] / results[WARM]["seconds"])


def table(results: pd.DataFrame) -> str:
    lines = [
        "| Model | I, J, T, C | Fitted by | Seconds | Ratio | RMSE | Log loss | GB | Threads |",
        "|---|---|---|--:|--:|--:|--:|--:|--:|",
    ]
    for row in results.itertuples():
        heading = f"`{row.model}` | {row.size.replace(',', ', ')}" if row.entrant == COLD else "|"
        lines.append(
            f"| {heading} | {row.entrant} | {row.seconds:.1f} | {row.ratio:.1f} | {row.rmse:.4f} "
            f"| {row.log_loss:.3f} | {row.peak_gb:.1f} | {row.threads:.1f} |"
        )
    return "\n".join(lines) + "\n"


def figure(results: pd.DataFrame) -> plt.Figure:
    races = results[results["entrant"] != COLD].groupby(["model", "size"], sort=False)
    heights = races.size().tolist()
    drawn, axes = plt.subplots(
        len(races),
        sharex=True,
        squeeze=False,
        height_ratios=heights,
        figsize=(7.5, 0.6 + 0.24 * sum(heights) + 0.4 * len(races)),
        layout="constrained",
    )
    for ax, ((model, size), rows) in zip(axes.flat, races, strict=True):
        colours = ["#0072B2" if name == WARM else "#999999" for name in rows["entrant"]]
        ax.scatter(rows["seconds"], rows["entrant"], c=colours)
        for place, row in enumerate(rows.itertuples()):
            label = f"{row.seconds:.1f} s, RMSE {row.rmse:.3f}"
            ax.text(1.15 * row.seconds, place, label, va="center", size="small")
        title = "{}: {} consumers, {} products, {} trips, {} categories"
        ax.set_title(title.format(model, *size.split(",")), loc="left", size="medium")
        ax.set(xscale="log", ylim=(len(rows) - 0.4, -0.6))
        ax.spines[["top", "right"]].set_visible(False)
    ax.set(xlabel="Seconds to fit", xlim=(None, 8 * results["seconds"].max()))
    ax.xaxis.set_major_formatter("{x:g}")
    return drawn


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("outputs/benchmark"))
    parser.add_argument("--quick", action="store_true", help="only the smallest panel")
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    for command in STANS.values():  # C++ compilation counts in neither time nor memory
        enter(command, "build")
    results = pd.DataFrame()
    for each in RACES[:1] if options.quick else RACES:
        print("Timing {} on {}".format(*each), flush=True)
        results = pd.concat([results, race(*each)])
        results.to_csv(options.out / "results.csv", index=False)
    (options.out / "table.md").write_text(table(results))
    figure(results).savefig(options.out / "figure.png", dpi=130)
    print(table(results))


if __name__ == "__main__":
    main()
