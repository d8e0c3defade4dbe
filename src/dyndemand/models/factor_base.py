"""The priors that the paper's two factor models share."""

from dataclasses import dataclass
from typing import ClassVar

import jax.numpy as jnp
from jaxtyping import Array, Float

from dyndemand.errors import require_at_least, require_positive
from dyndemand.models.base import Model
from dyndemand.models.design import Design
from dyndemand.spec.terms import Coefficients, Kind


@dataclass(frozen=True)
class PaperModel(Model):
    # Prices are not centred, so their loadings trade off with the intercepts'. The jitter of more
    # batches moves a fit along that ridge, and took a tenth off the elasticities.
    most_batches: ClassVar[int] = 2

    factors: int = 5
    prior_scale: float = 1.0
    anchor: bool = True

    def __post_init__(self) -> None:
        require_at_least("model.factors", self.factors, 1)
        require_positive("model.prior_scale", self.prior_scale)

    def _vectors(self, design: Design, name: str, per: str) -> Float[Array, "rows factors"]:
        return design.normal(name, self.prior_scale, per, factor=self.factors)

    def _anchored(self, gamma: Float[Array, "products factors"]) -> Array:
        """Fold the first product's γ to be positive, which makes its prior half-normal."""
        return gamma.at[0].set(jnp.abs(gamma[0])) if self.anchor else gamma

    def _covariate_loadings(self, design: Design) -> list[Float[Array, "products factors"]]:
        """ζ, per standard deviation of the covariate so that its unit does not matter."""
        return [
            self._vectors(design, f"zeta_{term.row}", "product")
            / design.spread[design.category, f, None]
            for f, term in enumerate(design.terms)
            if term.kind == Kind.SHELF and term.row > 0
        ]

    def _coefficients(self, design: Design, theta: Array, *loadings: Array) -> Coefficients:
        """The paper's coefficients are θ′loading alone, with no mean."""
        loading = jnp.stack(loadings, axis=1)
        mean = jnp.zeros(loading.shape[:2])
        return Coefficients.without_decay(theta, mean, loading, len(design.spread))
