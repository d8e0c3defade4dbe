"""A test's plain comparison: each store against its own earlier weeks, and arm against arm.

The columns are the tested products, and then the whole category. A product's weeks on deal are left
out, unless the deal is what is tested.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from dyndemand.inference.experiments.lots import Lots, Sold
from dyndemand.panel.deals.regular import Grid
from dyndemand.panel.experiments.plans import LEAST_BASE, Arms, PriceTest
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

    def gap(self, price: Grid, arms: Arms) -> Float[np.ndarray, "products"]:
        """By how much more the test stores' log prices have moved, week by week."""
        moved = np.log(price) - self.before
        weight, moved = self.expected * np.isfinite(moved), np.nan_to_num(moved)
        pairs = [((weight * moved)[:, a], weight[:, a]) for a in (arms.treated, arms.controls)]
        treated, controls = (_ratio(*pair, axis=1)[:, 0] for pair in pairs)
        weekly = weight.sum(axis=1) * np.all([own.any(axis=1) for _, own in pairs], axis=0)
        return _ratio(weekly * (treated - controls), weekly, axis=0)[0]


class Comparison(NamedTuple):
    """Effects are in the log of units, and NaN where an arm has nothing to compare."""

    effect: Float[np.ndarray, "columns"]
    interval: Float[np.ndarray, "2 columns"]
    p_value: Float[np.ndarray, "columns"]
    covariance: Float[np.ndarray, "columns columns"]
    # Of the log price beyond the controls', in the weeks of a product's column and in all.
    moves: Float[np.ndarray, "2 products"]
    mean_move: float  # of the latter, over the category's units

    @classmethod
    def of(cls, weekly: StoreWeekly, test: PriceTest) -> "Comparison":
        lots, during = Lots.of(test.arms), np.flatnonzero(test.during(weekly.weeks))
        end, weeks = test.week_before(weekly.weeks) + 1, slice(during[0], during[-1] + 1)
        offered = weekly.offered[weeks] & test.arms.taking_part[:, None]
        counted = np.where(
            test.is_deal, offered, weekly.without_deals(test.arms.taking_part)[weeks]
        )
        own, whole = (Window.of(weekly, _base(end), weeks, each) for each in (counted, offered))
        sold = _columns(own, whole, test.products)
        price = np.where(np.isnan(weekly.price), weekly.regular, weekly.price)[weeks]
        moves = [each.gap(price, test.arms) * test.planned.any(axis=0) for each in (own, whole)]
        size = whole.expected.sum(axis=(0, 1))
        # A few stores show their noise poorly, so the weeks before the test count as much again.
        earlier = noise(weekly, lots, test.products, len(during), end)
        covariance = lots.covariance(sold)
        if earlier is not None:
            covariance = np.where(np.isnan(earlier), covariance, (covariance + earlier) / 2)
        trust = 2 * lots.freedom / (2 * lots.freedom + len(covariance))  # in the correlations
        covariance = trust * covariance + (1 - trust) * np.diag(covariance.diagonal())
        seen = np.where(lots.is_seen(sold), 1, np.nan)
        found = lots.gaps(sold)[0] * seen, lots.interval(sold) * seen, lots.p_value(sold) * seen
        return cls(
            *found, covariance, np.array(moves), float(moves[1] @ size / (size.sum() + 1e-30))
        )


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
    regular, variances, correlations = offered & weekly.without_deals(lots.arms.taking_part), [], []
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


def _ratio(above: np.ndarray, below: np.ndarray, axis: int) -> np.ndarray:
    return above.sum(axis=axis, keepdims=True) / (below.sum(axis=axis, keepdims=True) + 1e-30)
