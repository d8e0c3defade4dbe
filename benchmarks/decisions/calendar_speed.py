"""A quarter's calendar beside the fit, and ten times the categories beside one.

Usage: python benchmarks/decisions/calendar_speed.py

A calendar's time includes preparing the planner, and its totals.
"""

import logging
import sys
import time
from functools import partial
from pathlib import Path

import dyndemand as dd
from dyndemand.datasets.households import Households

sys.path.insert(0, str(Path(__file__).parents[1] / "sales"))
from speed import large

RULES = {"depths": [0.1, 0.2, 0.3], "lengths": [1, 2], "most_at_once": 4, "rest_weeks": 3}
RULES |= {"funding": 0.9}
PRODUCTS = 40


def timed(work):
    started = time.perf_counter()
    result = work()
    return time.perf_counter() - started, result


def planned(fit, categories, **rules):
    """Returns a function that plans. Costs are 60% of the regular prices."""
    prices = fit.planner(categories, periods=1, draws=2).evaluate().regular_prices
    costs = prices.assign(cost=0.6 * prices["price"]).drop(columns="price")

    def plan():
        calendar = fit.planner(categories, costs=costs, periods=13).calendar(RULES | rules)
        return len(calendar.plan), calendar.promotion

    return plan


def of_sales(categories):
    tables = large(categories, PRODUCTS, stores=30)
    return dd.read_sales(**tables, covariates=["display"], categorical=["brand"])


def main():
    logging.disable(logging.WARNING)
    world = Households(seed=100, consumers=2500, categories=1, products=PRODUCTS, weeks=104)
    model = dd.HierarchicalFactor(incidence=True, quantity=True)
    fits = {
        "2,500 households": partial(dd.fit, dd.read_transactions(**world.tables()), model),
        "30 stores": partial(dd.fit, of_sales(1)),
    }
    for name, fitting in fits.items():
        fit_time, fit = timed(fitting)
        seconds, (deals, _) = timed(planned(fit, None))
        print(
            f"{PRODUCTS} products, {name}: the fit takes {fit_time:.1f} s, and a calendar of "
            f"{deals} deals {seconds:.1f} s. Ratio: {seconds / fit_time:.2f}",
            flush=True,
        )
    fit = dd.fit(of_sales(10))
    for name, budget in (("no budget", None), ("one budget for all", 2000)):
        one, ten = (
            timed(planned(fit, list(range(count)), budget=budget and budget * count))[0]
            for count in (1, 10)
        )
        print(f"With {name}: one category {one:.1f} s, ten {ten:.1f} s. Ratio: {ten / one:.1f}")


if __name__ == "__main__":
    main()
