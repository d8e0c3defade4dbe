"""Wandering taste: what a consumer's choices so far say of their present tastes.

Taste for a product is a part that lasts plus a part that wanders, as an AR(1) in calendar time.
The belief about the two is normal. A purchase moves it as in a Kalman filter, by the surprise
y − P. So a purchase on deal, which was likely anyway, says less about taste than one at full price.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp

from dyndemand.spec.form import Form
from dyndemand.spec.rules import within_nests
from dyndemand.spec.taste import Taste
from dyndemand.spec.terms import PerProduct, Shelf, Trip


class Belief(NamedTuple):
    """Two means, and how far the choices have lowered their covariance from the prior's."""

    lasting: PerProduct
    wandering: PerProduct
    known_lasting: PerProduct
    known_both: PerProduct
    known_wandering: PerProduct

    def covariances(self, form: Form) -> tuple[PerProduct, PerProduct]:
        """Of the two parts with their sum."""
        return (
            form.lasting - self.known_lasting - self.known_both,
            form.wandering - self.known_both - self.known_wandering,
        )

    def after(self, form: Form, elapsed: Any) -> "Belief":
        """Once that much time has passed."""
        kept = form.kept(elapsed)
        return self._replace(
            wandering=kept * self.wandering,
            known_both=kept * self.known_both,
            known_wandering=kept**2 * self.known_wandering,
        )


class TasteBelief(Taste):
    """The mean of the belief."""

    def start(self, products: int) -> Belief:
        return Belief(*jnp.zeros((len(Belief._fields), products)))

    def update(self, state: Belief, trip: Trip) -> Belief:
        lasting, wandering = state.covariances(trip.form)
        damping = 1 / (1 + (lasting + wandering) * trip.information)
        step, gain = damping * trip.surprise, damping * trip.information
        covariances = lasting * lasting, lasting * wandering, wandering * wandering
        moves = lasting * step, wandering * step, *(gain * each for each in covariances)
        return Belief(*map(jnp.add, state, moves))

    def value(self, state: Belief, shelf: Shelf) -> PerProduct:
        return state.lasting + state.wandering


class TasteCertainty(Taste):
    """How far the variance of the belief has fallen. An uncertain taste is more often the top."""

    reads = "belief"

    def value(self, state: tuple[Belief, Form], shelf: Shelf) -> PerProduct:
        belief = state[0]
        return belief.known_lasting + 2 * belief.known_both + belief.known_wandering


@dataclass(frozen=True)
class SiblingBelief(Taste):
    """A part's means for the nest's other products, summed: who likes one size may like the brand.

    Each part has a term. With one for both, habit would take up what the two do not share.
    """

    part: str = "lasting"

    reads = "belief"

    def value(self, state: tuple[Belief, Form], shelf: Shelf) -> PerProduct:
        mean = getattr(state[0], self.part)
        return within_nests(mean, state[1].nest, "sum") - mean
