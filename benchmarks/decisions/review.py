"""The review of past promotions: its accuracy among simulated households, and its speed.

Usage: python benchmarks/decisions/review.py accuracy [--seed 300]
       python benchmarks/decisions/review.py speed

The truth of a promotion comes from living through its weeks and the next twelve again, without it
and with the same luck.
"""

import argparse
import copy
import logging
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd

import dyndemand as dd
from dyndemand.datasets.households import Households

sys.path.insert(0, str(Path(__file__).parents[1]))
from tables import publish

WEEKS_AFTER, WEEKS_BEFORE = 12, 20
MODEL = dd.HierarchicalFactor(incidence=True, quantity=True)
HEADER = [
    "Fit",
    "Weeks on deal found",
    "Rank correlation with the true margins",
    "Sum of `margin_change` ÷ truth",
    "Sum of `margin_change_together` ÷ truth",
    "Intervals of the baseline that cover",
]


def weekly_sales(tables):
    bought = tables["purchases"]
    monday = bought["time"] - pd.to_timedelta(bought["time"].dt.day_of_week, "D")
    units = bought.groupby([monday, "category", "product"])["quantity"].sum().rename("units")
    return tables["prices"].merge(units.reset_index(), how="left").fillna({"units": 0})


def costs_of(world):
    category, product = 1 + np.indices(world.regular.shape).reshape(2, -1)
    cost = 0.6 * world.regular.ravel()
    return pd.DataFrame({"category": category, "product": product, "cost": cost})


class Rerun:
    """The world's past, from the state of any week on."""

    def __init__(self, world):
        self.world, self.starts = world, []
        after = np.broadcast_to(world.regular, (WEEKS_AFTER, *world._prices.shape[1:]))
        self.prices = np.concatenate([world._prices, after])
        use, rng = world._traits["use"], np.random.default_rng([world.seed, 1])
        home = type(world._history[0])(2 * use, np.full(use.shape, -1), np.ones(len(use), bool))
        for day in range(-7 * WEEKS_BEFORE, 7 * world.weeks):
            if day >= 0 and day % 7 == 0:
                self.starts.append((home, copy.deepcopy(rng)))
            home = world._shop(home, day, world._prices[day // 7 % world.weeks], rng)[0]

    def outcome(self, first, prices):
        """Expected units and margin, by week, category and product."""
        home, rng = copy.deepcopy(self.starts[first])
        units = np.zeros((len(prices), *self.world.regular.shape))
        for day in range(7 * len(prices)):
            home, sold, *_ = self.world._shop(home, 7 * first + day, prices[day // 7], rng)
            units[day // 7] += sold
        return units, units * (prices[:, 0] - 0.6 * self.world.regular)

    def truth(self, category, product, first, stop):
        prices = self.prices[first : stop + WEEKS_AFTER]
        without, during = prices.copy(), slice(stop - first)
        without[during, :, category, product] = self.world.regular[category, product]
        (_, margin), (baseline, usual) = (self.outcome(first, p) for p in (prices, without))
        return baseline[during, category, product].sum(), (margin - usual).sum()

    def of_all(self):
        regular = np.broadcast_to(self.world.regular, self.prices.shape)
        return (self.outcome(0, self.prices)[1] - self.outcome(0, regular)[1]).sum()


def accuracy(seed):
    world = Households(seed=seed, consumers=1500, categories=1, products=6, weeks=70)
    tables, rerun, known = world.tables(), Rerun(world), {}
    sales = dd.read_sales(weekly_sales(tables), attributes=tables["attributes"])
    fits = {"Cards": dd.fit(dd.read_transactions(**tables), MODEL), "Weekly sales": dd.fit(sales)}
    on_deal, of_all = world._prices[:, 0] < 0.95 * world.regular, rerun.of_all()
    for name, fit in fits.items():
        table, rows = fit.planner(costs=costs_of(world), prepare=False).review(), []
        found = np.zeros(on_deal.shape, bool)
        for row in table.itertuples():
            first, last = ((day - world.day(0)).days // 7 for day in (row.start, row.end))
            key = row.category - 1, row.product - 1, first, last + 1
            found[first : last + 1, key[0], key[1]] = True
            if key not in known:
                known[key] = rerun.truth(*key)
            rows.append(known[key])
        baseline, margin = np.transpose(rows)
        held = (table["baseline_lower"] <= baseline) & (baseline <= table["baseline_upper"])
        yield (
            name,
            f"{found[on_deal].mean():.0%}",
            f"{table['margin_change'].corr(pd.Series(margin), method='spearman'):.2f}",
            f"{table['margin_change'].sum() / margin.sum():.2f}",
            f"{table['margin_change_together'].sum() / of_all:.2f}",
            f"{held.sum()} of {len(held)}",
        )


def speed():
    for categories, products in ((1, 40), (2, 10), (20, 10)):
        world = Households(consumers=2400, categories=categories, products=products, weeks=52)
        panel = dd.read_transactions(**world.tables())
        started = time.perf_counter()
        fit = dd.fit(panel, MODEL)
        fitted = time.perf_counter()
        table = fit.planner(costs=costs_of(world), prepare=False).review()
        yield {
            "categories": categories,
            "products": products,
            "promotions": len(table),
            "fit, s": fitted - started,
            "review, s": time.perf_counter() - fitted,
        }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["accuracy", "speed"])
    parser.add_argument("--seed", type=int, default=300)
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    if arguments.what == "speed":
        print(pd.DataFrame(speed()).round(2).to_string(index=False))
    else:
        publish("review", HEADER, accuracy(arguments.seed))
