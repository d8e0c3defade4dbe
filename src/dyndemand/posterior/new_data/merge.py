"""Putting a new panel on the footing of the one that a model was fitted to."""

import logging
from dataclasses import fields, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Int

from dyndemand.errors import require
from dyndemand.panel import Catalog, Panel, Purchases, Role, Shelves
from dyndemand.panel.calendar import days_of
from dyndemand.panel.deals.marking import marked_like, without_deal_terms
from dyndemand.panel.ids import Ids, locate
from dyndemand.panel.lookup import find_products
from dyndemand.panel.ragged import expand, starts_of
from dyndemand.panel.rare import pooled_like
from dyndemand.panel.traits import Traits
from dyndemand.posterior.new_data.chronology import earlier, run_in
from dyndemand.posterior.new_data.same_shelves import divided_like

log = logging.getLogger(__name__)


class Merged(NamedTuple):
    """Two panels on the union of their ids. Within each list of ids, the old ones come first."""

    old: Panel
    new: Panel  # with the old purchases that came before it as history, and the old shelves last
    old_product: Int[np.ndarray, "products"]  # each product's place in the old catalog, or -1
    trained: Bool[np.ndarray, "consumers"]  # has a training purchase in the old panel
    evidence: Bool[np.ndarray, "purchases"]  # of `new`: may inform θ on the consumer's later trips
    given: Panel | None = None  # under its own ids. Its shelves are the first of `new`.


def merge(old: Panel, new: Panel, *, with_shocks: bool = False) -> Merged:
    """From a consumer's first new purchase in a category on, the new data replace the old.

    For a fit `with_shocks`, no new shelf lasts through several of the old ones.
    """
    given = _like(old, new)
    if with_shocks:
        given = divided_like(old, given)
    fitted, new = _aligned(old, given)
    in_category, in_any = earlier(fitted, new)
    # Others may have come after a new purchase in another category, and would give it away.
    past = fitted.with_roles(np.where(in_any, fitted.purchases.role, Role.HISTORY))
    untrained = ~_trained(fitted)[past.purchases.consumer]
    kept = in_category | (in_any & untrained)
    return _merged(old.catalog, fitted, past, kept, new)._replace(given=given)


def merge_from(old: Panel, new: Panel, day: float) -> tuple[Merged, int]:
    """From that day on, the new data replace the old. Also gives what their trips' numbers gain."""
    fitted, new = _aligned(old, given := _like(old, new))
    kept = days_of(fitted.purchases.time) < day
    shift = int(fitted.purchases.trip[kept].max(initial=-1)) + 1 - int(new.purchases.trip.min())
    new = replace(new, purchases=replace(new.purchases, trip=new.purchases.trip + shift))
    return _merged(old.catalog, fitted, fitted, kept, new)._replace(given=given), shift


def merge_next(old: Panel, recent: Panel | None, upcoming: Panel) -> Merged:
    """`upcoming` follows all that is known: the old purchases, and the recent ones if given."""
    if recent is None:
        fitted, upcoming = _aligned(old, upcoming)
        past = fitted
    else:
        fitted, recent = _aligned(old, _like(old, recent))
        kept = earlier(fitted, recent)[0] | (run_in(recent, fitted) < 0)
        past = _aligned(_joined(fitted, kept, recent)[0], upcoming)[0]
        fitted, upcoming = _aligned(fitted, upcoming)
    consumer = past.purchases.consumer
    untrained = ~_trained(fitted)[consumer] & np.isin(consumer, upcoming.purchases.consumer)
    undated = replace(
        upcoming.purchases, time=_unknown(past.purchases.time, len(upcoming.purchases))
    )
    kept = (run_in(upcoming, past) >= 0) | untrained
    return _merged(old.catalog, fitted, past, kept, replace(upcoming, purchases=undated))


def _like(old: Panel, new: Panel) -> Panel:
    if new.coupons:
        log.warning("Predictions for new data leave out its personal offers. To use them, fit it.")
    return marked_like(old, pooled_like(old, without_deal_terms(new)))


def _unknown(like: pd.Index, count: int) -> pd.Index:
    return like[:1].repeat(count).where(np.zeros(count, dtype=bool))


def _merged(
    catalog: Catalog, fitted: Panel, past: Panel, kept: Bool[np.ndarray, "past"], new: Panel
) -> Merged:
    panel, is_past = _joined(past, kept, new)
    role = panel.purchases.role
    ids = panel.catalog.frame()
    return Merged(
        fitted,
        panel.with_roles(np.where(is_past, Role.HISTORY, role)),
        find_products(catalog, Ids.of(ids["category"]), Ids.of(ids["product"])),
        _trained(fitted),
        role != Role.HISTORY,
    )


def _trained(panel: Panel) -> Bool[np.ndarray, "consumers"]:
    trained = panel.purchases.consumer[panel.has_role(Role.TRAIN)]
    return np.bincount(trained, minlength=len(panel.consumers)) > 0


