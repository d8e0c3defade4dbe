"""The steps from a panel to an estimate of all of a model's stages."""

import logging
import time
from dataclasses import fields, replace
from typing import Any, NamedTuple

import numpy as np

from dyndemand.economics.experiments.learning import with_tests
from dyndemand.economics.forecast.backtest import backtest, backtest_scores
from dyndemand.engines.fused.kinds import lacking
from dyndemand.errors import require, require_at_least
from dyndemand.inference import SVI
from dyndemand.inference.base import Estimate, Method
from dyndemand.inference.deal_choice import with_deals_shown
from dyndemand.inference.endogeneity import settled
from dyndemand.inference.incidence import estimate_incidence
from dyndemand.inference.incidence.baskets import estimate_baskets
from dyndemand.inference.incidence.stores import estimate_stores
from dyndemand.inference.incidence.trips import Trips
from dyndemand.inference.incidence.visits import Explainer
from dyndemand.inference.nest_choice import with_chosen_nests
from dyndemand.inference.offers.pilot import with_pilot_gains
from dyndemand.inference.price_covariates import with_ways
from dyndemand.inference.quantity import estimate_quantity
from dyndemand.inference.resources import Resources
from dyndemand.inference.stockouts import find_stockouts, without_missing
from dyndemand.inference.stores import estimate_sales
from dyndemand.inference.stores.resources import StoreResources
from dyndemand.inference.variational.checkpoint import Checkpoint
from dyndemand.inference.variational.warm_start import Earlier
from dyndemand.models import Logit
from dyndemand.models.base import Model
from dyndemand.models.stages import (
    BasketStage,
    FittedStage,
    IncidenceStage,
    QuantityStage,
    Stage,
    StoreStage,
)
from dyndemand.models.stages.incidence import NESTING
from dyndemand.models.stores import StoreFactor
from dyndemand.models.stores.nests import FREE_NESTS
from dyndemand.panel import Panel, Role
from dyndemand.panel.deals.marking import without_deal_terms
from dyndemand.panel.diagnosis.identification import estimable
from dyndemand.panel.diagnosis.packs import Packs
from dyndemand.panel.experiments.marking import without_tested_choices
from dyndemand.panel.memory import Size
from dyndemand.posterior.checks.support import doubts_of_price, price_alone
from dyndemand.posterior.coefficients import posterior_mean
from dyndemand.posterior.fitted_model import FittedModel
from dyndemand.posterior.new_data.new_trips import explainer_of
from dyndemand.posterior.offers import with_fitted_gains, with_offer_effects
from dyndemand.posterior.stretch import Stretch, stretch_of
from dyndemand.posterior.switching import switching_of
from dyndemand.progress import working
from dyndemand.spec.choice import Coefficients
from dyndemand.spec.conformance import check_terms
from dyndemand.storage.schema import LATER_OPTIONS

log = logging.getLogger(__name__)


def prepared(panel: Panel, model: Model, inference: Method, seed: int) -> Panel:
    """The panel that is to be fitted. Raises InputError if the fit cannot be done."""
    require(isinstance(model, Model), f"{model!r} is no model. Give one, as in dd.Logit().")
    require(isinstance(inference, Method), f"{inference!r} is no method. Give one, as in dd.SVI().")
    require_at_least("seed", seed, 0)
    require(
        panel.by_role[Role.TRAIN],
        "Every purchase is held out. Mark some as train in the split column.",
    )
    if panel.tills:
        model.check(panel := without_deal_terms(panel))
        require_plain_svi(inference, panel)
        StoreResources(panel).require()
        return panel
    model.check(panel := estimable(without_tested_choices(without_deal_terms(panel))))
    Resources(Size.of(panel, trips=bool(model.stages)), model, inference, tracked=False).require()
    if missing := lacking(choice := model.choice(panel)):
        check_terms(choice)
        log.warning(
            f"The fused engine has no copy of {' or '.join(missing)}, so this model runs on the "
            "JAX engine, which is slower."
        )
    return panel


