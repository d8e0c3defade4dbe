"""One category's past: its shelves and its sales, in each store and span of days."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from dyndemand.panel.calendar import days_of
from dyndemand.panel.deals.regular import RegularPrices
from dyndemand.posterior.fitted_model import FittedModel

Cells = Float[np.ndarray, "spans stores products"]
Flags = Bool[np.ndarray, "spans stores products"]


@dataclass(frozen=True, eq=False)
class Record:
    """A span is some days within one week, in which no shelf changes."""

    category: int
    products: slice  # places in the catalog
    bounds: Int[np.ndarray, "spans+1"]  # span s has the days bounds[s]:bounds[s + 1]
    week: Int[np.ndarray, "spans"]  # counted from 0
    length: Float[np.ndarray, "spans"]  # in weeks of trade
    stores: Int[np.ndarray, "stores"]
    shelf: Int[np.ndarray, "spans stores"]  # the panel's that held, or else the nearest in time
    met: Bool[np.ndarray, "spans stores"]  # the data show that shelf in that span
    available: Flags
    price: Cells  # NaN where the data do not show it
    regular: Cells  # 0 for a product that no store ever offered
    covariates: dict[str, Cells]
    units: Cells
    purchases: Cells  # the lines of receipts behind the units

    @classmethod
    def of(cls, fitted: FittedModel, category: int) -> "Record":
        """The category must have a shelf."""
        panel, past = fitted.panel, fitted.past
        shelves, prices = panel.shelves, RegularPrices.of(panel)
        own = np.flatnonzero(shelves.category == category)
        stores, place = np.unique(shelves.store[own], return_inverse=True)
        bounds, week, shelf = _spans(fitted, category, own, place)
        met = shelf >= 0
        nearest = pd.DataFrame(shelf).where(met).ffill().bfill().to_numpy()
        shelf = np.where(np.isnan(nearest), own[place.searchsorted(range(len(stores)))], nearest)
        shelf = shelf.astype(int)

        cells = prices.cells(category, shelves, shelf)
        days = bounds[:-1].repeat(len(stores))
        regular = prices.on(category, shelves, shelf.ravel(), days).reshape(cells.shape)
        price = (shelves.values[0] if shelves.imputed is None else _paid(fitted))[cells]
        price = np.where(met[..., None] & (price > 0), price, np.nan)
        available = shelves.available[cells] | np.isfinite(price)
        if panel.tills:
            available &= met[..., None]

        bought = panel.purchases.take(panel.purchases.by_category.rows(category))
        span = np.searchsorted(bounds, days_of(bought.time), side="right") - 1
        inside = (span >= 0) & (span < len(week))
        bought, span = bought.take(inside), span[inside]
        store = stores.searchsorted(shelves.store[bought.shelf])
        cell = np.ravel_multi_index((span, store, bought.choice), cells.shape)
        weekday = past.weekday[np.arange(bounds[0], bounds[-1]) % len(past.weekday)]
        return cls(
            category=category,
            products=slice(*panel.catalog.start[category : category + 2]),
            bounds=bounds,
            week=week,
            length=np.add.reduceat(weekday, bounds[:-1] - bounds[0]) / past.days_in_week,
            stores=stores,
            shelf=shelf,
            met=met,
            available=available,
            price=price,
            regular=np.nan_to_num(regular),
            covariates={name: shelves.by_name[name][cells] for name in panel.covariates},
            units=np.bincount(cell, bought.units, cells.size).reshape(cells.shape),
            purchases=np.bincount(cell, minlength=cells.size).reshape(cells.shape),
        )

    @cached_property
    def trade(self) -> Float[np.ndarray, "spans stores"]:
        """Each store's share of the category's usual trade, among the stores that are open."""
        sells = self.units.sum(axis=2) > 0
        has_opened = np.logical_or.accumulate(sells)
        is_open = has_opened & np.logical_or.accumulate(sells[::-1])[::-1]
        is_open = self.available.any(axis=2) & (is_open | ~is_open.any(axis=1, keepdims=True))
        worth = (self.units * self.regular).sum(axis=(0, 2))
        size = is_open * (worth / (self.length @ is_open + 1e-9) + 1e-9)
        return size / (size.sum(axis=1, keepdims=True) + 1e-30)


def _paid(fitted: FittedModel) -> Float[np.ndarray, "cells"]:
    """The prices that receipts show, and 0 where a price is imputed."""
    shelves = fitted.panel.shelves
    if shelves.shown is not None:
        return shelves.shown
    return np.where(np.asarray(shelves.imputed), 0, shelves.values[0])


def _spans(
    fitted: FittedModel, category: int, own: Int[np.ndarray, "own"], store: Int[np.ndarray, "own"]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Their bounds and weeks, and which of the `own` shelves each store had in them, or -1."""
    panel, past = fitted.panel, fitted.past
    prices = RegularPrices.of(panel)
    weeks, length = prices.weeks, past.days_in_week
    origin = past.began if panel.tills else int(weeks.origin)
    end = past.first
    if panel.partial_from is not None and panel.partial_from > past.began:
        end = min(end, int(panel.partial_from))
    bounds = np.union1d(np.arange(origin, end, length).clip(past.began), end)
    if panel.shelves.imputed is not None:  # receipts show one price a week
        shelf = prices.table(category).weekly[weeks.at(bounds[:-1])]
        return bounds, (bounds[:-1] - origin) // length, shelf

    first, last = weeks.first[own].astype(int), weeks.last[own].astype(int)
    if panel.tills:
        first = last = panel.tills.day(panel.tills.week[own].astype(int))
    else:
        first = _first_days(first, last, store, origin, int(np.ceil(weeks.length))).clip(past.began)
    bounds = np.union1d(bounds, first[first < end])
    shelf, span = np.full((len(bounds), store.max() + 1), -1), bounds.searchsorted(first)
    np.maximum.at(shelf, (span.clip(max=len(bounds) - 1), store), own)
    shelf = np.maximum.accumulate(shelf[:-1], axis=0)
    shelf[last[own.searchsorted(shelf)] < bounds[:-1, None]] = -1
    return bounds, (bounds[:-1] - origin) // length, shelf


def _first_days(
    first: Int[np.ndarray, "shelves"],
    last: Int[np.ndarray, "shelves"],
    store: Int[np.ndarray, "shelves"],
    origin: int,
    week: int,
) -> Int[np.ndarray, "shelves"]:
    """A shelf began after the last purchase from the one before it, and by its own first. Of those
    days it takes a week's first, or else the one on which most shelves were first met."""
    follows = np.append(False, store[1:] == store[:-1])
    earliest = np.where(follows, np.roll(last, 1) + 1, origin).clip(max=first)
    days = np.maximum(first[:, None] - np.arange(week), earliest[:, None])
    votes = np.bincount(first - origin)[days - origin] + len(first) * ((days - origin) % week == 0)
    return np.take_along_axis(days, votes.argmax(axis=1)[:, None], axis=1)[:, 0]
