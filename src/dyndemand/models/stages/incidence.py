"""A fitted incidence stage, whose equations are in `spec/incidence.py`."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from dyndemand.panel.calendar import days_of
from dyndemand.panel.shopping import TripList
from dyndemand.spec.incidence import Timing, pause_terms

NESTING = 0  # λ's place among the terms. The steps of the pause follow it.
LATER_USE, STOCK = "later_use", "stock"  # the last terms, if there is a pantry
APPETITE = 4  # its place among the norms


@dataclass(frozen=True, eq=False)
class Basis:
    """What the terms are measured against, as learnt from the training trips."""

    unit: Float[np.ndarray, ""]  # the usual time between two trips, in days
    week: Float[np.ndarray, ""]  # in days: 7, or what stands for it if times are numbers
    basket: Float[np.ndarray, ""]  # the usual purchases on a trip
    trained: Float[np.ndarray, "2"]  # the first and the last day
    # A beta prior of a consumer's rate. With a pantry also a gamma prior of use, and the appetite.
    norms: Float[np.ndarray, "categories norms"]

    @property
    def days_in_week(self) -> int:
        return max(1, round(float(self.week)))

    def weeks_of(self, time: pd.Index) -> Int[np.ndarray, "times"]:
        """Counted from 0 so that the last one is whole. The first has all that went before."""
        day = np.floor(days_of(time))
        age = (day.max() - day) // self.days_in_week
        return (age[day >= self.trained[0]].max(initial=0) - age + 1).clip(0).astype(int)


@dataclass(frozen=True, eq=False)
class Pantries:
    """The households where the data end, and as they were at each purchase."""

    # The log odds without the shelf's value, the pause, the stock and the calendar.
    level: Float[np.ndarray, "consumers categories"]
    centre: Float[np.ndarray, "categories terms"]  # the means of the terms in that level
    stock: Float[np.ndarray, "consumers categories"]  # weeks of it, after the last purchase
    last: Float[np.ndarray, "consumers categories"]  # its day, or else that of the first trip
    use: Float[np.ndarray, "consumers categories"]  # a week's volume
    terms_at: Float[np.ndarray, "3 purchases"]  # the shelf's value, `LATER_USE` and `STOCK`
    weekly: Float[np.ndarray, "2 weeks categories"]  # trips with a purchase: seen, and expected


@dataclass(frozen=True, eq=False)
class Incidence:
    """A fitted incidence model. Times are in units of the usual time between two trips."""

    terms: tuple[str, ...]
    knots: Float[np.ndarray, "knots"]
    coefficients: Float[np.ndarray, "draws categories terms"]
    skip: Float[np.ndarray, "purchases"]  # the chance that the trip had gone without the category
    # Each consumer's next trip. The level is NaN for one who has no trip.
    level: Float[np.ndarray, "consumers categories"]
    gap: Float[np.ndarray, "consumers categories"]
    spacing: Float[np.ndarray, "consumers"]  # between trips
    trips: Int[np.ndarray, "consumers"]  # in the data
    store: Int[np.ndarray, "consumers"]  # of the last one
    # The held-out trips. A probability is NaN where nothing of the category was on offer.
    consumer: Int[np.ndarray, "held_out"]
    time: pd.Index
    probability: Float[np.ndarray, "held_out categories"]
    bought: Bool[np.ndarray, "held_out categories"]
    # A model that release 1 saved has none of these.
    basis: Basis | None = None
    history: TripList | None = None
    pantries: Pantries | None = None

    def draws(self, count: int) -> Float[np.ndarray, "count categories terms"]:
        """Thinned evenly if fewer are asked for, and repeated if more."""
        return self.coefficients[np.arange(count) * len(self.coefficients) // count]

    def timing(
        self,
        drawn: Float[np.ndarray, "terms"],
        consumer: np.ndarray,
        category: int,
        usual: np.ndarray,
    ) -> Timing:
        """Under one draw of one category. Levels are at `usual`, the usual inclusive values."""
        pauses = pause_terms(self.knots, self.knots) @ drawn[NESTING + 1 : len(self.knots)]
        nesting, own = float(drawn[NESTING]), (consumer, category)
        level = self.level[own] - nesting * usual
        return Timing(level, nesting, self.knots, pauses, self.gap[own], self.spacing[consumer])
