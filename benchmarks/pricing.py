"""The table of docs/pricing.md: recommended prices, held against the simulator's demand.

Usage: python benchmarks/pricing.py [--seeds 300 301]
"""

import argparse
import logging

import numpy as np
import pandas as pd
from scipy.optimize import Bounds, minimize
from scipy.special import expit
from tables import publish

import dyndemand as dd

SIZE = {"consumers": 1000, "products": 10, "trips": 20, "categories": 6}
NESTING, COST, RANGE = 0.7, 0.7, 0.2
HEADER = [
    "Seed",
    "Share of the best gain, at the recommended prices",
    "The same, with every price at its upper bound",
    "Reported gain ÷ true gain",
    "Intervals of the gain that cover",
]


class TrueProfit:
    """Of one category in the long run, from the simulator's own coefficients."""

    def __init__(self, panel, category, cost):
        truth, products = panel.truth, slice(*panel.catalog.start[category : category + 2])
        coefficients = np.einsum("ik,jfk->fji", truth.theta, truth.loading[products])
        self.intercept, self.slope, self.inertia = coefficients
        self.constant, self.cost = truth.incidence[category], cost

    def __call__(self, price):
        """By solving for the stationary distribution of the last choice, from trip to trip."""
        same, utility = np.eye(len(price)), self.intercept.T + self.slope.T * price
        odds = np.exp(utility[:, None] + same * self.inertia.T[:, None])
        total = odds.sum(axis=2, keepdims=True)
        buying = expit(self.constant + NESTING * np.log(total))
        bought = buying * odds / total
        moves = bought + (1 - buying) * same
        state = np.linalg.solve((same - moves + 1).swapaxes(1, 2), np.ones((len(price), 1)))
        return SIZE["trips"] * (state * bought).sum(axis=(0, 1)) @ (price - self.cost)

    def quickly(self, price):
        """The same in closed form, for the search."""
        odds = np.exp(self.intercept + self.slope * price[:, None])
        total = odds.sum(axis=0) + odds * np.expm1(self.inertia)
        trips = (odds * total / expit(self.constant + NESTING * np.log(total))).sum(axis=0)
        return SIZE["trips"] * (odds * total / trips).sum(axis=1) @ (price - self.cost)

    def best(self, lower, upper):
        """From the middle, from the top, and with each product as the one cheap offer."""
        middle, unit = (lower + upper) / 2, self.quickly(upper)
        starts = [middle, upper, *np.where(np.eye(len(lower), dtype=bool), middle, upper)]
        bounds = Bounds(lower, upper)
        found = [minimize(lambda p: -self.quickly(p) / unit, x, bounds=bounds) for x in starts]
        return min(found, key=lambda result: result.fun).x


def profits(seed):
    """For each category: the true gain of some prices over the last ones, and the reported one."""
    panel = dd.simulate(seed=seed, **SIZE, incidence=True, nesting=NESTING)
    fit = dd.fit(panel, dd.HierarchicalFactor(incidence=True), seed=seed)
    prices = panel.shelves.values[0].reshape(SIZE["trips"], -1).astype(float)
    mean = prices.mean(axis=0)
    costs = panel.catalog.frame().assign(
        cost=COST * mean, lower=(1 - RANGE) * mean, upper=(1 + RANGE) * mean
    )
    result = fit.optimize_prices(costs)
    for place, (_, own) in enumerate(result.prices.groupby("category")):
        profit, told = TrueProfit(panel, place, own["cost"].to_numpy()), result.gains.iloc[place]
        tried = {
            "highest": own["upper"].to_numpy(),
            "recommended": own["price_after"].to_numpy(),
            "best": profit.best(own["lower"].to_numpy(), own["upper"].to_numpy()),
        }
        last = profit(prices[-1, own.index])
        gain = {name: profit(price) - last for name, price in tried.items()}
        covered = told["profit_change_lower"] <= gain["recommended"] <= told["profit_change_upper"]
        yield gain | {"told": told["profit_change"], "covered": covered}


def summary(table):
    total = table.sum()
    return (
        f"{total['recommended'] / total['best']:.1%}",
        f"{total['highest'] / total['best']:.1%}",
        f"{total['told'] / total['recommended']:.2f}",
        f"{total['covered']:.0f} of {len(table)}",
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", nargs="+", type=int, default=[300, 301, 302])
    seeds = parser.parse_args().seeds
    logging.disable(logging.WARNING)
    found = {seed: pd.DataFrame(profits(seed)) for seed in seeds}
    found["All"] = pd.concat(found.values())
    publish("pricing", HEADER, [(name, *summary(table)) for name, table in found.items()])


if __name__ == "__main__":
    main()
