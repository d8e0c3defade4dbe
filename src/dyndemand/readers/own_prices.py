"""A fitted panel's own prices, as tables that its readers take back."""

import numpy as np
import pandas as pd

from dyndemand.errors import require
from dyndemand.panel import Panel
from dyndemand.panel.calendar import days_of
from dyndemand.panel.diagnosis.price_lists import price_list, regular_list
from dyndemand.panel.ids import locate
from dyndemand.readers.dialect import Dialect
from dyndemand.readers.layouts.covariates import with_levels
from dyndemand.readers.layouts.paid.shelves import PaidShelves


def price_table(panel: Panel, dialect: Dialect) -> pd.DataFrame:
    require(
        panel.clock == "time",
        "These data have no times, and so no price list. Ask for the regular prices.",
    )
    began = np.floor(days_of(panel.purchases.time))
    if panel.shelves.imputed is not None:
        began = _periods(panel, PaidShelves(**dialect.options.get("shelves", {})))
    return with_levels(price_list(panel, began), panel)


def _periods(panel: Panel, options: PaidShelves) -> np.ndarray:
    """A model that was fitted in Python lacks its options. Its shelves still show the periods:
    those that overlap in time are of one."""
    shelf, day = panel.purchases.shelf, np.floor(days_of(panel.purchases.time))
    began = options.began(panel.purchases.time)
    spans = pd.Series(day).groupby(shelf).agg(["min", "max"]).sort_values("min")
    is_new = spans["min"] > spans["max"].cummax().shift(fill_value=-np.inf)
    found = spans["min"].where(is_new).ffill()[shelf].to_numpy()
    agrees = pd.Series(began).groupby(shelf).nunique().max() == 1
    return began if agrees and len(np.unique(began)) >= is_new.sum() * 0.9 else found


def regular_table(panel: Panel, dialect: Dialect, store: object = None) -> pd.DataFrame:
    place = None
    if store is not None:
        require(panel.stores is not None, "The model has one shelf for all stores. Name none.")
        assert panel.stores is not None
        place = int(locate(pd.Index([store]), panel.stores)[0])
        require(place >= 0, f"There is no store '{store}'. Name one such as '{panel.stores[0]}'.")
    return with_levels(regular_list(panel, place), panel)
