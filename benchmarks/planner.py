"""The planner's speed: many plans against one fit.

Usage: python benchmarks/planner.py
"""

import logging
import time

import numpy as np
import pandas as pd
from tables import publish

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
    taken, fit = seconds(lambda: dd.fit(panel, model(incidence=True, quantity=True)), 2)
    yield "The fit", taken
    cut, plans, given = WORLD.cut(), list(calendars(PLANS)), {"costs": COSTS, "periods": WEEKS}
    yield "`fit.promotion` for one plan", seconds(lambda: fit.promotion(cut, **given), 2)[0]
    yield "`fit.optimize_prices`", seconds(lambda: fit.optimize_prices(COSTS), 2)[0]
    taken, planner = seconds(lambda: fit.planner(**given))
    yield "`fit.planner`, which prepares many plans", taken
    yield "`planner.evaluate` for one plan", seconds(lambda: planner.evaluate(cut).promotion, 5)[0]
    yield f"`planner.compare` for {PLANS} plans", seconds(lambda: planner.compare(plans))[0]


def main():
    logging.disable(logging.WARNING)
    times = dict(measured())
    rows = [(work, f"{own:.2f}", f"{own / times['The fit']:.1%}") for work, own in times.items()]
    publish("plans", ["Work", "Seconds", "Share of the fit's time"], rows)


if __name__ == "__main__":
    main()
