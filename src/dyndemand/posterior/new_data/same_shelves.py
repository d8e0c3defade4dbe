"""Which of a fit's shelves new purchases met. A shelf is known by its category, store and time."""

from dataclasses import replace

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from dyndemand.panel import Panel
from dyndemand.panel.calendar import days_of, is_dated
from dyndemand.panel.ids import Ids, locate
from dyndemand.panel.lookup import find_products
from dyndemand.panel.ragged import expand, first_rows, ranges, ranks

_AISLE = ["category", "store"]


def same_shelves(new: Panel, fitted: Panel) -> Int[np.ndarray, "shelves"]:
    """For each new shelf, a fitted one that its purchases met, or -1."""
    same = np.full(len(new.shelves.store), -1)
    np.maximum.at(same, new.purchases.shelf, _met(new, fitted))
    return same


def divided_like(fitted: Panel, new: Panel) -> Panel:
    """With a copy of a new shelf for each of the fitted ones that it lasts through."""
    shelves, shelf, met = new.shelves, new.purchases.shelf, _met(new, fitted)
    count = len(shelves.store)
    several = pd.Series(met).where(met >= 0).groupby(shelf).transform("nunique").to_numpy() > 1
    if not several.any():
        return new
    # Each shelf is listed once more, so that one without a purchase stays.
    source = np.append(shelf, np.arange(count))
    part = ranks(source, np.append(np.where(several, met, -1), np.full(count, -1)))
    rows = source[first_rows(part)]
    cells = ranges(shelves.start[rows], np.diff(shelves.start)[rows])
    return replace(
        new,
        shelves=shelves.take(rows),
        purchases=replace(new.purchases, shelf=part[: len(shelf)]),
        instruments={name: values[cells] for name, values in new.instruments.items()},
        truth=None,
    )


def places_in(target: Panel, source: Panel) -> tuple[Int[np.ndarray, "cells"], ...]:
    """For each of the source's cells, the target's product or -1, and its place on a shelf."""
    ids, catalog = source.catalog.frame(), target.catalog
    product = find_products(catalog, Ids.of(ids["category"]), Ids.of(ids["product"]))
    product = product[source.product_of_cell]
    return product, product - catalog.start[catalog.category_of_product[product]]


def _met(new: Panel, fitted: Panel) -> Int[np.ndarray, "purchases"]:
    """The fitted shelf of each new purchase, or -1.

    A purchase that the fit has seen keeps its own shelf. Prices decide only where the files do not
    tell the shelves apart, for want of stores or of times.
    """
    ours, theirs = _visits(new, fitted)
    keys = [*_AISLE, "time", "consumer"]
    own = theirs.drop_duplicates().drop_duplicates(keys, keep=False)
    met = ours[keys].merge(own, "left", keys)["shelf"].fillna(-1).to_numpy(int, copy=True)
    if _share_a_calendar(new, fitted):
        lacks_stores = fitted.stores is not None and new.stores is None
        in_folds = fitted.shelves.imputed is not None and not lacks_stores
        met[met < 0] = _by_period(ours[met < 0], theirs, in_folds)
    else:  # a consumer's third occasion in one file need not be their third in the other
        seen = np.flatnonzero(met >= 0)
        alike = _same_prices(new, fitted, new.purchases.shelf[seen], met[seen])
        met[seen[alike <= 0.5]] = -1
    met[met < 0] = _by_prices(new, fitted, ours[met < 0], theirs)
    return met


def _share_a_calendar(new: Panel, fitted: Panel) -> bool:
    same_kind = is_dated(new.purchases.time) == is_dated(fitted.purchases.time)
    return same_kind and new.clock == fitted.clock == "time"


