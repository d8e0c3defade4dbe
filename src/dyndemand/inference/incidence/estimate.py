"""A logistic regression for each category, pooled over the categories."""

import logging

import numpy as np
from scipy.special import expit
from threadpoolctl import threadpool_limits

from dyndemand.inference.incidence.logistic import evidence, pooled_draws
from dyndemand.inference.incidence.trips import Trips
from dyndemand.inference.incidence.visits import Explainer
from dyndemand.inference.intervals import summarise
from dyndemand.models.base import Model
from dyndemand.models.incidence import NESTING, Incidence
from dyndemand.models.pricing_equation import PricingEquation
from dyndemand.models.stages import IncidenceStage
from dyndemand.panel import Panel
from dyndemand.panel.diagnosis.overview import some_of
from dyndemand.spec.choice import Coefficients

log = logging.getLogger(__name__)


# On tall, thin matrices, threads wait for each other: 30 times as long on a busy machine.
@threadpool_limits.wrap(1, "blas")
def estimate_incidence(
    stage: IncidenceStage, model: Model, panel: Panel, choice: Coefficients, draws: int, seed: int
) -> tuple[Incidence, dict[str, float], list[str]]:
    """Given the mean coefficients of the choice: the fit, its scores, and reasons to doubt it."""
    trips, instruments = Trips.of(panel, seed), getattr(model, "instruments", ())
    equation = PricingEquation.of(panel, instruments) if instruments else None
    explainer = Explainer(model, panel, model.design(panel), choice, trips, stage.season, equation)
    categories, consumers = len(panel.catalog.categories), len(panel.consumers)
    log.info(
        f"Fitting the incidence of {categories:,} categories on {(~trips.to_come).sum():,} trips"
    )

    found = []
    for category in range(categories):
        visits = explainer.visits(category)
        rows = visits.offered & ~trips.held_out & ~trips.to_come
        prior_sd = np.array(list(visits.terms.values()))
        found.append(evidence(visits.x[rows], visits.bought[rows], prior_sd, visits.shelf[rows]))
    coefficients = pooled_draws(found, prior_sd, draws, np.random.default_rng([seed, 9]))

    held_out, to_come = np.flatnonzero(trips.held_out), np.flatnonzero(trips.to_come)
    consumer = trips.listed.consumer

    def by_consumer(values: np.ndarray) -> np.ndarray:
        full = np.zeros(consumers, values.dtype)
        full[consumer[to_come]] = values
        return full

    fitted = Incidence(
        terms=tuple(visits.terms),
        knots=explainer.knots,
        coefficients=coefficients.astype(np.float32),
        skip=np.zeros(len(panel.purchases), np.float32),
        level=np.full((consumers, categories), np.nan, np.float32),
        gap=np.zeros((consumers, categories), np.float32),
        spacing=by_consumer(trips.away[to_come]),
        trips=by_consumer(to_come - trips.first[to_come]),
        store=by_consumer(trips.listed.store[to_come]),
        consumer=consumer[held_out],
        time=trips.listed.time[held_out],
        probability=np.zeros((len(held_out), categories), np.float32),
        bought=np.zeros((len(held_out), categories), dtype=bool),
    )
    losses, steady = np.zeros(2), slice(len(explainer.knots), None)
    # A second pass, since all categories' terms together would not fit in memory.
    for category, mean in enumerate(coefficients.mean(axis=0)):
        visits = explainer.visits(category)
        chance = np.where(visits.offered, expit(visits.x @ mean), np.nan)
        own = panel.purchases.category == category
        fitted.skip[own] = np.nan_to_num(1 - chance[trips.of_purchase[own]])
        level = visits.x[to_come, steady] @ mean[steady]
        fitted.level[consumer[to_come], category] = np.where(visits.offered[to_come], level, np.nan)
        fitted.gap[consumer[to_come], category] = visits.gap[to_come]
        fitted.probability[:, category] = chance[held_out]
        fitted.bought[:, category] = visits.bought[held_out]
        rows = held_out[visits.offered[held_out]]
        both = np.array([chance[rows], visits.own_rate[rows]])
        losses -= np.log(np.where(visits.bought[rows], both, 1 - both).clip(1e-12)).sum(axis=1)

    scored = np.isfinite(fitted.probability).sum()
    names = ("incidence_log_loss", "baseline_incidence_log_loss")
    scores = dict(zip(names, (losses / scored).tolist(), strict=True)) if scored else {}
    return fitted, scores, _doubts(panel, fitted, trips.shopping.complete)


def _doubts(panel: Panel, fitted: Incidence, complete: bool) -> list[str]:
    doubts = []
    if not complete:
        doubts.append(
            "The trips come from the purchases, so those with no purchase in these categories are "
            "missed. Purchase rates are too high, and category demand responds too little to "
            "prices. Give a table of all trips as data.trips."
        )
    nesting = summarise(fitted.coefficients[:, :, NESTING])
    for marked, finding in (
        (nesting["mean"] < 0, "is below 0, so that higher prices bring more purchases"),
        (nesting["lower"] > 1, "is above 1, which no nested logit allows"),
    ):
        if marked.any():
            where = some_of(panel.catalog.categories, marked)
            doubts.append(
                f"The weight of the inclusive value {finding}, in {where}. Prices may move with "
                "displays, seasons or stockpiling. Set no price from category expansion there."
            )
    return doubts
