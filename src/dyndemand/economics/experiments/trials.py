"""Tests and outside evidence in one form: a move of prices, and the effects that were measured."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int
from scipy.special import ndtr, ndtri

from dyndemand.economics.experiments.response import Move
from dyndemand.inference.experiments.comparison import Comparison
from dyndemand.inference.experiments.compliance import compliance
from dyndemand.inference.experiments.lots import LEVEL
from dyndemand.panel import Panel
from dyndemand.panel.deals.path import lower_quantile
from dyndemand.panel.experiments.plans import EVIDENCE, PriceTest, listed, tests_of
from dyndemand.panel.experiments.weekly import StoreWeekly
from dyndemand.panel.ids import Ids
from dyndemand.panel.lookup import find_products
from dyndemand.posterior.demand.lasting import LONG_RUN

WHOLE = -1  # in place of a product: all of its category
LEAST_MOVE = 0.005  # in the log of a price, below which a test is taken not to have moved it
Z = float(ndtri(1 - LEVEL / 2))
_OF_EVIDENCE = np.log(1.01)  # an elasticity is the effect of a small rise


class Trial(NamedTuple):
    category: int
    move: Move
    weeks: range  # since the move, in which the effects were measured
    columns: Int[np.ndarray, "effects"]  # places in the category, or `WHOLE`
    effect: Float[np.ndarray, "effects"]  # in the log of units
    noise: Float[np.ndarray, "effects effects"]
    teaches: np.ndarray  # for each effect, whether it bears on the lasting response
    rows: pd.DataFrame  # what `Fit.tests` says of each


def trials_of(panel: Panel) -> list[Trial]:
    found = [trial for test in tests_of(panel) for trial in _of_test(panel, test)]
    return found + _of_evidence(panel)


def _of_test(panel: Panel, test: PriceTest) -> list[Trial]:
    """That of its products, and that of the whole category. The latter teaches nothing, since it
    counts their units again."""
    weekly = StoreWeekly.of(panel, test.category)
    found, stores = Comparison.of(weekly, test), compliance(panel, weekly, test)
    log_factors = np.where(np.abs(found.moves) < LEAST_MOVE, 0, found.moves)
    covariates = {name: lower_quantile(each) for name, each in test.covariates.items()}
    off_plan = stores[~stores["followed"]]
    ids = panel.catalog.products[panel.catalog.start[test.category] + test.products]
    strays = [*(off_plan[off_plan["product"] == each] for each in ids), off_plan]
    is_deal, weeks = test.is_deal[test.products], int(test.during(weekly.weeks).sum())
    facts = {
        "test": test.name,
        "kind": np.where(np.append(is_deal, is_deal.any()), "deal", "regular"),
        "weeks": weeks,
        "test_stores": test.arms.treated.sum(),
        "control_stores": test.arms.controls.sum(),
        "off_plan": [listed(each["store"].unique()) for each in strays],
    }
    moves = np.append(log_factors[0, test.products], found.mean_move)
    rows = _rows(moves, found.effect, found.interval, found.p_value).assign(**facts)
    columns, is_seen = np.append(test.products, WHOLE), np.isfinite(found.effect)
    teaches = test.is_lasting & (moves != 0) & is_seen & (found.covariance.diagonal() > 0)
    return [
        Trial(
            test.category,
            Move(log_factor, test.is_deal, covariates),
            range(weeks),
            columns[own],
            found.effect[own],
            found.covariance[own, own],
            (teaches & (columns != WHOLE))[own],
            rows[own],
        )
        for log_factor, own in zip(log_factors, (np.s_[:-1], np.s_[-1:]), strict=True)
    ]


def _of_evidence(panel: Panel) -> list[Trial]:
    if (table := panel.evidence) is None:
        return []
    catalog, ids, found = panel.catalog, Ids.of(table["category"]), []
    category = ids.within(catalog.categories)
    column = np.full(len(table), WHOLE)
    if (named := table["product"].notna().to_numpy()).any():
        place = find_products(catalog, ids.take(named), Ids.of(table["product"][named]))
        column[named] = place - catalog.start[category[named]]
    measured = _OF_EVIDENCE * table[["elasticity", "standard_error"]].to_numpy(float)
    for place, own, (effect, error) in zip(category, column, measured[..., None], strict=True):
        moved = (np.arange(catalog.sizes[place]) == own) | (own == WHOLE)
        interval, p_value = effect + Z * np.array([-error, error]), 2 * ndtr(-abs(effect) / error)
        rows = _rows(np.array([_OF_EVIDENCE]), effect, interval, p_value)
        rows = rows.assign(test=EVIDENCE, kind="regular", off_plan="")
        move, teaches = Move.lasting(_OF_EVIDENCE * moved), np.array([True])
        given = LONG_RUN, np.array([own]), effect, error[None] ** 2, teaches, rows
        found.append(Trial(int(place), move, *given))
    return found


def _rows(move: np.ndarray, effect: np.ndarray, ends: np.ndarray, p: np.ndarray) -> pd.DataFrame:
    changes = np.expm1([move, effect, *ends])
    names = "price_change", "change", "change_lower", "change_upper"
    elasticity = effect / np.where(np.abs(move) < LEAST_MOVE, np.nan, move)
    return pd.DataFrame(dict(zip(names, changes, strict=True))).assign(
        p_value=p, elasticity=elasticity
    )
