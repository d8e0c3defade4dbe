"""One small fit with quantities, which several files of tests share."""

from functools import cache

import numpy as np
import pandas as pd

import dyndemand as dd

PRODUCTS, REGULAR = np.array(list("abcd")), np.array([2.0, 2.5, 3.0, 2.2])
COSTS = pd.DataFrame({"product": PRODUCTS, "cost": [1.2, 1.55, 1.8, 1.3]})
DEAL = pd.DataFrame({"product": ["a"], "price_factor": 0.8, "end": "2024-06-02"})


def tables(cards=150, weeks=20):
    """Purchases, prices and trips. The shoppers' price coefficient is -2."""
    rng, first = np.random.default_rng(0), pd.Timestamp("2024-01-01")
    price = REGULAR * np.where(rng.random((weeks, 4)) < 0.2, 0.75, 1)
    price[-2:] = REGULAR
    week, card = np.nonzero(rng.random((weeks, cards)) < 0.7)
    day = 7 * week + rng.integers(7, size=len(week))
    trips = pd.DataFrame({"consumer": 1000 + card, "time": first + pd.to_timedelta(day, "D")})
    choice = (2 * (REGULAR - price[week]) + rng.gumbel(size=(len(week), 4))).argmax(axis=1)
    lines = trips.assign(product=PRODUCTS[choice], quantity=1 + rng.poisson(0.4, len(week)))
    mondays = pd.date_range(first, periods=weeks, freq="7D").repeat(4)
    prices = {"product": np.tile(PRODUCTS, weeks), "time": mondays, "price": price.ravel()}
    lines = lines[rng.random(len(lines)) < 0.5].assign(category="cola")
    return lines, pd.DataFrame(prices).assign(category="cola"), trips


@cache
def fitted():
    lines, prices, trips = tables()
    panel = dd.read_transactions(lines, prices, trips=trips)
    return dd.fit(panel, dd.Logit(incidence=True, quantity=True), dd.SVI(draws=20))
