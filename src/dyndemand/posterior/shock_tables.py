"""What a fit with instruments has learnt about demand shocks."""

from dyndemand.errors import require
from dyndemand.posterior.fitted_model import FittedModel
from dataclasses import replace

import numpy as np
import pandas as pd
from jaxtyping import Int

from dyndemand.inference.base import PRICED, PRICED_SHIFT, UNPRICED, Posterior
from dyndemand.inference.laplace.marginal_shocks import shocks_at
from dyndemand.models.pricing_equation import PricingEquation
from dyndemand.models.staged_model import StagedModel
from dyndemand.panel import Panel
from dyndemand.panel.ids import Ids, locate
from dyndemand.panel.lookup import find_products
from dyndemand.panel.overview import some_of
from dyndemand.panel.ragged import expand
from dyndemand.inference.intervals import summarise
from dyndemand.readers.layouts.options import OTHER_STORES


def pricing_equation(fitted: FittedModel) -> PricingEquation:
    instruments = getattr(fitted.model, "instruments", ())
    require(instruments, "The model has no instruments. Fit it with model.instruments=[NAME].")
    return PricingEquation.of(fitted.panel, instruments)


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