def _visits(new: Panel, fitted: Panel) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The purchases of each, under the fitted ids. Stores count only if both panels name them."""
    now, before = new.purchases, fitted.purchases
    stores = [np.zeros(len(now), int), np.zeros(len(before), int)]
    if new.stores is not None and fitted.stores is not None:
        known = np.append(locate(new.stores, fitted.stores), -1)
        stores = [known[new.shelves.store[now.shelf]], fitted.shelves.store[before.shelf]]
    if _share_a_calendar(new, fitted):
        zone, own_zone = (getattr(each.time, "tz", None) for each in (before, now))
        time = now.time.tz_convert(zone) if zone and own_zone else now.time
        times = [days_of(time), days_of(before.time)]
    else:
        codes = now.time.astype("str").append(before.time.astype("str")).factorize()[0]
        times = np.split(codes, [len(now)])
    ours = {
        "shelf": now.shelf,
        "category": locate(new.catalog.categories, fitted.catalog.categories)[now.category],
        "store": stores[0],
        "consumer": locate(new.consumers, fitted.consumers)[now.consumer],
    }
    theirs = {
        "shelf": before.shelf,
        "category": before.category,
        "store": stores[1],
        "consumer": before.consumer,
    }
    return (
        pd.DataFrame(ours, dtype=np.int64).assign(time=times[0]),
        pd.DataFrame(theirs, dtype=np.int64).assign(time=times[1]),
    )


def _by_period(ours: pd.DataFrame, theirs: pd.DataFrame, in_folds: bool) -> Int[np.ndarray, "ours"]:
    """The shelf between whose first and last purchase each of ours was made, or -1.

    Receipts give a period several shelves, `in_folds` of the consumers, and any of those will do.
    Otherwise, shelves that stand side by side are of stores that the files do not name.
    """
    spans = theirs.groupby([*_AISLE, "shelf"])["time"].agg(time="min", last="max")
    spans = spans.sort_values("time", kind="stable")
    spans["last"] = spans.groupby(_AISLE)["last"].cummax()
    if not in_folds:
        overlaps = spans["time"] <= spans.groupby(_AISLE)["last"].shift()
        spans = spans[~overlaps.groupby(_AISLE).transform("any")]
    order = np.argsort(ours["time"].to_numpy())
    asked = ours[[*_AISLE, "time"]].iloc[order]
    found = pd.merge_asof(asked, spans.reset_index(), "time", by=_AISLE)
    met = np.full(len(ours), -1)
    met[order] = found["shelf"].where(found["time"] <= found["last"], -1)
    return met


def _by_prices(
    new: Panel, fitted: Panel, ours: pd.DataFrame, theirs: pd.DataFrame
) -> Int[np.ndarray, "ours"]:
    """Among the shelves of the same time, the one alone that has most of the same prices, or -1."""
    keys = [*_AISLE, "time"]
    offers = theirs[[*keys, "shelf"]].drop_duplicates().rename(columns={"shelf": "fitted"})
    pairs = ours[[*keys, "shelf"]].drop_duplicates().merge(offers, on=keys)
    pairs["alike"] = _same_prices(new, fitted, *pairs[["shelf", "fitted"]].to_numpy().T)
    most = pairs.groupby(["shelf", "time"])["alike"].transform("max")
    best = pairs[(pairs["alike"] == most) & (most > 0.5)]
    best = best.drop_duplicates(["shelf", "time"], keep=False)
    return ours.merge(best, "left", ["shelf", "time"])["fitted"].fillna(-1).to_numpy(int)


def _same_prices(
    new: Panel, fitted: Panel, ours: Int[np.ndarray, "pairs"], theirs: Int[np.ndarray, "pairs"]
) -> Float[np.ndarray, "pairs"]:
    """The share of the products on our shelf that have their price on theirs, to within 1%."""
    product, place = places_in(fitted, new)
    sizes = np.diff(new.shelves.start)[ours]
    pair, cell = expand(sizes)[0], ranges(new.shelves.start[ours], sizes)
    known = new.shelves.available[cell] & (product[cell] >= 0)
    pair, cell = pair[known], cell[known]
    other = fitted.shelves.start[theirs[pair]] + place[cell]
    same = np.isclose(new.shelves.values[0, cell], fitted.shelves.values[0, other], rtol=0.01)
    return np.bincount(pair, same, len(ours)) / np.bincount(pair, minlength=len(ours)).clip(1)
