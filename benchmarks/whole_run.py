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

RELEASE_2 = "548825a"
COMMAND = [sys.executable, "-m", "dyndemand.cli"]
TRAIN = [*COMMAND, "train", "hydra.run.dir=run"]
QUANTITIES = ["model.incidence=true", "model.quantity=true"]


class Run(NamedTuple):
    seconds: float
    cpu_seconds: float
    bytes: int  # at the peak
    metrics: dict[str, float]
    elasticities: pd.DataFrame


@contextmanager
def release_2_source() -> Iterator[Path]:
    """The folder to put on Python's path for release 2, which comes from the git history."""
    command = ["git", "archive", RELEASE_2]
    archive = subprocess.run(command, cwd=Path(__file__).parents[1], capture_output=True)
    if archive.returncode:
        sys.exit("Release 2 is not in the git history. Run this in a whole clone.")
    packed = io.BytesIO(archive.stdout)
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=packed) as files:
        files.extractall(folder, filter="data")
        subprocess.run([sys.executable, "-m", "compileall", "-q", f"{folder}/src"], check=True)
        yield Path(folder, "src")


def caches_in(folder: Path | str) -> dict[str, str]:
    """The variables that keep compiled programs in this folder, and so start without any."""
    return {
        "NUMBA_CACHE_DIR": f"{folder}/numba",
        "JAX_COMPILATION_CACHE_DIR": f"{folder}/jax",
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
    }


def peak_bytes(process: subprocess.Popen) -> int:
    return _bytes(os.wait4(process.pid, 0)[2])


def _bytes(usage) -> int:
    return usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def timed(command: list[str], home: Path, **variables: str) -> tuple[float, float, int]:
    """Its seconds, its seconds of CPU time and its peak memory."""
    started, env = time.perf_counter(), os.environ | variables
    with subprocess.Popen(command, cwd=home, env=env, stdout=subprocess.DEVNULL) as run:
        _, failed, usage = os.wait4(run.pid, 0)
    if failed:
        sys.exit(f"This failed: {' '.join(command)}")
    return time.perf_counter() - started, usage.ru_utime + usage.ru_stime, _bytes(usage)


def train(overrides: list[str], home: Path, **variables: str) -> Run:
    """The run is in home/run, and its MLflow store beside that."""
    costs = timed(
        [*TRAIN, f"tracking.uri=sqlite:///{home}/mlflow.db", *overrides], home, **variables
    )
    metrics = json.loads((home / "run/metrics.json").read_text())
    return Run(*costs, metrics, pd.read_csv(home / "run/elasticities.csv"))


def measure(overrides: list[str]) -> Run:
    with tempfile.TemporaryDirectory() as home:
        return train(overrides, Path(home))
