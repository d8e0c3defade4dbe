"""Ten periods of receipts, whose last two are marked for the test."""

import numpy as np
import pandas as pd


def receipts():
    """The lines, with what was paid, and the price file. Few people buy the last products."""
    rng = np.random.default_rng(0)
    cells = pd.MultiIndex.from_product([range(1, 11), list("abcde")], names=["time", "product"])
    prices = cells.to_frame(index=False).assign(
        category="tea", price=rng.uniform(1, 2, 50).round(2)
    )
    trips = pd.MultiIndex.from_product([range(1, 41), range(1, 11)], names=["consumer", "time"])
    bought = rng.choice(list("abcd"), len(trips), p=[0.45, 0.35, 0.1, 0.1])
    lines = trips.to_frame(index=False).assign(product=bought).merge(prices)
    return lines.assign(split=np.where(lines["time"] > 8, "test", "train")), prices


def with_other_test_purchases(lines):
    """More of them, at other prices, of a rare and a new product, and some by new consumers."""
    test = lines[lines["split"] == "test"]
    rare = test.assign(product="d", price=9.0)
    new = test.assign(product="e", price=0.2, consumer=test["consumer"] + 50)
    return pd.concat([lines[lines["split"] == "train"], rare, new], ignore_index=True)
