"""Tables of docs/range.md: delistings against a known truth, and new products on real data.

Usage: python benchmarks/decisions/range.py {delisting,new} [--seed 300]

`delisting` fits the world of tests/range_world.py, which has twins and a unique product. `new`
takes the products of a fit off the shelves in turn, and forecasts each as if it were new.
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

sys.path.insert(0, str(Path(__file__).parents[1]))
sys.path.append(str(Path(__file__).parents[2] / "tests"))
from range_world import PRODUCTS, TWINS, UNIQUE, RangeWorld
from sales import juice
from tables import publish

MODEL = dd.HierarchicalFactor(incidence=True, quantity=True)


def delisting(seed: int) -> None:
    world = RangeWorld(seed, households=800)
    cards = dd.read_transactions(**world.cards(), attributes=PRODUCTS)
    sales = dd.read_sales(replace(world, households=3000).sales(), attributes=PRODUCTS)
    table = world.delisting()[["passed_on"]]
    for name, fit in {"cards": dd.fit(cards, MODEL), "sales": dd.fit(sales)}.items():
        table[name] = fit.planner().delisting().set_index("product")["passed_on"]
    kinds = {
        "A twin": table.loc[TWINS],
        "An ordinary product": table.drop([*TWINS, UNIQUE]),
        "The unique one": table.loc[[UNIQUE]],
    }
    rows = [(name, *(f"{share:.0%}" for share in own.mean())) for name, own in kinds.items()]
    header = ["Product", "True share passed on", "From cards", "From weekly sales"]
    publish("range-delisting", header, rows)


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


def scores(table: pd.DataFrame) -> tuple[str, ...]:
    known = table["known"]
    return (
        f"{(table['units_median'] / known - 1).abs().median():.0%}",
        f"{known.between(table['units_lower'], table['units_upper']).sum()} of {len(table)}",
        f"{(table['units_upper'] / table['units_lower']).median():.0f}",
    )


def new(seed: int) -> None:
    cards = dd.read_complete_journey(categories=2, quantities=True, promotions=True)
    sales = dd.read_sales(**juice.tables(), covariates=juice.COVARIATES)
    found = {
        "The Complete Journey's cards": left_out(dd.fit(cards, MODEL, seed=seed), every=2),
        "Dominick's orange juice": left_out(dd.fit(sales, seed=seed)),
    }
    rows = [(name, *scores(pd.concat(launches))) for name, launches in found.items()]
    header = ["Data", "Median error", "95% intervals that cover", "Upper end ÷ lower end"]
    publish("range-new", header, rows)


def main() -> None:
    parts = {"delisting": delisting, "new": new}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("part", choices=list(parts))
    parser.add_argument("--seed", type=int, default=300)
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    parts[arguments.part](arguments.seed)


if __name__ == "__main__":
    main()
