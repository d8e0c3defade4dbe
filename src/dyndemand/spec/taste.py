"""The terms of lasting taste. Observed purchases move them, and those of a scenario do not."""

import jax.numpy as jnp

from dyndemand.spec.terms import BuiltIn, PerProduct, Trip


class Taste(BuiltIn):
    nature = "taste"


class TimesBought(Taste):
    """log(1 + the number of trips on which the product was bought)."""

    def update(self, state: PerProduct, trip: Trip) -> PerProduct:
        return state + jnp.log1p(trip.bought * jnp.exp(-state))


class EverBought(Taste):
    def update(self, state: PerProduct, trip: Trip) -> PerProduct:
        return jnp.maximum(state, trip.bought)


class ShareOfTrips(Taste):
    def update(self, state: PerProduct, trip: Trip) -> PerProduct:
        return state + (trip.bought - state) / (trip.number + 1)


class FirstChoice(Taste):
    def update(self, state: PerProduct, trip: Trip) -> PerProduct:
        return jnp.where(trip.number, state, trip.bought)
