"""The pieces that the fused engine has a copy of, and the numbers that its loops know them by."""

from enum import IntEnum
from functools import cache
from typing import Any

import numpy as np
from jaxtyping import Int

from dyndemand.engines.layout import Layout
from dyndemand.spec import habit, taste
from dyndemand.spec.choice import Choice
from dyndemand.spec.rules import LOGIT
from dyndemand.spec.terms import Intercept, Price, ShelfValue, Term


class Kind(IntEnum):
    CONSTANT = 0
    SHELF = 1
    LAST = 2
    LAG = 3
    LAST_NOW = 4
    LAST_THEN = 5
    STOCK = 6
    COUNT = 7
    EVER = 8
    SHARE = 9
    FIRST = 10


_KINDS: dict[type[Term], Kind] = {
    Intercept: Kind.CONSTANT,
    Price: Kind.SHELF,
    ShelfValue: Kind.SHELF,
    habit.LastChoice: Kind.LAST,
    habit.OlderChoice: Kind.LAG,
    habit.LastChoiceNow: Kind.LAST_NOW,
    habit.LastChoiceThen: Kind.LAST_THEN,
    taste.TimesBought: Kind.COUNT,
    taste.EverBought: Kind.EVER,
    taste.ShareOfTrips: Kind.SHARE,
    taste.FirstChoice: Kind.FIRST,
}


def lacking(choice: Choice) -> list[str]:
    """The pieces that it has no copy of. An older choice must stand behind the one it follows."""
    terms = [
        f"the term {term.name!r}"
        for before, term in zip((choice.terms[0], *choice.terms), choice.terms, strict=False)
        if type(term) not in _KINDS or getattr(term, "follows", before.name) != before.name
    ]
    return terms + [f"the rule {type(choice.rule).__name__}"] * (choice.rule != LOGIT)


@cache
def codes(choice: Choice) -> Int[np.ndarray, "terms 3"]:
    """Each term's kind, the row of the shelves' values that it reads, and whether it varies."""
    names = choice.shelf_names
    rows = [
        (
            Kind.STOCK if getattr(term, "smoothed", False) else _KINDS[type(term)],
            names.index(term.unit_of or "price"),
            term.varies,
        )
        for term in choice.terms
    ]
    return np.array(rows, np.int32)


def arrays_of(layout: Layout) -> tuple[Any, ...]:
    """A layout as the loops take it."""
    tables = layout.parts, layout.blocks, layout.runs, layout.purchases, layout.shelves
    return codes(layout.choice), *tables
