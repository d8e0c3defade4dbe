"""The demand shocks on shelves that a fit has, or has not, seen."""

import logging

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from dyndemand.inference.base import PRICED
from dyndemand.panel import Panel
from dyndemand.panel.ragged import expand
from dyndemand.posterior.fitted_model import FittedModel
from dyndemand.posterior.new_data.merge import Merged
from dyndemand.posterior.new_data.same_shelves import places_in, same_shelves
from dyndemand.posterior.shock_tables import pricing_equation

log = logging.getLogger(__name__)

_UNRELATED, _FEWEST_CELLS = 0.5, 20  # a correlation, and how many pairs it takes to show one


def merged_shocks(merged: Merged, fitted: FittedModel) -> Float[np.ndarray, "cells"]:
    if not len(fitted.estimate.shock):
        return fitted.estimate.shock
    shock, shelves = (
        np.zeros(merged.new.shelves.start[-1]),
        np.arange(len(merged.new.shelves.store)),
    )
    old = shelves[-len(fitted.panel.shelves.store) :]
    shock[_cells(fitted.panel, merged.new, old)[1]] = fitted.shock
    if merged.given is not None:
        shock[_cells(merged.given, merged.new, shelves)[1]] = shocks_on(merged.given, fitted)
    return shock


def shocks_on(new: Panel, fitted: FittedModel) -> Float[np.ndarray, "cells"]:
    """A shelf that the fit has seen keeps its shocks, whatever its prices are now. Another gets
    those that its prices suggest, if it has the instruments, and otherwise none."""
    old, instruments = fitted.panel, getattr(fitted.model, "instruments", ())
    product, cell = _cells(new, old, same_shelves(new, old))
    if _is_another_market(new, fitted, cell):
        log.warning(
            "The new data share times with the fitted ones, but neither their prices nor their "
            "instruments. They are taken for another market, and get none of the fitted demand "
            "shocks. If they are of later periods, give them later times."
        )
        cell = np.full_like(cell, -1)
    shock = np.zeros(len(product))
    if instruments and {*instruments, *old.covariates} <= {*new.instruments, *new.covariates}:
        priced = fitted.posterior.joint[PRICED].mean(axis=0)[
            old.catalog.category_of_product[product]
        ]
        shock = priced * pricing_equation(fitted).residual(new.shelves, new.instruments, product)
    return np.where(cell < 0, shock, fitted.shock[cell])


def _cells(
    source: Panel, target: Panel, shelf: Int[np.ndarray, "shelves"]
) -> tuple[np.ndarray, ...]:
    """The product and the cell of the target that each of the source's cells is, or -1."""
    product, place = places_in(target, source)
    shelf = shelf[expand(np.diff(source.shelves.start))[0]]
    return product, np.where((shelf < 0) | (product < 0), -1, target.shelves.start[shelf] + place)


def _is_another_market(new: Panel, fitted: FittedModel, cell: Int[np.ndarray, "cells"]) -> bool:
    """Whether neither the prices nor the instruments move with those of the fitted cells.

    Other prices alone are a question about the same market, whose shocks stay.
    """
    old, names = fitted.panel, getattr(fitted.model, "instruments", ())
    rows = np.flatnonzero((cell >= 0) & new.shelves.available & old.shelves.available[cell])
    if not names or not {*names} <= {*new.instruments} or len(rows) < _FEWEST_CELLS:
        return False
    pairs = [(new.shelves.values[0], old.shelves.values[0])]
    pairs += [(new.instruments[name], old.instruments[name]) for name in names]
    for now, before in pairs:
        both = pd.DataFrame({"now": now[rows], "before": before[cell[rows]]})
        moves = both - both.groupby(new.product_of_cell[rows]).transform("mean")
        if np.allclose(moves["now"], 0) or not moves.corr().iloc[0, 1] < _UNRELATED:
            return False
    return True
