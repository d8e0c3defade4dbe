"""The passes over a posterior that several answers share. Each is made once, when first needed."""

from dyndemand.economics.results.cards import Results
from dyndemand.economics.results.stores import StoreResults
from dyndemand.posterior.fitted_model import FittedModel

__all__ = ["Results", "results_of"]


def results_of(fitted: FittedModel) -> Results:
    return StoreResults(fitted) if fitted.store_sales else Results(fitted)
