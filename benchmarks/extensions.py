"""Stock-outs, baskets and stores, against known truths and on the Complete Journey.

python benchmarks/extensions.py stockouts baskets stores --seeds 1 2
"""

import argparse
import logging
import time
from dataclasses import replace

import numpy as np
import pandas as pd

import dyndemand as dd
from dyndemand.datasets.chain import Chain
from dyndemand.datasets.complete_journey import read_table


def timed(panel, **options):
    began = time.perf_counter()
    return dd.fit(panel, dd.HierarchicalFactor(**options)), time.perf_counter() - began


def stockouts(seed):
    for missing in (0.04, 0):
        world = Chain(seed, consumers=380, weeks=100, missing=missing)
        panel = dd.read_transactions(**world.tables())
        (plain, before), (fit, after) = timed(panel), timed(panel, stockouts=True)
        true, named = world.cells()[world.gone.ravel()], fit.stockouts()
        hits = len(named.merge(true))
        sales = len(panel.purchases) / world.gone.size
        print(
            f"missing {missing}, {sales:.0f} sales a week: {len(true)} true, {len(named)} named, "
            f"{hits} both; time × {after / before:.2f}"
        )
        whole = timed(dd.read_transactions(**replace(world, missing=0).tables()))[0]
        for name, each in (("ignored", plain), ("inferred", fit), ("none missing", whole)):
            elasticity = each.elasticities().query("kind == 'market'")["mean"].mean()
            habit = each.coefficients().query("term == 'inertia'")["mean"].mean()
            print(f"  {name}: elasticity {elasticity:.3f}, inertia {habit:.3f}")


def against(table, truth, kind):
    table = table.assign(truth=truth.ravel())
    gap, cross = (table["mean"] - table["truth"]).abs(), table[kind] != table["price_of"]
    near = gap <= np.maximum(0.2 * table["truth"].abs(), 0.02)
    clear = (table["lower"] > 0) | (table["upper"] < 0)
    print(
        f"  within 20% or 0.02: {near.sum()} of {len(near)}; across and clear: {clear[cross].sum()}"
    )
    print(table[(table["truth"].abs() > 0.005) | clear | ~near].round(3).to_string(index=False))


def baskets(seed):
    for complement in (1.5, 0):
        world = Chain(seed, consumers=4000, categories=4, weeks=104, complement=complement)
        panel = dd.read_transactions(**world.tables())
        before, (fit, after) = timed(panel, incidence=True)[1], timed(panel, baskets=True)
        print(f"complement {complement}: time × {after / before:.2f}")
        truth = np.column_stack([world.elasticities(np.s_[:, c])[0] for c in range(4)])
        against(fit.cross_category_elasticities(), truth, "category")


def stores(seed):
    for rule in ({"roaming": 1.5}, {"thrift": 1.5}, {}):
        world = Chain(seed, consumers=3000, stores=3, **rule)
        panel = dd.read_transactions(**world.tables())
        before, (fit, after) = timed(panel, incidence=True)[1], timed(panel, stores=True)
        print(f"{rule}: time × {after / before:.2f}")
        truth = np.column_stack([world.elasticities(np.s_[s, 0])[:, 0] for s in range(3)])
        against(fit.store_elasticities(1), truth, "store")


def groceries(seed):
    panel = dd.read_complete_journey(categories=20, promotions=True)
    plain, before = timed(panel, incidence=True, nests="none")
    fit, after = timed(panel, baskets=True, stockouts=True, nests="none")
    scores = pd.DataFrame({"without": plain.metrics(), "with": fit.metrics()})
    print(f"time × {after / before:.2f}", scores.filter(like="log_loss", axis=0), sep="\n")
    table, missing = fit.cross_category_elasticities(), fit.stockouts()
    print(table.query("category != price_of and (lower > 0 or upper < 0)").round(3).to_string())
    print(len(missing), "stock-outs of", missing["product"].nunique(), "products", fit.warnings())


def grocery_stores(seed):
    lines = read_table("transactions").merge(read_table("products"))
    lines = lines[lines["store_id"].isin(lines["store_id"].value_counts().index[:30])]
    columns = {"consumer": "household_id", "time": "transaction_timestamp", "store": "store_id"}
    columns |= {"category": "product_category", "product": "product_id", "spend": "sales_value"}
    lines = lines[[*columns.values(), "quantity"]].dropna()
    rare = {"most_products": 12, "by": ["price"]}
    wanted = ["SOFT DRINKS", "FLUID MILK PRODUCTS", "EGGS"]
    panel = dd.read_transactions(
        lines, trips=lines, columns=columns, only_categories=wanted, rare=rare
    )
    before, (fit, after) = timed(panel, incidence=True)[1], timed(panel, stores=True)
    print(f"time × {after / before:.2f}, imputed {panel.imputed:.0%}")
    print({name: value for name, value in fit.metrics().items() if "store" in name})
    table = fit.store_elasticities()
    print(table.groupby(table["store"] == table["price_of"])[["mean", "lower", "upper"]].median())
    print(table.query("store != price_of").nlargest(3, "mean"))


if __name__ == "__main__":
    parts = {
        each.__name__: each for each in (stockouts, baskets, stores, groceries, grocery_stores)
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=list(parts))
    parser.add_argument("--seeds", nargs="+", type=int, default=[1])
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    for name in arguments.parts:
        for seed in arguments.seeds:
            print(f"{name}, seed {seed}")
            parts[name](seed)
