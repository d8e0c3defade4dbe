"""Each household's stock of one category, rebuilt from its own purchases.

That takes its rate of use. With a rate from all of its purchases, whoever is about to buy would
seem to use more and to have less, even without a pantry. With one from the past alone, stocks would
be so noisy that they seemed to run out early. So time is cut into blocks, and the stock within a
block is rebuilt at the rate that the purchases outside it and the next one show.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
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


@dataclass(frozen=True, eq=False)
class Stocking:
    trips: Trips
    week: Float[np.ndarray, "trips"]  # the time
    volume: Float[np.ndarray, "trips"]  # that was bought

    def prior(self) -> tuple[float, float]:
        """A volume, and the weeks in which it is used: a gamma prior of the rate, by moments."""
        trips = self.trips
        trained = ~trips.held_out & ~trips.to_come
        first, volume = trips.first[trained], self.volume[trained]
        weeks = self.week[trained].max() - self.week[np.unique(first)] + 1
        total, noise = (np.bincount(first, volume**n)[np.unique(first)] for n in (1, 2))
        mean = max(total.sum(), 1) / weeks.sum()
        variance = ((total - mean * weeks) ** 2 - noise).sum() / (weeks**2).sum()
        length = np.clip(mean / max(variance, 1e-12), _FEWEST_WEEKS, _MOST_WEEKS)
        return mean * length, length

    def use_so_far(self, prior: Sequence[float]) -> Float[np.ndarray, "trips"]:
        weeks = self.week - self.week[self.trips.first]
        return (self.trips.earlier(self.volume) + prior[0]) / (weeks + prior[1])

    def far(self, values: np.ndarray) -> Float[np.ndarray, "trips"]:
        """The sum over the consumer's training trips beyond this block and the next."""
        sums = np.zeros(len(values))
        for rows, _, far in self._blocks:
            sums[rows] = self._by_consumer(values * far)[self._owner[rows]]
        return sums

    def homes(self, prior: Sequence[float], appetites: Sequence[float]) -> Homes:
        first, buying = self.trips.first, np.flatnonzero(self.volume > 0)
        latest = np.searchsorted(buying, np.arange(len(first))) - 1
        latest[np.append(buying, -1)[latest] < first] = -1
        week, owner = self.week[buying], self._owner[buying]
        since = self.week - np.where(latest < 0, self.week[first], np.append(week, 0)[latest])
        found = Homes(np.zeros((len(appetites), len(first))), since.clip(0), np.zeros(len(first)))
        began, ranked = self.week[np.unique(first)], _by_rank(owner)[1:]
        for rows, start, far in self._blocks:
            weeks = (start - began).clip(0) + (self._end - began.clip(start + 2 * _BLOCK)).clip(0)
            volume = self._by_consumer(self.volume * (far | (self.week < start)))
            use = (volume + prior[0]) / (weeks + prior[1])
            found.use[rows] = use[self._owner[rows]]
            for stocks, appetite in zip(found.stock, appetites, strict=True):
                stock = np.append(self.volume[buying] / use[owner], 0)
                for later in ranked:
                    elapsed = (week[later] - week[later - 1]).clip(0)
                    stock[later] += drained(stock[later - 1], elapsed, appetite)
                stocks[rows] = stock[latest[rows]]
        return found

    @cached_property
    def _blocks(self) -> list[tuple[np.ndarray, float, Bool[np.ndarray, "trips"]]]:
        """Each one's trips, its start, and the trips far ahead. Those to come are a block too."""
        past, origin = ~self.trips.to_come, self.week.min()
        number = np.where(past, (self.week - origin) // _BLOCK, -1)
        blocks = [(np.flatnonzero(~past), self.week.max() + 1e-6, np.zeros_like(past))]
        for own in np.unique(number[past]):
            start = origin + own * _BLOCK
            far = past & (number >= own + 2) & (self.week < self._end)
            blocks.append((np.flatnonzero(number == own), start, far))
        return blocks

    @cached_property
    def _end(self) -> float:
        """Of the time in which no trip is held out."""
        return self.week[self.trips.held_out].min(initial=self.week.max() + 1e-6)

    @cached_property
    def _owner(self) -> Int[np.ndarray, "trips"]:
        return np.cumsum(changes(self.trips.first)) - 1

    def _by_consumer(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self._owner, values)


def _by_rank(group: Int[np.ndarray, "rows"]) -> list[np.ndarray]:
    """Every group's first row, then every group's second, and so on."""
    starts = changes(group)
    rank = np.arange(len(group)) - np.flatnonzero(starts)[np.cumsum(starts) - 1]
    return np.split(order_by(rank), starts_of(np.bincount(rank))[1:-1])
