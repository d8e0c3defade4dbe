"""A small shop whose files agree with each other, for tests that make them disagree."""

from functools import cache

import numpy as np
import pandas as pd

import dyndemand as dd
from dyndemand.panel.diagnosis import is_finding

MONDAY = pd.Timestamp("2024-01-01")
REGULAR, NAMES = np.array([2.0, 2.5, 3.0, 3.5]), np.array(list("abcd"))


def days(number):
    return pd.to_timedelta(number, "D")


def shop(seed=0, weeks=30, households=150, **constants):
    """The lines and weekly prices of logit shoppers with a price coefficient of -1.5."""
    tables = _shop(seed, weeks, households)
    return tuple(table.assign(**constants) for table in tables)


@cache
def _shop(seed, weeks, households):
    rng = np.random.default_rng(seed)
    depth = np.where(rng.random((weeks, 4)) < 0.2, rng.choice([0.7, 0.8, 0.9], (weeks, 4)), 1)
    depth[-2:] = 1
    price = (REGULAR * depth).round(2)
    day, who = np.nonzero(rng.random((7 * weeks, households)) < 0.2)
    utility = 1.5 * (REGULAR - price[day // 7]) - 1.6 + rng.gumbel(size=(len(day), 4))
    buys = utility.max(1) > rng.gumbel(size=len(day))
    day, who, pick = day[buys], who[buys], utility.argmax(1)[buys]
    lines = pd.DataFrame({"consumer": who + 1000, "time": MONDAY + days(day), "category": "tea"})
    lines["product"], lines["price"] = NAMES[pick], price[day // 7, pick]
    lines["quantity"] = 1 + rng.poisson(0.4, len(day))
    mondays = MONDAY + days(np.repeat(7 * np.arange(weeks), 4))
    prices = pd.DataFrame({"category": "tea", "product": np.tile(NAMES, weeks), "time": mondays})
    return lines, prices.assign(price=price.ravel())


def both(first, second):
    """Two shops as one."""
    return (pd.concat(pair, ignore_index=True) for pair in zip(first, second, strict=True))


def regular(table):
    return table["product"].map(dict(zip(NAMES, REGULAR, strict=True)))


def spent(lines):
    """With each line's amount in place of its price."""
    return lines.assign(spend=(lines["price"] * lines["quantity"]).round(2)).drop(columns="price")


def in_weeks(table, *columns):
    """With the numbers of weeks in place of dates."""
    return table.assign(**{c: (table[c] - MONDAY).dt.days // 7 + 1 for c in ("time", *columns)})


def read(lines, prices=None, options=None, **reconcile):
    return dd.read_transactions(lines, prices, split="none", reconcile=reconcile, **options or {})


@cache
def clean():
    """The panel of the usual shop."""
    return read(*shop())


def findings(panel):
    return [note for note in panel.notes if is_finding(note)]


def finding(panel):
    (only,) = findings(panel)
    return only


def met(panel):
    """For each purchase, the price of each product of its category. It is 0 if not on offer."""
    cells = panel.shelves.start[panel.purchases.shelf][:, None] + np.arange(len(NAMES))
    return panel.shelves.values[0, cells]


def units(panel):
    return float(panel.purchases.units.sum(dtype=float))


def assert_alike(panel, other):
    """The same units were bought from the same shelves."""
    np.testing.assert_allclose(met(panel), met(other), rtol=1e-6)
    np.testing.assert_allclose(panel.purchases.units, other.purchases.units, rtol=1e-5)
