"""The steps by which a fit learns what its panel's personal offers do."""

from dataclasses import replace

import numpy as np
import pandas as pd

from dyndemand.engines.threads import one_blas_thread
from dyndemand.errors import InputError
from dyndemand.inference.base import Estimate
from dyndemand.inference.incidence.trips import Trips
from dyndemand.inference.intervals import summarise
from dyndemand.inference.offers.choice import Choices
from dyndemand.inference.offers.incidence import on_incidence
from dyndemand.models.stages.offers import OfferEffects
from dyndemand.panel import Panel, Role
from dyndemand.panel.coupons import Coupons
from dyndemand.posterior.coefficients import posterior_mean
from dyndemand.posterior.fitted_model import FittedModel
from dyndemand.posterior.new_data.new_trips import explainer_of
from dyndemand.spec.coupons import BY_VALUE

_STREAM = 25
_TERMS = ("has_offer", "depth", "worth", "value", "reminder")


@one_blas_thread()
def with_fitted_gains(fitted: FittedModel) -> Panel:
    """By the training purchases alone, since the held-out ones are scored with these gains."""
    return replace(fitted.panel, coupons=_on_choice(fitted, Role.TRAIN)[1])


@one_blas_thread()
def with_offer_effects(fitted: FittedModel) -> Estimate:
    """By the held-out purchases too, among which the latest campaign will be."""
    effects, offers = _on_choice(fitted, Role.TRAIN, Role.TEST)
    if fitted.incidence:
        later = replace(fitted, panel=replace(fitted.panel, coupons=offers))
        explainer = explainer_of(later, fitted.incidence, Trips.of(later.panel, fitted.seed))
        rng = np.random.default_rng([fitted.seed, _STREAM, 1])
        found = on_incidence(explainer, offers, fitted.incidence, fitted.draws, rng)
        effects.coefficients[..., BY_VALUE:] = found
    return replace(fitted.estimate, stages={**fitted.estimate.stages, effects.name: effects})


def effects_table(fitted: FittedModel) -> pd.DataFrame:
    effects, offers, catalog = fitted.offers, fitted.panel.coupons, fitted.panel.catalog
    if effects is None or offers is None:
        raise InputError("The fit has no personal offers. Give them as data.offers, or offers=.")
    category = catalog.category_of_product[offers.product[offers.given]]
    table = pd.DataFrame({"category": catalog.categories})
    table["offers"] = np.bincount(category, minlength=len(table))
    terms = _TERMS if fitted.incidence else _TERMS[:BY_VALUE]
    return pd.concat(
        [
            table.assign(term=t, **summarise(effects.coefficients[..., f]))
            for f, t in enumerate(terms)
        ],
        ignore_index=True,
    )


def _on_choice(fitted: FittedModel, *roles: Role) -> tuple[OfferEffects, Coupons]:
    panel, rng = fitted.panel, np.random.default_rng([fitted.seed, _STREAM])
    assert panel.coupons
    given = panel.coupons, posterior_mean(fitted), fitted.shock, panel.has_role(*roles)
    return Choices(fitted.model, panel, *given).effects(fitted.draws, rng)
