"""All trips in order, each consumer's followed by the next one, which is still to come."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from dyndemand.panel import Panel, Role
from dyndemand.panel.calendar import WEEKDAYS, is_dated
from dyndemand.panel.parts import VALIDATION
from dyndemand.panel.ragged import changes
from dyndemand.panel.shopping import NO_PURCHASE, Shopping, TripList
from dyndemand.spec.incidence import calendar_terms

DAY = 86_400e6  # in the microseconds of a moment


@dataclass(frozen=True, eq=False)
class Trips:
    """Times are in units of the median time between two trips of a consumer."""

    shopping: Shopping
    listed: TripList  # a trip to come meets the last shelves
    to_come: Bool[np.ndarray, "trips"]
    clock: Float[np.ndarray, "trips"]
    away: Float[np.ndarray, "trips"]  # since the trip before; for the first and the next, as usual
    of_purchase: Int[np.ndarray, "purchases"]  # -1 for history from before all trips
    held_out: Bool[np.ndarray, "trips"]
    unit: float  # in days, or in the unit of times that are numbers
    for_test: Bool[np.ndarray, "trips"]  # the others that are held out are for validation

    @classmethod
    def of(cls, panel: Panel, seed: int, unit: float | None = None) -> "Trips":
        """`unit` is that of a fitted model, if there is one."""
        assert panel.shopping is not None
        past = panel.shopping.trips
        ends = np.roll(changes(past.consumer), -1)
        rows = np.repeat(np.arange(len(past)), 1 + ends)
        to_come, first = ~changes(rows), changes(past.consumer[rows])
        end = past.moment.argmax()
        listed = TripList(
            consumer=past.consumer[rows],
            trip=np.where(to_come, NO_PURCHASE, past.trip[rows]),
            store=past.store[rows],
            moment=past.moment[np.where(to_come, end, rows)],
            time=past.time[np.where(to_come, end, rows)],
        )

        clock = (past.moment[rows] - past.moment.min()) / (DAY if is_dated(past.time) else 1)
        away, real = np.diff(clock, prepend=0), ~first & ~to_come
        if unit is None:
            unit = float(np.median(away[real & (away > 0)])) if (away[real] > 0).any() else 1.0
        clock, away = clock / unit, away / unit
        # One made-up interval of the usual length keeps every spacing above 0.
        consumer = listed.consumer
        spacing = (1 + np.bincount(consumer, away * real)) / (1 + np.bincount(consumer, real))
        away = np.where(real, away, spacing[consumer])
        clock = np.where(to_come, np.maximum(clock + away, clock.max()), clock)

        bought, buying = panel.purchases, np.flatnonzero(listed.trip != NO_PURCHASE)
        keys = pd.Index(consumer[buying].astype(np.int64) << 32 | listed.trip[buying])
        found = keys.get_indexer(bought.consumer.astype(np.int64) << 32 | bought.trip)
        of_purchase = np.where(found < 0, -1, buying[found])
        when = clock[of_purchase]
        held_out = _held_out(panel, panel.has_role(Role.TEST), when, clock, seed) & ~to_come
        for_test = _held_out(panel, panel.for_test, when, clock, seed)
        return cls(
            panel.shopping, listed, to_come, clock, away, of_purchase, held_out, unit, for_test
        )

    def sample(self, most: int, seed: int) -> "Trips":
        """Those of some consumers at random, if there are more than `most`."""
        if len(self.clock) <= most:
            return self
        consumer = self.listed.consumer
        luck = np.random.default_rng([seed, 32]).random(consumer.max() + 1)
        kept = luck[consumer] < most / len(self.clock)
        row = np.append(np.where(kept, np.cumsum(kept) - 1, -1), -1)
        names = "to_come", "clock", "away", "held_out", "for_test"
        own = {name: getattr(self, name)[kept] for name in names}
        return replace(
            self, listed=self.listed.take(kept), of_purchase=row[self.of_purchase], **own
        )

    @cached_property
    def starts(self) -> Int[np.ndarray, "shoppers"]:
        """The first trip of each consumer who has one."""
        return np.flatnonzero(changes(self.listed.consumer))

    @cached_property
    def owner(self) -> Int[np.ndarray, "trips"]:
        """The consumer's place among those."""
        return np.cumsum(changes(self.listed.consumer)) - 1

    @cached_property
    def first(self) -> Int[np.ndarray, "trips"]:
        """The consumer's first trip."""
        return self.starts[self.owner]

    def earlier(self, values: np.ndarray) -> np.ndarray:
        """The sum over the consumer's earlier trips."""
        before = np.cumsum(values) - values
        return before - before[self.first]

    def since(self, marked: Bool[np.ndarray, "trips"]) -> Float[np.ndarray, "trips"]:
        """The time since the last of the earlier marked trips, or else since the first trip."""
        latest = np.maximum.accumulate(np.where(marked, np.arange(len(marked)), 0))
        return self.clock - self.clock[np.maximum(np.append(0, latest[:-1]), self.first)]

    def seasons(self, year: float | None) -> dict[str, Float[np.ndarray, "trips"]]:
        """`year` is its length, for times that are numbers. The next trip is on an average day."""
        terms = calendar_terms(self.listed.time, year)
        return {name: x * ~(self.to_come & (name in WEEKDAYS)) for name, x in terms.items()}

    @cached_property
    def items(self) -> Int[np.ndarray, "trips"]:
        return np.bincount(self.of_purchase + 1, minlength=len(self.clock) + 1)[1:]

    @property
    def trained(self) -> Bool[np.ndarray, "trips"]:
        return ~self.held_out & ~self.to_come

    def scores(self, score: Callable[[np.ndarray], dict[str, float]]) -> dict[str, float]:
        """What `score` gives for the test trips, and under `validation_` for the other ones."""
        validation = score(self.held_out & ~self.for_test)
        named = {VALIDATION + name: value for name, value in validation.items()}
        return score(self.held_out & self.for_test) | named


def _held_out(
    panel: Panel, test: np.ndarray, when: np.ndarray, clock: np.ndarray, seed: int
) -> np.ndarray:
    """The trips from the first of the `test` purchases on, if one moment divides the purchases.

    Otherwise a random share: holding out the trips of held-out purchases would pick the buyers.
    """
    train = panel.has_role(Role.TRAIN, Role.TEST) & ~test
    if test.any() and when[train].max() < when[test].min():
        return clock >= when[test].min()
    return np.random.default_rng([seed, 8]).random(len(clock)) < test.sum() / (train | test).sum()
