"""A column of discounts on the receipts: whether it has been taken off the amount, and of what."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from jaxtyping import Float

from dyndemand.errors import InputError, as_override
from dyndemand.panel.diagnosis import WARNING
from dyndemand.runs.starter.amounts import Amount, is_same
from dyndemand.runs.starter.files import File
from dyndemand.runs.starter.lines import Ask
from dyndemand.runs.starter.profiles import Column, amounts_among, slope
from dyndemand.runs.starter.totals import is_repeated, receipts_of

NONE = "none"  # as the name of the discounts' column, where nothing is to be taken off
_KEY = "data.columns.line_discount"
_FEW, _MOST = 0.3, 0.7  # of the lines with a discount
_LONG = 4  # weeks, after which a lower price may pass for the regular one
_SOME = 0.005  # of all lines


def find_discount(
    lines: File, paid: Amount, given: Mapping[str, str], ask: Ask, shows_regular: bool
) -> None:
    """The reader finds the regular price in an amount before the discount, so that is preferred.

    Beside a table of prices, no column of the receipts `shows_regular` prices.
    """
    if "line_discount" in given or not (cuts := _cuts(lines, paid)):
        return
    cut = cuts[0]
    full, is_named = _before(lines, paid, cut), bool({"price", "spend"} & given.keys())
    if full and "regular_price" in lines.roles:
        return
    if full and not is_named and _read_instead(lines, full, paid, cut):
        return
    lower = _share_lower(paid, cut)
    if full or lower > _MOST:
        lines.remarks.append(f"{cut.header} has been taken off {paid.header} already.")
        if shows_regular and "regular_price" not in lines.roles:
            _add_regular(lines, paid, cuts)
    elif lower < _FEW:
        _take_off(lines, paid, cuts)
    else:
        question = (
            f"Which discount in {lines.path} is yet to be taken off {paid.header} ({NONE} if that "
            "is what was paid)?"
        )
        if ask(question, dict.fromkeys([cut.header, NONE], _KEY)) != NONE:
            lines.roles["line_discount"] = cut


def _cuts(lines: File, paid: Amount) -> list[Column]:
    """The largest first. Not a mark of 0 and 1, a coupon's number, or what a receipt saved."""
    receipt, product = receipts_of(lines.roles), lines.roles["product"]
    cuts = [
        column
        for column in lines.free
        if column.is_numeric and column.says("discount") and not column.says("code")
        if (_size(column) > 0).any() and not (column.is_id and _size(column).max() == 1)
        if _is_percentage(column, paid) or not is_repeated(_size(column), receipt, product)
    ]
    return sorted(cuts, key=lambda c: (_is_percentage(c, paid), -_size(c).sum()))


def _further(cuts: Sequence[Column], paid: Amount) -> list[Column]:
    """Those that the first leaves out. A coupon is one consumer's own, and no price on a shelf."""
    first, *others = cuts
    others = [c for c in others if not (_is_percentage(c, paid) or c.says("each"))]
    parts = [c for c in others if not is_same(_size(c), _size(first)).all()]
    is_sum = is_same(np.sum([_size(c) for c in parts], axis=0), _size(first)).mean() > 0.995
    if is_sum or first.says("revenue"):  # as in total_discount
        return []
    return [column for column in parts if not column.says("coupon")]


def _take_off(lines: File, paid: Amount, cuts: Sequence[Column]) -> None:
    """The reader takes one column off, which is money off the whole line."""
    cut, money = cuts[0], _size(cuts[0])
    further = [each for each in _further(cuts, paid) if _share_lower(paid, each) < _MOST]
    if cut.says("rate"):
        share = money / (100 if money.max() > 1 else 1)
        money, what = share * paid.price * paid.units, f"{cut.header} of {paid.header}"
    elif cut.says("each") and "quantity" in lines.roles:
        money, what = money * paid.units, f"{cut.header} for all units"
    else:
        _require_money_of_line(lines, paid, cut)
        what = cut.header
    if further or what != cut.header:
        money = np.nan_to_num(money + sum(map(_size, further))).round(4)
        what = " plus ".join([what, *(each.header for each in further)])
        cut = lines.add("line_discount", money, f"is {what}", [cut, *further])
    lines.roles["line_discount"] = cut


