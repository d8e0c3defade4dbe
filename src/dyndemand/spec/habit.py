"""The terms of habit, which a promotion moves. All are 0 on the first trip."""

from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp

from dyndemand.spec.terms import BuiltIn, PerProduct, Shelf, Trip


class LastChoice(BuiltIn):
    """The paper's δ: 1 for what was bought on the last trip."""

    def update(self, state: PerProduct, trip: Trip) -> PerProduct:
        return trip.bought


@dataclass(frozen=True)
class LastChoiceNow(LastChoice):
    """δ times the value that a covariate has now."""

    unit_of: str = ""  # type: ignore[misc]

    def value(self, state: PerProduct, shelf: Shelf) -> PerProduct:
        return state * shelf.values[self.unit_of]


@dataclass(frozen=True)
class LastChoiceThen(LastChoice):
    """δ times the value that a covariate had on the last trip."""

    unit_of: str = ""  # type: ignore[misc]

    def update(self, state: PerProduct, trip: Trip) -> PerProduct:
        return trip.bought * trip.shelf.values[self.unit_of]


@dataclass(frozen=True)
class OlderChoice(BuiltIn):
    """The term that it `follows`, one trip later. That is a lag, or if it is `smoothed` a stock.

    The first trip's choice stands for the unseen ones before it. Without habit the term then has
    the same expectation as the share of trips, and so cannot stand in for taste.
    """

    follows: str
    smoothed: bool = False

    def kept(self, decay: Any) -> Any:
        """The share of itself that it keeps on a trip."""
        return decay * self.smoothed

    def update(self, state: PerProduct, trip: Trip) -> PerProduct:
        newer = trip.states[self.follows]
        return jnp.where(trip.number, newer + self.kept(trip.decay) * (state - newer), trip.bought)


INERTIA = LastChoice("inertia")
