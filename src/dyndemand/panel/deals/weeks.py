"""The weeks of a panel's prices, and those in which each shelf was met."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from dyndemand.panel.calendar import WEEK, days_of, is_dated
from dyndemand.panel.panel import Panel
from dyndemand.panel.parts import Shelves
from dyndemand.panel.ragged import expand, ranks
from dyndemand.panel.team import median_of

_MOST_WEEKS = 600  # beyond which several count as one


@dataclass(frozen=True, eq=False)
class Weeks:
    """They end before a partial period of prices. Later days count as the last week."""

    origin: float  # the day on which the first begins
    length: float  # in days, or in the unit of times that are numbers
    count: int
    first: Float[np.ndarray, "shelves"]  # day
    last: Float[np.ndarray, "shelves"]
    counted: Bool[np.ndarray, "shelves"]  # it is known to have held in a whole period

    @classmethod
    def of(cls, panel: Panel) -> "Weeks":
        """The same in every process of a team."""
        shelves, (first, last) = panel.shelves, _days_met(panel)
        end = last.max() if np.isfinite(last).any() else 0.0
        counted = np.isfinite(first)
        origin, length = _origin_and_length(panel, first, last)
        if panel.partial_from is not None and (first < panel.partial_from).any():
            counted = first < panel.partial_from
            end = min(last[counted].max(), np.ceil(panel.partial_from) - 1)
        elif shelves.imputed is None:  # a price file also says what holds where the data end
            is_last = last_shelves(shelves) == np.arange(len(first))
            counted, last = counted | is_last, np.where(is_last, end, last)
        # A shelf that nobody met goes with the next one of its store.
        later = pd.Series(first).where(np.isfinite(first)).groupby(aisles(shelves)).bfill()
        first = later.fillna(end).to_numpy()
        length *= np.ceil((end + 1 - origin) / length / _MOST_WEEKS)
        count = int((end - origin) // length) + 1
        return cls(origin, length, count, first, np.maximum(first, last), counted)

    def at(self, day: np.ndarray) -> Int[np.ndarray, "..."]:
        return ((day - self.origin) // self.length).clip(0, self.count - 1).astype(int)

    @property
    def middles(self) -> Float[np.ndarray, "weeks"]:
        return self.origin + self.length * (np.arange(self.count) + 0.5)

    def shelves(
        self, own: Int[np.ndarray, "own"], store: Int[np.ndarray, "own"]
    ) -> Int[np.ndarray, "weeks stores"]:
        """Each store's last shelf in each week, or -1. `store` gives the places in the result."""
        first, last = self.at(self.first[own]), self.at(self.last[own])
        row, step = expand((last + 1 - first) * self.counted[own])
        weekly = np.full((self.count, store.max(initial=0) + 1), -1)
        np.maximum.at(weekly, (first[row] + step, store[row]), own[row])
        return weekly


def aisles(shelves: Shelves) -> Int[np.ndarray, "shelves"]:
    """A number for each pair of category and store."""
    return ranks(shelves.category, shelves.store)


def last_shelves(shelves: Shelves) -> Int[np.ndarray, "shelves"]:
    """For each shelf, the last one of its category and store."""
    aisle = aisles(shelves)
    last = np.zeros(aisle.max() + 1, dtype=int)
    np.maximum.at(last, aisle, np.arange(len(aisle)))
    return last[aisle]


def _days_met(panel: Panel) -> tuple[np.ndarray, np.ndarray]:
    """The first and the last day of each shelf's purchases, or infinities."""
    day, count = np.floor(days_of(panel.purchases.time)), len(panel.shelves.store)
    first, last = np.full(count, np.inf), np.full(count, -np.inf)
    np.minimum.at(first, panel.purchases.shelf, day)
    np.maximum.at(last, panel.purchases.shelf, day)
    return np.min(panel.team.gathered(first), axis=0), np.max(panel.team.gathered(last), axis=0)


def _origin_and_length(panel: Panel, first: np.ndarray, last: np.ndarray) -> tuple[float, float]:
    """Weeks begin on the weekday on which most shelves do. If times are numbers, the life of the
    typical purchase's shelf stands for a week."""
    if not (met := np.isfinite(first)).any():
        return 0.0, 1.0
    first, last = first[met], last[met]
    if is_dated(panel.purchases.time):
        count = np.bincount((first % WEEK).astype(int), minlength=WEEK)
        weekday = count.argmax() if count.max() > 1.5 * count.mean() else 0
        return first.min() - (first.min() - weekday) % WEEK, WEEK
    order = np.argsort(life := last + 1 - first)
    return first.min(), median_of(life[order], panel.visits()[met][order])
