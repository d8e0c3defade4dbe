"""Displays and mailers: the columns that hold them, wherever those stand."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from jaxtyping import Float

from dyndemand.panel.calendar import WEEK, is_dated, times_of
from dyndemand.panel.diagnosis import WARNING
from dyndemand.panel.ids import as_text
from dyndemand.readers.tables import Table, look_numeric
from dyndemand.runs.starter.files import File
from dyndemand.runs.starter.profiles import Column, columns_in
from dyndemand.runs.starter.vocabulary import sureness

_MOST_LEVELS = 12
_ALONE = 0.1  # of the lines, which may be the only ones to show their product's week
_NO_SUPPORT = ("price", "time", "cost", "discount")
_OTHERS = ("deal", "available", "quantity", "amount", "category", "store", "year")


def support_among(columns: Sequence[Column], product: Column, named: bool = True) -> list[Column]:
    """A mark that only says "on deal" is none, since it would take over the price's effect.

    Unless they must be `named` as support, other columns of a few values count too.
    """
    found = []
    for column in columns:
        is_small = column.count <= _MOST_LEVELS
        if column.is_dated or not column.count or any(map(column.says, _NO_SUPPORT)):
            continue
        if column.says("description") and not (column.says("support") and _has_places(column)):
            continue
        if column.says("support"):
            is_support = is_small or column.is_numeric
        else:
            is_other = named or any(map(column.says, _OTHERS)) or column.follows(product, 1)
            is_support = is_small and (_names_support(column) or not is_other)
        if is_support:
            found.append(column)
    return found


def _names_support(column: Column) -> bool:
    """As a column of kinds of promotion does, whose values are display and mailer."""
    is_kind = column.says("deal") or column.says("place")
    return bool(is_kind and not column.says("product")) and _has_places(column)


def _has_places(column: Column) -> bool:
    """Such as "Rear End Cap", which sets a display's description apart from a name to display."""
    values = column.distinct.text[: _MOST_LEVELS + 1]
    return any(sureness(value, "support") for value in values)


def is_coded(column: Column, in_promotions: bool) -> bool:
    """Whether each value needs a term of its own, which the reader would not see by itself."""
    if in_promotions:
        return not column.says("support") and _names_support(column)
    if column.is_flag:
        return False
    given = ~column.distinct.missing
    digits = look_numeric(column.distinct.text[given])
    is_place = column.is_id and column.says("place") and column.count > 2
    return bool(digits.any() and (is_place or not digits.all()) and column.count <= _MOST_LEVELS)


def find_support(files: dict[str, File]) -> None:
    """Sets each file's support. The reader takes it from the promotions and from the prices."""
    bought, taken = files["purchases"], []
    for kind in ("promotions", "prices", "purchases"):
        if file := files.get(kind):
            product = file.roles["product"]
            found = support_among(file.free, product)
            if kind == "promotions":
                found = found or support_among(file.free, product, named=False)
            else:  # a trait of the product says nothing of a week
                found = [column for column in found if not column.follows(product, 1)]
            file.support = [column for column in found if column.header.casefold() not in taken]
            taken += [column.header.casefold() for column in found]
    if "prices" in files:
        fill_blanks(files["prices"])
    unread = [c for c in bought.support if "prices" in files or c.distinct.missing.any()]
    if not unread:
        return
    names = ", ".join(column.header for column in unread)
    if "promotions" not in files and (made := _promotions_from(bought, unread)):
        files["promotions"] = made
        return
    bought.support = [column for column in bought.support if column not in unread]
    remedy = "Put them into the prices" if "prices" in files else "Write 0 in their empty cells"
    bought.remarks.append(
        f"{WARNING}These columns of {bought.path} are not used, so price gets their credit: "
        f"{names}. {remedy}, or give them in a table of promotions."
    )


def fill_blanks(prices: File, units: Column | None = None) -> None:
    """Where there are `units`, the reader itself fills the rows that sold none."""
    needed = np.ones(len(prices.table), bool) if units is None else units.numbers > 0
    for column in [
        each for each in prices.support if each.distinct.missing[each.codes[needed]].any()
    ]:
        text, missing = column.distinct.text, column.distinct.missing
        are_words = np.isnan(column.distinct.flags()[~missing]).any() and not column.is_numeric
        filled = text.where(~missing, "none" if are_words else "0")[column.codes]
        count = missing[column.codes].sum()
        what = f"the {count:,} empty cells of {column.header} say that there was none"
        prices.change(prices.table.with_values(column.header, filled.array), what)


def _strength(column: Column) -> Float[np.ndarray, "rows"]:
    """A number as it is, and any other value but a word for none as 1."""
    if column.is_numeric and not is_coded(column, in_promotions=False):
        return np.nan_to_num(column.numbers)
    distinct = column.distinct
    nothing = (
        distinct.missing | (distinct.flags() == 0) | distinct.text.str.match(r"(?i)no(ne|t)?\b")
    )
    return (~nothing[column.codes]).astype(float)


def _promotions_from(bought: File, columns: Sequence[Column]) -> File | None:
    """What the lines show of each product's weeks. None if too many weeks rest on one line.

    Such a week would have its display only because that consumer chose the product.
    """
    time, product = bought.roles["time"], bought.roles["product"]
    like = time.table.times(time.header, local=True)
    shown = pd.DataFrame({column.header: _strength(column) for column in columns})
    ids = {"product": as_text(product.distinct.text)[product.codes]}
    length = WEEK if is_dated(like) else 1

    def spread(keys: dict[str, np.ndarray]) -> float:
        means = shown.groupby(list(keys.values())).transform("mean")
        return float(((shown - means) ** 2).to_numpy().sum())

    weeks = [first + (time.days - first) // length * length for first in range(length)]
    keys = min(({**ids, "start": week} for week in weeks), key=spread)
    choices = [keys]
    if store := bought.roles.get("store"):
        by_store = {"store": as_text(store.distinct.text)[store.codes], **keys}
        choices = [by_store, keys] if spread(by_store) < 0.5 * spread(keys) else choices
    for keys in choices:
        cells = shown.groupby(list(keys.values()))
        if (cells.size() == 1).sum() <= _ALONE * len(shown):
            rows = cells.mean().rename_axis(list(keys)).reset_index()
            start = rows["start"].to_numpy()
            rows = rows.assign(start=times_of(start, like), end=times_of(start + length - 1, like))
            table = Table.read(rows, "promotions", {})
            made = File(bought.path, columns_in(table))
            made.roles = {role: made.column(role) for role in (*keys, "end")}
            made.support = [made.column(header) for header in shown]
            made.changes.append(f"each product's week has the {', '.join(shown)} of its lines")
            return made
    return None
