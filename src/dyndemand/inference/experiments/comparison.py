"""A test's plain comparison: each store against its own earlier weeks, and arm against arm.

The columns are the tested products, and then the whole category. A product's weeks on deal are left
out, unless the deal is what is tested.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from dyndemand.inference.experiments.lots import Lots, Sold
from dyndemand.panel.deals.regular import Grid
from dyndemand.panel.experiments.plans import LEAST_BASE, PriceTest
from dyndemand.panel.experiments.weekly import Marked, StoreWeekly

_BASE = 26  # weeks, which give a store's usual sales
_MOST_WINDOWS, _RECENT = 12, 78  # earlier stretches that show the noise, and the weeks they span
_SWEEPS = 5


class Window(NamedTuple):
    """Some weeks of a category, beside those before them."""

    counted: Marked
    units: Grid
    expected: Grid
    before: Float[np.ndarray, "stores products"]  # the mean log of the regular price

    @classmethod
    def of(cls, weekly: StoreWeekly, base: slice, weeks: slice, counted: Marked) -> "Window":
        """A store that did not offer a product before cannot be compared."""
        usual = (weekly.offered & ~weekly.on_deal & ~weekly.tested)[base]
        level = _levels(weekly.units[base], usual)
        counted = counted & usual.any(axis=0)
        units = weekly.units[weeks] * counted
        expected = level * counted * _ratio(units, level * counted, axis=1)
        logs = np.nan_to_num(np.log(weekly.regular[base])) * usual
        return cls(counted, units, expected, _ratio(logs, usual, axis=0)[0])


class Comparison(NamedTuple):
    """Effects are in the log of units, and NaN where an arm has nothing to compare."""

    effect: Float[np.ndarray, "columns"]
    interval: Float[np.ndarray, "2 columns"]
    p_value: Float[np.ndarray, "columns"]
    covariance: Float[np.ndarray, "columns columns"]
    move: Float[np.ndarray, "products"]  # of the log price, beyond the controls'
    mean_move: float  # over the category's units

    @classmethod
    def of(cls, weekly: StoreWeekly, test: PriceTest) -> "Comparison":
        lots, during = Lots.of(test.arms), np.flatnonzero(test.during(weekly.weeks))
        end, weeks = test.week_before(weekly.weeks) + 1, slice(during[0], during[-1] + 1)
        offered = weekly.offered[weeks] & test.arms.taking_part[:, None]
        counted = offered & (~weekly.on_deal[weeks] | test.is_deal)
        own, whole = (Window.of(weekly, _base(end), weeks, each) for each in (counted, offered))
        sold = _columns(own, whole, test.products)
        price = np.where(test.is_deal, weekly.price[weeks], weekly.regular[weeks])
        moved = np.log(price) - own.before
        weight, moved = own.expected * np.isfinite(moved), np.nan_to_num(moved)
        treated, controls = (
            _ratio((weight * moved)[:, arm], weight[:, arm], axis=(0, 1))[0, 0]
            for arm in (test.arms.treated, test.arms.controls)
        )
        move, size = (treated - controls) * test.planned.any(axis=0), whole.expected.sum((0, 1))
        # A few stores show their noise poorly, so the weeks before the test count as much again.
        earlier = noise(weekly, lots, test.products, len(during), end)
        covariance = lots.covariance(sold)
        if earlier is not None:
            covariance = np.where(np.isnan(earlier), covariance, (covariance + earlier) / 2)
        trust = 2 * lots.freedom / (2 * lots.freedom + len(covariance))  # in the correlations
        covariance = trust * covariance + (1 - trust) * np.diag(covariance.diagonal())
        seen = np.where(lots.is_seen(sold), 1, np.nan)
        found = lots.gaps(sold)[0] * seen, lots.interval(sold) * seen, lots.p_value(sold) * seen
        return cls(*found, covariance, move, float(move @ size / (size.sum() + 1e-30)))


def noise(
    weekly: StoreWeekly, lots: Lots, products: Int[np.ndarray, "tested"], length: int, end: int
) -> Float[np.ndarray, "columns columns"] | None:
    """The covariance of the gaps in tests of this length that did nothing, before the week `end`.
    It is None if too few weeks lie there."""
    latest = end - length
    if latest < LEAST_BASE:
        return None
    earliest = max(min(_BASE // 2, latest), latest - _RECENT)
    offered = weekly.offered & ~weekly.tested & lots.arms.taking_part[:, None]
    regular, variances, correlations = offered & ~weekly.on_deal, [], []
    for first in np.unique(np.linspace(earliest, latest, _MOST_WINDOWS).astype(int)):
        weeks = slice(first, first + length)
        own, whole = (Window.of(weekly, _base(first), weeks, m[weeks]) for m in (regular, offered))
        gaps = lots.gaps(sold := _columns(own, whole, products))
        gaps = gaps * (seen := lots.is_seen(sold))
        variances.append(np.where(seen, np.mean(gaps**2, axis=0), np.nan))
        correlations.append(gaps.T @ gaps)
    total = np.sum(correlations, axis=0)
    # The median, so that a window in which a product was on deal but for a week does not count.
    sd = np.sqrt(np.ma.median(np.ma.masked_invalid(variances), axis=0).filled(np.nan))
    scale = sd / np.sqrt(total.diagonal() + 1e-30)
    return total * scale * scale[:, None]


def _base(end: int) -> slice:
    return slice(max(end - _BASE, 0), end)


def _columns(own: Window, whole: Window, products: Int[np.ndarray, "tested"]) -> Sold:
    pairs = (own.units, whole.units), (own.expected, whole.expected)
    return Sold(*(np.c_[a.sum(axis=0)[:, products], b.sum(axis=(0, 2))] for a, b in pairs))


def _levels(units: Grid, counted: Bool[np.ndarray, "weeks stores products"]) -> np.ndarray:
    """The stores' factors in a Poisson regression on stores and weeks."""
    units, week = units * counted, np.ones((len(units), 1, 1))
    for _ in range(_SWEEPS):
        level = _ratio(units, week * counted, axis=0)
        week = _ratio(units, level * counted, axis=1)
    return level


def _ratio(above: np.ndarray, below: np.ndarray, axis: int | tuple[int, int]) -> np.ndarray:
    return above.sum(axis=axis, keepdims=True) / (below.sum(axis=axis, keepdims=True) + 1e-30)
