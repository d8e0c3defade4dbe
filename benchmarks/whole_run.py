"""What one `dyndemand train` costs, as a process of its own."""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import pandas as pd

RELEASE_1 = "1fb83dd"
TRAIN = [sys.executable, "-m", "dyndemand.cli", "train", "hydra.run.dir=run"]


class Run(NamedTuple):
    seconds: float
    cpu_seconds: float
    bytes: int  # at the peak
    metrics: dict[str, float]
    elasticities: pd.DataFrame


@contextmanager
def release_1_source() -> Iterator[Path | None]:
    """The folder to put on Python's path for release 1, which comes from the git history."""
    command = ["git", "archive", RELEASE_1]
    archive = subprocess.run(command, cwd=Path(__file__).parents[1], capture_output=True)
    if archive.returncode:
        print("Skipping release 1, which needs a clone with its history.")
        yield None
        return
    packed = io.BytesIO(archive.stdout)
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=packed) as files:
        files.extractall(folder, filter="data")
        yield Path(folder, "src")


def peak_bytes(process: subprocess.Popen) -> int:
    return _bytes(os.wait4(process.pid, 0)[2])


def _bytes(usage) -> int:
    return usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def measure(overrides: list[str], source: Path | None = None) -> Run:
    """`source` is that of another release."""
    env = os.environ | ({"PYTHONPATH": str(source)} if source else {})
    with tempfile.TemporaryDirectory() as home:
        store = f"tracking.uri=sqlite:///{home}/mlflow.db"
        started = time.perf_counter()
        with subprocess.Popen(
            [*TRAIN, store, *overrides], cwd=home, env=env, stdout=subprocess.DEVNULL
        ) as run:
            usage = os.wait4(run.pid, 0)[2]
        seconds = time.perf_counter() - started
        metrics = json.loads(Path(home, "run/metrics.json").read_text())
        elasticities = pd.read_csv(Path(home, "run/elasticities.csv"))
    return Run(seconds, usage.ru_utime + usage.ru_stime, _bytes(usage), metrics, elasticities)