def prepared_totals(
    panel: Panel, model: StoreFactor | None, inference: Method, seed: int
) -> tuple[Panel, StoreFactor, SVI] | None:
    """Likewise for the sales beside the purchases. SVI fits them, whatever fits those."""
    if panel.totals is None:
        require(
            model is None, "The purchases have no totals. Read them with totals=, or give none."
        )
        return None
    model = StoreFactor(free_nests=FREE_NESTS) if model is None else model
    require(isinstance(model, StoreFactor), f"totals is {model!r}. Give a dd.StoreFactor().")
    svi = replace(inference, devices=1) if isinstance(inference, SVI) else SVI()
    require_plain_svi(svi, panel)
    return prepared(panel.totals, model, svi, seed), model, svi


def require_plain_svi(inference: Method, panel: Panel) -> None:
    require(
        isinstance(inference, SVI) and inference.devices == 1 and panel.team.count == 1,
        "Weekly sales are fitted by SVI in one process. Set inference=svi and inference.devices=1.",
    )


def is_alike(earlier: Model, model: Model) -> bool:
    """Whether a fit of the earlier model can start one of this. It may lack the later options."""
    options = (f.name for f in fields(model) if f.name not in LATER_OPTIONS)
    same = type(earlier) is type(model)
    return same and all(getattr(earlier, name) == getattr(model, name) for name in options)


def _decided(panel: Panel, model: Model, seed: int) -> tuple[Panel, Model]:
    """With the options settled that were left to the data, and notes on deals, nests and packs."""
    panel = with_deals_shown(panel, model)
    with working("Trying nests"):
        model, note = with_chosen_nests(with_ways(model, panel), panel, seed)
    notes = [note] if note else []
    if any(isinstance(stage, QuantityStage) for stage in model.stages):
        notes += Packs.of(panel).notes(panel)
    return replace(panel, notes=(*panel.notes, *notes)) if notes else panel, model


def fitted_to(
    panel: Panel,
    model: Model,
    inference: Method,
    seed: int,
    kept: Checkpoint,
    earlier: Earlier | None,
) -> tuple[Panel, Model, Estimate]:
    """The panel and the model as the data have settled them, and the estimate."""
    if isinstance(model, StoreFactor) and isinstance(inference, SVI):
        return fitted_to_sales(panel, model, inference, seed, kept, earlier)
    missing, doubts = None, list[str]()
    if getattr(model, "stockouts", False):
        with working("Looking for stock-outs"):
            missing, doubts = find_stockouts(panel)
            panel = without_missing(panel, missing)
    panel, model = _decided(with_pilot_gains(panel), model, seed)
    panel, found = _estimated(panel, model, inference, seed, kept, earlier)
    found = _after_tests(panel, model, found, seed, inference.draws)
    return panel, model, replace(found, stockouts=missing, warnings=(*found.warnings, *doubts))


def fitted_to_sales(
    panel: Panel,
    model: StoreFactor,
    inference: SVI,
    seed: int,
    kept: Checkpoint,
    earlier: Earlier | None,
    cards: FittedModel | None = None,
) -> tuple[Panel, Model, Estimate]:
    """Likewise for weekly sales. A fit of `cards` says who switches to what."""
    started, panel = time.perf_counter(), with_deals_shown(panel, model)
    switching = switching_of(cards, panel.catalog) if cards else None
    found = estimate_sales(inference, model, panel, seed, kept, earlier, switching)
    found = _after_tests(panel, model, found, seed, inference.draws)
    scores, doubts = backtest_scores(FittedModel.of(model, found, panel, seed, inference.draws))
    scores["runtime_fit_s"] = kept.earlier_seconds + time.perf_counter() - started
    diagnostics, warnings = {**found.diagnostics, **scores}, (*found.warnings, *doubts)
    return panel, model, replace(found, diagnostics=diagnostics, warnings=warnings)


def _after_tests(panel: Panel, model: Model, found: Estimate, seed: int, draws: int) -> Estimate:
    if panel.tests is None and panel.evidence is None:
        return found
    return with_tests(FittedModel.of(model, found, panel, seed, draws))


