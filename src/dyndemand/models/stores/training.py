"""What the estimation of a `StoreFactor` works on."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
from jaxtyping import Float

from dyndemand.engines.stores.weeks import Series, StoreWeeks
from dyndemand.models.design import Design
from dyndemand.models.stores.effects import Effects
from dyndemand.models.stores.levels import Levels


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class StoreDesign(Design):
    """With what only the estimation needs."""

    calendar: Float[Any, "terms weeks"] = None
    nests: Any = None
    switching: Any = None


class Unknowns(NamedTuple):
    """All that the prior makes of its latent variables."""

    effects: Effects
    weight: Float[Any, "products memberships"]  # as in `Series`
    levels: Levels

    def series(self, design: StoreDesign, weeks: StoreWeeks) -> Series:
        return Series(
            self.effects.by_store(design),
            *self.levels.parts(design, weeks.rough_level, design.calendar),
            self.levels.shapes(weeks.rough_level),
            self.weight,
            self.effects.conduct(design),
        )
