"""What was found in the trips, and how it is said."""

from enum import Enum, auto
from typing import NamedTuple

import pandas as pd

from dyndemand.inference.quantity.exposure.visits import Span
from dyndemand.panel.calendar import WEEKDAYS, day_in_words, is_dated

_MOST_NAMED = 5  # findings in a sentence


class Kind(Enum):
    CLOSURE = auto()
    DIP = auto()
    THIN_END = auto()
    BUSY_END = auto()
    WEEKDAY_CLOSED = auto()
    STORE_GAP = auto()
    STORE_JOINS = auto()
    STORE_LEAVES = auto()
    BLOCK_JOINS = auto()
    BLOCK_LEAVES = auto()


class Finding(NamedTuple):
    kind: Kind
    days: Span  # from the data's first. What joins or leaves does so as the span begins.
    subject: int = 0  # the store or weekday


_SENTENCES = {
    Kind.CLOSURE: (
        "The data have no trips {}. That counts as a closure or a gap in the files, and not as a "
        "loss of shoppers."
    ),
    Kind.DIP: (
        "The data have far fewer trips than usual {}. That counts as a holiday or a gap in some "
        "stores' files, and not as a loss of shoppers."
    ),
    Kind.THIN_END: (
        "The data end with far fewer trips than usual, {}. They count as incomplete there, and "
        "forecasts keep the earlier level. If the fall lasts, fit again on later data."
    ),
    Kind.BUSY_END: (
        "The data end with far more trips than usual, {}. That counts as a rush that passes, and "
        "forecasts keep the earlier level. If the rise lasts, fit again on later data."
    ),
    Kind.WEEKDAY_CLOSED: (
        "The opening days have changed: there are next to no trips {}. Forecasts have the present "
        "opening days."
    ),
    Kind.STORE_GAP: (
        "The data have no trips {}. That counts as a closure or a gap in the files, and forecasts "
        "have these stores open."
    ),
    Kind.STORE_JOINS: (
        "Stores join the data late: {}. That is no growth, and forecasts keep the level since then."
    ),
    Kind.STORE_LEAVES: (
        "Stores leave the data: {}. They count as closed for good, and forecasts keep the level "
        "since then."
    ),
    Kind.BLOCK_JOINS: (
        "Many new consumers appear at once {}, as when stores join the data. That is no growth, "
        "and forecasts keep the level since then."
    ),
    Kind.BLOCK_LEAVES: (
        "Many consumers vanish at once {}, as when stores leave the data. That is no steady "
        "decline, and forecasts keep the level since then."
    ),
}


def sentences(
    findings: list[Finding], start: int, like: pd.Index, stores: pd.Index | None
) -> list[str]:
    """One for each kind. `start` is the data's first day, and `like` holds times of the data."""
    said = []
    for kind, sentence in _SENTENCES.items():
        own = [each for each in findings if each.kind == kind]
        longest = sorted(own, key=lambda each: -each.days.length)[:_MOST_NAMED]
        named = [_phrase(each, start, like, stores) for each in sorted(longest, key=_days)]
        if len(own) > len(named):
            named.append(f"in {len(own) - len(named):,} more cases")
        if len(named) > 1:
            named[-1] = f"and {named[-1]}"
        if named:
            said.append(sentence.format(", ".join(named)))
    return said


def _days(finding: Finding) -> Span:
    return finding.days


def _phrase(finding: Finding, start: int, like: pd.Index, stores: pd.Index | None) -> str:
    kind, days, subject = finding
    first, last = (day_in_words(start + day, like) for day in (days.begin, days.end - 1))
    on = "on" if is_dated(like) else "at"
    when = f"{on} {first}" if days.length == 1 else f"from {first} to {last}"
    listed = stores is not None and subject < len(stores)
    store = f"store {stores[subject]}" if stores is not None and listed else "the unpriced stores"
    match kind:
        case Kind.WEEKDAY_CLOSED:
            return f"on {WEEKDAYS[subject].title()}s {when}"
        case Kind.STORE_GAP:
            return f"to {store} {when}"
        case Kind.STORE_JOINS | Kind.STORE_LEAVES:
            return f"{store} {when}"
    return when
