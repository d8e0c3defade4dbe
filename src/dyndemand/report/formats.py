"""Numbers as the report prints them."""

import math
from collections.abc import Mapping, Sequence
from typing import Any


def number(value: float, decimals: int = 0, signed: bool = False) -> str:
    """With a true minus sign, and a dash for what is not known. `signed` gives a gain its plus."""
    if not math.isfinite(value):
        return "–"
    plus = "+" if signed and round(value, decimals) > 0 else ""
    return plus + f"{value:z,.{decimals}f}".replace("-", "−")


def significant(value: float, signed: bool = False) -> str:
    """To three digits, for numbers whose size depends on the user's unit of price."""
    size = math.floor(math.log10(abs(value))) if value and math.isfinite(value) else 0
    return number(value, max(0, 2 - size), signed)


def amount(value: float, signed: bool = False) -> str:
    """Units or money in a table's column, where a trifle is shown as next to nothing."""
    return significant(value, signed) if abs(value) >= 1 else number(value, 2, signed)


def ranged(row: Mapping[Any, float], name: str, signed: bool = False) -> str:
    """A figure with its interval, from the columns that end in `_lower` and `_upper`."""
    mean, lower, upper = (significant(row[name + end], signed) for end in ("", "_lower", "_upper"))
    return f"{mean} [{lower}, {upper}]"


def chance(share: float, draws: int) -> str:
    """From the share of the draws in which something happened. If it did in none or in all, the
    draws give only a bound, which holds with 95%."""
    bound = math.ceil(100 * (1 - 0.05 ** (1 / draws)))
    if share == 0:
        return f"under {bound}%"
    if share == 1:
        return f"over {100 - bound}%"
    return probability(share)


def probability(share: float) -> str:
    """Rounding must not make a certainty of it."""
    if share < 0.01:
        return "under 1%"
    return "over 99%" if share > 0.99 else percent(share)


def percent(share: float, decimals: int = 0, signed: bool = False) -> str:
    return number(100 * share, decimals, signed) + "%" * math.isfinite(share)


def below_zero(upper: Sequence[float], noun: str) -> str:
    """A sentence on the intervals with these upper ends."""
    count = sum(end < 0 for end in upper)
    if not count:
        return "No 95% interval lies wholly below zero."
    return f"The whole 95% interval is below zero for {count:,} of {counted(len(upper), noun)}."


def counted(count: int, noun: str) -> str:
    plural = noun[:-1] + "ies" if noun.endswith("y") else noun + "s"
    return f"{count:,} {noun if count == 1 else plural}"