def _add_regular(lines: File, paid: Amount, cuts: Sequence[Column]) -> None:
    """Only for long deals, since the prices that were paid show a short one by themselves."""
    cut = cuts[0]
    if not _has_long_deals(paid, cut) or lines.table.has_header("regular_price"):
        return
    regular = _restored(paid, cut, _further(cuts, paid))
    if regular is None or lines.is_joined:
        lines.remarks.append(
            f"{WARNING}By {cut.header}, some deals in {lines.path} last so long that they will "
            "pass for regular prices. Add a column regular_price with the price of one unit "
            "before the discount."
        )
    else:
        what = f"is the price of one unit before {cut.header}"
        lines.roles["regular_price"] = lines.add("regular_price", regular.round(4), what)


def _has_long_deals(paid: Amount, cut: Column) -> bool:
    product, time = paid.roles["product"].codes, paid.roles["time"]
    weeks = pd.Series(_size(cut) > 0).groupby([product, time.weeks]).agg(["mean", "size"])
    on_deal = weeks["mean"] > 0.5
    deal = (~on_deal).cumsum()[on_deal]
    length = deal.groupby([deal.index.get_level_values(0), deal]).transform("size")
    return bool(weeks["size"][on_deal][length >= _LONG].sum() > _SOME * len(product))


def _restored(
    paid: Amount, cut: Column, further: Sequence[Column]
) -> Float[np.ndarray, "rows"] | None:
    """By the reading of the discount that leads back to the product's price without one."""
    size, price = _size(cut), paid.price + sum(map(_size, further)) / paid.units
    share = size / (100 if size.max() > 1 else 1)
    of_line = price + size / paid.units
    readings = [of_line, price + size, price / np.where(share < 1, 1 - share, np.nan)]
    full = _price_without(paid, cut)
    rows = (size > 0) & (full > 0)
    hits = [is_same(reading, full)[rows].sum() for reading in readings]
    if max(hits) > _FEW * rows.sum():
        return readings[int(np.argmax(hits))]
    return of_line if _grows(paid, cut) and not _is_percentage(cut, paid) else None


def _grows(paid: Amount, cut: Column) -> bool:
    """As money off the whole line does with its units."""
    quantity = paid.roles.get("quantity")
    return not (quantity and slope(cut, quantity, paid.roles["product"]) < 0.5)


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


def _read_instead(lines: File, full: Amount, paid: Amount, cut: Column) -> bool:
    """Only if no other discount lies between the two amounts. Says whether it did."""
    left = full.price - _size(cut) / paid.units
    if is_same(left, paid.price)[paid.price > 0].mean() <= 0.995:
        return False
    del lines.roles[paid.role]
    lines.roles[full.role] = full.column
    lines.roles["line_discount"] = cut
    lines.remarks = [each for each in lines.remarks if not each.startswith(f"{full.header} ")]
    lines.remarks.append(f"{paid.header} is {full.header} less {cut.header}.")
    return True


def _price_without(paid: Amount, cut: Column) -> Float[np.ndarray, "rows"]:
    """The lower of the product's last and next price on a line without the discount."""
    order = np.argsort(paid.roles["time"].days, kind="stable")
    price = pd.Series(np.where(_size(cut) > 0, np.nan, paid.price)).iloc[order]
    full = price.groupby(paid.roles["product"].codes[order])
    return np.fmin(full.ffill().sort_index().to_numpy(), full.bfill().sort_index().to_numpy())


def _share_lower(paid: Amount, cut: Column) -> float:
    """Of the lines with a discount, those below the product's nearest price without one."""
    price, nearest = paid.price, _price_without(paid, cut)
    rows = (_size(cut) > 0) & (price > 0) & (nearest > 0)
    return float(np.mean(price[rows] < 0.99 * nearest[rows])) if rows.any() else np.nan


def _require_money_of_line(lines: File, paid: Amount, cut: Column) -> None:
    """The reader takes a discount for money off the whole line, which grows with its units."""
    ignore = f"To use {paid.header} as it is, add {_KEY}={NONE}."
    yet = f"In {lines.path}, {cut.header} is yet to be taken off {paid.header}, and it"
    if _is_percentage(cut, paid):
        raise InputError(f"{yet} is a percentage. Add a column with what was paid. {ignore}")
    if not _grows(paid, cut):
        quantity = lines.roles["quantity"]
        raise InputError(
            f"{yet} does not grow with {quantity.header}. If it is money off the whole line, add "
            f"{as_override(_KEY, cut.header)}. If it is a share or is for one unit, add a column "
            f"with what was paid. {ignore}"
        )
