"""A fitted incidence stage under the user's ids."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from dyndemand.errors import InputError
from dyndemand.inference.intervals import summarise
from dyndemand.models.stages.incidence import Incidence
from dyndemand.panel import Panel
from dyndemand.posterior.fitted_model import FittedModel

_PER_PIECE = 2**20  # rows


def incidence_of(fitted: FittedModel) -> Incidence:
    fitted.require_households()
    if fitted.incidence is None:
        raise InputError(
            "This model takes a purchase in the category as given. Fit it with "
            "model.incidence=true."
        )
    return fitted.incidence


def coefficients(fitted: FittedModel) -> pd.DataFrame:
    stage, categories = incidence_of(fitted), fitted.panel.catalog.categories
    tables = [
        pd.DataFrame({"term": term, "category": categories, **summarise(draws)})
        for term, draws in zip(stage.terms, np.moveaxis(stage.coefficients, 2, 0), strict=True)
    ]
    return pd.concat(tables, ignore_index=True)


def held_out_rates(fitted: FittedModel) -> pd.DataFrame:
    """Each category's means over the held-out trips, whose rows may be too many to hold at once."""
    pieces = predictions_in_pieces(incidence_of(fitted), fitted.panel)
    groups = (piece.groupby("category")[["probability", "bought"]] for piece in pieces)
    totals = pd.concat(each.sum().assign(trips=each.size()) for each in groups)
    totals = totals.groupby("category").sum()
    return totals[["probability", "bought"]].div(totals["trips"], axis=0)


def predictions_in_pieces(stage: Incidence, panel: Panel) -> Iterator[pd.DataFrame]:
    """There is at least one."""
    step = max(1, _PER_PIECE // stage.probability.shape[1])
    for first in range(0, max(len(stage.probability), 1), step):
        yield predictions(stage, panel, first, first + step)


def predictions(
    stage: Incidence, panel: Panel, first: int = 0, end: int | None = None
) -> pd.DataFrame:
    """Of the held-out trips, or of those from `first` to before `end`."""
    trip, category = np.nonzero(np.isfinite(stage.probability[first:end]))
    trip += first
    return pd.DataFrame(
        {
            "consumer": panel.consumers[stage.consumer[trip]],
            "time": stage.time[trip],
            "category": panel.catalog.categories[category],
            "probability": stage.probability[trip, category].astype(float),
            "bought": stage.bought[trip, category],
        }
    )
