"""What a fit has learnt about the form of utility in each category."""

import numpy as np
import pandas as pd

from dyndemand.inference.base import UNPRICED
from dyndemand.inference.intervals import summarise
from dyndemand.posterior.fitted_model import FittedModel
from dyndemand.spec.beliefs import TasteBelief
from dyndemand.spec.form import Form
from dyndemand.spec.price import CurvedPrice
from dyndemand.spec.rules import NESTED
from dyndemand.spec.sales.stores import Conduct

_COLUMNS = ["category", "measure", "mean", "lower", "upper"]


def form_draws(fitted: FittedModel) -> dict[str, np.ndarray]:
    """For each measure that the model learns, a row per draw and a column per category."""
    if stage := fitted.store_sales:
        conduct = Conduct(*np.moveaxis(stage.draws(fitted.draws), -1, 0))._asdict()
        pace = conduct.pop("pace")
        return conduct | {"payback_half_life": np.log(0.5) / np.log1p(-pace)}
    choice, first = fitted.choice, fitted.panel.catalog.start[:-1]
    form = Form.of(np.concatenate([b.form[:, first] for b in fitted.batches(fitted.draws)]))
    drawn = {}
    if choice.places(CurvedPrice):
        drawn["price_power"] = form.price_power
    if choice.rule == NESTED:
        has_nests = np.maximum.reduceat(fitted.design.nest, first) >= 0
        drawn["nesting"] = np.where(has_nests, form.nesting, 1)
    if choice.places(TasteBelief):
        drawn["lasting_taste_sd"] = np.sqrt(form.lasting)
        drawn["wandering_taste_sd"] = np.sqrt(form.wandering)
        drawn["half_life"] = np.log(2) / form.fading
    if UNPRICED in fitted.posterior.joint:
        drawn["shock_sd"] = fitted.posterior.joint[UNPRICED]
    return drawn


def form_table(fitted: FittedModel) -> pd.DataFrame:
    catalog, drawn = fitted.panel.catalog, form_draws(fitted)
    tables = [
        pd.DataFrame({"category": catalog.categories, "measure": name, **summarise(draws)})
        for name, draws in drawn.items()
    ]
    return (
        pd.concat(tables, ignore_index=True)[_COLUMNS] if tables else pd.DataFrame(columns=_COLUMNS)
    )
