"""The pieces that the fused engine has a copy of, and the numbers that its loops know them by."""

from enum import IntEnum
from functools import cache
from typing import Any

import numpy as np
from jaxtyping import Int

from dyndemand.engines.layout import Layout
from dyndemand.spec import beliefs, habit, price, taste
from dyndemand.spec.choice import Choice
from dyndemand.spec.rules import LOGIT, NESTED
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
    CURVED = 11
    BELIEF = 12  # the certainty follows it, and then the siblings' two parts if there are nests
    FROM_BELIEF = 13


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
    price.CurvedPrice: Kind.CURVED,
    price.FromPrice: Kind.SHELF,
    price.DealTerm: Kind.SHELF,
    beliefs.TasteBelief: Kind.BELIEF,
    beliefs.TasteCertainty: Kind.FROM_BELIEF,
    beliefs.SiblingBelief: Kind.FROM_BELIEF,
}


def lacking(choice: Choice) -> list[str]:
    """The pieces that it has no copy of. An older choice must stand behind the one it follows."""
    terms = [
        f"the term {term.name!r}"
        for before, term in zip((choice.terms[0], *choice.terms), choice.terms, strict=False)
        if type(term) not in _KINDS or getattr(term, "follows", before.name) != before.name
    ]
    return terms + [f"the rule {type(choice.rule).__name__}"] * (choice.rule not in (LOGIT, NESTED))


# Columns of the `codes` of a term, after its kind, its row of the shelves, and whether it varies.
BY_PRICE = 3  # a, b and c of `MADE_FROM_PRICE`
NESTS, BELIEF, SIBLINGS = 3, 4, 5  # the intercept has these in their place: two are terms' places


@cache
def codes(choice: Choice) -> Int[np.ndarray, "terms 6"]:
    names = choice.shelf_names
    rows = [
        (
            Kind.STOCK if getattr(term, "smoothed", False) else _KINDS[type(term)],
            names.index(term.unit_of or "price"),
            term.varies,
            *price.MADE_FROM_PRICE.get(getattr(term, "way", ""), (0, 0, 0)),
        )
        for term in choice.terms
    ]
    table = np.array(rows, np.int32)
    places = (sum(choice.places(kind)) for kind in (beliefs.TasteBelief, beliefs.SiblingBelief))
    table[0, NESTS:] = choice.rule == NESTED, *places
    return table


def arrays_of(layout: Layout) -> tuple[Any, ...]:
    """A layout as the loops take it."""
    tables = (
        layout.parts,
        layout.blocks,
        layout.runs,
        layout.purchases,
        layout.elapsed,
        layout.offer_row,
        layout.offers,
        layout.shelves,
    )
    return codes(layout.choice), *tables
