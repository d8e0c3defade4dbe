"""Our fits beside the peers', each in a process of its own.

`make benchmark` runs this. It writes results.csv and figure.png to outputs/benchmark, and its table
to the manual.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
from importlib.util import find_spec
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd

sys.path.append(str(Path(__file__).parents[1]))
from tables import ROOT, publish
from whole_run import caches_in

SMALL, SHORT, LONG = "40,10,20,10", "1000,10,5,10", "1000,10,20,10"
STANS = {
    "Stan, plain loop": "with_stan plain",
    "Stan, vectorised": "with_stan reference",
    "CmdStan, vectorised": "with_cmdstan",
}
NUMPYRO = {"Plain NumPyro": "with_numpyro"}
LOGITS = {"xlogit": "with_xlogit", "mlogit": "with_mlogit"}
# A peer's script and arguments. `{log_loss}` is filled in with ours.
RACES = [
    ("DynamicFactor", SMALL, STANS | NUMPYRO),
    ("DynamicFactor", SHORT, STANS | NUMPYRO),
    ("DynamicFactor", LONG, STANS | NUMPYRO),
    ("StaticFactor", LONG, {"BEMB": "with_bemb {log_loss}"}),
    ("MixedLogit", SMALL, LOGITS),
    ("MixedLogit", LONG, LOGITS),
]
COLD, WARM = "dyndemand, cold", "dyndemand"
_PACKAGES = {"with_stan": "httpstan", "with_bemb": "bemb", "with_xlogit": "xlogit"}


def lacks(command: str) -> str | None:
    """What must be installed for this peer, if anything."""
    script = command.split()[0]
    if script == "with_cmdstan" and not Path(os.environ.get("CMDSTAN", ""), "bin/stanc").exists():
        return "CmdStan, in the folder that CMDSTAN names"
    if script == "with_mlogit":
        probe = ["Rscript", "-e", "library(mlogit)"]
        if not shutil.which("Rscript") or subprocess.run(probe, capture_output=True).returncode:
            return "R with the package mlogit"
    package = _PACKAGES.get(script)
    return package if package and not find_spec(package) else None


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


def cold_and_warm(model: str, size: str) -> list[dict]:
    with tempfile.TemporaryDirectory() as empty:
        return [enter(f"with_dyndemand {model}", size, **caches_in(empty)) for _ in range(2)]


def race(model: str, size: str, peers: dict[str, str]) -> pd.DataFrame:
    results = dict(zip((COLD, WARM), cold_and_warm(model, size), strict=True))
    for name, command in peers.items():
        results[name] = enter(command.format(**results[WARM]), size)
    rows = pd.DataFrame(
        {"model": model, "size": size, "entrant": name} | result for name, result in results.items()
    )
    return rows.assign(ratio=rows["seconds"] / results[WARM]["seconds"])


def publish_table(results: pd.DataFrame) -> None:
    header = ["Model", "I, J, T, C", "Fitted by", "Seconds", "Ratio", "RMSE", "Log loss", "GB"]
    rows = []
    for row in results.itertuples():
        race = [f"`{row.model}`", row.size.replace(",", ", ")] if row.entrant == COLD else ["", ""]
        costs = f"{row.seconds:.1f}", f"{row.ratio:.1f}"
        scores = f"{row.rmse:.4f}", f"{row.log_loss:.3f}"
        rows.append([*race, row.entrant, *costs, *scores, f"{row.peak_gb:.1f}"])
    publish("peers", header, rows)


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


def ready(peers: dict[str, str], unwanted: list[str]) -> set[str]:
    """The peers that can run. They are built here, so that compiling counts in no time."""
    present = set()
    for name, command in peers.items():
        if command.split()[0].removeprefix("with_") in unwanted:
            print(f"Skipping {name}, as asked.")
        elif needed := lacks(command):
            print(f"Skipping {name}, which needs {needed}.")
        else:
            present.add(name)
            if name in STANS:
                enter(command, "build")
    return present


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("outputs/benchmark"))
    parser.add_argument("--quick", action="store_true", help="only the smallest panel")
    parser.add_argument("--without", nargs="+", default=[], metavar="PEER", help="such as mlogit")
    parser.add_argument("--races", nargs="+", type=int, metavar="N", help="from 1; by default all")
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    numbers = options.races or range(1, 2 if options.quick else len(RACES) + 1)
    races = [RACES[number - 1] for number in numbers]
    present = ready({k: v for *_, peers in races for k, v in peers.items()}, options.without)
    results = pd.DataFrame()
    for model, size, peers in races:
        print(f"Timing {model} on {size}", flush=True)
        peers = {name: command for name, command in peers.items() if name in present}
        results = pd.concat([results, race(model, size, peers)])
        results.to_csv(options.out / "results.csv", index=False)
    figure(results).savefig(options.out / "figure.png", dpi=130)
    shutil.copy(options.out / "figure.png", ROOT / "docs/figures/benchmark.png")
    publish_table(results)


if __name__ == "__main__":
    main()
