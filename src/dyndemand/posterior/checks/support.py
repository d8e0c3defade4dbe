"""How much of the fitted response to price is the price's own, where no covariate records deals.

Displays and flyers come with deals, and price gets their credit. They come with shallow and deep
cuts alike, though. So a regression on both the fact of a deal and its depth tells the two apart.
"""

import numpy as np
from jaxtyping import Float

from dyndemand.models.demand_shocks import shelves_are_shared
from dyndemand.posterior.checks.gaps import Sums
from dyndemand.posterior.checks.occasions import by_category, predicted
from dyndemand.posterior.checks.probes import deal_and_depth
from dyndemand.posterior.fitted_model import FittedModel

_CLEAR = 2.5  # standard errors
_MOST_IMPUTED = 0.1  # beyond which the fact of a deal is known better than its depth
_PRIOR_SD, _LEAST = 0.3, 0.25  # of the share, around 1


def price_alone(fitted: FittedModel) -> Float[np.ndarray, "2"] | None:
    """That share over all categories, and its error. None unless it is clearly below 1."""
    panel = fitted.panel
    if panel.covariates or panel.shelves.has_deal_terms or panel.imputed > _MOST_IMPUTED:
        return None
    sums, names = list[Sums](), tuple[str, ...]()
    for met in by_category(predicted(fitted), fitted.choice.terms, shelves_are_shared(panel)):
        probe = deal_and_depth(met)
        sums, names = [*sums, Sums.of(probe, met, len(panel.consumers))], probe.names
    if not sums:
        return None
    deal, depth = (
        Sums(*(np.sum(each, axis=0) for each in zip(*sums, strict=True)))
        .estimates(names)
        .itertuples()
    )
    if not (deal.observed - deal.predicted > _CLEAR * deal.se and depth.predicted > 0):
        return None
    share, error = depth.observed / depth.predicted, depth.se / depth.predicted
    weight = _PRIOR_SD**2 / (_PRIOR_SD**2 + error**2)
    found = np.array([max(1 + weight * (share - 1), _LEAST), error * np.sqrt(weight)])
    return found if share < 1 else None


def doubts_of_price(alone: Float[np.ndarray, "2"] | None) -> list[str]:
    if alone is None:
        return []
    return [
        "Deals sell more than their depth explains, as when displays or flyers come with them. "
        f"Only about {alone[0]:.0%} of the fitted response to price is the price's own. Forecasts "
        "allow for that, but elasticities, scenarios and optimal prices do not. Add displays and "
        "flyers to data.covariates."
    ]
