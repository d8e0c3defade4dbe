"""Own-price elasticities, with each history held as it was."""

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from dyndemand.engines.engine import Totals
from dyndemand.engines.selection import engine_for
from dyndemand.errors import InputError
from dyndemand.inference.intervals import Summariser, summarise
from dyndemand.models import DynamicFactor
from dyndemand.panel import Panel, Role, Truth
from dyndemand.panel.ragged import expand, ranges
from dyndemand.posterior.evaluation import to_predict
from dyndemand.spec.choice import Coefficients
from dyndemand.spec.form import Form
from dyndemand.spec.terms import PRICE

KINDS = ("average", "market")

Draws = Float[np.ndarray, "draws products kinds"]
Nesting = Float[np.ndarray, "draws categories"]


def switching_draws(panel: Panel, totals: Totals) -> Draws:
    """Of the choice within a category. NaN for a product that was never on offer."""
    return _by_kind(panel, totals.elasticity, totals.response, totals.demand)


def expansion_draws(panel: Panel, totals: Totals, nesting: Nesting) -> Draws:
    """What incidence adds to those."""
    own = nesting[:, panel.catalog.category_of_product]
    return _by_kind(panel, own * totals.expansion, own * totals.own_expansion, totals.demand)


def category_draws(panel: Panel, totals: Totals, nesting: Nesting) -> Nesting:
    """By all of a category's prices together, in which switching cancels. NaN if nothing sells."""
    moved, demand = (
        np.add.reduceat(each, panel.catalog.start[:-1], axis=1)
        for each in (totals.expansion, totals.demand)
    )
    return nesting * moved / np.where(demand > 0, demand, np.nan)


def category_elasticities(
    panel: Panel, totals: Totals, nesting: Nesting, columns: Summariser
) -> pd.DataFrame:
    drawn = category_draws(panel, totals, nesting)
    summary = columns(drawn[:, sold := np.isfinite(drawn).all(axis=0)])
    return pd.DataFrame({"category": panel.catalog.categories[sold], **summary})


def _by_kind(panel: Panel, plain: np.ndarray, weighted: np.ndarray, demand: np.ndarray) -> Draws:
    offers = _offers(panel)
    average = plain / np.where(offers > 0, offers, np.nan)
    # Where demand underflows to 0 there is nothing to weight by, and the plain mean stands in.
    market = np.divide(weighted, demand, average.copy(), where=demand > 0)
    return np.stack([average, market], axis=-1)


def elasticities(
    panel: Panel, switching: Draws, expansion: Draws | None, columns: Summariser = summarise
) -> pd.DataFrame:
    offered = np.flatnonzero(_offers(panel))
    table = panel.catalog.frame().iloc[offered.repeat(len(KINDS))].reset_index(drop=True)
    parts = [d[:, offered].reshape(len(d), -1) for d in (switching, expansion) if d is not None]
    summary = columns(np.sum(parts, axis=0))
    if expansion is not None:
        summary |= {"switching": parts[0].mean(axis=0), "expansion": parts[1].mean(axis=0)}
    table = table.assign(kind=np.tile(KINDS, len(offered)), **summary).drop(columns="sd")
    return table.dropna(subset="mean", ignore_index=True) if panel.tills else table


def true_elasticities(panel: Panel) -> Float[np.ndarray, "rows"]:
    """Those of the simulator's own coefficients, in the order of the rows of `elasticities`."""
    if panel.truth is None:
        raise InputError("Only a panel that comes straight from the simulator has true values.")
    theta, loading = panel.truth.theta[None], panel.truth.loading[None]
    decay = np.zeros((1, len(panel.catalog.categories)))
    form = np.tile(Form(), (*loading.shape[:2], 1))
    truth = Coefficients(theta, np.zeros(loading.shape[:-1]), loading, decay, form)
    layout = DynamicFactor().layout(panel, shock=panel.truth.shock if len(panel.truth.shock) else 0)
    totals = engine_for(layout).forward(truth, to_predict(panel))
    values = switching_draws(panel, totals)
    if len(panel.truth.expansion):
        values += _true_expansion(panel, panel.truth, totals.demand)
    return values[0, _offers(panel) > 0].ravel()


def _true_expansion(panel: Panel, truth: Truth, demand: np.ndarray) -> Draws:
    bought = panel.purchases
    sizes = panel.catalog.sizes[bought.category]
    row, cell = expand(sizes)[0], ranges(panel.shelves.start[bought.shelf], sizes)
    product = panel.product_of_cell[cell]
    slope = (truth.theta[bought.consumer[row]] * truth.loading[product, PRICE]).sum(axis=1)
    moved = slope * panel.shelves.values[0, cell] * truth.probability
    moved *= (truth.expansion * panel.has_role(Role.TRAIN, Role.TEST))[row]
    sums = (np.bincount(product, m, demand.size)[None] for m in (moved, moved * truth.probability))
    return _by_kind(panel, next(sums), next(sums), demand)


def _offers(panel: Panel) -> Int[np.ndarray, "products"]:
    offers = panel.offers(panel.has_role(Role.TRAIN, Role.TEST))
    return np.bincount(panel.product_of_cell, offers, len(panel.catalog.products))
