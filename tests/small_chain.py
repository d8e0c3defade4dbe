"""A small chain with known sales, for the tests of the readers and of `init`."""

import numpy as np
import pandas as pd

FIRST = pd.Timestamp("2024-01-04")  # a Thursday
WEEKS, STORES = 40, 6
PRODUCTS = pd.DataFrame(
    {
        "product": ["assam", "ceylon", "sencha", "rye", "spelt"],
        "category": ["tea"] * 3 + ["bread"] * 2,
        "brand": list("aabab"),
    }
)
REGULAR, RATE = np.array([2.49, 3.19, 4.99, 1.79, 2.99]), np.array([120, 30, 1.0, 60, 2.0])
KEYS = ["store", "time", "product"]


def weekly(seed: int = 0) -> pd.DataFrame:
    """Two zones of stores, each with its own prices and deals. The zeros are written."""
    rng = np.random.default_rng(seed)
    week, store, product = np.indices((WEEKS, STORES, len(PRODUCTS))).reshape(3, -1)
    zone = store % 2
    on_deal = (rng.random((WEEKS, 2, len(PRODUCTS))) < 0.2)[week, zone, product]
    factor = np.where(on_deal, 0.7, 1)
    table = PRODUCTS[["category", "product"]].iloc[product].reset_index(drop=True)
    return table.assign(
        store=11 + store,
        time=FIRST + pd.to_timedelta(week, "W"),
        units=rng.poisson(RATE[product] * factor**-2.0),
        price=((REGULAR[product] + 0.3 * zone) * factor).round(2),
        display=(on_deal & (week % 2 == 0)) * 1,
    )


def units_one_by_one(sales: pd.DataFrame, share: float = 1.0, seed: int = 1) -> pd.DataFrame:
    """A share of the units as lines of receipts, each with a day and a card."""
    rng = np.random.default_rng(seed)
    lines = sales.loc[sales.index.repeat(rng.binomial(sales["units"], share))]
    day = rng.choice(7, len(lines), p=[0.1, 0.2, 0.3, 0.1, 0.1, 0.1, 0.1])
    card = 1000 * lines["store"] + rng.integers(60, size=len(lines))
    lines = lines.assign(time=lines["time"] + pd.to_timedelta(day, "D"), consumer=card, quantity=1)
    return lines.drop(columns="units").reset_index(drop=True)
