"""A column of discounts on the receipts: whether it has been taken off the amount, and of what."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from jaxtyping import Float

from dyndemand.errors import InputError, as_override
from dyndemand.runs.starter.amounts import Amount, is_same
from dyndemand.runs.starter.files import File
from dyndemand.runs.starter.lines import Ask
from dyndemand.runs.starter.profiles import Column, amounts_among, slope
from dyndemand.runs.starter.totals import is_repeated, receipts_of

NONE = "none"  # as the name of the discounts' column, where nothing is to be taken off
_KEY = "data.columns.line_discount"
_FEW, _MOST = 0.3, 0.7  # of the lines with a discount


def find_discount(lines: File, paid: Amount, given: Mapping[str, str], ask: Ask) -> None:
    """The reader finds the regular price in an amount before the discount, so that is preferred."""
    if "line_discount" in given or not (cut := _largest(lines, paid)):
        return
    if not {"price", "spend"} & given.keys() and (full := _before(lines, paid, cut)):
        if "regular_price" not in lines.roles:
            _read_instead(lines, full, paid, cut)
        return
    lower = _share_lower(paid, cut)
    if lower > _MOST or _before(lines, paid, cut):
        lines.remarks.append(f"{cut.header} has been taken off {paid.header} already.")
    elif lower < _FEW:
        _require_money_of_line(lines, paid, cut)
        lines.roles["line_discount"] = cut
    else:
        question = (
            f"Which discount in {lines.path} is yet to be taken off {paid.header} ({NONE} if that "
            "is what was paid)?"
        )
        if ask(question, dict.fromkeys([cut.header, NONE], _KEY)) != NONE:
            lines.roles["line_discount"] = cut


def _largest(lines: File, paid: Amount) -> Column | None:
    """Not a mark of 0 and 1, a coupon's number, or what a whole receipt saved."""
    receipt, product = receipts_of(lines.roles), lines.roles["product"]
    cuts = [
        column
        for column in lines.free
        if column.is_numeric and column.says("discount") and not column.says("code")
        if (_size(column) > 0).any() and not (column.is_id and _size(column).max() == 1)
        if _is_percentage(column, paid) or not is_repeated(_size(column), receipt, product)
    ]
    return max(cuts, key=lambda c: (not _is_percentage(c, paid), _size(c).sum()), default=None)


def _size(cut: Column) -> Float[np.ndarray, "rows"]:
    """Tills write a discount with either sign."""
    return np.abs(np.nan_to_num(cut.numbers))


def _is_percentage(cut: Column, paid: Amount) -> bool:
    size, amount = _size(cut), paid.price * paid.units
    rows = (size > 0) & (amount > 0)
    return bool(cut.says("rate")) or (rows.any() and np.mean(size[rows] > amount[rows]) > _MOST)


def _before(lines: File, paid: Amount, cut: Column) -> Amount | None:
    """Another amount, of which the discount leaves what was paid."""
    others = amounts_among(c for c in lines.columns if c.header not in (paid.header, cut.header))
    rows = (_size(cut) > 0) & (paid.price > 0)
    restored = (paid.price + _size(cut) / paid.units)[rows]
    for amount in (Amount(column, lines.roles) for column in others):
        if rows.any() and is_same(amount.price[rows], restored).mean() > 0.95:
            return amount
    return None


def _read_instead(lines: File, full: Amount, paid: Amount, cut: Column) -> None:
    """Only if no other discount lies between the two amounts."""
    left = full.price - _size(cut) / paid.units
    if is_same(left, paid.price)[paid.price > 0].mean() > 0.995:
        del lines.roles[paid.role]
        lines.roles[full.role] = full.column
        lines.roles["line_discount"] = cut
        lines.remarks = [each for each in lines.remarks if not each.startswith(f"{full.header} ")]
        lines.remarks.append(f"{paid.header} is {full.header} less {cut.header}.")


def _share_lower(paid: Amount, cut: Column) -> float:
    """Of the lines with a discount, those below the product's nearest price without one."""
    order = np.argsort(paid.roles["time"].days, kind="stable")
    price, has_cut = paid.price[order], _size(cut)[order] > 0
    full = pd.Series(np.where(has_cut, np.nan, price)).groupby(paid.roles["product"].codes[order])
    nearest = np.fmin(full.ffill().to_numpy(), full.bfill().to_numpy())
    rows = has_cut & (price > 0) & (nearest > 0)
    return float(np.mean(price[rows] < 0.99 * nearest[rows])) if rows.any() else np.nan


def _require_money_of_line(lines: File, paid: Amount, cut: Column) -> None:
    """The reader takes a discount for money off the whole line, which grows with its units."""
    ignore = f"To use {paid.header} as it is, add {_KEY}={NONE}."
    yet = f"In {lines.path}, {cut.header} is yet to be taken off {paid.header}, and it"
    if _is_percentage(cut, paid):
        raise InputError(f"{yet} is a percentage. Add a column with what was paid. {ignore}")
    quantity = lines.roles.get("quantity")
    if quantity and slope(cut, quantity, lines.roles["product"]) < 0.5:
        raise InputError(
            f"{yet} does not grow with {quantity.header}. If it is money off the whole line, add "
            f"{as_override(_KEY, cut.header)}. If it is a share or is for one unit, add a column "
            f"with what was paid. {ignore}"
        )
