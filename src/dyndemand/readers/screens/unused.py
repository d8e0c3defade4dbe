"""Columns that no option names, and that look as if they matter."""

import re
from collections import ChainMap
from collections.abc import Iterator, Sequence

from dyndemand.panel.diagnosis import WARNING
from dyndemand.readers.tables import Origin, Table

_AVAILABILITY = r"avail\w*|avl|av|in ?stock|out of stock|stock ?outs?|oos|listed|delisted|offered"
# By the words in a column's name: what it seems to say, and what to do.
_LOOKS = {
    _AVAILABILITY: (
        "say what was on offer",
        "Every product with a price counts as available. If that is wrong, name the column of 1 "
        "and 0 in data.columns.available",
    ),
    r"(?:(?:sampl\w+|survey|case|freq\w*|panel|hh|household|consumer) ?)?(?:weights?|wgts?|wt)"
    r"|freq(?:uency)?|projection ?factor": (
        "hold weights",
        "Every purchase counts once. If they weigh consumers, the results describe the sample and "
        "not the population. If they are the packs' weights, put them in data.attributes",
    ),
    r"promo\w*|displays?|disp|feat|features?|featured|mailers?|flyers?|deal|on ?sale": (
        "mark promotions",
        "Where those come with lower prices, price gets the credit for them. List them in "
        "data.covariates, which are read from the table that has the prices",
    ),
    r"(?:is ?)?(?:deleted|void(?:ed)?|cancell?ed|returned|refunded)": (
        "mark rows that were taken back",
        "Every row counts. Remove those that should not",
    ),
    r"currency": ("name currencies", "All prices are taken to be in one. Convert any others"),
}
# These are looked for only where the options could use them.
_OPTIONAL = {
    "store": {
        r"stores?|shop|outlet": (
            "name stores",
            "All stores are taken to have the same prices. If they differ, name the column in "
            "data.columns.store",
        )
    },
    "quantity": {
        r"qty|quantity|units|menge": (
            "hold quantities",
            "Every line counts as a purchase, even a return. Name it in data.columns.quantity",
        )
    },
}


def unused_warnings(origins: Sequence[Origin], lacking: Sequence[str] = ()) -> Iterator[str]:
    """A column that one table leaves alone is in use if another one reads it.

    `lacking` are those of our optional columns that were looked for and not found.
    """
    used = {_words(header) for origin in origins for header in origin.read_as}
    for pattern, (seems, remedy) in ChainMap(*map(_OPTIONAL.__getitem__, lacking), _LOOKS).items():
        for origin in origins:
            headers = [
                header
                for header in origin.unused
                if _looks_like(pattern, header)
                and _words(header) not in used
                and header not in origin.constant
            ]
            if headers:
                yield (
                    f"{WARNING}Columns of {origin.name} that are not used seem to {seems}: "
                    f"{', '.join(headers[:6])}{', …' * (len(headers) > 6)}. {remedy}."
                )
                break


def remarks_on(table: Table) -> list[str]:
    """All that there is to say about a list of prices for a fitted model, once it has been read."""
    origin = table.origin
    unused = f"These columns of {origin.name} are not used: {', '.join(origin.unused)}."
    hint = (
        f" If one says what is on offer, call it available: {', '.join(found)}."
        if (found := [h for h in origin.unused if _looks_like(_AVAILABILITY, h)])
        else ""
    )
    return [*origin.remarks(), *[unused + hint] * bool(origin.unused)]


def _looks_like(pattern: str, header: str) -> bool:
    return bool(re.search(rf"\b(?:{pattern})\b", _words(header)))


def _words(header: str) -> str:
    return " ".join(re.findall(r"[A-Z]+(?![a-z])|[^\W\d_][a-zß-ÿ]*", header)).lower()
