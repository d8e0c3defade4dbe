"""Where a product's buyers go when its price rises: a heat map of diversion for each category."""

import math
import string
from typing import Any

import numpy as np
import pandas as pd

from dyndemand.economics.substitution import NO_PURCHASE
from dyndemand.report.formats import percent
from dyndemand.report.sections.base import Finding, Section, Subject, by_category, typical

_MOST_CELLS = 20_000  # of all maps together, which keeps the file small
_SIDES = (6, 15)  # the fewest and the most products in a map
_SHADES = (0.02, 0.05, 0.1, 0.15, 0.2, 0.3, 0.5)  # where the next darker shade begins


def section(subject: Subject) -> Section | None:
    if subject.rivals.empty:
        return None
    diversion = subject.diversion
    side = int(np.clip(math.isqrt(_MOST_CELLS // max(1, len(diversion))), *_SIDES))
    maps = [
        _heat_map(name, products, diversion[name], side)
        for name, products in by_category(subject.rivals)
        if name in diversion
    ]
    content = {
        "categories": maps,
        "left_out": subject.rivals["category"].nunique() - len(maps),
        "letters": string.ascii_uppercase,  # numbers would be taken for product ids
        "shades": _SHADES,
        "draws": subject.draws,
    }
    return Section("substitution", "Substitution", content, _closest_rival(maps))


def _heat_map(name: Any, products: pd.DataFrame, pairs: pd.DataFrame, side: int) -> dict[str, Any]:
    ids = pd.Index(products["product"])
    square = np.full((3, len(ids), len(ids) + 1), np.nan)  # the last column is no purchase
    source, target = ids.get_indexer(pairs["product"]), ids.get_indexer(pairs["diverted_to"])
    target[(target < 0) & (pairs["diverted_to"] == NO_PURCHASE)] = len(ids)
    listed = (source >= 0) & (target >= 0)
    square[:, source[listed], target[listed]] = pairs.loc[listed, ["mean", "lower", "upper"]].T
    mean, lower, upper = square
    # Where a price may have no effect at all, the ratio can take any value.
    sure = (lower.round(2) >= 0) & (upper.round(2) <= 1)
    shade = np.where(sure, np.digitize(mean, _SHADES), -1)
    cells = np.stack([*100 * square, shade], axis=-1)[:side]
    mean, sure = mean[:, :-1], sure[:, :-1]
    rivals, rest = cells[:, :-1][:, :side].tolist(), np.nansum(mean[:, side:], axis=1)
    rows = zip(products.itertuples(), rivals, rest, cells[:, -1].tolist(), strict=False)
    best = np.nanmax(mean[:, ~products["is_pool"]], axis=1, initial=-np.inf)
    known = (sure & (mean == best[:, None])).any(axis=1)
    closest = products.assign(closest=np.where(known, best, np.nan))
    return {
        "name": name,
        "size": len(ids),
        "rows": list(rows),
        "products": closest,
        "closest": typical(closest, "closest"),
    }


def _closest_rival(maps: list[dict[str, Any]]) -> list[Finding]:
    """Of two products, each wins all that the other loses, which is no finding."""
    products = [each["products"] for each in maps if each["size"] > 2]
    share = typical(pd.concat(products), "closest") if products else np.nan
    if np.isnan(share):
        return []
    text = "of the purchases that a typical product loses to a price rise go to its closest rival."
    return [Finding("Substitution", percent(share), text)]
