"""The conditional logit, fitted to each category on its own."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from jaxtyping import Array, Float

from dyndemand.models.design import Design
from dyndemand.models.population_prior import PopulationPrior, population_mean
from dyndemand.models.staged_model import StagedModel
from dyndemand.spec.choice import Coefficients
from dyndemand.spec.habit import INERTIA
from dyndemand.spec.terms import Term

# Of an intercept, and of the effect of one standard deviation of a term. Odds of e^5 are 150 to 1.
_WEAK = 5.0


@dataclass(frozen=True)
class Logit(StagedModel):
    """The conditional logit, with one η and ξ per category.

        u[i, j, t] = α[j] − η price[j, t] + ξ δ[i, j, t − 1]

    The priors are weak in any unit of price, so the result is close to maximum likelihood.

    Parameters
    ----------
    inertia : bool, default True
        Include δ, which marks what the consumer last bought in the category.
    incidence : bool, default False
        Also model whether a consumer buys in a category on a trip.
    season : float, optional
        With incidence and times that are numbers, the length of a year, such as 52.
    instruments : sequence of str, optional
        Columns of the price table that move prices and not demand.

    Examples
    --------
    >>> panel = dd.simulate(consumers=40, categories=2, products=3)
    >>> dd.fit(panel, dd.Logit()).terms()["term"].tolist()
    ['intercept', 'price', 'inertia']
    """

    name: ClassVar[str] = "logit"

    inertia: bool = True

    @property
    def history_terms(self) -> tuple[Term, ...]:
        return (INERTIA,) if self.inertia else ()

    def prior(self, design: Design) -> Coefficients:
        return design.coefficients(self._mean(design))

    def _mean(self, design: Design) -> Float[Array, "products terms"]:
        alpha = design.normal("alpha", _WEAK, "product")
        beta = design.normal("beta", _WEAK, "category", slope=len(design.terms) - 1)
        return population_mean(design, alpha, (beta / design.spread[:, 1:])[design.category])

    def population_prior(
        self, design: Design, loc: Mapping[str, np.ndarray], scale: Mapping[str, np.ndarray]
    ) -> PopulationPrior:
        slopes = len(design.terms) - 1
        return PopulationPrior(
            sites=("alpha", "beta"),
            unit=design.spread[:, 1:],
            intercept_sd=np.full(len(design.category), _WEAK),
            own_sd=np.full(slopes, _WEAK),
            shared_sd=np.zeros(slopes),
            intercept_bound=scale["alpha"],
            own_bound=scale["beta"],
        )
