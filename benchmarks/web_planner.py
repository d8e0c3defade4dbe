"""How soon the planner's page gets its answers, and whether eight people at once get right ones.

Usage: python benchmarks/web_planner.py

It fits the four best-selling categories of the Complete Journey, with their displays and mailers,
and starts `dyndemand planner` on them. Every edit is a request as the page sends it, for a plan
that the server has not seen.
"""

import json
import logging
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from urllib.request import ProxyHandler, Request, build_opener

import numpy as np
import pandas as pd

import dyndemand as dd

CATEGORIES, PRODUCTS = 4, 40
DEALS, EDITS, PEOPLE, EDITS_EACH = 20, 40, 8, 5
TOLERANCE = 1e-6  # relative
FIGURES = {"change": "change", "lower": "change_lower", "upper": "change_upper", "after": "after"}


def fitted():
    """The fit, and the seconds that it took."""
    size = {"categories": CATEGORIES, "products": PRODUCTS}
    panel = dd.read_complete_journey(**size, quantities=True, promotions=True)
    began = time.perf_counter()
    fit = dd.fit(panel, dd.HierarchicalFactor(incidence=True, quantity=True))
    return fit, time.perf_counter() - began


@contextmanager
def served(run, costs, plans):
    """Yields a function that sends a request, and returns its answer and its seconds."""
    command = ["planner", run, "--costs", costs, "--plans", plans, "--port", "0"]
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL, "text": True}
    with subprocess.Popen([sys.executable, "-m", "dyndemand.cli", *command], **options) as server:
        try:
            link = next(line.strip() for line in server.stdout if "http://" in line)
            opener = build_opener(ProxyHandler({}))

            def ask(path, body=None):
                data = None if body is None else json.dumps(body).encode()
                request = Request(f"{link}api/{path}", data, {"Content-Type": "application/json"})
                began = time.perf_counter()
                with opener.open(request) as response:
                    return json.load(response), time.perf_counter() - began

            yield ask
        finally:
            server.terminate()


def plans_of(setup, edits, seed):
    """A calendar of deals on different products, and then the same with one more edit each time."""
    rng = np.random.default_rng(seed)
    products, weeks = [each for each in setup["products"] if each["price"]], setup["periods"]

    def deal(product):
        week = rng.integers(setup["weeks"] - 1)
        return {
            "category": product["category"],
            "product": product["product"],
            "start": weeks[week]["start"],
            "end": weeks[week + rng.integers(2)]["end"],
            "price_factor": round(rng.uniform(0.7, 0.9), 3),
        }

    rows = [deal(product) for product in rng.choice(products, DEALS, replace=False)]
    yield list(rows)
    for place in rng.integers(DEALS, size=edits):
        rows[place] = deal(rows[place])
        yield list(rows)


def session(ask, setup, edits, seed):
    """For each edit, the plan, its totals, its rows, and the seconds that those two took."""
    found = []
    for rows in plans_of(setup, edits, seed):
        answer, first = ask("answer", {"rows": rows})
        deals, then = ask("deals", {"rows": rows})
        found.append((rows, answer["totals"], deals["deals"], first, then))
    return found[1:]


def largest_error(planner, rows, totals, deals):
    """Against the whole plan's forecast, from a planner that nobody else asks."""
    outcome = planner.evaluate(pd.DataFrame(rows))
    total = outcome.promotion.iloc[-1]
    pairs = [(totals[m][k], total[f"{m}_{name}"]) for m in totals for k, name in FIGURES.items()]
    pairs += zip([d["margin_change"] for d in deals], outcome.deals["margin_change"], strict=True)
    ours, theirs = np.array(pairs, float).T
    return np.max(np.abs(ours - theirs) / np.abs(theirs).clip(1))


def report(title, edits, fit_seconds):
    totals, rows = np.array([edit[3:] for edit in edits]).T
    print(title)
    for name, seconds in (("totals", totals), ("totals and rows", totals + rows)):
        median, worst = np.median(seconds), seconds.max()
        print(
            f"  {name}: median {median:.2f} s (1/{fit_seconds / median:.0f} of the fit), "
            f"slowest {worst:.2f} s (1/{fit_seconds / worst:.0f})"
        )


def main():
    logging.disable(logging.WARNING)
    with TemporaryDirectory() as scratch:
        folder, costs = Path(scratch), Path(scratch) / "costs.csv"
        fit, fit_seconds = fitted()
        fit.save(folder / "run")
        counts = fit.panel.counts()
        print(f"Fit of {counts['products']} products, {counts['consumers']:,} households")
        print(f"  {fit_seconds:.1f} s")
        prices = fit.price_list(regular=True)
        prices[["category", "product"]].assign(cost=0.7 * prices["price"]).to_csv(
            costs, index=False
        )
        with served(folder / "run", costs, Path(scratch) / "plans") as ask:
            setup = ask("setup")[0]
            report("One person", session(ask, setup, EDITS, seed=0), fit_seconds)
            with ThreadPoolExecutor(PEOPLE) as people:
                seeds = range(1, PEOPLE + 1)
                sessions = people.map(lambda seed: session(ask, setup, EDITS_EACH, seed), seeds)
                edits = [edit for own in sessions for edit in own]
        report(f"{PEOPLE} people at once, without a pause", edits, fit_seconds)
        planner = fit.planner(costs=costs, periods=len(setup["periods"]))
        errors = np.array([largest_error(planner, *edit[:3]) for edit in edits])
    right = int((errors < TOLERANCE).sum())
    print(f"  {right} of {len(errors)} answers are right. The largest error is {errors.max():.1e}.")


if __name__ == "__main__":
    main()
