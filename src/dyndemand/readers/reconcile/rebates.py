"""Deals that the till prints as a line with a negative amount, below the full price."""

import numpy as np
from jaxtyping import Float

from dyndemand.panel.calendar import WEEK, days_of, is_dated
from dyndemand.panel.ragged import ranks
from dyndemand.readers.notes import Notes
from dyndemand.readers.tables import Table

_FEWEST_IN_WEEK, _MANY_IN_WEEK = 4, 0.4  # negative lines, and their share of the paid ones
_FEWEST, _SOME = 20, 0.01  # in such weeks, and their share of all lines


def warn_of_rebates(bought: Table, paid: Float[np.ndarray, "rows"], notes: Notes) -> None:
    """Coupons and returns are scattered. A deal gives many of a product's buyers such a line."""
    back, enough = paid < 0, max(_FEWEST, _SOME * len(bought))
    if back.sum() < enough:
        return
    time = bought.times("time", local=True)
    week = days_of(time) // (WEEK if is_dated(time) else 1)
    product = bought.distinct("product").codes
    cell = ranks(product, week.astype(np.int64))
    rebates, sold = np.bincount(cell, back), np.bincount(cell, paid > 0)
    is_deal = (rebates >= _FEWEST_IN_WEEK) & (rebates >= _MANY_IN_WEEK * sold)
    is_deal &= sold >= rebates / 2  # an article that stands for coupons is never sold
    if (rows := back & is_deal[cell]).sum() >= enough:
        first = bought.where(int(rows.argmax()))
        notes.unreconciled(
            f"{rows.sum():,} lines with a negative amount, such as {first}, "
            f"crowd into {is_deal.sum():,} weeks of a product, as the savings of a multibuy or "
            "another deal do. Such lines lower no price, so unless a price table has the deals, "
            "those weeks count as regular ones. Add each saving to its product's line. If they "
            "are returns or coupons, set data.reconcile.free_units=keep."
        )
