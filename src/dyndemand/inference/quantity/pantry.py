"""How much of an extra purchase comes back as purchases that are skipped, and how soon.

Households have phases in which they buy more often, and more at a time. A phase ties a large
purchase to the weeks before it as much as to those after it. A stock acts only afterwards. So the
purchases of a week are regressed on the surprises in size of the weeks before, beside those of the
weeks on both sides. Each household and each week has a level of its own.
"""

from typing import NamedTuple

import numpy as np
import scipy
from jaxtyping import Float

from dyndemand.engines.threads import side_by_side
from dyndemand.inference.quantity.needs import Ledger
from dyndemand.inference.regression import Evidence, pooled_draws

# In weeks. What came back more slowly could not be told from a household's own level.
_HALF_LIVES = np.array([0.5, 1, 2, 3, 4.5])
_CLEARLY = 6.0  # in χ²: how much better it must fit that extra units wait before they count
_PRIOR_SD = np.array([0.5, 0.5])  # of the payback and of the phase, around none
_MOST_PAYBACK = 0.95
_DOUBT = 0.15  # relative: stock that a deal brings need not act just as that of a large purchase
_MOST_HOUSEHOLDS = 10_000
_TINY = 1e-9

Weekly = Float[np.ndarray, "households weeks"]


class Paybacks(NamedTuple):
    """The numbers of each category's `Pantry`."""

    payback: Float[np.ndarray, "draws categories"]
    pace: Float[np.ndarray, "categories"]
    opening: Float[np.ndarray, "categories"]


def estimate_paybacks(ledger: Ledger, draws: int, seed: int, may_wait: bool = True) -> Paybacks:
    """The payback is pooled over the categories, and the other two are the same in all.

    Extra units count at once, or else they wait for a purchase that goes at the same pace.
    """
    rng, paces = np.random.default_rng([seed, 17]), 1 - 0.5 ** (1 / _HALF_LIVES)
    shapes = [(pace, 1.0) for pace in paces] + [(pace, pace) for pace in paces if may_wait]
    categories = range(len(ledger.panel.catalog.categories))

    def of_category(category: int) -> list[Evidence]:
        tables = _tables(ledger, category)
        return [_evidence(*tables, *each) for each in shapes]

    found = list(side_by_side(of_category, categories))
    gain = np.sum([[one.shift @ one.mode(_PRIOR_SD) for one in own] for own in found], axis=0)
    best = int((gain - [_CLEARLY * (opening < 1) for _, opening in shapes]).argmax())
    payback = pooled_draws([own[best] for own in found], _PRIOR_SD, draws, rng)[..., 0]
    doubt = rng.standard_normal((draws, 1))
    payback *= 1 + _DOUBT * (doubt - doubt.mean())
    pace, opening = (np.full(len(categories), each) for each in shapes[best])
    return Paybacks(payback.clip(0, _MOST_PAYBACK).astype(np.float32), pace, opening)


def _tables(ledger: Ledger, category: int) -> tuple[Weekly, Weekly, Weekly]:
    """Purchases, their expectation, and the surprises in their size, in weeks of use."""
    bought, trips = ledger.bought(category), ledger.trips
    times = np.bincount(bought.consumer, minlength=len(ledger.panel.consumers))
    households = np.flatnonzero(times > 1)  # one purchase has no size to differ from
    households = households[:: len(households) // _MOST_HOUSEHOLDS + 1]
    row = np.full(len(times), -1)
    row[households] = np.arange(len(households))
    shape = len(households), ledger.weeks

    def table(consumer: np.ndarray, day: np.ndarray, values: np.ndarray | None = None) -> Weekly:
        own = row[consumer] >= 0
        cell = row[consumer[own]] * shape[1] + ledger.week(day[own])
        summed = np.bincount(cell, None if values is None else values[own], shape[0] * shape[1])
        return summed.reshape(shape).astype(float)

    def above_own(values: np.ndarray) -> np.ndarray:
        means = np.bincount(bought.consumer, values, len(times)) / times.clip(1)
        return values - means[bought.consumer]

    # A deal makes purchases larger, and may still be on a week later. Its part is taken out.
    larger, value = above_own(bought.volume), above_own(np.tanh(bought.value))
    by_shelf = (bought.volume - larger) * value
    larger -= by_shelf * (larger @ value) / (by_shelf @ value + _TINY)

    purchases, expected = table(bought.consumer, bought.day), table(trips.consumer, ledger.day)
    began, goes_on = (np.cumsum(expected[:, ::way], axis=1)[:, ::way] > 0 for way in (1, -1))
    use = table(bought.consumer, bought.day, bought.volume).sum(axis=1, keepdims=True)
    use /= (began & goes_on).sum(axis=1, keepdims=True).clip(1)
    for axis in (1, 0, 1):
        sums = (each.sum(axis=axis, keepdims=True) for each in (purchases, expected + _TINY))
        expected = expected * np.divide(*sums)
    return purchases, expected, table(bought.consumer, bought.day, larger) / (use + _TINY)


def _evidence(
    purchases: Weekly, expected: Weekly, surprise: Weekly, pace: float, opening: float
) -> Evidence:
    """One Newton step of a Poisson regression, from no effect."""
    if not surprise.size:
        return Evidence(np.zeros((2, 2)), np.zeros(2))
    fading = np.convolve([1, pace - 1], [1, opening - 1])
    before, after = (
        scipy.signal.lfilter([0, pace * opening], fading, surprise[:, ::way], axis=1)[:, ::way]
        for way in (1, -1)
    )
    x = np.array([-before, before + after])
    for axis in (-1, -2):
        weight = expected / (expected.sum(axis, keepdims=True) + _TINY)
        x -= (x * weight).sum(axis, keepdims=True)
    x, rest = x.reshape(2, -1), (purchases - expected).ravel()
    dispersion = max(rest @ rest / (expected.sum() + _TINY), 0.1)
    return Evidence(x * expected.ravel() @ x.T / dispersion, x @ rest / dispersion)
