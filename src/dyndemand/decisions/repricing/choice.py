"""From rules to new prices, as a plan whose forecast keeps the floors."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dyndemand.decisions.program import ClashError
from dyndemand.decisions.progress import Progress, Stages
from dyndemand.decisions.repricing.price_list import SAME, PriceList
from dyndemand.decisions.repricing.search import Point, Search, Shop
from dyndemand.decisions.results import as_forecast, totals
from dyndemand.economics.forecast.forecast import Forecast
from dyndemand.economics.forecast.planning import Planning
from dyndemand.economics.forecast.screening import Measure
from dyndemand.readers.changes import Change
from dyndemand.readers.product_rows import EVERY_STORE
from dyndemand.readers.rules.aim import Aim
from dyndemand.readers.rules.entries import Entry, RulesSource, rules_for
from dyndemand.readers.rules.prices import read_price_rules

_CORRECTIONS = 4
_ROUNDING = 1e-6  # of a total, within which a floor is kept


@dataclass(frozen=True, eq=False)
class Repriced:
    forecast: Forecast
    search: Search
    point: Point
    extra: np.ndarray  # by which the search raised its floors
    entry: Entry  # the rules as they were given
    notes: list[str]


def choose_prices(planning: Planning, source: RulesSource, progress: Progress | None) -> Repriced:
    """Raises InputError on a mistake in the rules, and ClashError if they cannot all be kept."""
    panel, has_costs = planning.fitted.panel, planning.costs is not None
    entry, notes = rules_for("prices", source)
    aim = Aim.of(entry, panel, planning.categories, has_costs)
    rules = read_price_rules(entry, aim, panel, has_costs)
    lists = [PriceList(planning, market, rules.zone) for market in planning.markets(aim.categories)]
    search = Search(shop := Shop(lists, Stages(progress)), rules)
    point, extra = search.run(shop.today), np.zeros(len(Measure))
    for correction in range(_CORRECTIONS + 1):
        forecast = as_forecast(planning, _changes(lists, point), aim.categories)
        if (wiser := _without_losses(search, point, forecast)) is not point:
            point, forecast = wiser, as_forecast(planning, _changes(lists, wiser), aim.categories)
        short = _shortfall(search, totals(forecast))
        if not short.any():
            break
        extra = extra + short * 1.5**correction + 1e-4 * (short > 0) * np.abs(shop.today.totals)
        if correction < _CORRECTIONS - 1:
            point = _corrected(search, point, extra)
        elif correction < _CORRECTIONS:
            point = _as_today(search)
        else:
            raise ClashError([floor.rule for floor in aim.floors])
    shop.stages.finish()
    return Repriced(forecast, search, point, extra, entry, [*notes, *rules.notes])


def _without_losses(search: Search, point: Point, forecast: Forecast) -> Point:
    """Where the forecast finds no gain in a category, today's prices stay if the rules allow."""
    ladders, rungs = search.ladders, slice(len(search.ladders.cell))
    for place, sales in enumerate(forecast.by_span):
        own, taken = ladders.place[ladders.cell] == place, np.array(point.taken)
        gain = np.diff(sales[:, :, search.objective].sum(axis=(0, 2, 3, 4))).item()
        taken[rungs][own] = ladders.stays[own]
        needs_endings = search.rules.most_changes is None and ladders.is_odd[own].any()
        must_move = needs_endings or search.rules.aim.floors or search.limits.broken(taken)
        if gain < 0 and not must_move:
            prices, curves, today = list(point.prices), list(point.curves), search.shop.today
            prices[place], curves[place] = today.prices[place], today.curves[place]
            point = Point(prices, curves, taken)
    return point


def _corrected(search: Search, point: Point, extra: np.ndarray) -> Point:
    try:
        return search.run(point, extra, rounds=3)
    except ClashError:
        return _as_today(search)


def _as_today(search: Search) -> Point:
    """If no other prices keep the floors. Raises ClashError if today's break another rule."""
    taken = np.zeros(search.limits.matrix.shape[1], bool)
    taken[: len(search.ladders.stays)] = search.ladders.stays
    if broken := search.limits.broken(taken):
        floors = [floor.rule for floor in search.rules.aim.floors]
        raise ClashError([*floors, *(rule or "zones" for rule in broken)])
    today = search.shop.today
    return Point(today.prices, today.curves, taken)


def _shortfall(search: Search, change: np.ndarray) -> np.ndarray:
    short = np.zeros(len(Measure))
    for floor in search.rules.aim.floors:
        measure = Measure[floor.measure.upper()]
        baseline = search.shop.baseline[measure]
        missing = floor.amount(baseline) - change[measure]
        short[measure] = missing if missing > _ROUNDING * abs(baseline) else 0
    return short


def _changes(lists: Sequence[PriceList], point: Point) -> list[Change]:
    """A row for each product, or for each store and product if any price differs between stores."""
    prices = [
        np.where(own.offered, own.in_stores(price), np.nan)
        for own, price in zip(lists, point.prices, strict=True)
    ]
    by_store = any((np.fmax.reduce(p) > np.fmin.reduce(p) * (1 + SAME)).any() for p in prices)
    found: list[Change] = []
    for own, price in zip(lists, prices, strict=True):
        stores = own.stores if by_store else [EVERY_STORE]
        if not by_store:
            price = np.fmax.reduce(price, keepdims=True)
        when = float(own.planning.horizon.bounds[0]), np.inf, "the new prices"
        for j, shelf in np.argwhere(price.T > 0).tolist():
            product, where = own.market.products.start + j, (int(stores[shelf]), len(found))
            found.append(Change(product, "price", price[shelf, j], *when, *where, is_deal=False))
    return found
