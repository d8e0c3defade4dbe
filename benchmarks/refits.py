"""The figures of docs/refits.md: what is flagged after a refit, without and with a real shift.

Usage: python benchmarks/refits.py [PART ...] [--seeds 101]
Parts: sales, cards, groceries
"""

import argparse
import logging

import numpy as np
import pandas as pd

import dyndemand as dd
from dyndemand.datasets.households import Households

MODEL = dd.HierarchicalFactor(incidence=True, quantity=True)
SEEN, SHIFTED = 64, 6  # weeks


def scores(earlier, later):
    """The plans are deals on the first products of each category."""
    products = later.price_list(regular=True).groupby("category").head(3)[["category", "product"]]
    start = later.planner(prepare=False).periods["start"].iloc[1]
    days = {"price_factor": 0.8, "start": start, "end": start + pd.Timedelta(days=13)}
    plans = [products.iloc[[n]].assign(**days) for n in range(len(products))]
    changes, found = later.changes_since(earlier, plans), {}
    for name in ("elasticities", "baselines", "plans"):
        table = getattr(changes, name)
        found[name] = f"{table['moved'].sum()} of {len(table)}"
        found[f"{name}: change / noise"] = np.sqrt(((table["change"] / table["noise"]) ** 2).mean())
    moved = changes.baselines.query("moved")
    found["which baselines"] = " ".join(f"{r.category}/{r.product}" for r in moved.itertuples())
    return found


def refits(world, fit_to):
    """In the shift, the first product loses half of its purchases."""

    def fitted(weeks, seed=0, shift=False):
        tables = world.tables()
        for name in ("purchases", "prices", "trips"):
            tables[name] = tables[name][tables[name]["time"] < world.day(7 * weeks)]
        if shift:
            lines = tables["purchases"]
            own = lines[(lines["category"] == 1) & (lines["product"] == 1)]
            tables["purchases"] = lines.drop(own[own["time"] >= world.day(7 * SEEN)].index[::2])
        return fit_to(tables, seed)

    earlier = fitted(SEEN)
    yield "another seed", scores(earlier, fitted(SEEN, seed=1))
    yield "one more week", scores(earlier, fitted(SEEN + 1))
    yield f"{SHIFTED} more weeks", scores(earlier, fitted(SEEN + SHIFTED))
    yield "those with a shift", scores(earlier, fitted(SEEN + SHIFTED, shift=True))


def of_sales(tables, seed):
    lines, keys = tables["purchases"], ["store", "category", "product", "time"]
    first = tables["prices"]["time"].min()
    week = first + pd.to_timedelta((lines["time"] - first).dt.days // 7, "W")
    units = lines.assign(time=week).groupby(keys)["quantity"].sum().rename("units")
    return dd.fit(dd.read_sales(tables["prices"].join(units, on=keys).fillna(0)), seed=seed)


def of_cards(tables, seed):
    return dd.fit(dd.read_transactions(**tables), MODEL, seed=seed)


def sales(seeds):
    """No household leaves, since that would be a real fall in the baselines."""
    for seed in seeds:
        yield from refits(Households(seed, consumers=6000, stores=8, leaving=0), of_sales)


def cards(seeds):
    for seed in seeds:
        yield from refits(Households(seed, consumers=1500), of_cards)


def groceries(_):
    def fitted(weeks, seed=0):
        options = {"quantities": True, "promotions": True, "first_test_week": weeks - 8}
        panel = dd.read_complete_journey(categories=4, last_week=weeks, **options)
        return dd.fit(panel, MODEL, seed=seed)

    earlier = fitted(42)
    yield "another seed", scores(earlier, fitted(42, seed=1))
    yield "one more week", scores(earlier, fitted(43))


def main():
    parts = {part.__name__: part for part in (sales, cards, groceries)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--seeds", nargs="+", type=int, default=[101])
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    for name in arguments.parts:
        cases, found = zip(*parts[name](arguments.seeds), strict=True)
        table = pd.DataFrame(found, index=cases).round(2)
        print(name, table.to_string(), sep="\n", end="\n\n", flush=True)


if __name__ == "__main__":
    main()
