"""Delistings against a known truth, and new products against those that are left out.

`delisting` fits the world of tests/range_world.py, which has twins and a unique product. `new`
takes the products of a run's fit off the shelves in turn, and forecasts each as if it were new.

    python benchmarks/decisions/range.py delisting [--seed N]
    python benchmarks/decisions/range.py new RUN [--every N]
"""

import argparse
import logging
import sys
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import dyndemand as dd
from dyndemand.panel.lookup import is_tail

sys.path.append(str(Path(__file__).parents[2] / "tests"))
from range_world import PRODUCTS, RangeWorld


def passed_on(seed: int) -> pd.DataFrame:
    world = RangeWorld(seed, households=800)
    cards = dd.read_transactions(**world.cards(), attributes=PRODUCTS)
    sales = dd.read_sales(replace(world, households=3000).sales(), attributes=PRODUCTS)
    fits = {
        "cards": dd.fit(cards, dd.HierarchicalFactor(incidence=True, quantity=True)),
        "sales": dd.fit(sales),
    }
    found = {n: f.planner().delisting().set_index("product")["passed_on"] for n, f in fits.items()}
    return world.delisting()[["passed_on"]].set_axis(["truth"], axis=1).assign(**found)


def left_out(fit: dd.Fit, every: int = 1) -> Iterator[pd.DataFrame]:
    """The fit is not repeated. The product is on no shelf, and none of its sales or effects enter
    the forecast of its copy. `known` is what the fit expects it to sell."""
    planner, panel = fit.planner(draws=48, prepare=False), fit.panel
    planning, nothing = planner._planning, planner.evaluate()
    known = nothing.forecast.groupby(["category", "product"])["units_before"].sum()
    prices = nothing.regular_prices.set_index(["category", "product"])["price"]
    table = pd.concat([panel.catalog.frame(), panel.attributes.raw], axis=1)
    for market in planning.markets(planning.categories):
        named = market.offer.available.any(axis=0) & ~is_tail(panel.catalog)[market.products]
        for place in np.flatnonzero(named)[::every]:
            row = table.iloc[[market.products.start + place]]
            key = tuple(row[["category", "product"]].iloc[0])
            available = market.offer.available & (np.arange(len(named)) != place)
            offer = market.offer._replace(available=available)
            planning._markets[market.category] = replace(market, offer=offer)
            launch = planner.launch(row.assign(product="new", price=prices[key], cost=0))
            yield launch.products.assign(product=key[1], known=known[key])


def scores(table: pd.DataFrame) -> pd.Series:
    known = table["known"]
    found = {
        "products": len(table),
        "median error of the median, %": 100 * (table["units_median"] / known - 1).abs().median(),
        "median error of the mean, %": 100 * (table["units"] / known - 1).abs().median(),
        "covered, %": 100 * known.between(table["units_lower"], table["units_upper"]).mean(),
        "upper end over lower": (table["units_upper"] / table["units_lower"]).median(),
    }
    return pd.Series(found).round(1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=["delisting", "new"])
    parser.add_argument("run", nargs="?")
    parser.add_argument("--seed", type=int, default=101)
    parser.add_argument("--every", type=int, default=1, help="take every so many products")
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    if arguments.study == "delisting":
        print(passed_on(arguments.seed).round(2).to_string())
    else:
        print(scores(pd.concat(left_out(dd.load(arguments.run), arguments.every))).to_string())


if __name__ == "__main__":
    main()
