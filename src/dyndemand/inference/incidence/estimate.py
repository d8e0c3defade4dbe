"""A logistic regression for each category, pooled over the categories."""

import logging
from dataclasses import replace

import numpy as np
from jaxtyping import Float
from scipy.special import softmax

from dyndemand.engines.threads import one_blas_thread, side_by_side
from dyndemand.inference.incidence.applying import applied
from dyndemand.inference.incidence.trips import Trips
from dyndemand.inference.incidence.visits import APPETITES, Explainer
from dyndemand.inference.intervals import summarise
from dyndemand.inference.regression import Evidence, evidence, pooled_draws
from dyndemand.models.base import Model
from dyndemand.models.pricing_equation import PricingEquation
from dyndemand.models.stages import IncidenceStage
from dyndemand.models.stages.incidence import NESTING, Basis, Incidence
from dyndemand.panel import Panel
from dyndemand.panel.calendar import WEEK, YEAR, days_of, is_dated
from dyndemand.panel.diagnosis.overview import some_of
from dyndemand.panel.shopping import NO_PURCHASE
from dyndemand.spec.choice import Coefficients

log = logging.getLogger(__name__)

_MIXING_STEPS = 20
_FILLING_WEEKS, _FILLING_SHARE = 13, 0.15
_SHOWN_BY_OTHER_LINES = 0.1  # the share of trips without a purchase
MOST_TRIPS = 400_000  # from which the coefficients are learnt
_MOST_KEPT = 2**23  # pairs of trip and category, whose inclusive values the second pass reuses


# On tall, thin matrices, threads wait for each other: 30 times as long on a busy machine.
@one_blas_thread()
def estimate_incidence(
    stage: IncidenceStage,
    model: Model,
    panel: Panel,
    choice: Coefficients,
    stretch: Float[np.ndarray, "draws categories"],
    seed: int,
) -> tuple[Incidence, dict[str, float], list[str]]:
    """The fit, its scores, and reasons to doubt it. The choice stage gives its mean coefficients,
    and the share by which each of its draws stretches the inclusive values."""
    trips, instruments = Trips.of(panel, seed), getattr(model, "instruments", ())
    equation = PricingEquation.of(panel, instruments) if instruments else None
    design, basis = model.design(panel), _basis(stage, trips)
    categories, some = len(panel.catalog.categories), trips.sample(MOST_TRIPS, seed)
    explainer = Explainer(stage, model, panel, design, choice, some, equation, _knots(trips), basis)
    if some is trips and len(trips.clock) * categories <= _MOST_KEPT:
        explainer = replace(explainer, kept={})
    log.info(
        f"Fitting the incidence of {categories:,} categories on {(~some.to_come).sum():,} trips"
    )
    is_trained = some.trained & (days_of(some.listed.time) >= basis.trained[0])

    def regressed(category: int) -> tuple[Evidence, list[float], np.ndarray]:
        visits = explainer.visits(category)
        rows, sd = np.flatnonzero(visits.offered & is_trained), np.array([*visits.terms.values()])
        return (
            evidence(visits.x(rows), visits.bought[rows], sd, visits.shelf[rows]),
            visits.norms,
            sd,
        )

    found, norms, (prior_sd, *_) = map(
        list, zip(*side_by_side(regressed, range(categories)), strict=True)
    )
    if stage.pantry:
        prior_sd = prior_sd[: 1 - len(APPETITES)]
        found, appetites = _with_best_appetites(found, prior_sd)
        norms = [[*own, appetite] for own, appetite in zip(norms, appetites, strict=True)]
    rng = np.random.default_rng([seed, 9])
    coefficients = pooled_draws(found, prior_sd, len(stretch), rng, stretch)
    # A second pass, since all categories' terms together would not fit in memory.
    explainer = replace(explainer, trips=trips, basis=replace(basis, norms=np.array(norms)))
    fitted, scores = applied(explainer, coefficients)
    return fitted, scores, [*_doubts_of_trips(trips), *_doubts(panel, fitted)]


def _knots(trips: Trips) -> Float[np.ndarray, "knots"]:
    """They double up to half of the training period, beyond which few gaps are seen."""
    span = np.ptp(trips.clock[trips.trained])
    return np.append(0, 2.0 ** np.arange(max(1, np.log2(max(span, 1)) // 1)))


def _basis(stage: IncidenceStage, trips: Trips) -> Basis:
    day, week = days_of(trips.listed.time[trips.trained]), float(WEEK)
    if not is_dated(trips.listed.time):
        week = stage.season * WEEK / YEAR if stage.season else trips.unit
    unit, length, items = np.array([trips.unit, week, trips.items[trips.trained].mean()])
    # The first weeks only fill the pantries, whose stocks and rates of use are not known yet.
    filling = stage.pantry * min(_FILLING_WEEKS * week, _FILLING_SHARE * np.ptp(day))
    return Basis(
        unit, length, items, trained=np.array([day.min() + filling, day.max()]), norms=np.zeros(0)
    )


def _with_best_appetites(
    found: list[Evidence], prior_sd: np.ndarray
) -> tuple[list[Evidence], list[float]]:
    """Each category keeps one of its stocks. How common each appetite is gets learnt from all."""
    common = np.arange(len(prior_sd) - 1)
    options = [
        [each.of(np.append(common, len(common) + n)) for n in range(len(APPETITES))]
        for each in found
    ]
    gain = np.array([[one.shift @ one.mode(prior_sd) / 2 for one in own] for own in options])
    share = np.ones(len(APPETITES))
    for _ in range(_MIXING_STEPS):
        share = 1 + softmax(gain + np.log(share), axis=1).sum(axis=0)
    best = (gain + np.log(share)).argmax(axis=1)
    return [own[n] for own, n in zip(options, best, strict=True)], [APPETITES[n] for n in best]


def _doubts_of_trips(trips: Trips) -> list[str]:
    """Refunds and the like give a few trips without a purchase. Other categories give many."""
    if trips.shopping.complete:
        return []
    others = np.mean(trips.shopping.trips.trip == NO_PURCHASE)
    if others >= _SHOWN_BY_OTHER_LINES:
        log.info(
            f"The trips are those of the purchases file, where {others:.0%} have only other lines. "
            "If that is no export of the whole store, give a table of all trips as data.trips."
        )
        return []
    return [
        "The trips come from the purchases, so those with no purchase in these categories are "
        "missed. Purchase rates are too high, and category demand responds too little to prices. "
        "Give a table of all trips as data.trips. If the purchases file has them all, name it."
    ]


def _doubts(panel: Panel, fitted: Incidence) -> list[str]:
    doubts = []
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
