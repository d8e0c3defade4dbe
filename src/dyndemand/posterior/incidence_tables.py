"""A fitted incidence model under the user's ids."""

import numpy as np
import pandas as pd

from dyndemand.errors import InputError
from dyndemand.models.incidence import Incidence
from dyndemand.posterior.fitted_model import FittedModel
from dyndemand.posterior.intervals import summarise


def incidence_of(sampler: FittedModel) -> Incidence:
    if sampler.incidence is None:
        raise InputError(
            "This model takes a purchase in the category as given. Fit it with "
            "model.incidence=true."
        )
    return sampler.incidence


def coefficients(sampler: FittedModel) -> pd.DataFrame:
    fitted, categories = incidence_of(sampler), sampler.panel.catalog.categories
    tables = [
        pd.DataFrame({"term": term, "category": categories, **summarise(draws)})
        for term, draws in zip(fitted.terms, np.moveaxis(fitted.coefficients, 2, 0), strict=True)
    ]
    return pd.concat(tables, ignore_index=True)


def predictions(sampler: FittedModel) -> pd.DataFrame:
    fitted, panel = incidence_of(sampler), sampler.panel
    trip, category = np.nonzero(np.isfinite(fitted.probability))
    return pd.DataFrame(
        {
            "consumer": panel.consumers[fitted.consumer[trip]],
            "time": fitted.time[trip],
            "category": panel.catalog.categories[category],
            "probability": fitted.probability[trip, category].astype(float),
            "bought": fitted.bought[trip, category],
        }
    )