def _aligned(old: Panel, new: Panel) -> tuple[Panel, Panel]:
    """Both on the union of their ids."""
    for name in old.covariates:
        require(
            name in new.covariates,
            f"The model was fitted with the covariate {name!r}. Read the new data with it too, "
            "by covariates=fit.panel.covariates.",
        )
    consumers, new_consumer = _union(old.consumers, new.consumers)
    categories, new_category = _union(old.catalog.categories, new.catalog.categories)

    ids = new.catalog.frame()
    known = find_products(old.catalog, Ids.of(ids["category"]), Ids.of(ids["product"]))
    added = known < 0
    category = np.append(
        old.catalog.category_of_product, new_category[new.catalog.category_of_product[added]]
    )
    order = np.argsort(category, kind="stable")
    place, count = np.argsort(order), len(old.catalog.products)
    catalog = Catalog(
        categories,
        _appended(old.catalog.products, new.catalog.products[added])[order],
        starts_of(np.bincount(category)),
    )
    new_product = place[np.where(added, count + np.cumsum(added) - 1, known)]

    joined = np.flatnonzero(new_consumer >= len(old.consumers))
    demographics = _extended(
        old.demographics, new.demographics.take(joined), np.zeros_like(joined), "consumers"
    )
    attributes = _extended(
        old.attributes, new.attributes.take(np.flatnonzero(added)), category[count:], "products"
    )
    known_of: dict[str, Any] = {
        "demographics": demographics,
        "attributes": attributes.take(order),
        "labels": _labels(old, new, added, order),
    }

    like = old.shelves
    old = _moved(old, consumers, catalog, np.arange(len(old.consumers)), place[:count], like)
    new = _moved(new, consumers, catalog, new_consumer, new_product, like)
    return replace(old, **known_of), replace(new, **known_of)


def _extended(old: Traits, added: Traits, group: Int[np.ndarray, "added"], whom: str) -> Traits:
    """The old rows as they are, then the added ones in their encoding."""
    traits = old.with_rows(added.raw, group)
    lacking = traits.raw.loc[len(old) :, list(old.names)].isna().sum()
    if lacking.any():
        counts = ", ".join(f"{name} ({count:,})" for name, count in lacking[lacking > 0].items())
        log.warning(f"New {whom} lack traits that the fitted ones have: {counts}.")
    return traits


def _labels(old: Panel, new: Panel, added: np.ndarray, order: np.ndarray) -> pd.Index | None:
    if old.labels is None and new.labels is None:
        return None
    first, second = (
        pd.Index([None] * len(p.catalog.products), dtype="str") if p.labels is None else p.labels
        for p in (old, new)
    )
    return first.append(second[added])[order]


def _union(old: pd.Index, new: pd.Index) -> tuple[pd.Index, Int[np.ndarray, "new"]]:
    known = locate(new, old)
    added = known < 0
    return _appended(old, new[added]), np.where(added, len(old) + np.cumsum(added) - 1, known)


def _appended(old: pd.Index, added: pd.Index) -> pd.Index:
    if not len(added):
        return old
    return old.append(added) if old.dtype == added.dtype else old.append(added).astype("str")


def _moved(
    panel: Panel,
    consumers: pd.Index,
    catalog: Catalog,
    consumer: np.ndarray,
    product: np.ndarray,
    like: Shelves,
) -> Panel:
    """The same panel under other ids. `consumer` and `product` give the new place of each.

    Its shelves get the values that those of `like` have.
    """
    names, has_deals = like.names, like.has_deal_terms
    category = catalog.category_of_product[product[panel.catalog.start[:-1]]]
    place = product - catalog.start[catalog.category_of_product[product]]
    shelf_category = category[panel.shelves.category]
    start = starts_of(catalog.sizes[shelf_category])
    cell = start[expand(np.diff(panel.shelves.start))[0]] + place[panel.product_of_cell]
    available, values = np.zeros(start[-1], dtype=bool), np.zeros((len(names), start[-1]))
    available[cell] = panel.shelves.available
    values[:, cell] = [panel.shelves.by_name[name] for name in names]
    where = shelf_category, panel.shelves.store, start
    shelves = Shelves(*where, available, names, values, has_deal_terms=has_deals)
    bought = replace(
        panel.purchases,
        consumer=consumer[panel.purchases.consumer],
        category=category[panel.purchases.category],
        choice=place[panel.chosen_product],
        validation=None,
    )
    kept: dict[str, Any] = {"notes": panel.notes, "clock": panel.clock, "members": panel.members}
    return Panel(consumers, catalog, shelves, bought.take(bought.order()), **kept)


def _joined(
    old: Panel, kept: Bool[np.ndarray, "old"], new: Panel
) -> tuple[Panel, Bool[np.ndarray, "purchases"]]:
    """`new` after the old purchases that are kept, and which of all these are the old ones."""
    before, now = old.purchases.take(kept), new.purchases
    a, b = new.shelves, old.shelves
    shelves = Shelves(
        np.append(a.category, b.category),
        np.append(a.store, b.store + a.store.max() + 1),
        np.append(a.start, a.start[-1] + b.start[1:]),
        np.append(a.available, b.available),
        a.names,
        np.hstack([a.values, b.values]),
        has_deal_terms=a.has_deal_terms,
    )
    if not len(before):
        return replace(new, shelves=shelves), np.zeros(len(now), dtype=bool)
    before = replace(
        before,
        trip=before.trip.astype(np.int64) - before.trip.max() - 1 + now.trip.min(),
        shelf=before.shelf + len(a.category),
    )
    columns = {
        f.name: np.append(getattr(before, f.name), getattr(now, f.name))
        for f in fields(Purchases)
        if f.name != "time" and all(getattr(each, f.name) is not None for each in (before, now))
    }
    bought = Purchases(**columns, time=typed_like(now.time, before.time).append(now.time))
    order = bought.order()
    return replace(new, shelves=shelves, purchases=bought.take(order)), order < len(before)


def typed_like(like: pd.Index, time: pd.Index) -> pd.Index:
    """Old times in a form that leaves the type of the new ones as it is."""
    if (like.dtype.kind == "O") != (time.dtype.kind == "O"):
        # Text and numbers share no type. History goes by trip, and its times are never shown.
        return like[:1].repeat(len(time))
    if not isinstance(like, pd.DatetimeIndex):
        return time
    if time.tz is not None and like.tz is not None:
        return time.tz_convert(like.tz)
    summer = np.ones(len(time), dtype=bool)
    return time.tz_localize(like.tz, ambiguous=summer, nonexistent="shift_forward")
