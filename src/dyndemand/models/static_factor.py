"""The paper's benchmark without inertia."""

from dataclasses import dataclass
from typing import ClassVar

from dyndemand.models.design import Design
from dyndemand.models.factor_base import PaperModel
from dyndemand.spec.terms import Coefficients, Term


@dataclass(frozen=True)
class StaticFactor(PaperModel):
    """u[i, j, t] = θ[i]′γ[j] − θ[i]′λ[j] price[j, t], with the options of `DynamicFactor`."""

    name: ClassVar[str] = "static_factor"

    @property
    def history_terms(self) -> tuple[Term, ...]:
        return ()

    def prior(self, design: Design) -> Coefficients:
        theta = self._vectors(design, "theta", "unit")
        gamma = self._anchored(self._vectors(design, "gamma", "product"))
        lambda_ = self._vectors(design, "lambda", "product")
        zeta = self._covariate_loadings(design)
        return self._coefficients(design, theta, gamma, -lambda_, *zeta)