def _estimated(
    panel: Panel,
    model: Model,
    inference: Method,
    seed: int,
    kept: Checkpoint,
    earlier: Earlier | None,
) -> tuple[Panel, Estimate]:
    """The choice of a product first, and then each other stage given that. The panel's personal
    offers get their fitted gains."""
    started, draws = time.perf_counter(), inference.draws
    if isinstance(inference, SVI):
        estimate = inference.resume(model, panel, seed, kept, earlier)
    else:
        estimate = inference.estimate(model, panel, seed)
    estimate = settled(model, panel, estimate, draws, seed)
    if panel.coupons:
        with working("Weighing the personal offers"):
            panel = with_fitted_gains(FittedModel.of(model, estimate, panel, seed, draws))
    if model.stages:
        estimate = _with_stages(FittedModel.of(model, estimate, panel, seed, draws))
    if panel.coupons:
        with working("Fitting the personal offers"):
            estimate = with_offer_effects(FittedModel.of(model, estimate, panel, seed, draws))
    seconds = kept.earlier_seconds + time.perf_counter() - started
    return panel, replace(estimate, diagnostics={**estimate.diagnostics, "runtime_fit_s": seconds})


class _Choice(NamedTuple):
    """What the later stages take from the choice of a product."""

    mean: Coefficients
    stretch: Stretch


def _with_stages(fitted: FittedModel) -> Estimate:
    with working("Valuing the shelves"):
        mean, model = posterior_mean(fitted), fitted.model
        if isinstance(model, Logit) and len(model.stages) == 1:
            # A new fit of this model must give the intervals of release 1.
            choice = _Choice(mean, np.zeros((fitted.draws, fitted.design.sizes["category"])))
        else:
            choice = _Choice(mean, stretch_of(fitted, mean))
    for stage in model.stages:
        with working(f"Fitting {stage.name}"):
            fitted = replace(fitted, estimate=_ESTIMATORS[type(stage)](stage, fitted, choice))
    return fitted.estimate


def _with_incidence(stage: IncidenceStage, fitted: FittedModel, choice: _Choice) -> Estimate:
    given = fitted.model, fitted.panel, choice.mean, choice.stretch, fitted.seed
    return _with(fitted.estimate, stage, *estimate_incidence(stage, *given))


def _with_quantity(stage: QuantityStage, fitted: FittedModel, choice: _Choice) -> Estimate:
    """The backtest needs the prices of trips without a purchase, which a saved model lacks."""
    assert fitted.incidence
    given = fitted.model, fitted.panel, choice.mean, fitted.incidence
    found, doubts = estimate_quantity(stage, *given, choice.stretch, fitted.seed)
    fitted = replace(fitted, estimate=_with(fitted.estimate, stage, found, {}, doubts))
    found = replace(found, backtest=backtest(fitted), price_alone=price_alone(fitted))
    fitted = replace(fitted, estimate=_with(fitted.estimate, stage, found, {}, []))
    scores, doubts = backtest_scores(fitted)
    return _with(fitted.estimate, stage, found, scores, doubts + doubts_of_price(found.price_alone))


def _with_baskets(stage: BasketStage, fitted: FittedModel, _: _Choice) -> Estimate:
    """They weigh changes in the chance of a purchase, which no stretch moves."""
    assert fitted.incidence
    found = estimate_baskets(_explainer(fitted), fitted.incidence, fitted.draws, fitted.seed)
    return _with(fitted.estimate, stage, *found, [])


def _with_stores(stage: StoreStage, fitted: FittedModel, choice: _Choice) -> Estimate:
    assert fitted.incidence
    nesting = fitted.incidence.coefficients[:, :, NESTING].mean(axis=0)
    found = estimate_stores(_explainer(fitted), nesting, choice.stretch, fitted.seed)
    return _with(fitted.estimate, stage, *found)


def _explainer(fitted: FittedModel) -> Explainer:
    assert fitted.incidence
    return explainer_of(fitted, fitted.incidence, Trips.of(fitted.panel, fitted.seed))


def _with(
    estimate: Estimate,
    stage: Stage,
    found: FittedStage,
    scores: dict[str, float],
    doubts: list[str],
) -> Estimate:
    return replace(
        estimate,
        stages={**estimate.stages, stage.name: found},
        diagnostics={**estimate.diagnostics, **scores},
        warnings=(*estimate.warnings, *doubts),
    )


_ESTIMATORS: dict[type, Any] = {
    IncidenceStage: _with_incidence,
    QuantityStage: _with_quantity,
    BasketStage: _with_baskets,
    StoreStage: _with_stores,
}
