"""How long users wait for `dyndemand train`, beside release 2.

Usage: python benchmarks/waits.py

It takes about a quarter of an hour, and needs a C++ compiler for Stan. Each version starts with
empty caches and an empty MLflow store of its own. Warm runs take turns, and the best one counts.
"""

import json
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

from tables import ROOT, publish
from whole_run import Run, caches_in, release_2_source, timed, train

IMPORTS = [sys.executable, "-c", "import jax, numpyro, numba, pandas, mlflow, hydra"]
STAN = [sys.executable, str(ROOT / "benchmarks/peers/with_stan.py")]
PAPER = "model=dynamic_factor data.consumers=1000 data.products=10 data.trips=5 data.categories=10"
TWELVE = (
    "data=complete_journey data.categories=12 data.quantities=true "
    "model.incidence=true model.quantity=true"
)
WEEK_BEFORE = "data.first_test_week=43 data.last_week=52"
HEADER = ["Work", "Release 2", "Today", "Target"]


class Version:
    def __init__(self, source: Path, home: Path) -> None:
        home.mkdir()
        self.home, self.variables = home, caches_in(home) | {"PYTHONPATH": str(source)}

    def train(self, overrides: str = "") -> Run:
        run = train(overrides.split(), self.home, **self.variables)
        print(f"{self.home.name}, {overrides or 'the default'}: {run.seconds:.1f} s", flush=True)
        return run


def best(versions: list[Version], seconds: Callable[[Version], float], times: int) -> list[float]:
    rounds = [[seconds(version) for version in versions] for _ in range(times)]
    return [min(own) for own in zip(*rounds, strict=True)]


def row(work: str, seconds: list[float], ratios: list[float], target: str) -> list[str]:
    cells = (f"{ratio:.2f} ({own:.1f} s)" for own, ratio in zip(seconds, ratios, strict=True))
    return [work, *cells, target]


def starts(versions: list[Version]) -> list[list[str]]:
    first = [version.train().seconds for version in versions]
    warm = best(versions, lambda version: version.train().seconds, 3)
    imports = min(timed(IMPORTS, ROOT)[0] for _ in range(3))
    by_imports = [own / imports for own in warm]
    by_warm = [own / later for own, later in zip(first, warm, strict=True)]
    return [
        row(f"A warm default run ÷ its imports ({imports:.1f} s)", warm, by_imports, "2.5"),
        row("The very first run ÷ a warm one", first, by_warm, "1.5"),
    ]


def against_stan(versions: list[Version]) -> list[str]:
    subprocess.run([*STAN, "build", "plain"], check=True, capture_output=True)
    printed = subprocess.check_output([*STAN, "1000,10,5,10", "plain"], text=True)
    stan = json.loads(printed.splitlines()[-1])["seconds"]
    fits = best(versions, lambda version: version.train(PAPER).metrics["runtime_fit_s"], 4)
    cells = (f"{stan / own:.0f} ({own:.2f} s)" for own in fits)
    return [f"Stan's ADVI ({stan:.0f} s) ÷ the fit of the paper's model", *cells, "110 or more"]


def real_categories(versions: list[Version]) -> list[list[str]]:
    for version in versions:
        version.train(f"{TWELVE} {WEEK_BEFORE}")
        (version.home / "run").rename(version.home / "earlier")
    fresh = best(versions, lambda version: version.train(TWELVE).seconds, 2)
    refit = [version.train(f"{TWELVE} warm_start=earlier").seconds for version in versions]
    by_release = [own / fresh[0] for own in fresh]
    by_fresh = [own / whole for own, whole in zip(refit, fresh, strict=True)]
    return [
        row("Twelve real categories with quantities ÷ release 2", fresh, by_release, "0.5"),
        row("Their weekly refit with `warm_start` ÷ a fresh run", refit, by_fresh, "0.25"),
    ]


def main() -> None:
    subprocess.run([sys.executable, "-m", "compileall", "-q", ROOT / "src"], check=True)
    with release_2_source() as release_2, tempfile.TemporaryDirectory() as folder:
        sources = {"release-2": release_2, "today": ROOT / "src"}
        versions = [Version(source, Path(folder, name)) for name, source in sources.items()]
        of_starts = starts(versions)
        rows = [against_stan(versions), *of_starts, *real_categories(versions)]
    publish("waits", HEADER, rows)


if __name__ == "__main__":
    main()
