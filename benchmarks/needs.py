"""The memory and CPU time that `dyndemand check` foresees, against those of real runs.

python benchmarks/needs.py ["OVERRIDES" ...]
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from dyndemand.data.memory import Size
from dyndemand.inference.needs import Needs
from dyndemand.runs.config import build
from dyndemand.runs.launch import composed

SHORT = "inference.max_steps=100 inference.draws=20"
CASES = [
    "seed=0",
    f"model=logit data.consumers=10000 {SHORT}",
    f"data.consumers=200000 data.categories=1 data.products=3 data.trips=4 {SHORT}",
    f"model=dynamic_factor data.consumers=4 data.products=100 data.trips=1000 {SHORT}",
]


def measured(overrides: list[str]) -> tuple[float, float, int]:
    """Peak bytes, CPU seconds and steps."""
    with tempfile.TemporaryDirectory() as home:
        store = f"tracking.uri=sqlite:///{home}/mlflow.db"
        train = [sys.executable, "-m", "dyndemand.cli", "train", "hydra.run.dir=run", store]
        with subprocess.Popen([*train, *overrides], cwd=home, stdout=subprocess.DEVNULL) as run:
            usage = os.wait4(run.pid, 0)[2]
        steps = json.loads(Path(home, "run/metrics.json").read_text())["steps"]
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return peak, usage.ru_utime + usage.ru_stime, steps


def main() -> None:
    print("| Overrides | Steps | GB foreseen | GB used | CPU s foreseen | CPU s used |")
    print("|---|--:|--:|--:|--:|--:|")
    for case in sys.argv[1:] or CASES:
        peak, seconds, steps = measured(case.split())
        config = build(composed(case.split()))
        needs = Needs(Size.expected(config.data), config.model, config.inference)
        print(
            f"| `{case}` | {steps:,} | {needs.bytes / 1e9:.2f} | {peak / 1e9:.2f} "
            f"| {needs.seconds(steps):.0f} | {seconds:.0f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
