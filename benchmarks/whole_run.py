"""What one `dyndemand train` costs, as a process of its own."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple


class Run(NamedTuple):
    seconds: float
    cpu_seconds: float
    bytes: int  # at the peak
    metrics: dict[str, float]


def measure(overrides: list[str]) -> Run:
    with tempfile.TemporaryDirectory() as home:
        store = f"tracking.uri=sqlite:///{home}/mlflow.db"
        train = [sys.executable, "-m", "dyndemand.cli", "train", "hydra.run.dir=run", store]
        started = time.perf_counter()
        with subprocess.Popen([*train, *overrides], cwd=home, stdout=subprocess.DEVNULL) as run:
            usage = os.wait4(run.pid, 0)[2]
        seconds = time.perf_counter() - started
        metrics = json.loads(Path(home, "run/metrics.json").read_text())
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return Run(seconds, usage.ru_utime + usage.ru_stime, peak, metrics)
