"""Tables of docs/beyond.md: stock-outs, baskets and stores, on known truths and on real data.

Usage: python benchmarks/extensions.py {stockouts,baskets,stores,groceries} [--seed 300]
"""

import argparse
import logging

import numpy as np
from tables import publish

import dyndemand as dd
from dyndemand.datasets.chain import Chain
from dyndemand.datasets.complete_journey import read_table


def fitted(panel, seed, **options):
    return dd.fit(panel, dd.HierarchicalFactor(**options), dd.SVI(draws=100), seed=seed)


def stockouts(seed):
    rows = []
    for name, missing, inferred in (
        ("4% of the product-weeks are missing", 0.04, False),
        ("4% of the product-weeks are missing", 0.04, True),
        ("Always full", 0, True),
    ):
        world = Chain(seed, consumers=380, weeks=100, missing=missing)
        fit = fitted(dd.read_transactions(**world.tables()), seed, stockouts=inferred)
        counts = "", ""
        if inferred:
            true, named = world.cells()[world.gone.ravel()], fit.stockouts()
            found = len(named.merge(true))
            counts = f"{found} of {len(true)}", len(named) - found
        elasticity = fit.elasticities().query("kind == 'market'")["mean"].mean()
        rows.append((name, "On" if inferred else "Off", *counts, f"{elasticity:.2f}"))
    header = ["Shelves", "The option", "Stock-outs found", "False alarms", "Mean elasticity"]
    publish("stockouts", header, rows)


def cross_effects(table, truth, kind):
    """The rows in which the price is another's, and whether their intervals exclude zero."""
    table = table.assign(truth=truth.ravel(), clear=(table["lower"] > 0) | (table["upper"] < 0))
    return table[table[kind] != table["price_of"]]


def summary(table):
    means = (f"{table[column].mean():z.2f}" for column in ("truth", "mean"))
    return *means, f"{table['clear'].sum()} of {len(table)}"


CROSS_EFFECTS = ["True cross elasticity", "Estimate", "Intervals that exclude zero"]


def baskets(seed):
    world = Chain(seed, consumers=4000, categories=4, weeks=104, complement=1.5)
    fit = fitted(dd.read_transactions(**world.tables()), seed, baskets=True)
    truth = np.column_stack([world.elasticities(np.s_[:, c])[0] for c in range(4)])
    table = cross_effects(fit.cross_category_elasticities(), truth, "category")
    linked = table["truth"].abs() > 0.005
    rows = [
        ("One sells the other", *summary(table[linked])),
        ("No link", *summary(table[~linked])),
    ]
    publish("baskets", ["Pairs of categories", *CROSS_EFFECTS], rows)


def stores(seed):
    rows = []
    for name, rule in {
        "What a trip is worth to them": {"roaming": 1.5},
        "The bill for their usual basket": {"thrift": 1.5},
        "Habit alone": {},
    }.items():
        world = Chain(seed, consumers=2000, stores=3, **rule)
        fit = fitted(dd.read_transactions(**world.tables()), seed, stores=True)
        truth = np.column_stack([world.elasticities(np.s_[s, 0])[:, 0] for s in range(3)])
        rows.append((name, *summary(cross_effects(fit.store_elasticities(1), truth, "store"))))
    publish("stores", ["Households choose a store by", *CROSS_EFFECTS], rows)


def largest_stores():
    lines = read_table("transactions").merge(read_table("products"))
    lines = lines[lines["store_id"].isin(lines["store_id"].value_counts().index[:30])]
    columns = {"consumer": "household_id", "time": "transaction_timestamp", "store": "store_id"}
    columns |= {"category": "product_category", "product": "product_id", "spend": "sales_value"}
    lines = lines[[*columns.values(), "quantity"]].dropna()
    rare = {"most_products": 12, "by": ["price"]}
    wanted = ["SOFT DRINKS", "FLUID MILK PRODUCTS", "EGGS"]
    return dd.read_transactions(
        lines, trips=lines, columns=columns, only_categories=wanted, rare=rare
    )


def groceries(seed):
    """Baskets leave the choice of a product alone, so their fit is the one without stock-outs."""
    panel = dd.read_complete_journey(categories=6, promotions=True)
    with_stockouts = fitted(panel, seed, stockouts=True, nests="none").metrics()
    with_baskets = fitted(panel, seed, baskets=True, nests="none").metrics()
    with_stores = fitted(largest_stores(), seed, stores=True).metrics()
    losses = {
        ("`stockouts`", "Which product is bought"): (
            with_baskets["log_loss"],
            with_stockouts["log_loss"],
        ),
        ("`baskets`", "Whether a category is bought"): (
            with_baskets["baseline_basket_log_loss"],
            with_baskets["basket_log_loss"],
        ),
        ("`stores`", "Which store is visited"): (
            with_stores["baseline_store_log_loss"],
            with_stores["store_log_loss"],
        ),
    }
    rows = [(*words, *(f"{loss:.4f}" for loss in both)) for words, both in losses.items()]
    header = ["Option", "What is predicted", "Held-out log loss without it", "With it"]
    publish("extensions-groceries", header, rows)


def main():
    parts = {part.__name__: part for part in (stockouts, baskets, stores, groceries)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("part", choices=list(parts))
    parser.add_argument("--seed", type=int, default=300)
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    parts[arguments.part](arguments.seed)


if __name__ == "__main__":
    main()
