"""The offers that a table of changes puts before a market, period by period."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Float, Int

from dyndemand.economics.guard import Doubt
from dyndemand.economics.list_prices import some
from dyndemand.errors import InputError
from dyndemand.panel import Panel, Role
from dyndemand.posterior.demand.market import Market, Offer
from dyndemand.readers.changes import Change
from dyndemand.readers.product_rows import EVERY_STORE
from dyndemand.spec.price import FromPrice

_ROUNDING = 1e-6  # relative
_MOST_DOUBTS = 5


@dataclass(frozen=True, eq=False)
class Schedule:
    """Period p lasts from the trip or day `start[p]` until the next. The last has no end."""

    market: Market
    changes: list[Change]
    start: Float[np.ndarray, "periods"]
    before: list[Offer]  # without the changes
    offers: list[Offer]
    changed: Bool[np.ndarray, "periods"]  # whether a row of the table applies

    @classmethod
    def of(
        cls,
        market: Market,
        changes: Sequence[Change],
        baseline: Mapping[int, Offer],
        when: Callable[[float], str] = "trip {:.0f}".format,
    ) -> "Schedule":
        """`baseline` has the offers from the times on which they begin, in order.

        Raises InputError if a shelf would be left empty.
        """
        own = [c for c in changes if market.products.start <= c.product < market.products.stop]
        moving = {term.name for term in market.fitted.choice.terms if isinstance(term, FromPrice)}
        for change in (change for change in own if change.column in moving):
            raise InputError(
                f"In {change.where}, {change.column} is set, but it is made from price and moves "
                "with that. Change the price instead."
            )
        bounds = np.unique([*baseline, *(c.first for c in own), *(c.last + 1 for c in own)])
        start = bounds[np.isfinite(bounds) & (bounds >= min(baseline))]
        plain = list(baseline.values())
        before = [plain[n - 1] for n in np.searchsorted(list(baseline), start, side="right")]
        active = [[c for c in own if c.applies(time)] for time in start]
        offers = [_changed(market, *both) for both in zip(before, active, strict=True)]
        for time, offer in zip(start, offers, strict=True):
            empty = offer.available.sum(axis=1) == 0
            if not empty.any():
                continue
            raise InputError(
                f"On {when(time)}, the changes leave nothing to buy in category "
                f"'{market.fitted.panel.catalog.categories[market.category]}'"
                + ("" if empty.all() else f" on {empty.sum():,} of its {len(empty):,} shelves")
                + ". Keep one product listed."
            )
        return cls(market, own, start, before, offers, np.array([bool(now) for now in active]))

    def periods(self, trips: int) -> Int[np.ndarray, "trips"]:
        return np.searchsorted(self.start, np.arange(1, trips + 1), side="right") - 1


def shelves_of(market: Market, store: int) -> Bool[np.ndarray, "shelves"]:
    return (market.fitted.panel.shelves.store[market.met] == store) | (store == EVERY_STORE)


def _changed(market: Market, before: Offer, changes: list[Change]) -> Offer:
    if not changes:
        return before
    values, available, regular = (array.copy() for array in before)
    # Rows that agree count once, and a deal starts from the new regular price.
    for is_deal in (False, True):
        price = values[0].copy()
        for change in (change for change in changes if change.is_deal == is_deal):
            cells = shelves_of(market, change.store), change.product - market.products.start
            if change.column == "available":
                available[cells] = change.value
            elif change.column == "price_factor":
                values[0][cells] = price[cells] * change.value
                regular[cells] = regular[cells] if is_deal else before.regular[cells] * change.value
            else:
                values[market.fitted.panel.shelves.names.index(change.column)][cells] = change.value
                if change.column == "price" and not is_deal:
                    regular[cells] = change.value
    return Offer(values, available, regular)


def range_seen(panel: Panel) -> Float[np.ndarray, "2 products names"]:
    """The lowest and the highest shelf values in training. Infinite for a product not on offer."""
    seen = panel.offers(np.s_[:] if panel.tills else panel.has_role(Role.TRAIN)) > 0
    product, values = panel.product_of_cell[seen], panel.shelves.values[:, seen]
    shape = len(panel.catalog.products), len(values)
    low, high = np.full(shape, np.inf), np.full(shape, -np.inf)
    np.minimum.at(low, product, values.T)
    np.maximum.at(high, product, values.T)
    return np.array([low, high])


def beyond_the_data(panel: Panel, schedules: Sequence[Schedule]) -> list[Doubt]:
    """Whether a price is outside those seen in training, even without the changes."""
    (low, high), names = range_seen(panel)[..., 0], []
    for schedule in schedules:
        own, category = schedule.market.products, panel.catalog.categories[schedule.market.category]
        price = np.vstack([np.where(o.available, o.price, np.nan) for o in schedule.before])
        beyond = (np.maximum(low[own] - price, price - high[own]) > _ROUNDING * price).any(axis=0)
        names += [f"{category}/{product}" for product in panel.catalog.products[own][beyond]]
    text = (
        f"The price list goes beyond the prices seen in training for {some(names)}. Their "
        "forecasts are extrapolations."
    )
    return [Doubt("extrapolation", text)] if names else []


def doubts(panel: Panel, schedules: Sequence[Schedule]) -> list[Doubt]:
    """Where the changes go beyond what the data have shown, or cannot have an effect."""
    (low, high), found = range_seen(panel), []
    for schedule in schedules:
        market = schedule.market
        for change in schedule.changes:
            bounds = low[change.product], high[change.product]
            if doubt := _doubt(schedule, change, panel.shelves.names, *bounds):
                place = change.product - market.products.start
                found.append(Doubt.about(market, place, *doubt, f" ({change.where})"))
    return list(dict.fromkeys(found))


def in_words(doubts: Sequence[Doubt]) -> list[str]:
    """Of each kind that is about single products, only the first few."""
    found, counts = [], Counter[str]()
    for doubt in doubts:
        counts[doubt.kind] += doubt.product is not None
        if doubt.product is None or counts[doubt.kind] <= _MOST_DOUBTS:
            found.append(doubt.message)
        elif counts[doubt.kind] == _MOST_DOUBTS + 1:
            more = sum(d.kind == doubt.kind and d.product is not None for d in doubts)
            found.append(f"The like goes for {more - _MOST_DOUBTS:,} more.")
    return found


def _doubt(
    schedule: Schedule, change: Change, names: tuple[str, ...], low: np.ndarray, high: np.ndarray
) -> tuple[str, str] | None:
    """Its kind and its words."""
    market, j = schedule.market, change.product - schedule.market.products.start
    during, shelves = change.applies(schedule.start), shelves_of(market, change.store)
    if not shelves.any():
        return "no_effect", "no consumer's last trip was to that store, so it has no effect."
    if change.column == "available":
        for other in schedule.changes:
            if (other.product, other.column) == (change.product, "price"):
                during &= ~other.applies(schedule.start)
        absent = market.offer.price[~market.offer.available[:, j], j]
        if change.value and len(absent) and during.any():
            text = f"it has no last price, so its average of {absent[0]:.4g} stands in."
            return "input", f"{text} Give a price."
        return None
    offers = [offer for offer, now in zip(schedule.offers, during, strict=True) if now]
    row = names.index(change.target)
    shown = np.concatenate(
        [offer.values[row, offer.available[:, j] & shelves, j] for offer in offers]
    )
    if not len(shown):
        text = f"it is not on the shelf, so its {names[row]} has no effect."
        return "no_effect", f"{text} Set available to 1."
    if low[row] > high[row]:
        text = "it was never on offer in the training data, so its demand comes from the prior."
        return "extrapolation", text
    beyond = np.maximum(low[row] - shown, shown - high[row])
    if (beyond > _ROUNDING * np.abs(shown)).any():
        return "extrapolation", (
            f"the {names[row]} {shown[beyond.argmax()]:.4g} lies outside those seen in training, "
            f"{low[row]:.4g} to {high[row]:.4g}. The result is an extrapolation."
        )
    return None
