"""Weeks in which a listed product was not on the shelf, as its missing purchases show.

A product's purchases in a store and week are negative binomial, around the category's purchases
there × its share. The share follows the product, the store, nearby weeks, the price and the
covariates. With a chance that is learnt from the data, the product is missing and sells nothing.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy
from jaxtyping import Bool, Float, Int
from scipy.optimize import minimize_scalar

from dyndemand.panel import Panel, Role
from dyndemand.panel.calendar import WEEK, days_of, is_dated
from dyndemand.panel.diagnosis.overview import some_of
from dyndemand.panel.ragged import first_rows, ranges, ranks, starts_of

LIKELY = 0.5  # the chance from which a product counts as missing
_KEPT = 0.01  # and from which it is listed at all
_PLAUSIBLE = 0.04  # a share of missing product-weeks, to start from and to judge the power by
_EVIDENCE = 6.0  # in the log likelihood, that any product is ever missing
_ROUNDS = 12
_USUAL = 10.0  # made-up purchases at the usual share, which steady a store's or a season's
_NEARBY = np.exp(-np.abs(np.arange(-10, 11)) / 4) * (np.arange(-10, 11) != 0)  # by week

Table = Float[np.ndarray, "slots products"]


class _Slots(NamedTuple):
    """One category's weeks, store by store."""

    store: Int[np.ndarray, "slots"]
    week: Int[np.ndarray, "slots"]
    sold: Table
    listed: Table  # the share of the purchases at which it was
    x: Float[np.ndarray, "names slots products"]  # the log price and the covariates, centred


def find_stockouts(panel: Panel) -> tuple[pd.DataFrame, list[str]]:
    """`product, store, day, probability, purchases` by their places, and reasons to doubt them.

    `purchases` are those that the product would have had.
    """
    began, catalog, parts = _week_began(panel), panel.catalog, []
    days, week = np.unique(began, return_inverse=True)
    for category, rows in pd.Series(week).groupby(panel.purchases.category).indices.items():
        slots = _slots(panel, category, rows, week[rows])
        expected, none = _expected(slots)
        slot, place = np.nonzero((slots.listed > 0) & (slots.sold.sum(axis=0) > 0))
        ids = {"product": catalog.start[category] + place, "store": slots.store[slot]}
        found = {"sold": slots.sold, "purchases": expected, "none": none}
        ids["day"] = days[slots.week[slot]]
        parts.append(pd.DataFrame(ids | {name: each[slot, place] for name, each in found.items()}))
    table = pd.concat(parts, ignore_index=True)
    share, gain = _share_missing(table["none"].to_numpy(), table["sold"].to_numpy() == 0)
    share *= gain > _EVIDENCE
    table["probability"] = _chance_missing(share, table["none"], table["sold"] == 0)
    found_rows = table[table["probability"] >= _KEPT].drop(columns=["sold", "none"])
    return found_rows.reset_index(drop=True), _doubts(panel, table)


