"""The conditional logit, fitted to each category on its own."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from dyndemand.models.design import Design
from dyndemand.models.population_prior import PopulationPrior, population_mean
from dyndemand.models.staged_model import StagedModel
from dyndemand.spec.choice import Coefficients
from dyndemand.spec.form import Form
from dyndemand.spec.habit import INERTIA
from dyndemand.spec.terms import Term

# Of an intercept, and of the effect of one standard deviation of a term. Odds of e^5 are 150 to 1.
_WEAK = 5.0
_NESTING_SD = 1.0  # of log λ, around the plain logit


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
    quantity : bool, default False
        Also model the units of a purchase, the stock at home and the trips, for forecasts. It needs
        `incidence`.
    stockouts : bool, default False
        Experimental. Infer the weeks in which a listed product was not on the shelf, and fit
        without them.
    baskets : bool, default False
        Experimental. Let a purchase in one category move the odds of a purchase in the others.
        It turns `incidence` on.
    stores : bool, default False
        Experimental. Also model which store a trip goes to. It turns `incidence` on.
    season : float, optional
        With incidence and times that are numbers, the length of a year, such as 52.
    instruments : sequence of str, optional
        Columns of the price table that move prices and not demand.
    nests : str, default "none"
        The attribute whose products are close substitutes, "auto" to pick one, or "none".
    price_covariates : sequence of str, optional
        Covariates that are made from price, and so move with it. Each is a name, or `name:way`
        with the way `proportional` (the default), `log`, `discount`, `percent_off` or `saving`.
    robust : bool, default True
        Let no outlying price or covariate set the scale of a prior.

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
        alpha = design.normal("alpha", _WEAK, "product")
        beta = design.normal("beta", _WEAK, "category", slope=len(design.terms) - 1)
        slope, form = (beta / design.spread[:, 1:])[design.category], Form()
        if self.is_nested:
            alpha, slope, form = _nested(design, alpha, slope)
        found = design.coefficients(population_mean(design, alpha, slope))
        return found._replace(form=form.table(len(design.category)))

    def population_prior(
        self, design: Design, loc: Mapping[str, np.ndarray], scale: Mapping[str, np.ndarray]
    ) -> PopulationPrior | None:
        if self.is_nested:  # λ trades off with all coefficients, which takes the general step
            return None
        slopes = len(design.terms) - 1
        return PopulationPrior(
            sites=("alpha", "beta"),
            unit=design.spread[:, 1:],
            spread=design.spread[:, 1:],
            intercept_sd=np.full(len(design.category), _WEAK),
            own_sd=np.full(slopes, _WEAK),
            shared_sd=np.zeros(slopes),
            intercept_bound=scale["alpha"],
            own_bound=scale["beta"],
        )


def _nested(design: Design, alpha: Array, slope: Array) -> tuple[Array, Array, Form]:
    """λ may pass 1, as it may under maximum likelihood.

    Choices within a nest fix coefficients over λ. Under a flat prior, a larger λ would so leave
    them more room, and gain from that. Hence differences within a nest are per λ here, and slopes,
    which also act between nests, per its root.
    """
    nesting = jnp.exp(design.normal("nesting", _NESTING_SD, "category"))
    has_nests = jax.ops.segment_max(design.nest, design.category, len(nesting)) >= 0
    nesting = jnp.where(has_nests, nesting, 1)[design.category]
    first = jnp.searchsorted(design.category, design.category)
    nest, products = jnp.where(design.nest < 0, -1, first + design.nest), len(alpha)
    total, size = (jax.ops.segment_sum(x, nest, products)[nest] for x in (alpha, 1 + 0 * alpha))
    within = (alpha - total / jnp.maximum(size, 1)) * (design.nest >= 0)
    form = Form(nest=design.nest, nesting=nesting)
    return alpha + (nesting - 1) * within, jnp.sqrt(nesting)[:, None] * slope, form
