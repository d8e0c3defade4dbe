"""Time and memory of reading purchases from CSV, at one size and at a tenth of it.

Usage: python benchmarks/reading.py [--purchases N] [--case NAME] [--folder FOLDER]

Both sizes have the same mix: consumers and stores grow with the purchases. Rows are shuffled,
which is the slowest order. Each reading has a process of its own, and its time excludes imports.
"""

import argparse
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from dyndemand.readers.layouts.transactions import read_transactions

CATEGORIES, PRODUCTS, WEEKS, BASKET = 50, 20, 52, 5
CASES = {
    "listed": "commas, ISO times to the second, and weekly prices by store",
    "local": "the same with semicolons, day-first times and prices as in 2,49 €",
    "paid": "no price file: shelves from spend and quantity",
}
START = np.datetime64("2024-01-01", "s")


def write(folder, purchases, case):
    rng = np.random.default_rng(0)
    consumers, stores, trips = purchases // 100, max(purchases // 200_000, 1), purchases // BASKET
    price = rng.integers(100, 900, (stores, WEEKS, CATEGORIES * PRODUCTS)) / 100
    consumer, second = rng.integers(consumers, size=trips), rng.integers(WEEKS * 604800, size=trips)
    trip = rng.permutation(purchases) % trips
    product, quantity = rng.integers(price.shape[2], size=purchases), rng.integers(1, 4, purchases)
    store = consumer[trip] % stores

    def times(seconds):
        spelling = "%d.%m.%Y %H:%M:%S" if case == "local" else "%Y-%m-%d %H:%M:%S"
        return pc.strftime(pa.array(START + seconds), spelling)

    def save(name, **columns):
        options = csv.WriteOptions(delimiter=";" if case == "local" else ",", quoting_style="none")
        csv.write_csv(pa.table(columns), folder / name, options)

    def ids(product):
        names = pa.array([f"category {n}" for n in range(CATEGORIES)])
        return {"category": names.take(product // PRODUCTS), "product": 4000000000000 + product}

    spend = np.round(quantity * price[store, second[trip] // 604800, product], 2)
    save(
        "purchases.csv",
        consumer=9 * 10**18 + consumer[trip],
        time=times(second).take(trip),
        store=store,
        **ids(product),
        quantity=quantity,
        **({"spend": spend} if case == "paid" else {}),
    )
    if case != "paid":
        store, week, product = np.indices(price.shape).reshape(3, -1)
        text = pd.Series(pa.array(price.ravel()).cast(pa.string()), dtype="str")
        text = text.str.replace(".", ",") + " €" if case == "local" else text
        days = times(np.arange(WEEKS) * 604800).take(week)
        save("prices.csv", **ids(product), time=days, store=store, price=text)


def read(folder):
    prices = folder / "prices.csv"
    started, worked = time.perf_counter(), time.process_time()
    panel = read_transactions(folder / "purchases.csv", prices if prices.exists() else None)
    seconds, cpu = time.perf_counter() - started, time.process_time() - worked
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    gigabytes = peak / (1e9 if sys.platform == "darwin" else 1e9 / 1024)
    print(seconds, cpu, gigabytes, len(panel.purchases))


def in_a_process(*arguments):
    """Writing has one too, since a child would inherit this one's peak memory."""
    command = [sys.executable, __file__, *map(str, arguments)]
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout.split()


def measure(root, purchases, case):
    folder = root / f"{case}-{purchases}"
    if not folder.exists():
        folder.mkdir(parents=True)
        in_a_process("--write", folder, "--purchases", purchases, "--case", case)
    seconds, cpu, gigabytes, choices = map(float, in_a_process("--read", folder))
    size = sum(path.stat().st_size for path in folder.iterdir()) / 1e6
    print(
        f"{purchases:>12,} rows {size:5.0f} MB {seconds:6.1f} s {cpu:6.1f} s of CPU "
        f"{gigabytes:5.2f} GB at the peak{choices:>12,.0f} choices"
    )
    return np.array([seconds, cpu])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--purchases", type=int, default=10_000_000)
    parser.add_argument("--case", choices=CASES, help="default: all")
    parser.add_argument("--folder", type=Path, help="keep the files here, and use them again")
    for step in ("--write", "--read"):
        parser.add_argument(step, type=Path, help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.write:
        return write(given.write, given.purchases, given.case)
    if given.read:
        return read(given.read)
    with tempfile.TemporaryDirectory() as scratch:
        for case in [given.case] if given.case else CASES:
            print(f"{case}: {CASES[case]}")
            sizes = given.purchases // 10, given.purchases
            small, large = (measure(given.folder or Path(scratch), n, case) for n in sizes)
            print(
                "  ten times the rows: {:.1f} times the time, {:.1f} the CPU".format(*large / small)
            )


if __name__ == "__main__":
    main()
