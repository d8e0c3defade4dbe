"""The learnt numbers that shape utility beside its coefficients."""

from typing import Any, NamedTuple

import jax.numpy as jnp


class Form(NamedTuple):
    """Each has a value per product, and those that are learnt are the same within a category.

    The defaults are those of a plain logit that is linear in price.
    """

    usual_price: Any = 1.0
    price_power: Any = 1.0  # κ: utility follows the price at 1, and its logarithm at 0
    nest: Any = -1.0  # counted from 0 within the category, or -1 for a product on its own
    nesting: Any = 1.0  # λ: the lower, the closer the substitutes within a nest
    lasting: Any = 0.0  # the variance of the taste that lasts
    wandering: Any = 0.0  # and of the taste that wanders
    fading: Any = 0.0  # the rate at which the latter is forgotten, per unit of time
    usual_gap: Any = 0.0  # the time between two purchases, where it is not known

    @classmethod
    def of(cls, table: Any) -> "Form":
        """From an array with these along its last axis."""
        return cls(*(table[..., place] for place in range(len(cls._fields))))

    def kept(self, elapsed: Any) -> Any:
        """The share of the wandering taste that is left after that much time."""
        return self.fading.__array_namespace__().exp(-self.fading * elapsed)

    def table(self, products: int) -> Any:
        return jnp.stack([jnp.broadcast_to(value, products) for value in self], axis=-1)
