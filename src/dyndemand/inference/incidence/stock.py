"""Each household's stock of one category, rebuilt from its own purchases.

That takes its rate of use. With a rate from all of its purchases, whoever is about to buy would
seem to use more and to have less, even without a pantry. With one from the past alone, stocks would
be so noisy that they seemed to run out early. So time is cut into blocks, and the stock within a
block is rebuilt at the rate that the purchases outside it and the next one show.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from dyndemand.inference.incidence.trips import Trips
from dyndemand.panel.ragged import changes, order_by, starts_of
from dyndemand.spec.pantry import drained

_BLOCK = 8  # weeks
_FEWEST_WEEKS, _MOST_WEEKS = 2, 26  # for which the category's mean use counts beside one's own


class Homes(NamedTuple):
    stock: Float[np.ndarray, "appetites trips"]  # in weeks, after the last purchase
    since: Float[np.ndarray, "trips"]  # the weeks since that, or else since the first trip
    use: Float[np.ndarray, "trips"]  # a week's volume


class Blocks(NamedTuple):
    """The stretches into which time is cut. The trips to come are in a last one of their own."""

    week: Float[np.ndarray, "trips"]  # the time
    of_trip: Int[np.ndarray, "trips"]
    start: Float[np.ndarray, "blocks"]
    end: float  # of the time in which no trip is held out
    is_known: Bool[np.ndarray, "trips"]  # whether it lies before that

    @classmethod
    def of(cls, trips: Trips, week: np.ndarray) -> "Blocks":
        number = ((week - week.min()) // _BLOCK).astype(int)
        count, after_all = number[~trips.to_come].max() + 1, week.max() + 1e-6
        start = np.append(week.min() + _BLOCK * np.arange(count), after_all)
        end = week[trips.held_out].min(initial=after_all)
        is_known = ~trips.to_come & (week < end)
        return cls(week, np.where(trips.to_come, count, number), start, end, is_known)


@dataclass(frozen=True, eq=False)
class Stocking:
    trips: Trips
    blocks: Blocks
    volume: Float[np.ndarray, "trips"]  # that was bought

    def prior(self) -> tuple[float, float]:
        """A volume, and the weeks in which it is used: a gamma prior of the rate, by moments."""
        trips, week = self.trips, self.blocks.week
        owner, volume = trips.owner[trips.trained], self.volume[trips.trained]
        seen = np.flatnonzero(np.bincount(owner))
        weeks = week[trips.trained].max() - week[trips.starts[seen]] + 1
        total, noise = (np.bincount(owner, volume**n)[seen] for n in (1, 2))
        mean = max(total.sum(), 1) / weeks.sum()
        variance = ((total - mean * weeks) ** 2 - noise).sum() / (weeks**2).sum()
        length = np.clip(mean / max(variance, 1e-12), _FEWEST_WEEKS, _MOST_WEEKS)
        return mean * length, length

    def use_so_far(self, prior: Sequence[float]) -> Float[np.ndarray, "trips"]:
        weeks = self.blocks.week - self.blocks.week[self.trips.first]
        return (self.trips.earlier(self.volume) + prior[0]) / (weeks + prior[1])

    def far(self, values: np.ndarray) -> Float[np.ndarray, "trips"]:
        """The sum over the consumer's training trips beyond this block and the next."""
        return self._far(values)[self.trips.owner, self.blocks.of_trip]

    def homes(self, prior: Sequence[float], appetites: Sequence[float]) -> Homes:
        trips, (week, block, start, end, _) = self.trips, self.blocks
        buying = np.flatnonzero(self.volume > 0)
        latest = np.append(0, np.cumsum(self.volume[:-1] > 0)) - 1
        latest[np.append(buying, -1)[latest] < trips.first] = -1
        since = week - np.where(latest < 0, week[trips.first], np.append(week[buying], 0)[latest])

        began, in_block = week[trips.starts, None], self._by_block(self.volume)
        weeks = (start - began).clip(0) + (end - np.maximum(began, start + 2 * _BLOCK)).clip(0)
        volume = np.cumsum(in_block, axis=1) - in_block + self._far(self.volume)
        use = (volume + prior[0]) / (weeks + prior[1])

        owner, elapsed = trips.owner[buying], np.diff(week[buying], prepend=0).clip(0)[:, None]
        added = np.vstack([self.volume[buying, None] / use[owner], 0 * start])
        stocks, ranked = [], _by_rank(owner)[1:]
        for appetite in appetites:
            stock = added.copy()  # after each purchase, at each block's rate
            for later in ranked:
                stock[later] += drained(stock[later - 1], elapsed[later], appetite)
            stocks.append(stock[latest, block])
        return Homes(np.array(stocks), since.clip(0), use[trips.owner, block])

    def _by_block(self, values: np.ndarray) -> Float[np.ndarray, "shoppers blocks"]:
        shape = len(self.trips.starts), len(self.blocks.start)
        cell = self.trips.owner * shape[1] + self.blocks.of_trip
        return np.bincount(cell, values, shape[0] * shape[1]).reshape(shape)

    def _far(self, values: np.ndarray) -> Float[np.ndarray, "shoppers blocks"]:
        known = self._by_block(values * self.blocks.is_known)
        from_here = np.cumsum(known[:, ::-1], axis=1)[:, ::-1]
        return np.pad(from_here, ((0, 0), (0, 2)))[:, 2:]


def _by_rank(group: Int[np.ndarray, "rows"]) -> list[np.ndarray]:
    """Every group's first row, then every group's second, and so on."""
    starts = changes(group)
    rank = np.arange(len(group)) - np.flatnonzero(starts)[np.cumsum(starts) - 1]
    return np.split(order_by(rank), starts_of(np.bincount(rank))[1:-1])
