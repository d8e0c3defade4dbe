"""What a category's weekly totals say of its responses, beyond what its products' rows do.

The model gives each product shocks of its own. Where a product's good week comes out of its rivals'
sales, the shocks cancel in the total, which is then steadier than the model takes it to be. The
total is all that shows a deal's payback and what it adds to the category. So it enters the fit
once more, with the weight that the rows have denied it.
"""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from dyndemand.models.design import Design
from dyndemand.models.stores.effects import Effects
from dyndemand.spec.rules import library_of
from dyndemand.spec.sales.stores import Clock


class Volumes(NamedTuple):
    """Around the effects of a first fit, in which the totals are nearly linear."""

    start: Float[Any, "categories effects"]  # as `by_category` gives them
    gap: Float[Any, "categories weeks"]  # the log of the total over that without stock or shocks
    slope: Float[Any, "categories weeks effects"]  # of the log of that expected total
    surplus: Float[Any, "categories weeks"]  # the share by which the shelves sell above the usual
    whitening: Float[Any, "categories weeks weeks"]  # which makes the gaps standard normal

    def unexplained(self, design: Design, effects: Effects) -> Float[Any, "categories weeks"]:
        moved = (self.slope @ (by_category(design, effects) - self.start)[..., None])[..., 0]
        surplus = (1 + self.surplus) * library_of(moved).exp(moved) - 1
        conduct, clock = effects.conduct(design), Clock.weekly(self.gap.shape[1])
        stock = clock.memory(surplus[:, None], conduct.pace[:, None, None])[:, 0, :-1]
        return self.gap - moved + conduct.payback[:, None] * stock

    def residuals(self, design: Design, effects: Effects) -> Float[Any, "categories weeks"]:
        return (self.whitening @ self.unexplained(design, effects)[..., None])[..., 0]

    def log_density(self, design: Design, effects: Effects) -> Any:
        return -(self.residuals(design, effects) ** 2).sum() / 2


def by_category(design: Design, effects: Effects) -> Float[Any, "categories effects"]:
    """The mean of its products' slopes, and then its conduct."""
    in_category = design.category == np.arange(len(design.spread))[:, None]
    slopes = (in_category * design.product_weight) @ effects.product
    return library_of(slopes).concatenate([slopes, effects.category], axis=1)
