"""Run the accuracy benchmarks, which write their tables into the manual.

Usage: python benchmarks/all_accuracy.py [WORD ...] [--at-once 2]

With words, only the commands that contain one of them run. Each command gets one core, and all of
them together take about 20 minutes on two. The orange juice needs `pip install rdata lightgbm`.
"""

import argparse
import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

COMMANDS = [  # those that the README cites come first
    "worlds.py default",
    "accuracy.py groceries",
    "sales/accuracy.py",
    "forecast.py households",
    "pricing.py",
    "worlds.py no-deals",
    "incidence.py",
    "instruments.py",
    "scenario.py",
    "accuracy.py simulator",
    "accuracy.py brands",
    "forecast.py groceries",
    "forecast.py receipts",
    "worlds.py checks",
    "extensions.py groceries",
    "extensions.py stockouts",
    "extensions.py baskets",
    "extensions.py stores",
    "decisions/review.py accuracy",
    "decisions/range.py delisting",
    "decisions/range.py new",
    "decisions/montgomery.py",
    "refits.py",
]


def succeeds(command):
    script, *words = command.split()
    started = time.perf_counter()
    done = subprocess.run(
        [sys.executable, Path(__file__).parent / script, *words],
        env=os.environ | {"OMP_NUM_THREADS": "1"},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )
    minutes = (time.perf_counter() - started) / 60
    print(f"{command} took {minutes:.1f} minutes.\n{done.stdout}", flush=True)
    return done.returncode == 0


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("words", nargs="*")
    parser.add_argument("--at-once", type=int, default=2, help="how many run side by side")
    arguments = parser.parse_args()
    for word in arguments.words:
        if not any(word in command for command in COMMANDS):
            parser.error(f"No command contains {word}. They are: {', '.join(COMMANDS)}.")
    words = arguments.words or [""]
    commands = [command for command in COMMANDS if any(word in command for word in words)]
    with ThreadPoolExecutor(arguments.at_once) as pool:
        results = dict(zip(commands, pool.map(succeeds, commands), strict=True))
    if failed := [command for command, succeeded in results.items() if not succeeded]:
        sys.exit(f"These commands failed, and their tables are not renewed: {', '.join(failed)}.")


if __name__ == "__main__":
    main()
