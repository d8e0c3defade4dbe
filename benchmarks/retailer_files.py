"""A retailer's purchases as Parquet, partitioned by week, from the paper's simulator.

python benchmarks/retailer_files.py FOLDER 100  # that many million purchases
"""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from dyndemand.datasets.simulator import Simulation
from dyndemand.economics.elasticities import KINDS, true_elasticities

# About a million purchases. Each lot has consumers of its own, and the same products and prices.
LOT = Simulation(consumers=10_000, products=20, categories=100, basket_share=(0.04, 0.06))
_EXTRA_UNITS = 0.3  # of a purchase, on average
_FIRST_WEEK = pd.Timestamp("2024-01-01")


def write(folder: Path, millions: int, seed: int = 1, shop: Simulation = LOT) -> list[str]:
    """Also writes the true `average` elasticities. Returns the overrides that read the files."""
    first, rng = shop.load(0), np.random.default_rng(seed)
    catalog, prices = first.catalog, first.shelves.values.reshape(shop.trips, -1)
    products = catalog.frame()
    weeks = _FIRST_WEEK + pd.to_timedelta(7 * np.arange(shop.trips), "D")
    listed = [
        products.assign(time=week, price=row) for week, row in zip(weeks, prices, strict=True)
    ]
    folder.mkdir(parents=True, exist_ok=True)
    pd.concat(listed).to_parquet(folder / "prices.parquet", index=False)
    elasticities, units_rng = [], np.random.default_rng([seed, 1])
    for lot in range(millions):
        truth = replace(first.truth, theta=rng.uniform(*shop.theta, first.truth.theta.shape))
        bought, truth = shop._shop(rng, catalog, truth, prices, 0 * prices)
        panel = replace(first, purchases=bought, truth=truth)
        elasticities.append(true_elasticities(panel)[KINDS.index("average") :: len(KINDS)])
        lines = products.take(panel.chosen_product).assign(
            consumer=lot * shop.consumers + bought.consumer.astype(np.int64) + 1,
            time=weeks[bought.trip - 1],
            quantity=1 + units_rng.poisson(_EXTRA_UNITS, len(bought)),
        )
        for week, own in lines.groupby(bought.trip):
            (own_folder := folder / f"purchases/week={week}").mkdir(parents=True, exist_ok=True)
            own.to_parquet(own_folder / f"part-{lot}.parquet", index=False)
    products.assign(truth=np.mean(elasticities, axis=0)).to_csv(folder / "truth.csv", index=False)
    files = f"data.purchases={folder}/purchases", f"data.prices={folder}/prices.parquet"
    return ["data=transactions", *files]


if __name__ == "__main__":
    print(*write(Path(sys.argv[1]).absolute(), int(sys.argv[2])))
