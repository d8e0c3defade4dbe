"""Each household's stock of one category, rebuilt from its own purchases.

Its rate of use comes from its earlier purchases, and from those in training that lie a quarter of a
year ahead or more. With nearer ones, whoever is about to buy would seem to use more and to have
less, even without a pantry. With none, the rate would be so noisy that stocks seemed to run out early.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Float, Int

from dyndemand.inference.incidence.trips import Trips
from dyndemand.panel.ragged import changes, order_by, starts_of
from dyndemand.spec.pantry import drained

_BLIND_WEEKS = 13
_FEWEST_WEEKS, _MOST_WEEKS = 2, 26  # for which the category's mean use counts beside one's own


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

    def use(
        self, prior: Sequence[float], added: np.ndarray | float = 0, *, far: bool = True
    ) -> Float[np.ndarray, "trips"]:
        """A week, by the earlier trips, a volume that is added on this one, and the `far` ones."""
        volume = prior[0] + self.trips.earlier(self.volume) + added
        weeks = prior[1] + self.week - self.week[self.trips.first]
        return (volume + far * self._far[0]) / (weeks + far * self._far[1])

    @cached_property
    def _far(self) -> tuple[np.ndarray, np.ndarray]:
        """The volume and the weeks. They count only if no trip among them is held out."""
        trips, week = self.trips, self.week - self.week.min()
        end = week[trips.held_out].min(initial=week.max() + 1e-6)
        order = trips.first * (week.max() + 2 * _BLIND_WEEKS) + week
        begin, stop = (np.searchsorted(order, order + ahead) for ahead in (_BLIND_WEEKS, end - week))
        total = np.append(0, np.cumsum(self.volume))
        return (total[stop] - total[begin]).clip(0), (end - week - _BLIND_WEEKS).clip(0)

    def left(self, prior: Sequence[float], appetite: float) -> tuple[np.ndarray, np.ndarray]:
        """For each trip: the weeks of stock after the last purchase, and the weeks since that."""
        first, buying = self.trips.first, np.flatnonzero(self.volume > 0)
        use, volume, week = self.use(prior, self.volume)[buying], self.volume[buying], self.week[buying]
        stock = volume / use
        for rows in _by_rank(first[buying])[1:]:
            before = drained(stock[rows - 1], (week[rows] - week[rows - 1]).clip(0), appetite)
            stock[rows] += before * use[rows - 1] / use[rows]
        latest = np.searchsorted(buying, np.arange(len(first))) - 1
        has = np.append(buying, -1)[latest] >= first
        since = self.week - np.where(has, np.append(week, 0)[latest], self.week[first])
        return np.where(has, np.append(stock, 0)[latest], 0), since.clip(0)


def _by_rank(group: Int[np.ndarray, "rows"]) -> list[np.ndarray]:
    """Every group's first row, then every group's second, and so on."""
    starts = changes(group)
    rank = np.arange(len(group)) - np.flatnonzero(starts)[np.cumsum(starts) - 1]
    return np.split(order_by(rank), starts_of(np.bincount(rank))[1:-1])
