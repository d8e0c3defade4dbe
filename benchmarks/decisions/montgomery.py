"""The gain from repricing Dominick's orange juice, beside that of Montgomery (1997).

Usage: python benchmarks/decisions/montgomery.py

As in that study, the search starts from one price for each product in all stores, and moves none
by more than 10%. The mean price and the revenue must hold, in the chain or in each store.
"""

import logging
import sys
from pathlib import Path

import dyndemand as dd

sys.path.insert(0, str(Path(__file__).parents[1]))
from sales import juice
from tables import publish

# For each choice of zones: the table's words, and the published gain.
ZONES = {"chain": ("One price for the chain", "0.44%"), "stores": ("Prices by store", "2.74%")}
RULES = {"mean_change": 0, "at_least": {"revenue": 0}, "most_change": 0.1}


def main():
    logging.disable(logging.WARNING)
    panel = dd.read_sales(**juice.tables(), covariates=juice.COVARIATES)
    fit = dd.fit(panel, dd.StoreFactor(holidays="US"))
    uniform = fit.planner(periods=1, draws=2).evaluate().regular_prices.round({"price": 2})
    planner, rows = fit.planner(prices=uniform), []
    for zones, (name, published) in ZONES.items():
        new = planner.reprice(RULES | {"zones": zones})
        total = new.promotion.iloc[-1]
        mean, lower, upper = (
            total[f"margin_change{end}"] / total["margin_before"]
            for end in ("", "_lower", "_upper")
        )
        rows.append((name, f"{mean:.1%}", f"{lower:.1%} to {upper:.1%}", published))
    publish("montgomery", ["Prices", "Gain in margin", "95% interval", "Montgomery's gain"], rows)


if __name__ == "__main__":
    main()
