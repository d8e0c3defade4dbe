"""The units of each purchase, the products on each trip, and the trips on each day."""

from dataclasses import replace
from typing import Any

import numpy as np
from jaxtyping import Float

from dyndemand.engines.threads import one_blas_thread
from dyndemand.inference.quantity.excess import Rows, estimate_excess, last_records
from dyndemand.inference.quantity.needs import Ledger
from dyndemand.inference.quantity.pantry import estimate_paybacks
from dyndemand.inference.quantity.series import category_trend, choices_of, product_trend
from dyndemand.inference.quantity.traffic import traffic_of
from dyndemand.models.base import Model
from dyndemand.models.stages import QuantityStage
from dyndemand.models.stages.incidence import Incidence
from dyndemand.models.stages.quantity import Quantity
from dyndemand.panel import Panel, Role
from dyndemand.panel.deals import is_deal
from dyndemand.panel.diagnosis.packs import Packs
from dyndemand.panel.diagnosis.regular import regular_on
from dyndemand.panel.ragged import changes, order_by, starts_of
from dyndemand.spec.choice import Coefficients
from dyndemand.spec.sales.amounts import discount
from dyndemand.spec.terms import PRICE

# Prior standard deviations, in the log of the excess. A covariate's is per standard deviation.
_SLOPE_SD, _OWN_SD, _STOCK_SD, _DEAL_SD, _COVARIATE_SD = 2.0, 1.0, 0.2, 0.3, 0.1
_OFFER_SD = 0.5  # of the slope by a personal offer's depth, around that by a discount on the shelf


@one_blas_thread()
def estimate_quantity(
    stage: QuantityStage,
    model: Model,
    panel: Panel,
    choice: Coefficients,
    incidence: Incidence,
    stretch: Float[np.ndarray, "draws categories"],
    seed: int,
) -> tuple[Quantity, list[str]]:
    """The fit, and reasons to doubt it. `stretch` is as for `estimate_incidence`."""
    packs, rng = Packs.of(panel), np.random.default_rng([seed, 10])
    of_units, of_products = _rows(panel, packs, incidence)
    spread = model.design(panel).spread[:, PRICE + 1 : PRICE + 1 + len(panel.covariates)]
    units_sd = np.append(
        [_SLOPE_SD, _OWN_SD, _STOCK_SD, _OWN_SD, _DEAL_SD],
        _COVARIATE_SD / np.median(spread, axis=0),
    )
    if panel.coupons:
        units_sd = np.append(units_sd, _OFFER_SD)
    sizes = len(panel.consumers), len(stretch), rng
    traffic, of_traffic = traffic_of(panel, stage.season)
    fitted = Quantity(
        least=(~packs.weighed).astype(np.float32),
        volume=packs.volume,
        units=estimate_excess(of_units, units_sd, *sizes),
        products=estimate_excess(of_products, np.array([_SLOPE_SD / 2, _OWN_SD]), *sizes, stretch),
        traffic=traffic,
        **_of_the_weeks(stage, model, panel, choice, incidence, seed),
    )
    return fitted, [*of_traffic, *packs.doubts(panel)]


def rewound_quantity(
    stage: QuantityStage,
    model: Model,
    earlier: Panel,
    choice: Coefficients,
    incidence: Incidence,
    fitted: Quantity,
    seed: int,
) -> Quantity:
    """Where the `earlier` panel ends. `incidence` has been applied to that."""
    of_units, of_products = _rows(earlier, Packs.of(earlier), incidence)
    return replace(
        fitted,
        units=replace(fitted.units, own=last_records(fitted.units, of_units)),
        products=replace(fitted.products, own=last_records(fitted.products, of_products)),
        traffic=traffic_of(earlier, stage.season)[0],
        **_of_the_weeks(stage, model, earlier, choice, incidence, seed),
    )


def _of_the_weeks(
    stage: QuantityStage,
    model: Model,
    panel: Panel,
    choice: Coefficients,
    incidence: Incidence,
    seed: int,
) -> dict[str, Any]:
    """What is learnt from all of the panel's weeks, the held-out ones too."""
    ledger = Ledger.of(panel, incidence, stage.season)
    paybacks = estimate_paybacks(ledger, len(incidence.coefficients), seed)
    choices = choices_of(ledger, model, choice)
    return {
        **paybacks._asdict(),
        "category_trend": category_trend(ledger, paybacks, choices),
        "product_trend": product_trend(ledger, choices),
    }


def _rows(panel: Panel, packs: Packs, incidence: Incidence) -> tuple[list[Rows], list[Rows]]:
    """For each category, its purchases and its trips with a purchase."""
    bought, pantries, units = panel.purchases, incidence.pantries, packs.believed(panel)
    assert pantries is not None
    categories, cell = len(panel.catalog.categories), panel.chosen_cell
    order, bounds = (
        order_by(bought.category),
        starts_of(np.bincount(bought.category, None, categories)),
    )
    of_units, of_products = [], []
    used = panel.coupons.used(panel.catalog, panel.shelves, bought) if panel.coupons else None
    for category in range(categories):
        rows = order[bounds[category] : bounds[category + 1]]
        rows = rows[panel.shelves.available[cell[rows]]]
        own, products = bought.take(rows), slice(*panel.catalog.start[category : category + 2])
        weighed, trained, none = packs.weighed[products], own.role == Role.TRAIN, 0.0 * own.choice
        size = np.where(weighed, packs.median[products], 1)
        met, place = np.unique(own.shelf, return_inverse=True)
        regular = regular_on(panel, category, met)[place, own.choice]
        value, later_use, stock = pantries.terms_at[:, rows]
        price, *covariates = panel.shelves.values[:, cell[rows]]
        regular, covariates = np.nan_to_num(regular), covariates[: len(panel.covariates)]
        off = discount(price, regular)
        if used is not None:
            off, covariates = off + used[rows], [*covariates, used[rows]]
        x = np.column_stack([off, none, stock, later_use, is_deal(price, regular), *covariates])
        excess = (units[rows] - ~weighed[own.choice]).clip(0) / size[own.choice]
        of_units.append(
            Rows(excess, x, own.choice, size, 1 * weighed, own.consumer, own.shelf, trained)
        )
        first = np.flatnonzero(changes(own.consumer, own.trip))
        of_products.append(
            Rows(
                excess=np.diff(first, append=len(rows)) - 1.0,
                x=np.c_[value, none][first],
                group=0 * first,
                size=np.ones(1),
                kind=np.zeros(1, int),
                consumer=own.consumer[first],
                shelf=own.shelf[first],
                trained=trained[first],
            )
        )
    return of_units, of_products
