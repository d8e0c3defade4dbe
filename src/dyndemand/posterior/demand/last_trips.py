"""The history terms of one category's consumers after their last trip."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float, Int

from dyndemand.panel import Panel
from dyndemand.panel.ragged import expand, ranges
from dyndemand.spec.terms import Kind, Term

ByProduct = Float[np.ndarray, "consumers products"]


def older_habits(terms: Sequence[Term]) -> list[int]:
    """The places of the habit terms that reach beyond the last trip."""
    return [f for f, term in enumerate(terms) if term.kind in (Kind.LAG, Kind.STOCK)]


@dataclass(frozen=True, eq=False)
class History:
    """Purchases, by how many trips before the consumer's last one they were made."""

    products: int
    trips: Int[np.ndarray, "consumers"]
    consumer: Int[np.ndarray, "purchases"]
    choice: Int[np.ndarray, "purchases"]
    age: Int[np.ndarray, "purchases"]
    values: Float[np.ndarray, "names purchases"]  # on the shelf, of what was bought

    @classmethod
    def of(cls, panel: Panel, runs: Int[np.ndarray, "consumers"], products: int) -> "History":
        """A run of -1 stands for a consumer who has never bought in the category."""
        bought = panel.purchases
        first, end = np.where(runs < 0, 0, bought.run_start[[runs, runs + 1]])
        rows, consumer = ranges(first, end - first), expand(end - first)[0]
        trips, choice = (bought.trips_before[end - 1] + 1) * (runs >= 0), bought.choice[rows]
        age = trips[consumer] - 1 - bought.trips_before[rows]
        values = panel.shelves.values[:, panel.shelves.start[bought.shelf[rows]] + choice]
        return cls(products, trips, consumer, choice, age, values)

    def bought(self, age: int) -> ByProduct:
        """On the trip of that age. The first trip stands for the unseen ones before it."""
        return self._sum(self.age == np.minimum(age, self.trips - 1)[self.consumer])

    def stock(self, lags: int, decay: float) -> ByProduct:
        """The smoothed choices before the last `lags` trips."""
        weight = decay ** np.maximum(np.arange(self.trips.max()) - lags, 0)[self.age]
        is_first = self.age == self.trips[self.consumer] - 1
        return self._sum(weight * np.where(is_first, 1, (1 - decay) * (self.age >= lags)))

    def then(self, row: int) -> ByProduct:
        """A shelf value of what was bought on the last trip, and 0 for the other products."""
        return self._sum((self.age == 0) * self.values[row])

    def taste(self, term: Term) -> ByProduct:
        times = self._sum(np.ones(len(self.age)))
        match term.kind:
            case Kind.CONSTANT:
                return np.ones_like(times)
            case Kind.COUNT:
                return np.log1p(times)
            case Kind.EVER:
                return np.minimum(times, 1)
            case Kind.SHARE:
                return times / self.trips[:, None].clip(1).astype(np.float32)
            case Kind.FIRST:
                return self.bought(self.trips.max())
        raise ValueError(f"{term.name} is no taste term")

    def _sum(self, weight: np.ndarray) -> ByProduct:
        cells = len(self.trips) * self.products
        total = np.bincount(self.consumer * self.products + self.choice, weight, cells)
        return total.reshape(-1, self.products).astype(np.float32)
