"""The totals' prices and covariates, as tables from which the cards get their shelves."""

import numpy as np
import pandas as pd
from jaxtyping import Float

from dyndemand.panel import Panel
from dyndemand.panel.calendar import days_of, is_dated, times_of
from dyndemand.panel.lookup import find_products
from dyndemand.panel.price_log import rows_holding
from dyndemand.readers.layouts.receipts import paid_column, paid_in
from dyndemand.readers.layouts.sales.export import sales_table
from dyndemand.readers.tables import Table

_COVERED, _EQUAL, _DEARER = 0.95, 0.6, 0.03  # of the lines
_EQUAL_TO_A_MEAN = 0.95  # A mean price with coupons in it would tell who bought.


def why_not_their_prices(totals: Panel, bought: Table, are_means: bool) -> str | None:
    """None if they are the prices that the lines met. A coupon only lowers what a line paid."""
    if totals.stores is not None and "store" not in bought:
        return "the purchases name no store"
    bought = bought.take(~bought.missing("time") & ~bought.missing("product"))
    bought = bought.take(~bought.missing("category"))
    if totals.stores is not None:
        bought = bought.take(~bought.missing("store"))
    if not len(bought) or is_dated(bought.times("time")) != is_dated(totals.purchases.time):
        return "their times are not those of the purchases"
    price = _prices_met(totals, bought)
    if (covered := np.isfinite(price).mean()) < _COVERED:
        return f"they have one for only {covered:.0%} of the lines"
    paid = paid_in(bought)
    if paid_column(bought) == "spend":
        units = bought.numbers("quantity") if "quantity" in bought else np.ones(len(bought))
        paid = paid / np.where(units > 0, units, np.nan)
    if not len(ratio := (paid / price)[(paid > 0) & (price > 0)]):
        return None
    equal, dearer = np.mean(np.abs(ratio - 1) < 0.02), np.mean(ratio > 1.03)
    if equal < (_EQUAL_TO_A_MEAN if are_means else _EQUAL) or dearer > _DEARER:
        return f"{equal:.0%} of the lines paid them, and {dearer:.0%} paid more"
    return None


def _prices_met(totals: Panel, bought: Table) -> Float[np.ndarray, "rows"]:
    assert totals.tills is not None
    tills, sold = totals.tills, totals.purchases
    product = find_products(
        totals.catalog, bought.ids("category"), bought.ids("product"), several=True
    )
    store = 0 * product if totals.stores is None else bought.ids("store").within(totals.stores)
    week = (days_of(bought.times("time", local=True)) - tills.origin) // tills.days_in_week
    rows = totals.chosen_product, sold.consumer, sold.trip
    row = rows_holding(rows, product.clip(0), store.clip(0), week)
    is_met = (row >= 0) & (product >= 0) & (store >= 0) & (sold.trip[row] == week)
    return np.where(is_met, totals.shelves.values[0, totals.chosen_cell[row]], np.nan)


def prices_of(totals: Panel) -> pd.DataFrame:
    unused = {"units", "split", "cost"} - {*totals.instruments, *totals.covariates}
    return sales_table(totals).drop(columns=list(unused), errors="ignore")


def promotions_of(totals: Panel, columns: list[str]) -> pd.DataFrame:
    assert totals.tills is not None
    table = sales_table(totals).query("available == 1")
    start = pd.Index(table["time"])
    end = times_of(days_of(start) + totals.tills.days_in_week - 1, start)
    ids = [name for name in ("store", "category", "product") if name in table]
    return table[[*ids, *columns]].assign(start=start, end=end)
