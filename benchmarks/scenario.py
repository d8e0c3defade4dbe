"""Hold the default model's scenarios against the simulator's own, and time one on real data.

Usage: python benchmarks/scenario.py lift [SEEDS]
       python benchmarks/scenario.py taste [SEEDS]
       python benchmarks/scenario.py time RUN

RUN is the folder of `python train.py data=complete_journey`.
"""

import logging
import sys
import tempfile
import time

import numpy as np
import pandas as pd

import dyndemand as dd
from dyndemand.cli.scenario import write_scenario

SIZE = {"consumers": 1000, "products": 10, "trips": 20, "categories": 6}
STRONG_TASTES = {"intercept_loading": (-3, 3), "inertia_loading": (0, 0)}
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


def compare(seeds, **constants):
    """Cut the first product of every category. Categories do not affect each other."""
    rows = []
    for seed in range(seeds):
        panel = dd.simulate(seed=seed, **SIZE, **constants)
        fit, categories = dd.fit(panel, seed=seed), panel.catalog.categories
        changes = {"category": categories, "product": 1, "price_factor": CUT, "to_trip": DURING}
        table = fit.scenario(pd.DataFrame(changes), DURING + AFTER, draws=50).query("product == 1")
        long_run = fit.long_run_elasticities(draws=10).query("product == 1 and price_of == 1")
        for place, category in enumerate(categories):
            lifts = {
                "model": table.loc[table["category"] == category, "share_change"].to_numpy(),
                "true": true_lift(panel, place, 0, np.random.default_rng([seed, place])),
            }
            lasting = {
                "model": long_run["mean"].iloc[place],
                "true": true_long_run(panel, place, 0),
            }
            rows += [
                (
                    seed,
                    category,
                    source,
                    100 * lift[:DURING].mean(),
                    100 * lift[DURING:].mean(),
                    lasting[source],
                )
                for source, lift in lifts.items()
            ]
    table = pd.DataFrame(
        rows, columns=["seed", "category", "source", "during", "after", "long_run"]
    )
    table = table.set_index(["seed", "category", "source"]).unstack()
    print(
        "Lift in points per trip, and the long-run own elasticity",
        table.groupby("seed").mean(),
        sep="\n",
    )
    print("Mean", table.mean().unstack().round(4), sep="\n")
    print(
        "Mean of category 1 alone",
        table.xs(1, level="category").mean().unstack().round(4),
        sep="\n",
    )
    error = table.xs("model", axis=1, level=1) / table.xs("true", axis=1, level=1) - 1
    print(
        "Median relative error of one product",
        error.abs().replace(np.inf, np.nan).median().round(3),
        sep="\n",
    )


def time_one_category(run):
    """From opening the model to the written files, for the largest category's best seller."""
    started = time.perf_counter()
    fit = dd.load(run)
    panel = fit.panel
    largest = panel.purchases.category == np.bincount(panel.purchases.category).argmax()
    product = panel.catalog.frame().iloc[[np.bincount(panel.chosen_product[largest]).argmax()]]
    with tempfile.TemporaryDirectory() as folder:
        print(write_scenario(fit, product.assign(price_factor=CUT, to_trip=DURING), 12, folder))
    print(f"Scenario: {time.perf_counter() - started:.1f} s")
    started = time.perf_counter()
    fit.long_run_elasticities(product["category"].iloc[0])
    print(f"Long-run elasticities: {time.perf_counter() - started:.1f} s")


if __name__ == "__main__":
    logging.getLogger("dyndemand").setLevel(logging.ERROR)
    match sys.argv[1:]:
        case ["lift", *seeds]:
            compare(int(*seeds or [5]))
        case ["taste", *seeds]:
            compare(int(*seeds or [5]), **STRONG_TASTES)
        case ["time", run]:
            time_one_category(run)
        case _:
            sys.exit(__doc__)
