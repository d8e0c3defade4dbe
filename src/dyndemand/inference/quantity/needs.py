"""How often and how much each household buys in a category when its shelf is the usual one.

A purchase that a good shelf brought about counts only by the chance that it would have been made
anyway. So a household's rate, and the category's trend, owe nothing to the deals in the data.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy
from jaxtyping import Float, Int
from scipy.special import expit, logit

from dyndemand.models.stages.incidence import NESTING, Basis, Incidence, Pantries
from dyndemand.panel import Panel
from dyndemand.panel.calendar import days_of, times_of
from dyndemand.panel.diagnosis.packs import Packs
from dyndemand.panel.ragged import changes
from dyndemand.panel.shopping import TripList
from dyndemand.spec.incidence import calendar_terms

_HALF_LIFE = 26  # weeks, of a trip's weight in its household's rate
_FEW_PURCHASES = 2  # of the category's mean size, which count beside a household's own
_MOST_WEIGHT = 5  # of a purchase that was made in spite of a poor shelf
_UNUSUAL = 0.15  # the log of a week's lift at which it says half as much of the usual level
_SURE = 1e-4  # a chance is kept this far from 0 and 1

ByConsumer = Float[np.ndarray, "consumers"]
ByWeek = Float[np.ndarray, "weeks"]


def ordinary(lift: ByWeek) -> ByWeek:
    """How much a week with this log of a lift says of the usual level, from 0 to 1."""
    return 1 / (1 + (lift / _UNUSUAL) ** 4)


class Bought(NamedTuple):
    """A category's trips with a purchase."""

    consumer: Int[np.ndarray, "trips"]
    day: Int[np.ndarray, "trips"]
    volume: Float[np.ndarray, "trips"]
    products: Int[np.ndarray, "trips"]
    value: Float[np.ndarray, "trips"]  # of the shelf, above the usual one's
    chance: Float[np.ndarray, "trips"]  # that the trip had of a purchase


class Needs(NamedTuple):
    """Of all of a panel's consumers in one category. The last week is the latest."""

    rate: ByConsumer  # the chance of a purchase on a trip
    size: ByConsumer  # the volume that is used for each such purchase, deals included
    phase: ByConsumer  # the share by which the next trip's chance lies above the rate
    damping: float  # of λ, since a trip's chance is mostly further from a half than the rate is
    typical_rate: float  # over the purchases
    purchases: ByWeek  # that would have been made at the usual shelf
    expected: ByWeek  # from the rates
    ordinary: ByWeek  # a weight: near 0 if the week's deals, and so their surprise, were large
    surplus: ByWeek  # the volume that the shelves added, in weeks of use

    def stock(self, pace: float) -> Float[np.ndarray, "weeks+1"]:
        """What is left of that surplus as each week begins, and as the data end."""
        return scipy.signal.lfilter([1], [1, pace - 1], np.append(0, self.surplus))


