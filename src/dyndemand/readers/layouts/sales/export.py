"""A panel of sales as the table that it is read from."""

import numpy as np
import pandas as pd

from dyndemand.panel import Panel, Role
from dyndemand.panel.calendar import times_of
from dyndemand.readers.layouts.covariates import with_levels
from dyndemand.readers.layouts.options import REGULAR_PRICE
from dyndemand.readers.layouts.sales.lines import COST


def sales_table(panel: Panel) -> pd.DataFrame:
    """A row for each product of each shelf. One that was not on offer has no values."""
    assert panel.tills is not None
    tills, shelves, sold = panel.tills, panel.shelves, panel.purchases
    shelf = np.repeat(np.arange(len(shelves.store)), np.diff(shelves.start))
    units, role = np.zeros(len(shelf)), np.zeros(len(shelves.store), np.int8)
    units[panel.chosen_cell], role[sold.shelf] = sold.units, sold.role
    values = {name: shelves.by_name[name] for name in ("price", *panel.covariates)}
    if shelves.regular is not None:
        values.setdefault(REGULAR_PRICE, np.where(shelves.regular > 0, shelves.regular, np.nan))
    if tills.cost is not None:
        values.setdefault(COST, tills.cost.astype(float).round(5))
    offers = with_levels(pd.DataFrame(values | dict(panel.instruments)), panel)
    table = panel.catalog.frame().iloc[panel.product_of_cell].reset_index(drop=True)
    table.insert(0, "time", times_of(tills.day(tills.week[shelf].astype(int)), sold.time))
    if panel.stores is not None:
        table.insert(0, "store", panel.stores[shelves.store[shelf]])
    table = table.assign(units=units).join(offers.where(pd.Series(shelves.available), axis=0))
    split = pd.Index(["train", "test"])[(role[shelf] == Role.TEST).astype(int)]
    return table.assign(available=shelves.available.astype(int), split=split)
