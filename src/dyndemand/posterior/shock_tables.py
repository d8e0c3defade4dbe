"""What a fit with instruments has learnt about demand shocks."""

import numpy as np
import pandas as pd
from jaxtyping import Float

from dyndemand.errors import require
from dyndemand.inference.base import PRICED, UNPRICED
from dyndemand.inference.intervals import summarise
from dyndemand.models.pricing_equation import PricingEquation
from dyndemand.models.stores import StoreFactor
from dyndemand.posterior.fitted_model import FittedModel


def pricing_equation(fitted: FittedModel) -> PricingEquation:
    instruments = getattr(fitted.model, "instruments", ())
    require(instruments, "The model has no instruments. Fit it with model.instruments=[NAME].")
    if isinstance(fitted.model, StoreFactor):
        return fitted.model.pricing_equation(fitted.panel)
    return PricingEquation.of(fitted.panel, instruments)


def priced_shocks(fitted: FittedModel) -> Float[np.ndarray, "cells"]:
    """The part of the demand shocks that the prices show. It is empty without instruments."""
    if not getattr(fitted.model, "instruments", ()):
        return np.zeros(0)
    residual, _, product = pricing_equation(fitted).pricing
    return fitted.posterior.joint[PRICED].mean(axis=0)[fitted.design.category[product]] * residual


def instrument_table(fitted: FittedModel) -> pd.DataFrame:
    equation, posterior = pricing_equation(fitted), fitted.posterior
    priced = summarise(posterior.joint[PRICED])
    return pd.DataFrame(
        {
            "category": equation.panel.catalog.categories,
            "f_statistic": equation.strength,
            "partial_r2": equation.explained,
            "weak": equation.is_weak,
            "priced_shock": priced["mean"],
            "priced_shock_lower": priced["lower"],
            "priced_shock_upper": priced["upper"],
            "unpriced_shock": posterior.joint[UNPRICED].mean(axis=0, dtype=float),
        }
    )
