"""The table of docs/refits.md: what is flagged after a refit, without and with a real shift.

Usage: python benchmarks/refits.py [--seed 300]
"""

import argparse
import logging

import numpy as np
import pandas as pd
from tables import publish

import dyndemand as dd
from dyndemand.datasets.households import Households

MODEL = dd.HierarchicalFactor(incidence=True, quantity=True)
HEADER = [
    "Data",
    "The later fit has",
    "Elasticities flagged",
    "Baselines flagged",
    "Rows of plans flagged",
    "Typical move of a baseline ÷ its noise",
]
SEEN, SHIFTED = 64, 6  # weeks


def scores(earlier, later):
    """The plans are deals on the first products of each category."""
    products = later.price_list(regular=True).groupby("category").head(3)[["category", "product"]]
    start = later.planner(prepare=False).periods["start"].iloc[1]
    days = {"price_factor": 0.8, "start": start, "end": start + pd.Timedelta(days=13)}
    plans = [products.iloc[[n]].assign(**days) for n in range(len(products))]
    changes = later.changes_since(earlier, plans)
    tables = changes.elasticities, changes.baselines, changes.plans
    move = np.sqrt(((changes.baselines["change"] / changes.baselines["noise"]) ** 2).mean())
    return *(f"{table['moved'].sum()} of {len(table)}" for table in tables), f"{move:.1f}"


def weekly_sales(tables):
    lines, keys = tables["purchases"], ["store", "category", "product", "time"]
    first = tables["prices"]["time"].min()
    week = first + pd.to_timedelta((lines["time"] - first).dt.days // 7, "W")
    units = lines.assign(time=week).groupby(keys)["quantity"].sum().rename("units")
    return dd.read_sales(tables["prices"].join(units, on=keys).fillna(0))


def sales(seed):
    """In the shift, the first product loses half of its purchases.

    No household leaves, since that would be a real fall in the baselines.
    """
    world = Households(seed, consumers=6000, stores=8, leaving=0)

    def fitted(weeks, seed=0, shift=False):
        tables = world.tables()
        for name in ("purchases", "prices"):
            tables[name] = tables[name][tables[name]["time"] < world.day(7 * weeks)]
        if shift:
            lines = tables["purchases"]
            own = lines[(lines["category"] == 1) & (lines["product"] == 1)]
            tables["purchases"] = lines.drop(own[own["time"] >= world.day(7 * SEEN)].index[::2])
        return dd.fit(weekly_sales(tables), seed=seed)

    earlier = fitted(SEEN)
    yield "Another seed", *scores(earlier, fitted(SEEN, seed=1))
    yield "One more week", *scores(earlier, fitted(SEEN + 1))
    yield f"{SHIFTED} more weeks", *scores(earlier, fitted(SEEN + SHIFTED))
    yield (
        f"{SHIFTED} more weeks, in which one product loses half of its purchases",
        *scores(earlier, fitted(SEEN + SHIFTED, shift=True)),
    )


def groceries():
    def fitted(weeks):
        options = {"quantities": True, "promotions": True, "first_test_week": weeks - 8}
        return dd.fit(dd.read_complete_journey(categories=2, last_week=weeks, **options), MODEL)

    return "One more week", *scores(fitted(42), fitted(43))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seed", type=int, default=300)
    seed = parser.parse_args().seed
    logging.disable(logging.WARNING)
    rows = [("Weekly sales", *row) for row in sales(seed)]
    publish("refits", HEADER, [*rows, ("Groceries", *groceries())])


if __name__ == "__main__":
    main()
