"""A fit as it stood before its data ended."""

from dataclasses import replace
from typing import Any

import numpy as np
from jaxtyping import Bool

from dyndemand.inference.incidence.applying import applied
from dyndemand.inference.incidence.trips import Trips
from dyndemand.inference.quantity import rewound_quantity
from dyndemand.models.stages import FittedStage, IncidenceStage, QuantityStage
from dyndemand.models.stages.store_sales import StoreSales
from dyndemand.panel import Role
from dyndemand.panel.calendar import days_of
from dyndemand.posterior.fitted_model import FittedModel
from dyndemand.posterior.new_data.new_trips import explainer_of
from dyndemand.spec.sales.baseline import PATHS


def rewound(fitted: FittedModel, among: Bool[np.ndarray, "consumers"]) -> FittedModel | None:
    """It knows only these consumers, and no trip after the last day of training. None unless whole
    days follow that."""
    panel, model = fitted.panel, fitted.model
    assert panel.shopping
    assert fitted.incidence
    assert fitted.incidence.basis
    assert fitted.quantity
    day, trips = days_of(panel.purchases.time), panel.shopping.trips
    end = np.floor(day[panel.has_role(Role.TRAIN)].max()) + 1
    if end > day.max() or (day[panel.has_role(Role.TEST)] < end - 1).any():
        return None
    trips = trips.take((days_of(trips.time) < end) & among[trips.consumer])
    earlier = replace(
        panel,
        purchases=panel.purchases.take((day < end) & among[panel.purchases.consumer]),
        shopping=replace(panel.shopping, listing=trips),
        partial_from=end,
        truth=None,
    )
    row = model.unit_ids(panel).get_indexer(model.unit_ids(earlier))
    known = {**fitted.known, "unit": fitted.known["unit"][row]}
    then = replace(
        fitted, panel=earlier, design=replace(fitted.design, units=len(row)), known=known
    )
    before = Trips.of(earlier, fitted.seed, float(fitted.incidence.basis.unit))
    before = replace(before, held_out=np.zeros_like(before.held_out))
    explainer = explainer_of(then, fitted.incidence, before)
    incidence = applied(explainer, fitted.incidence.coefficients)[0]
    stage = next(each for each in model.stages if isinstance(each, QuantityStage))
    given = explainer.mean, incidence, fitted.quantity, fitted.seed
    quantity = rewound_quantity(stage, model, earlier, *given)
    stages: dict[str, FittedStage] = {IncidenceStage.name: incidence, QuantityStage.name: quantity}
    return replace(then, estimate=replace(fitted.estimate, stages=stages))


def at_average_levels(fitted: FittedModel, stage: StoreSales) -> FittedModel:
    """A fit of weekly sales whose stores have no stock, no drift and no season. Those are of the
    weeks to come, and would be out of place in the past."""
    names = *PATHS, "calendar", "stock", "earlier_deals"
    cleared: dict[str, Any] = {name: np.zeros_like(getattr(stage, name)) for name in names}
    stages = {**fitted.estimate.stages, stage.name: replace(stage, **cleared)}
    return replace(fitted, estimate=replace(fitted.estimate, stages=stages))
