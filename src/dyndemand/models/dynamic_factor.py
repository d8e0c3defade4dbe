"""The dynamic factor logit of Brunner, Heiss and Schmidt."""

from dataclasses import dataclass
from typing import ClassVar

from dyndemand.models.design import Design
from dyndemand.models.factor_base import PaperModel
from dyndemand.spec.terms import INERTIA, Coefficients, Term


@dataclass(frozen=True)
class DynamicFactor(PaperModel):
    """u[i, j, t] = θ[i]′γ[j] − θ[i]′λ[j] price[j, t] + θ[i]′ρ[j] δ[i, j, t − 1]

    δ marks what the consumer last bought in the category. Prices enter in their own units.

    factors: K, the length of θ and of each loading.
    prior_scale: the standard deviation of the normal prior on θ and on all loadings.
    anchor: keep the first product's γ positive, which fixes the sign of each factor.
    """

    name: ClassVar[str] = "dynamic_factor"

    @property
    def history_terms(self) -> tuple[Term, ...]:
        return (INERTIA,)

    def prior(self, design: Design) -> Coefficients:
        theta = self._vectors(design, "theta", "unit")
        gamma = self._anchored(self._vectors(design, "gamma", "product"))
        lambda_ = self._vectors(design, "lambda", "product")
        zeta = self._covariate_loadings(design)
        rho = self._vectors(design, "rho", "product")
        return self._coefficients(design, theta, gamma, -lambda_, *zeta, rho)