def without_missing(panel: Panel, found: pd.DataFrame) -> Panel:
    """With the likely ones off their weeks' shelves.

    Held-out purchases keep the listed shelves, since it was their own choices that told what was
    missing. So do the last shelves, from which a forecast starts.
    """
    bought, old, found = panel.purchases, panel.shelves, found[found["probability"] > LIKELY]
    found = found.assign(category=panel.catalog.category_of_product[found["product"]])
    keys = {
        "category": bought.category,
        "store": old.store[bought.shelf],
        "day": _week_began(panel),
    }
    hit = pd.MultiIndex.from_arrays(list(keys.values())).isin(
        pd.MultiIndex.from_frame(found[list(keys)])
    )
    fitted = ~panel.has_role(Role.TEST)
    rows = np.flatnonzero(fitted & np.isin(bought.shelf, bought.shelf[hit & fitted]))
    note = f"Weeks in which a listed product was probably missing from a store: {len(found):,}."
    if not len(rows):
        return replace(panel, notes=(*panel.notes, note))
    # Such a shelf gets a copy for each of its weeks, and the copies come before it.
    source = np.append(bought.shelf[rows], np.arange(len(old.store)))
    day = np.append(keys["day"][rows], np.full(len(old.store), np.inf))
    number = ranks(source, np.unique(day, return_inverse=True)[1])
    source, day = source[first := first_rows(number)], day[first]
    shelf = number[len(rows) :][bought.shelf]
    shelf[rows] = number[: len(rows)]
    new = old.take(source)
    cells = ranges(old.start[source], np.diff(new.start))
    copies = pd.DataFrame({"category": new.category, "store": new.store, "day": day})
    gone, available = copies.assign(start=new.start[:-1]).merge(found), new.available.copy()
    available[gone["start"] + gone["product"] - panel.catalog.start[gone["category"]]] = False
    shown = new.values[0].copy() if new.shown is None and new.imputed is None else new.shown
    return replace(
        panel,
        shelves=replace(new, available=available, values=new.values * available, shown=shown),
        purchases=replace(bought, shelf=shelf),
        instruments={name: values[cells] * available for name, values in panel.instruments.items()},
        notes=(*panel.notes, note),
        truth=None,
    )


def _week_began(panel: Panel) -> Float[np.ndarray, "purchases"]:
    """Weeks begin on the weekday on which most shelves do."""
    day = np.floor(days_of(panel.purchases.time))
    if not is_dated(panel.purchases.time):
        return day
    weekday = pd.Series(day).groupby(panel.purchases.shelf).min() % WEEK
    count = np.bincount(weekday.astype(int), minlength=WEEK)
    return day - (day - count.argmax() * (count.max() > 2 * count.mean())) % WEEK


def _slots(panel: Panel, category: int, rows: np.ndarray, week: np.ndarray) -> _Slots:
    shelves, shelf, size = panel.shelves, panel.purchases.shelf[rows], panel.catalog.sizes[category]
    slot = ranks(shelves.store[shelf], week)
    first, pair = first_rows(slot), ranks(slot, shelf)
    cells = shelves.start[shelf[met := first_rows(pair)], None] + np.arange(size)
    visits, bounds = np.bincount(pair)[:, None], starts_of(np.bincount(slot[met]))[:-1]
    listed = np.add.reduceat(offers := visits * shelves.available[cells], bounds)
    x = np.add.reduceat(offers * shelves.values[:, cells], bounds, axis=1) / listed.clip(1)
    x[0] = np.log(x[0].clip(1e-3 * x[0].max() + 1e-12))
    x -= (x * listed).sum(axis=1, keepdims=True) / listed.sum(axis=0).clip(1)
    x *= (listed > 0) / (np.sqrt((x**2 * listed).sum(axis=(1, 2)) / listed.sum()) + 1e-9)[
        :, None, None
    ]
    sold = np.bincount(slot * size + panel.purchases.choice[rows], None, len(first) * size)
    share = listed / np.bincount(slot)[:, None]
    return _Slots(
        shelves.store[shelf[first]], week[first], sold.reshape(-1, size) * (share > 0), share, x
    )


