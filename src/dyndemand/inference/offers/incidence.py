"""What offers do to buying in their category, beyond what a shelf of the same value would."""

from dataclasses import replace

import numpy as np
from jaxtyping import Float

from dyndemand.inference.incidence.visits import Explainer
from dyndemand.inference.offers.choice import LISTED_SD, scores, weeks_of
from dyndemand.inference.quantity.excess import shrunk
from dyndemand.inference.regression import evidence, pooled_draws
from dyndemand.models.stages.incidence import NESTING, Incidence
from dyndemand.panel.calendar import days_of
from dyndemand.panel.coupons import NO_LOT, Coupons

# Of λ′ − λ, of r, of being on an aimed list, and of a constant.
_PRIOR_SD = np.array([0.3, 0.3, LISTED_SD, 0.3])


def on_incidence(
    explainer: Explainer, offers: Coupons, fitted: Incidence, draws: int, rng: np.random.Generator
) -> Float[np.ndarray, "draws categories 2"]:
    """λ′ and r, from all trips. As for the choice, each week is held against those without one."""
    panel, trips, found = explainer.panel, explainer.trips, []
    listed, mean = trips.listed, fitted.coefficients.mean(axis=0, dtype=float)
    week, plain = weeks_of(listed.time), replace(explainer, panel=replace(panel, coupons=None))
    # The first weeks only fill the pantries, and the stage's odds are far off in them.
    counted = ~trips.to_come & (days_of(listed.time) >= explainer.basis.trained[0])
    for category, norms in enumerate(explainer.basis.norms.tolist()):
        visits, without = (each.visits(category, norms) for each in (explainer, plain))
        where = listed.consumer, np.full(len(week), category), listed.store, listed.time
        row, offer = offers.met(panel.catalog, *where)
        depth, is_listed = np.zeros((2, len(week)))
        np.maximum.at(depth, row, (offers.depth * offers.given)[offer])
        np.maximum.at(is_listed, row, offers.lot[offer] != NO_LOT)
        value = (visits.value - without.value) * (depth > 0)
        own, odds = visits.offered & counted, visits.odds(mean[category])
        others = own & (depth + is_listed == 0)
        sums = (np.bincount(week, each) for each in scores(visits.bought, odds, others))
        offset = (odds + shrunk(*sums)[0][week])[own]
        x = np.column_stack([value, depth, is_listed, np.ones(len(week))])[own]
        found.append(evidence(x, visits.bought[own], _PRIOR_SD, week[own], offset=offset))
    drawn = pooled_draws(found, _PRIOR_SD, draws, rng)[..., :2]
    drawn[..., 0] += mean[:, NESTING]
    return drawn
