"""The table of docs/scenarios.md: the default model's scenarios against the simulator's own.

Usage: python benchmarks/scenario.py [--seeds 300 301]
"""

import argparse
import logging

import numpy as np
import pandas as pd
from tables import publish

import dyndemand as dd

SIZE = {"consumers": 1000, "products": 10, "trips": 20, "categories": 6}
SHOPPERS = {
    "With habit": {},
    "With strong tastes and no habit": {"intercept_loading": (-3, 3), "inertia_loading": (0, 0)},
}
QUESTIONS = ["Lift during the cut", "Lift on the five trips after it", "Long-run own elasticity"]
CUT, DURING, AFTER = 0.85, 2, 5
FUTURES = 100  # of each consumer, in the simulator


def true_market(panel, category):
    """The simulator's intercepts, slopes and inertia, its last prices, and the last choices."""
    bought, products = panel.purchases, slice(*panel.catalog.start[category : category + 2])
    last = bought.run_start[1:] - 1
    last = last[bought.category[last] == category]
    theta = panel.truth.theta[bought.consumer[last]]
    coefficients = np.einsum("ik,jfk->fij", theta, panel.truth.loading[products])
    prices = panel.shelves.values[0, -len(panel.catalog.products) :][products]
    return coefficients, prices, last


def true_lift(panel, category, product, rng):
    """The change in the product's share on each trip, from shoppers who make real choices."""
    (intercept, slope, inertia), prices, last = true_market(panel, category)
    places = np.arange(len(prices))
    cut = np.where(places == product, CUT * prices, prices)
    choices, lift = [panel.purchases.choice[last]] * 2, []
    for trip in range(DURING + AFTER):
        shock = intercept + rng.gumbel(size=(FUTURES, *intercept.shape))
        choices = [
            np.argmax(shock + slope * price + inertia * (places == choice[..., None]), axis=-1)
            for price, choice in zip(
                (prices, cut if trip < DURING else prices), choices, strict=True
            )
        ]
        lift.append(np.mean(choices[1] == product) - np.mean(choices[0] == product))
    return np.array(lift)


def true_long_run(panel, category, product):
    """The own elasticity of steady demand, by solving each consumer's chain at two prices."""
    (intercept, slope, inertia), prices, last = true_market(panel, category)
    weight = np.bincount(panel.purchases.consumer[panel.purchases.category == category])
    same, demand = np.eye(len(prices)), []
    for change in (1e-4, -1e-4):
        utility = intercept + slope * prices * np.exp(change * same[product])
        odds = np.exp(utility[:, None, :] + same * inertia[:, None, :])
        moves = odds / odds.sum(axis=2, keepdims=True)
        steady = np.linalg.solve((same - moves + 1).swapaxes(1, 2), np.ones((len(prices), 1)))
        demand.append(weight[panel.purchases.consumer[last]] @ steady[:, product, 0])
    return np.log(demand[0] / demand[1]) / 2e-4


def answers(seed, constants):
    """Cut the first product of every category. Categories do not affect each other."""

    def three(lift, elasticity):
        return 100 * lift[:DURING].mean(), 100 * lift[DURING:].mean(), elasticity

    panel = dd.simulate(seed=seed, **SIZE, **constants)
    fit, categories = dd.fit(panel, seed=seed), panel.catalog.categories
    changes = {"category": categories, "product": 1, "price_factor": CUT, "to_trip": DURING}
    table = fit.scenario(pd.DataFrame(changes), DURING + AFTER, draws=40).query("product == 1")
    long_run = fit.long_run_elasticities(draws=10).query("product == 1 and price_of == 1")
    for place, category in enumerate(categories):
        lift = true_lift(panel, place, 0, np.random.default_rng([seed, place]))
        truth = three(lift, true_long_run(panel, place, 0))
        lift = table.loc[table["category"] == category, "share_change"].to_numpy()
        yield from zip(QUESTIONS, truth, three(lift, long_run["mean"].iloc[place]), strict=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", nargs="+", type=int, default=[300, 301])
    seeds, rows = parser.parse_args().seeds, []
    logging.disable(logging.WARNING)
    for name, constants in SHOPPERS.items():
        found = [row for seed in seeds for row in answers(seed, constants)]
        table = pd.DataFrame(found, columns=["question", "truth", "model"])
        table["error"] = (table["model"] - table["truth"]).abs()
        for question, means in table.groupby("question", sort=False).mean().iterrows():
            rows.append((name, question, *(f"{value:z.2f}" for value in means)))
    header = ["Shoppers", "Question", "Truth", "The default model", "Mean error of one product"]
    publish("scenarios", header, rows)


if __name__ == "__main__":
    main()
