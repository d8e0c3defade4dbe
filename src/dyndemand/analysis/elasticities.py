"""Own-price elasticities of the choice within a category, with each history held as it was."""

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from dyndemand.analysis.evaluation import to_predict
from dyndemand.analysis.intervals import summarise
from dyndemand.data.panel import Panel, Role
from dyndemand.errors import InputError
from dyndemand.likelihood.forward import Totals, forward
from dyndemand.likelihood.terms import Coefficients
from dyndemand.models import DynamicFactor

KINDS = ("average", "market")


def elasticity_draws(panel: Panel, totals: Totals) -> Float[np.ndarray, "draws products kinds"]:
    """NaN for a product that was never on offer."""
    offers = _offers(panel)
    average = totals.elasticity / np.where(offers > 0, offers, np.nan)
    # Where demand underflows to 0 there is nothing to weight by, and the plain mean stands in.
    market = np.divide(totals.response, totals.demand, average.copy(), where=totals.demand > 0)
    return np.stack([average, market], axis=-1)


def elasticities(panel: Panel, totals: Totals) -> pd.DataFrame:
    offered = np.flatnonzero(_offers(panel))
    draws = elasticity_draws(panel, totals)[:, offered]
    table = panel.catalog.frame().iloc[offered.repeat(len(KINDS))].reset_index(drop=True)
    summary = summarise(draws.reshape(len(draws), -1))
    return table.assign(kind=np.tile(KINDS, len(offered)), **summary).drop(columns="sd")


def true_elasticities(panel: Panel) -> Float[np.ndarray, "rows"]:
    """Those of the simulator's own coefficients, in the order of the rows of `elasticities`."""
    if panel.truth is None:
        raise InputError("Only a panel that comes straight from the simulator has true values.")
    theta, loading = panel.truth.theta[None], panel.truth.loading[None]
    decay = np.zeros((1, len(panel.catalog.categories)))
    truth = Coefficients(theta, np.zeros(loading.shape[:-1]), loading, decay)
    totals = forward(DynamicFactor().layout(panel), truth, to_predict(panel))
    return elasticity_draws(panel, totals)[0, _offers(panel) > 0].ravel()


def _offers(panel: Panel) -> Int[np.ndarray, "products"]:
    offers = panel.offers(panel.has_role(Role.TRAIN, Role.TEST))
    return np.bincount(panel.product_of_cell, offers, len(panel.catalog.products))
