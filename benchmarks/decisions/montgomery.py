"""The gain from repricing Dominick's orange juice, beside that of Montgomery (1997).

Usage: python benchmarks/decisions/montgomery.py

As in that study, the search starts from one price for each product in all stores, and moves none
by more than 10%. The mean price and the revenue must hold, in the chain or in each store.
"""

import logging
import sys
from pathlib import Path

import dyndemand as dd

sys.path.insert(0, str(Path(__file__).parents[1] / "sales"))
import juice

PUBLISHED = {"chain": 0.44, "stores": 2.74}  # percent
RULES = {"mean_change": 0, "at_least": {"revenue": 0}, "most_change": 0.1}


def main():
    logging.disable(logging.WARNING)
    panel = dd.read_sales(**juice.tables(), covariates=juice.COVARIATES)
    fit = dd.fit(panel, dd.StoreFactor(holidays="US"))
    uniform = fit.planner(periods=1, draws=2).evaluate().regular_prices.round({"price": 2})
    planner = fit.planner(prices=uniform)
    for zones, published in PUBLISHED.items():
        new = planner.reprice(RULES | {"zones": zones})
        total = new.promotion.iloc[-1]
        mean, lower, upper = (
            100 * total[f"margin_change{end}"] / total["margin_before"]
            for end in ("", "_lower", "_upper")
        )
        at_limit = new.prices["held_by"].str.contains("most_change").mean()
        print(
            f"Prices by {zones}: {mean:.2f}% [{lower:.2f}, {upper:.2f}], for a published "
            f"{published}%. At their limit: {at_limit:.0%} of the prices.",
            flush=True,
        )


if __name__ == "__main__":
    main()