def _expected(slots: _Slots) -> tuple[Table, Table]:
    """The purchases that each would have had on the shelf, and the chance that it then had none."""
    sold, x, store = slots.sold, slots.x, ranks(slots.store)
    there, base = np.ones(sold.shape), np.ones(sold.shape)
    slope, share = np.zeros(len(x)), _PLAUSIBLE
    for _ in range(_ROUNDS):
        appeal = slots.listed * np.exp(np.tensordot(slope, x, 1).clip(-5, 5))
        exposure = there * appeal * _per_appeal(sold, there * appeal * base)
        base = (sold.sum(axis=0) + 1e-3) / (exposure.sum(axis=0) + 1e-3) + 0 * sold
        base *= _ratio(sold, exposure * base, lambda each: _by(store, each)[store])
        base *= _ratio(sold, exposure * base, lambda each: _nearby(slots.week, each))
        odds = appeal * base
        mean = there * odds * _per_appeal(sold, there * odds)
        within = x - (x * mean).sum(axis=2, keepdims=True) / (mean.sum(axis=1)[:, None] + 1e-9)
        information = np.tensordot(within * mean, within, ((1, 2), (1, 2))) + 10 * np.eye(len(x))
        slope += np.linalg.solve(information, np.tensordot(within, sold - mean, 2) - 10 * slope)
        # Given the rivals' purchases, which say how many buyers there were.
        rivals = sold.sum(axis=1, keepdims=True) - sold
        rival_odds = ((there * odds).sum(axis=1, keepdims=True) - there * odds).clip(1e-9)
        expected = np.minimum(rivals * odds / rival_odds, 1e6)
        size = _size(sold, expected, rivals)
        none = scipy.stats.nbinom.pmf(0, size, size / (size + expected))
        there = 1 - _chance_missing(share, none, sold == 0)
        share = max(_share_missing(none[odds > 0], sold[odds > 0] == 0)[0], 1e-4)
    return rivals * odds / (odds + rival_odds), none


def _per_appeal(sold: Table, appeal: Table) -> Float[np.ndarray, "slots 1"]:
    return sold.sum(axis=1, keepdims=True) / (appeal.sum(axis=1, keepdims=True) + 1e-12)


def _ratio(sold: Table, expected: Table, summed: Callable[[Table], Table]) -> Table:
    return (summed(sold) + _USUAL) / (summed(expected) + _USUAL)


def _by(group: np.ndarray, values: Table) -> np.ndarray:
    sums = np.zeros((group.max() + 1, values.shape[1]))
    np.add.at(sums, group, values)
    return sums


def _nearby(week: np.ndarray, values: Table) -> Table:
    return scipy.ndimage.convolve1d(_by(week, values), _NEARBY, axis=0, mode="constant")[week]


def _size(sold: Table, expected: Table, rivals: Table) -> Table:
    """Of the negative binomial, from the weeks with sales alone. Few rivals add to its spread."""
    seen = (sold > 0) & (expected > 0)

    def size(log_spread: float) -> np.ndarray:
        return 1 / (np.exp(log_spread) + 1 / rivals.clip(1))

    def misfit(log_spread: float) -> float:
        own = size(log_spread)[seen]
        chance = own / (own + expected[seen])
        density = scipy.stats.nbinom.logpmf(sold[seen], own, chance)
        return -(density - np.log1p(-(chance**own))).sum()

    return size(minimize_scalar(misfit, bounds=(-5, 2), options={"xatol": 0.05}).x)


def _share_missing(none: np.ndarray, is_zero: Bool[np.ndarray, "cells"]) -> tuple[float, float]:
    """The most likely one, and what it gains in log likelihood over a share of 0."""
    chance, others = none[is_zero].clip(1e-12), np.count_nonzero(~is_zero)

    def loss(share: float) -> float:
        return -np.log(share / chance + 1 - share).sum() - others * np.log1p(-share)

    best = minimize_scalar(loss, bounds=(0, 0.9))
    return float(best.x), -float(best.fun)


def _chance_missing(share: float, none: np.ndarray, is_zero: np.ndarray) -> np.ndarray:
    return is_zero * share / (share + (1 - share) * none + 1e-300)


def _doubts(panel: Panel, table: pd.DataFrame) -> list[str]:
    blind = _chance_missing(_PLAUSIBLE, table["none"].to_numpy(), np.array(True)) <= LIKELY
    category, count = panel.catalog.category_of_product[table["product"]], len(panel.catalog.sizes)
    marked = np.bincount(category, blind, count) > 0.25 * np.bincount(category, None, count)
    if not marked.any():
        return []
    return [
        f"Shelves have too few buyers to tell what was missing in "
        f"{some_of(panel.catalog.categories, marked)}: in {blind[marked[category]].mean():.0%} of "
        "their product-weeks, chance alone may leave a product without a purchase. Stock-outs go "
        "unseen there. That takes about five purchases of a product in a store and week."
    ]
