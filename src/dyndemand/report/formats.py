"""Numbers as the report prints them."""

import math


def number(value: float, decimals: int = 0) -> str:
    """With a true minus sign, and a dash for what is not known."""
    if not math.isfinite(value):
        return "–"
    return f"{value:z,.{decimals}f}".replace("-", "−")


def significant(value: float) -> str:
    """To three digits, for numbers whose size depends on the user's unit of price."""
    size = math.floor(math.log10(abs(value))) if value and math.isfinite(value) else 0
    return number(value, max(0, 2 - size))


def percent(share: float, decimals: int = 0) -> str:
    return number(100 * share, decimals) + "%" * math.isfinite(share)


def counted(count: int, noun: str) -> str:
    plural = noun[:-1] + "ies" if noun.endswith("y") else noun + "s"
    return f"{count:,} {noun if count == 1 else plural}"
