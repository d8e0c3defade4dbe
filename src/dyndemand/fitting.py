"""The steps that follow the choice model's fit, if it has instruments or incidence."""

from dataclasses import replace

from threadpoolctl import threadpool_limits

from dyndemand.inference.base import Estimate
from dyndemand.inference.incidence import estimate_incidence
from dyndemand.models.base import Model
from dyndemand.models.pricing_equation import PricingEquation
from dyndemand.models.staged_model import StagedModel
from dyndemand.panel import Panel
from dyndemand.posterior.shock_tables import doubts_of, settled


def extended(
    model: Model, panel: Panel, estimate: Estimate, draws: int, seed: int
) -> tuple[Panel, Estimate]:
    if not isinstance(model, StagedModel):
        return panel, estimate
    if model.instruments:
        panel, posterior = settled(model, panel, estimate.posterior, draws, seed)
        doubts = doubts_of(PricingEquation.of(panel, model.instruments))
        estimate = replace(estimate, posterior=posterior, warnings=(*estimate.warnings, *doubts))
    if model.incidence:
        # On tall, thin matrices, threads wait for each other: 30 times as long on a busy machine.
        with threadpool_limits(1, "blas"):
            incidence, scores, doubts = estimate_incidence(model, panel, estimate, draws, seed)
        estimate = replace(
            estimate,
            incidence=incidence,
            diagnostics={**estimate.diagnostics, **scores},
            warnings=(*estimate.warnings, *doubts),
        )
    return panel, estimate
