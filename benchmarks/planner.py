"""The planner's speed: many plans against one fit, and its answers against another checkout's.

Usage: python benchmarks/planner.py [--against SOURCE_FOLDER]

SOURCE_FOLDER is the `src` of a checkout without a planner, such as one of commit 548825a. It fits
the same households in a process of its own, and answers the same questions.
"""

import argparse
import json
import logging
import os
import subprocess
import sys
import time

import numpy as np
import pandas as pd

import dyndemand as dd
from dyndemand.datasets.households import Households

WORLD = Households(seed=100, consumers=2500, categories=1, products=12, weeks=104)
PRODUCTS = pd.DataFrame({"category": 1, "product": range(1, WORLD.products + 1)})
COSTS = PRODUCTS.assign(cost=0.6 * WORLD.regular[0])
WEEKS, PLANS = 13, 500


def seconds(work, repeats=1):
    """The least of the times, and the result."""
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - started)
    return min(times), result


def calendars(count):
    """Each has one to six deals, of one or two weeks."""
    rng = np.random.default_rng(0)
    for _ in range(count):
        deals = PRODUCTS.sample(rng.integers(1, 7), random_state=rng)
        first = 7 * (WORLD.weeks + rng.integers(WEEKS - 2, size=len(deals)))
        last = first + rng.choice([6, 13], len(deals))
        factor = rng.choice([0.7, 0.8, 0.9], len(deals))
        yield deals.assign(price_factor=factor, start=WORLD.day(first), end=WORLD.day(last))


def measured():
    """The fit is the second in its process, and so compiles nothing."""
    panel, model = dd.read_transactions(**WORLD.tables()), dd.HierarchicalFactor
    found, cut = {}, WORLD.cut()
    found["fit"], fit = seconds(lambda: dd.fit(panel, model(incidence=True, quantity=True)), 2)
    found["promotion"] = seconds(lambda: fit.promotion(cut, costs=COSTS, periods=WEEKS), 2)[0]
    found["optimize_prices"] = seconds(lambda: fit.optimize_prices(COSTS), 2)[0]
    if hasattr(fit, "planner"):
        found["planner"], planner = seconds(lambda: fit.planner(costs=COSTS, periods=WEEKS))
        found["evaluate"] = seconds(lambda: planner.evaluate(cut).promotion, 5)[0]
        plans = list(calendars(PLANS))
        found["compare"] = seconds(lambda: planner.compare(plans))[0]
    return found


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--against", metavar="SOURCE_FOLDER")
    parser.add_argument("--json", action="store_true", help="print only the seconds")
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    ours = measured()
    if arguments.json:
        return print(json.dumps(ours))
    print(pd.Series(ours, name="seconds").round(3).to_string())
    print(f"{PLANS} plans take {ours['compare'] / ours['fit']:.2f} times as long as the fit.")
    if arguments.against:
        environment = os.environ | {"PYTHONPATH": arguments.against}
        command = [sys.executable, __file__, "--json"]
        theirs = json.loads(subprocess.check_output(command, env=environment))
        print("The other checkout:", {name: round(each, 2) for name, each in theirs.items()})
        for own, other in (("evaluate", "promotion"), ("optimize_prices", "optimize_prices")):
            print(f"{own} is {theirs[other] / ours[own]:.1f} times as fast as its {other}.")
    return None


if __name__ == "__main__":
    main()
