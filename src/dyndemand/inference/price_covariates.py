"""Covariates that look as if they were made from price, and the way in which they were."""

from dataclasses import replace

import numpy as np
import pandas as pd
from jaxtyping import Int

from dyndemand.errors import require
from dyndemand.models.base import Model
from dyndemand.models.staged_model import StagedModel
from dyndemand.panel import Panel
from dyndemand.spec.price import MADE_FROM_PRICE, FromPrice
from dyndemand.spec.terms import Shelf, ShelfValue

_MOST_CELLS = 200_000
_FEWEST_PAIRS = 5
_CLOSE = 0.1  # of a change, which leaves room for rounding
_MOST_PAIRS = 0.6  # a regular price or a pack's size may change now and then
_EXPLAINED = 0.95  # of the variance within products


def with_ways(model: Model, panel: Panel) -> Model:
    """With `NAME:WAY` for each of `price_covariates` that the user gave by its name alone."""
    if not isinstance(model, StagedModel) or not model.price_covariates:
        return model
    named = []
    for name in model.price_covariates:
        if name in panel.covariates:
            require(
                way := _way(_cells(panel, name), name),
                f"model.price_covariates names {name!r}, but the data do not show how it is made "
                f"from price. Say how, as in '{name}:proportional', with one of "
                f"{', '.join(MADE_FROM_PRICE)}. If none fits, leave the covariate out.",
            )
            name = f"{name}:{way}"
        named.append(name)
    return replace(model, price_covariates=tuple(named))


def undeclared(model: Model, panel: Panel) -> list[str]:
    """A warning for each covariate that the model holds fixed, and that follows the price."""
    found = []
    for name in (term.name for term in model.terms(panel) if type(term) is ShelfValue):
        cells = _cells(panel, name)
        if cells["value"].nunique() <= 2:  # a flag
            continue
        if _way(cells, name):
            remedy = f"If so, set model.price_covariates=[{name}], so that it moves with price."
        elif _explained(cells) > _EXPLAINED:
            remedy = "If so, leave it out: the default model learns the curve of price itself."
        else:
            continue
        found.append(
            f"The covariate {name} looks as if it were made from price. It is held fixed when a "
            f"price changes, so elasticities and scenarios miss its part of the effect. {remedy}"
        )
    return found


def _cells(panel: Panel, name: str) -> pd.DataFrame:
    shelves = panel.shelves
    cell = np.flatnonzero(shelves.available & (shelves.values[0] > 0))
    shelf = shelves.start.searchsorted(cell, "right") - 1
    kept = shelf % -(-(len(cell) + 1) // _MOST_CELLS) == 0
    columns = (
        shelf,
        panel.product_of_cell[cell],
        shelves.values[0, cell],
        shelves.by_name[name][cell],
    )
    names = "shelf", "product", "price", "value"
    return pd.DataFrame({key: column[kept] for key, column in zip(names, columns, strict=True)})


def _way(cells: pd.DataFrame, name: str) -> str | None:
    """The one that leads from cell to cell: of a product over time, or across one buyer's shelf."""
    price, value = cells["price"].to_numpy(), cells["value"].to_numpy()

    def pairs(group: str) -> Int[np.ndarray, "2 pairs"]:
        order = np.argsort(cells[group].to_numpy(), kind="stable")
        a, b = order[:-1], order[1:]
        together = np.diff(cells[group].to_numpy()[order]) == 0
        counts = together & (price[a] != price[b]) & ((value[a] != 0) | (value[b] != 0))
        return np.array([a[counts], b[counts]])

    def misses(way: str, a: np.ndarray, b: np.ndarray) -> float:
        moved = FromPrice(name, way).at_price(
            Shelf({"price": price[a], name: value[a]}, None), price[b]
        )
        error = np.abs(moved - value[b]) / np.maximum(np.abs(value[b] - value[a]), 1e-30)
        return float(np.quantile(error, _MOST_PAIRS)) if len(a) >= _FEWEST_PAIRS else np.inf

    both = pairs("product"), pairs("shelf")
    error = {way: min(misses(way, *each) for each in both) for way in MADE_FROM_PRICE}
    best = min(error, key=error.__getitem__)
    return best if error[best] < _CLOSE else None


def _explained(cells: pd.DataFrame) -> float:
    """By a parabola in log price for each product, as adjusted R². Two prices fit any flag."""
    left = total = 0.0
    for _, own in cells.drop_duplicates(["product", "price", "value"]).groupby("product"):
        if own["price"].nunique() >= _FEWEST_PAIRS:
            rise, value = np.log(own["price"] / own["price"].median()), own["value"].to_numpy()
            x = np.vander(rise, 3)
            left += np.var(value - x @ np.linalg.lstsq(x, value)[0], ddof=3) * len(own)
            total += np.var(value, ddof=1) * len(own)
    return 1 - left / total if total > 1e-12 * (cells["value"] ** 2).sum() else 0.0
