"""What the estimation of a `StoreFactor` works on."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
from jaxtyping import Float

from dyndemand.engines.stores.weeks import Series, StoreWeeks
from dyndemand.models.design import Design
from dyndemand.models.stores.effects import Effects
from dyndemand.models.stores.levels import Levels
from dyndemand.spec.sales.baseline import deal_variance


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class StoreDesign(Design):
    """With what only the estimation needs."""

    calendar: Float[Any, "terms weeks"] = None
    product_scale: Float[Any, "slopes"] = None  # as in `priors_of`
    nests: Any = None
    switching: Any = None
    volumes: Any = None


class Unknowns(NamedTuple):
    """All that the prior makes of its latent variables."""

    effects: Effects
    weight: Float[Any, "products memberships"]  # as in `Series`
    levels: Levels

    def series(self, design: StoreDesign, weeks: StoreWeeks) -> Series:
        coefficient = self.effects.by_store(design)
        of_deals = self.deal_variance(coefficient, weeks)
        return Series(
            coefficient,
            *self.levels.parts(design, weeks.rough_level, design.calendar, of_deals),
            self.levels.shapes(weeks.rough_level),
            self.weight,
            self.effects.conduct(design),
        )

    def deal_variance(self, coefficient: Any, weeks: StoreWeeks) -> Float[Any, "products weeks"]:
        """The slopes are learnt from the sales' means, and not from their spread."""
        utility = (coefficient.mean(axis=1, keepdims=True) @ weeks.of_chain)[:, 0]
        if isinstance(utility, jax.Array):
            utility = jax.lax.stop_gradient(utility)
        return deal_variance(self.levels.deal_sd, utility)
