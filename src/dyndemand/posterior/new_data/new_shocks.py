"""The demand shocks on shelves that a fit has, or has not, seen."""

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from dyndemand.inference.base import PRICED
from dyndemand.panel import Panel
from dyndemand.panel.ids import Ids, locate
from dyndemand.panel.lookup import find_products
from dyndemand.panel.ragged import expand
from dyndemand.posterior.fitted_model import FittedModel
from dyndemand.posterior.new_data.merge import Merged
from dyndemand.posterior.shock_tables import pricing_equation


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
    """A shelf that the fit has seen keeps its shocks. Another gets those that its prices suggest,
    if it has the instruments, and otherwise none."""
    old, instruments = fitted.panel, getattr(fitted.model, "instruments", ())
    product, cell = _cells(new, old, _same_shelves(new, old))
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
    ids = source.catalog.frame()
    product = find_products(target.catalog, Ids.of(ids["category"]), Ids.of(ids["product"]))
    product = product[source.product_of_cell]
    shelf = shelf[expand(np.diff(source.shelves.start))[0]]
    place = product - target.catalog.start[target.catalog.category_of_product[product]]
    return product, np.where((shelf < 0) | (product < 0), -1, target.shelves.start[shelf] + place)


def _same_shelves(new: Panel, fitted: Panel) -> Int[np.ndarray, "shelves"]:
    """For each new shelf, a fitted one with a purchase at the same time and prices, or -1.

    Where several stores had those prices, a buyer whom both panels have tells which it is.
    """

    def visits(panel: Panel) -> pd.DataFrame:
        shelves, bought = panel.shelves, panel.purchases
        total = np.add.reduceat(shelves.values[0], shelves.start[:-1]).astype(np.float32)
        time, distinct = bought.time.factorize()
        return pd.DataFrame(
            {
                "shelf": bought.shelf,
                "time": distinct.astype("str")[time],
                "category": locate(panel.catalog.categories, new.catalog.categories)[
                    bought.category
                ],
                "total": total[bought.shelf],
                "consumer": locate(panel.consumers, new.consumers)[bought.consumer],
            }
        )

    same, ours, theirs = np.full(len(new.shelves.category), -1), visits(new), visits(fitted)
    for keys in (["time", "category", "total"], ["time", "category", "total", "consumer"]):
        offers = theirs[["shelf", *keys]].drop_duplicates().drop_duplicates(keys, keep=False)
        pairs = ours.merge(offers, on=keys)
        same[pairs["shelf_x"]] = pairs["shelf_y"]
    return same
