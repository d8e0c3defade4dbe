"""The two factor models of Brunner, Heiss and Schmidt, with and without inertia."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from dyndemand.errors import require_at_least, require_positive
from dyndemand.models.base import Arrays, Model
from dyndemand.models.design import Design
from dyndemand.models.hierarchy import centred_in_category
from dyndemand.spec.choice import Coefficients
from dyndemand.spec.habit import INERTIA
from dyndemand.spec.terms import PRICE, Term


@dataclass(frozen=True)
class PaperModel(Model):
    most_batches: ClassVar[int] = 5  # the jitter of more ends the search for weak factors too soon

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

    @property
    def settles_quickly(self) -> bool:
        return True

    def moved(self, design: Design, steps: Mapping[str, Array]) -> Mapping[str, Array]:
        """Prices are not centred, so λ trades off with γ along a ridge that Adam creeps along. Here
        γ moves with λ and ζ, so that the differences in utility at the mean prices stay."""
        shift = design.centre[:, PRICE, None] * steps["lambda"]
        for f in range(2, 1 + design.shelf_terms):
            centre = design.centre[:, f] / design.spread[design.category, f]
            shift -= centre[:, None] * steps[f"zeta_{f - 1}"]
        return {**steps, "gamma": steps["gamma"] + centred_in_category(design, shift)}

    def balanced(self, loc: Arrays, scale: Arrays) -> tuple[Arrays, Arrays]:
        """No choice depends on how the factors are turned, or on what θ has of their size and what
        the loadings. So gradients take thousands of steps to settle what algebra does at once: the
        principal axes, and then the best sizes (Luttinen and Ilin, 2010)."""
        loc = {name: np.array(each, float) for name, each in loc.items()}
        loc["gamma"][0] = np.abs(loc["gamma"][0]) if self.anchor else loc["gamma"][0]
        loadings = [name for name in loc if name != "theta"]
        sides = loc["theta"], np.vstack([loc[name] for name in loadings])
        axes = np.linalg.eigh(sum(side.T @ side / (side**2).sum() for side in sides))[1]
        axes *= np.copysign(1, loc["gamma"][0] @ axes)
        loc = {name: each @ axes for name, each in loc.items()}
        scale = {name: (each**-2.0 @ axes**2) ** -0.5 for name, each in scale.items()}

        # With θ × c and the loadings / c, the KL divergence is (a c² + b / c²) / 2 − n log c.
        squares = {n: (loc[n] ** 2 + scale[n] ** 2).sum(axis=0) / self.prior_scale**2 for n in loc}
        a, b, n = squares["theta"], sum(squares[k] for k in loadings), len(sides[0]) - len(sides[1])
        c = np.sqrt((n + np.sqrt(n**2 + 4 * a * b)) / (2 * a))
        size = {name: c if name == "theta" else 1 / c for name in loc}
        return {n: loc[n] * size[n] for n in loc}, {n: scale[n] * size[n] for n in loc}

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
