"""A panel of sales without cards: what each store sold of each product, week by week.

Stores take the consumers' place. Each store has a shelf for every category and week that the data
cover, and each product on that shelf has one "purchase", which holds the week's units, even if 0.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from dyndemand.panel.calendar import WEEK, days_of, is_dated
from dyndemand.panel.panel import Panel
from dyndemand.panel.parts import Catalog, Purchases, Role, Shelves, Tills
from dyndemand.panel.ragged import first_rows, narrow, order_by, ranks, starts_of

ONE_STORE = "all"  # stands for the store of data that name none


class SalesRows(NamedTuple):
    """One for each store, week and product that was on offer then."""

    store: Int[np.ndarray, "rows"]
    week: Int[np.ndarray, "rows"]  # counted from 0
    product: Int[np.ndarray, "rows"]  # place in the catalog
    units: Float[np.ndarray, "rows"]  # 0 or more
    values: dict[str, Float[np.ndarray, "rows"]]  # "price", and then the covariates
    regular: Float[np.ndarray, "rows"] | None = None  # 0 where it is not stated
    cost: Float[np.ndarray, "rows"] | None = None  # NaN where it is not stated
    instruments: dict[str, Float[np.ndarray, "rows"]] | None = None


def sales_panel(
    catalog: Catalog,
    stores: pd.Index | None,
    weeks: pd.Index,
    rows: SalesRows,
    weekday: Float[np.ndarray, "7"] | None = None,
) -> Panel:
    """`weeks` has the first day of every week, without gaps, or else consecutive whole numbers.
    `weekday` has each day's share of the units, from Monday on. All rows are for training."""
    category = narrow(catalog.category_of_product)[rows.product]
    choice = narrow(rows.product - catalog.start[category])
    first = first_rows(shelf := narrow(ranks(category, rows.store, rows.week)))
    start = starts_of(catalog.sizes[category[first]])
    cell = start[shelf] + choice

    def on_shelves(values: np.ndarray, absent: float = 0) -> np.ndarray:
        found = np.full(start[-1], absent, values.dtype)
        found[cell] = values
        return found

    shelves = Shelves(
        category[first],
        narrow(rows.store[first]),
        start,
        on_shelves(np.ones(len(cell), bool)),
        tuple(rows.values),
        np.array([on_shelves(np.asarray(each, float)) for each in rows.values.values()]),
        regular=None if rows.regular is None else on_shelves(rows.regular),
    )
    role = np.full(len(cell), Role.TRAIN, np.int8)
    where = narrow(rows.store), category, narrow(rows.week), shelf, choice
    purchases = Purchases(*where, role, weeks[rows.week], np.asarray(rows.units, float))
    length = WEEK if is_dated(weeks) else 1
    tills = Tills(
        np.int64(days_of(weeks[:1])[0]),
        narrow(rows.week[first]),
        np.ones(length) if weekday is None else length * weekday / weekday.sum(),
        None if rows.cost is None else on_shelves(np.asarray(rows.cost, np.float32), np.nan),
    )
    return Panel(
        pd.Index([ONE_STORE]) if stores is None else stores,
        catalog,
        shelves,
        purchases.take(order_by(rows.store, category, rows.week, choice)),
        instruments={name: on_shelves(each) for name, each in (rows.instruments or {}).items()},
        stores=stores,
        tills=tills,
    )
