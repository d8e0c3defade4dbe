"""Inclusive ends: when each is over, and which stand for no end at all."""

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from dyndemand.panel.calendar import days_of, is_dated
from dyndemand.panel.numerals import PLAIN, matches
from dyndemand.readers.tables.numbers import MISSING
from dyndemand.readers.tables.times.reading import Reading

_FAR = r"(?:2049|20[5-9]\d|2[1-9]\d\d|[3-9]\d{3})"  # years that only stand for "never"
_NEVER = "|".join(
    (
        rf"{_FAR}[-/. ]\D{{0,2}}\d.*",
        rf"\D*(?:\d\d?\D+){{0,2}}{_FAR}(?:\D.*)?",
        r"0+[-/.]0+[-/.]0+(?: .*)?|(?i:inf|infinity)",
    )
)
# The last three are the ends of the years 2099, 2999 and 9999 as Excel's serial dates.
_NEVER_IN_DIGITS = (
    rf"(?:{_FAR}(?:1231|0101)?|(?:3112|1231){_FAR}|(?:2099|2999|9999)\d\d|0{{8}}"
    r"|73050|401768|2958465)(?:\.0+)?"
)
_EMPTY = [word for word in MISSING if word not in ("?", "#n/a")]  # those stand for an unknown end
_NINES = r"9{4,}(?:\.0+)?"


def never(text: pd.Index, dated: bool) -> Bool[np.ndarray, "values"]:
    """The empty values, and those that systems write for no end, such as 9999-12-31."""
    in_digits = matches(text, _NINES) | (dated & matches(text, _NEVER_IN_DIGITS))
    is_far = np.where(matches(text, PLAIN), in_digits, matches(text, _NEVER))
    return is_far | text.str.lower().isin(_EMPTY)


def over_at(reading: Reading) -> Float[np.ndarray, "values"]:
    """A time of day is over at once. A date, or a whole number, lasts until the next."""
    days = days_of(reading.clock)
    after = days + 1
    if is_dated(reading.clock) and reading.after is not None:
        after = days_of(pd.DatetimeIndex(reading.after).as_unit("us"))
    return np.where(days % 1 == 0, after, days)