@dataclass(frozen=True, eq=False)
class Ledger:
    """All trips and purchases of a fit of quantities. It reads only what a saved model has."""

    panel: Panel
    incidence: Incidence
    basis: Basis
    pantries: Pantries
    trips: TripList
    year: float | None  # its length, if times are numbers

    @classmethod
    def of(cls, panel: Panel, incidence: Incidence, year: float | None) -> "Ledger":
        if not (incidence.basis and incidence.pantries and incidence.history):
            raise TypeError("the incidence stage was fitted without quantities")
        return cls(panel, incidence, incidence.basis, incidence.pantries, incidence.history, year)

    @cached_property
    def day(self) -> Int[np.ndarray, "trips"]:
        return np.floor(days_of(self.trips.time)).astype(np.int32)

    @cached_property
    def days(self) -> Int[np.ndarray, "days"]:
        return np.arange(self.day.min(), self.day.max() + 1)

    @cached_property
    def packs(self) -> Packs:
        return Packs.of(self.panel)

    @cached_property
    def units(self) -> Float[np.ndarray, "purchases"]:
        return self.packs.believed(self.panel)

    @cached_property
    def weekly_units(self) -> Float[np.ndarray, "weeks products"]:
        """As they were sold."""
        bought, shape = self.panel.purchases, (self.weeks, len(self.panel.catalog.products))
        cell = self.week_of(bought.time) * shape[1] + self.panel.chosen_product
        return np.bincount(cell, bought.units, shape[0] * shape[1]).reshape(shape)

    @property
    def weeks(self) -> int:
        return -(-len(self.days) // self.basis.days_in_week)

    @property
    def length(self) -> float:
        """Of the data, in weeks."""
        return len(self.days) / self.basis.days_in_week

    def week(self, day: np.ndarray) -> np.ndarray:
        """Counted from 0, so that the last one is whole."""
        age = (self.days[-1] - day) // self.basis.days_in_week
        return self.weeks - 1 - age

    def week_of(self, time: pd.Index) -> np.ndarray:
        return self.week(np.floor(days_of(time)).astype(int).clip(*self.days[[0, -1]]))

    def bought(self, category: int) -> Bought:
        panel = self.panel
        rows = panel.purchases.by_category.rows(category)
        rows = rows[self.incidence.skip[rows] > 0]  # the others met no shelf, or are on no trip
        own = panel.purchases.take(rows)
        first = np.flatnonzero(changes(own.consumer, own.trip))
        trip = np.cumsum(changes(own.consumer, own.trip)) - 1
        volume = self.units[rows] * self.packs.volume[panel.catalog.start[category] + own.choice]
        return Bought(
            consumer=own.consumer[first],
            day=np.floor(days_of(own.time[first])).astype(int).clip(*self.days[[0, -1]]),
            volume=np.bincount(trip, volume),
            products=np.bincount(trip),
            value=self.pantries.terms_at[0, rows[first]].astype(float),
            chance=(1.0 - self.incidence.skip[rows[first]]).astype(float).clip(_SURE, 1 - _SURE),
        )

    def calendar(self, category: int, days: np.ndarray, rate: float) -> Float[np.ndarray, "days"]:
        """The factor that the weekday and the season put on a chance of `rate`."""
        terms = calendar_terms(times_of(days, self.trips.time), self.year)
        fitted = zip(self.incidence.terms, self.mean[category], strict=True)
        odds = sum((b * terms[name] for name, b in fitted if name in terms), np.zeros(len(days)))
        return expit(logit(rate) + odds) / rate

    @cached_property
    def mean(self) -> Float[np.ndarray, "categories terms"]:
        return self.incidence.coefficients.mean(axis=0, dtype=float)

    def needs(self, category: int) -> Needs:
        bought, count = self.bought(category), len(self.panel.consumers)
        usual = expit(logit(bought.chance) - self.mean[category, NESTING] * bought.value)
        anyway = np.minimum(usual / bought.chance, _MOST_WEIGHT)
        prior = self.basis.norms[category, :2]
        typical = float(np.clip(usual.mean() if len(usual) else 0, _SURE, 1 - _SURE))
        exposure = self.calendar(category, self.days, typical) * self._on_offer(
            category, bought.day
        )
        exposure = exposure[self.day - self.days[0]]

        fading = 0.5 ** ((self.days[-1] - self.days) / self.basis.days_in_week / _HALF_LIFE)
        hits = np.bincount(bought.consumer, anyway * fading[bought.day - self.days[0]], count)
        tries = np.bincount(self.trips.consumer, exposure * fading[self.day - self.days[0]], count)
        rate = (hits + prior[0]) / (tries + prior.sum())
        expected = self._weekly(self.day, exposure * rate[self.trips.consumer])
        purchases = self._weekly(bought.day, anyway)
        lift = np.log((self._weekly(bought.day, 1 + 0 * anyway) + 1) / (purchases + 1))
        weight = ordinary(lift - np.median(lift))
        level = (weight @ purchases + _SURE) / (weight @ expected + _SURE)
        rate, expected = (rate * level).clip(_SURE, 1 - _SURE), expected * level

        volume, times = (np.bincount(bought.consumer, x, count) for x in (bought.volume, None))
        mean_size = volume.sum() / times.sum() if volume.sum() > 0 else 1.0
        size = (volume + _FEW_PURCHASES * mean_size) / (times + _FEW_PURCHASES)
        size *= (times.sum() + _SURE) / (expected.sum() + _SURE)
        sold = self._weekly(bought.day, bought.volume)
        used = weight * purchases + (1 - weight) * expected
        surplus = sold / (sold.sum() + _SURE) - used / (used.sum() + _SURE)
        undecided = anyway @ (1 - usual) + _SURE, anyway @ (1 - rate[bought.consumer]) + _SURE
        return Needs(
            rate=rate,
            size=size,
            phase=self._next_chance(category) / rate - 1,
            damping=min(undecided[0] / undecided[1], 1.0),
            typical_rate=typical,
            purchases=purchases,
            expected=expected,
            ordinary=weight,
            surplus=surplus * np.count_nonzero(expected),
        )

    def _weekly(self, day: np.ndarray, values: np.ndarray) -> ByWeek:
        return np.bincount(self.week(day), values, self.weeks)

    def _on_offer(self, category: int, sold: np.ndarray) -> np.ndarray:
        """The days of the weeks in which some trip met the category on a shelf."""
        met = self.pantries.weekly[1, ::-1, category] > 0
        age = (self.days[-1] - self.days) // self.basis.days_in_week
        began = self.days >= sold.min(initial=self.days[-1]) - self.basis.days_in_week
        return np.where(age < len(met), np.append(met, False)[age.clip(max=len(met))], began)

    def _next_chance(self, category: int) -> ByConsumer:
        """By the incidence stage, which knows the gap since the last purchase and its size."""
        every = np.arange(len(self.panel.consumers))
        timing = self.incidence.timing(self.mean[category], every, category, np.zeros(len(every)))
        return np.nan_to_num(expit(timing.next_trip(np.zeros(len(every)))))
