"""Hold recommended prices against the simulator's demand, and the solvers' against the model's.

Usage: python benchmarks/pricing.py gain [SEEDS]
       python benchmarks/pricing.py curve RUN

RUN is the folder of a fit of the default model.
"""

import logging
import sys
import time

import jax
import numpy as np
import pandas as pd
from scipy.optimize import Bounds, minimize
from scipy.special import expit

import dyndemand as dd
from dyndemand.economics.list_prices import ListPrices
from dyndemand.posterior.demand import Demand, markets, posterior_draws

SIZE = {"consumers": 1000, "products": 10, "trips": 20, "categories": 6}
NESTING, COST, RANGE = 0.7, 0.7, 0.2
DRAWS = 10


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


def gain(seeds):
    rows = []
    for seed in range(seeds):
        panel = dd.simulate(seed=seed, **SIZE, incidence=True, nesting=NESTING)
        fit = dd.fit(panel, dd.HierarchicalFactor(incidence=True), seed=seed)
        prices = panel.shelves.values[0].reshape(SIZE["trips"], -1).astype(float)
        mean = prices.mean(axis=0)
        costs = panel.catalog.frame().assign(
            cost=COST * mean, lower=(1 - RANGE) * mean, upper=(1 + RANGE) * mean
        )
        started = time.process_time()
        result = fit.optimize_prices(costs)
        print(f"Seed {seed}: {time.process_time() - started:.0f} CPU seconds")
        for place, (_, own) in enumerate(result.prices.groupby("category")):
            profit, told = (
                TrueProfit(panel, place, own["cost"].to_numpy()),
                result.gains.iloc[place],
            )
            tried = {
                "last": prices[-1, own.index],
                "average": mean[own.index],
                "highest": own["upper"].to_numpy(),
                "recommended": own["price_after"].to_numpy(),
                "best": profit.best(own["lower"].to_numpy(), own["upper"].to_numpy()),
            }
            row = {name: profit(price) for name, price in tried.items()}
            earned = row["recommended"] - row["last"]
            covered = told["profit_change_lower"] <= earned <= told["profit_change_upper"]
            rows.append({"seed": seed, **row, "told": told["profit_change"], "covered": covered})
    total = pd.DataFrame(rows).groupby("seed").sum()

    def share(prices, base):
        return (total[prices] - total[base]) / (total["best"] - total[base])

    table = pd.DataFrame(
        {
            "of the best gain": share("recommended", "last"),
            "from average prices": share("recommended", "average"),
            "all at the top": share("highest", "last"),
            "reported / true gain": total["told"] / (total["recommended"] - total["last"]),
            "covered": total["covered"] / SIZE["categories"],
        }
    )
    print(table.round(3).to_string(), "Mean", table.mean().round(3).to_string(), sep="\n")


def curve(run):
    """The solvers' long run against the simulated one, at the last prices, over all products."""
    fitted, errors = dd.load(run)._fitted, []
    draws = [draw for batch in posterior_draws(fitted, DRAWS) for draw in batch]
    for market in markets(fitted, range(len(fitted.panel.catalog.categories))):
        listing, both = ListPrices.of(market), np.zeros((2, 2, market.offer.price.shape[1]))
        for demand in (Demand(market, draw) for draw in draws):
            simulated = demand.long_run(market.offer)
            both[0] += market.trips.sum() * np.array([simulated.demand, simulated.slope.diagonal()])
            with jax.enable_x64(True):
                found = listing.curve(demand, long_run=True).slopes(listing.last)
            units, slope = (np.asarray(part)[0] for part in found)
            both[1] += [units, slope.diagonal() * listing.last]
        units, slope = both[..., listing.listed].swapaxes(0, 1)
        ratios = {"units": units, "own elasticity": slope / units}
        errors.append(pd.DataFrame({name: x[1] / x[0] - 1 for name, x in ratios.items()}))
    print("Relative error", pd.concat(errors).abs().agg(["median", "max"]).round(4), sep="\n")


if __name__ == "__main__":
    logging.getLogger("dyndemand").setLevel(logging.ERROR)
    match sys.argv[1:]:
        case ["gain", *seeds]:
            gain(int(*seeds or [5]))
        case ["curve", run]:
            curve(run)
        case _:
            sys.exit(__doc__)
