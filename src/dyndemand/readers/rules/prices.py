"""The rules of new regular prices."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int, Shaped

from dyndemand.panel import Panel
from dyndemand.panel.ids import as_text, locate
from dyndemand.readers.rules.aim import Aim
from dyndemand.readers.rules.entries import Entry
from dyndemand.readers.rules.products import OTHERS, Marked, Products

MOST_CHANGE, WIDEST_CHANGE = 0.1, 0.9
_MEAN_BAND = 0.002  # by which the mean price may fall short of its aim, since prices move in steps


class Gap(NamedTuple):
    """The price of a product is at most `ratio` times that of another."""

    rule: str
    product: int  # places in the catalog
    other: int
    ratio: float


@dataclass(frozen=True, eq=False)
class PriceRules:
    aim: Aim
    zone: Shaped[np.ndarray, "stores"] | None  # names. Without them, today's prices make the zones.
    most_change: Float[np.ndarray, "products"]
    endings: tuple[int, ...]
    mean_change: tuple[float, float] | None
    most_changes: int | None
    least_margin: Float[np.ndarray, "products"]  # NaN where there is none
    same_price: Int[np.ndarray, "products"]  # a number that those with one price share
    gaps: Sequence[Gap]
    keep: Marked
    notes: Sequence[str]


def read_price_rules(rules: Entry, aim: Aim, panel: Panel, has_costs: bool) -> PriceRules:
    products = Products(panel)
    if rules["least_margin"] and not has_costs:
        rules["least_margin"].refuse("A margin needs costs. Give a table of them.")
    gaps = [gap for entry in rules["cheaper"].each() for gap in _cheaper(entry, products)]
    packs, notes = _packs(rules["packs"], products)
    return PriceRules(
        aim=aim,
        zone=_zones(rules["zones"], panel),
        most_change=products.values(
            rules["most_change"], lambda entry: entry.share(0, WIDEST_CHANGE), MOST_CHANGE
        ),
        endings=tuple(sorted({each.whole(0, 99) for each in rules["endings"].each()})),
        mean_change=_mean_change(rules["mean_change"]),
        most_changes=rules["most_changes"].whole() if rules["most_changes"] else None,
        least_margin=products.values(rules["least_margin"], lambda e: e.share(-1, 0.99), np.nan),
        same_price=products.groups(rules["same_price"]),
        gaps=[*gaps, *packs],
        keep=products.named(rules["keep"]) if rules["keep"] else np.zeros(len(products), bool),
        notes=notes,
    )


def _mean_change(entry: Entry) -> tuple[float, float] | None:
    ends = [each.share(-WIDEST_CHANGE, WIDEST_CHANGE) for each in entry.each()]
    if len(ends) > 2 or ends != sorted(ends):
        entry.refuse("Write one change, or the lowest and the highest, as in [-0.01, 0].")
    if not ends:
        return None
    return (ends[0] - _MEAN_BAND, ends[0]) if len(ends) == 1 else (ends[0], ends[1])


def _cheaper(entry: Entry, products: Products) -> Iterator[Gap]:
    """A mapping with `product`, `than`, `by` and `same`, or a list of the first two or three."""
    if entry.is_list and len(entry.value) in (2, 3):
        named = dict(zip(("product", "than", "by"), entry.value, strict=False))
        entry = Entry(named, entry.key, entry.origin)
    if not (entry.is_mapping and entry["product"] and entry["than"]):
        entry.refuse("Write it as in {product: brand=Own, than: brand=Acme, by: 0.15}.")
    entry.with_keys(("product", "than", "by", "same"))
    own, others = products.named(entry["product"]), products.named(entry["than"])
    alike = products.alike(entry["same"].each())
    ratio = 1 - (entry["by"].share(0, WIDEST_CHANGE) if entry["by"] else 0.0)
    pairs = [
        Gap(entry.key, j, k, ratio)
        for j in np.flatnonzero(own).tolist()
        for k in np.flatnonzero(others & (alike == alike[j])).tolist()
        if j != k
    ]
    if not pairs:
        entry.refuse("No category has such a pair of products. Correct it, or remove it.")
    yield from pairs


def _packs(entry: Entry, products: Products) -> tuple[list[Gap], list[str]]:
    """Among products that are otherwise the `same`, each size is held against the next smaller."""
    if not entry:
        return [], []
    if not (entry.is_mapping and entry["size"]):
        entry.refuse("Name the attributes, as in {size: volume, same: [brand]}.")
    entry.with_keys(("size", "same"))
    size, unit = products.sizes(entry["size"])
    sized = pd.Series(size).dropna()
    gaps = []
    for _, own in sized.groupby([pd.Series(products.alike(entry["same"].each())), unit]):
        for (_, small), (_, large) in pairwise(own.groupby(own)):
            pairs = product(large.index.tolist(), small.index.tolist())
            gaps += [Gap("packs", j, k, size[j] / size[k]) for j, k in pairs]
    lacking = len(size) - len(sized)
    note = f"The rule packs passes over products whose size is no number: {lacking:,}."
    return gaps, [note] if lacking else []


def _zones(entry: Entry, panel: Panel) -> np.ndarray | None:
    if not entry or (entry.is_text and entry.value == "today"):
        return None
    if panel.stores is None:
        if not (entry.is_text and entry.value == "chain"):
            entry.refuse("The model has one shelf for all stores. Remove the rule.")
        return None
    stores = as_text(panel.stores)
    if entry.is_mapping:
        zone = np.full(len(stores), OTHERS, object)
        for name, members in entry.items(""):
            for each in members.each():
                place = locate(pd.Index([str(each.value)]), stores)[0]
                if place < 0 or zone[place] != OTHERS:
                    each.refuse("Name stores that the data have, and each of them once.")
                zone[place] = name
        return zone
    zones = {"chain": np.full(len(stores), "chain", object), "stores": stores.to_numpy(object)}
    if panel.tills:  # whose consumers are the stores
        traits = panel.demographics.raw
        zones = {str(name): traits[name].fillna(OTHERS).to_numpy(object) for name in traits} | zones
    return zones[entry.one_of(["today", *zones])]
