"""The two factor models of Brunner, Heiss and Schmidt, with and without inertia."""

from dataclasses import dataclass
from typing import ClassVar

import jax.numpy as jnp
from jaxtyping import Array, Float

from dyndemand.errors import require_at_least, require_positive
from dyndemand.models.base import Model
from dyndemand.models.design import Design
from dyndemand.spec.choice import Coefficients
from dyndemand.spec.habit import INERTIA
from dyndemand.spec.terms import Term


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

    def prior(self, design: Design) -> Coefficients:
        """The paper's coefficients are θ′loading alone, with no mean."""
        theta = self._vectors(design, "theta", "unit")
        gamma = self._vectors(design, "gamma", "product")
        if self.anchor:  # folded to be positive, which makes the first product's prior half-normal
            gamma = gamma.at[0].set(jnp.abs(gamma[0]))
        loadings = [gamma, -self._vectors(design, "lambda", "product")]
        for f, term in enumerate(design.terms[2:], start=2):
            # ζ is per standard deviation of its term, so that the unit does not matter.
            own = self._vectors(design, "rho" if term == INERTIA else f"zeta_{f - 1}", "product")
            loadings.append(own / design.spread[design.category, f, None])
        return design.coefficients(theta=theta, loading=jnp.stack(loadings, axis=1))

    def _vectors(self, design: Design, name: str, per: str) -> Float[Array, "rows factors"]:
        return design.normal(name, self.prior_scale, per, factor=self.factors)


@dataclass(frozen=True)
class DynamicFactor(PaperModel):
    """The paper's dynamic factor model.

        u[i, j, t] = θ[i]′γ[j] − θ[i]′λ[j] price[j, t] + θ[i]′ρ[j] δ[i, j, t − 1]

    δ marks what the consumer last bought in the category. Prices enter in their own units.

    Parameters
    ----------
    factors : int, default 5
        K, the length of θ and of each loading.
    prior_scale : float, default 1
        The standard deviation of the normal prior on θ and on all loadings.
    anchor : bool, default True
        Keep the first product's γ positive, which fixes the sign of each factor.

    Examples
    --------
    >>> [term.name for term in dd.DynamicFactor(factors=3).history_terms]
    ['inertia']
    """

    name: ClassVar[str] = "dynamic_factor"


@dataclass(frozen=True)
class StaticFactor(PaperModel):
    """The paper's factor model without inertia.

        u[i, j, t] = θ[i]′γ[j] − θ[i]′λ[j] price[j, t]

    Parameters
    ----------
    factors : int, default 5
        K, the length of θ and of each loading.
    prior_scale : float, default 1
        The standard deviation of the normal prior on θ and on all loadings.
    anchor : bool, default True
        Keep the first product's γ positive, which fixes the sign of each factor.

    Examples
    --------
    >>> dd.StaticFactor(factors=3).history_terms
    ()
    """

    name: ClassVar[str] = "static_factor"

    @property
    def history_terms(self) -> tuple[Term, ...]:
        return ()
