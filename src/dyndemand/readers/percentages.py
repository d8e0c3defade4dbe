"""Columns of shares and factors, which may be written with a percent sign."""

import numpy as np
from jaxtyping import Float

from dyndemand.panel.ids import loosely
from dyndemand.readers.tables import Table
from dyndemand.readers.tables.numbers import have_currency

_LEAST_PERCENTAGE = 5  # a factor from here on is more likely one without its sign


def price_factors(table: Table) -> Float[np.ndarray, "rows"]:
    """80% is 0.8, and so is -20%."""
    remedy = "It multiplies the price: write 0.85, 85% or -15% for a cut of 15%."
    number, percent, signed = with_percent(table, "price_factor", remedy)
    factor = np.where(percent, (100 * signed + number) / 100, number)
    table.check("price_factor", (factor > 0) & (percent | ~signed), remedy)
    if (large := ~percent & (factor >= _LEAST_PERCENTAGE)).any():
        row = int(large.argmax())
        table.origin.notes.append(
            f"In {table.where(row)}, price_factor makes the price {factor[row]:g} times as high. "
            "For a percentage, add the % sign. For a price, use a column price."
        )
    table.check(
        "price_factor",
        ~percent | signed | (number >= 50),
        "It may be the size of a cut, or what is left of the price. Write -20% for a fifth off, "
        "+20% for a fifth more, or 0.2 for a fifth of the price.",
    )
    return factor


def with_percent(table: Table, column: str, remedy: str) -> tuple[np.ndarray, ...]:
    """The numbers, which of them have a percent sign, and which a sign in front."""
    if table[column].dtype.kind in "fiu":
        return table.numbers(column, remedy=remedy), *np.zeros((2, len(table)), dtype=bool)
    distinct = table.distinct(column)
    is_money = have_currency(distinct.text)[distinct.codes]
    table.check(column, ~is_money, f"That is an amount of money. {remedy}")
    text = loosely(distinct.text)[distinct.codes]
    percent = np.asarray(text.str.endswith("%"), dtype=bool)
    bare = table.with_values(column, text.str.rstrip(" %").array) if percent.any() else table
    return bare.numbers(column, remedy=remedy), percent, np.asarray(text.str.match("[-+−–]"))
