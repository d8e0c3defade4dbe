"""A term of your own: consumers compare each price with the ones that they remember.

Run it from any folder with `python own_term.py`. It writes the folder `reference_model` there.
"""

from dataclasses import dataclass

import jax.numpy as jnp
import pandas as pd

import dyndemand as dd


@dataclass(frozen=True)
class AboveReference(dd.Term):
    """The price less the reference price, which smooths the prices seen on earlier trips.

    The state is each product's reference price, and 0 until the consumer has seen it on offer.
    """

    memory: float
    unit_of = "price"

    def value(self, state, shelf):
        return jnp.where(state > 0, shelf.price - state, 0)

    def update(self, state, trip):
        price = trip.shelf.price
        smoothed = jnp.where(state > 0, self.memory * state + (1 - self.memory) * price, price)
        return jnp.where(trip.shelf.available, smoothed, state)


@dataclass(frozen=True)
class ReferenceLogit(dd.Logit):
    """The logit with one more term. Its prior covers whatever terms there are."""

    memory: float = 0.5

    @property
    def history_terms(self):
        return (*super().history_terms, AboveReference("above_reference", self.memory))


if __name__ == "__main__":
    # These shoppers have no reference price, so the new term's interval should cover zero.
    panel = dd.simulate(consumers=150, categories=2, products=4, price_shock_sd=0.5)
    fit = dd.fit(panel, ReferenceLogit(), dd.SVI(draws=100))
    print(fit.coefficients().query("product == 1 and term != 'intercept'"))

    # Elasticities count both ways in which a price enters utility.
    print(fit.elasticities().query("kind == 'market'"))

    # In a scenario, the promotion moves the reference price as it moves habit.
    promotion = pd.DataFrame({"category": [1], "product": [1], "price_factor": 0.9, "to_trip": 2})
    paths = fit.scenario(promotion, trips=4).query("product == 1")
    print(paths[["trip", "share_before", "share_after"]])

    # A saved model holds no code, so its class must be defined or imported before it is loaded.
    fit.save("reference_model")
    again = dd.load("reference_model")
    pd.testing.assert_frame_equal(again.elasticities(), fit.elasticities())
    print(f"Reloaded {again.model}")
