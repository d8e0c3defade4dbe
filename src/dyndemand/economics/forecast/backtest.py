"""The held-out weeks, forecast from where training ended and held against what was sold."""

from dataclasses import replace

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float
from scipy.special import xlogy

from dyndemand.engines.sales.cohort import UNITS
from dyndemand.engines.threads import side_by_side
from dyndemand.inference.quantity.traffic import days_with_data
from dyndemand.models.stages.quantity import Backtest
from dyndemand.panel import Panel, Role
from dyndemand.panel.calendar import WEEK, days_of, is_dated, times_of
from dyndemand.panel.diagnosis.regular import regular_at
from dyndemand.panel.parts import VALIDATION
from dyndemand.panel.ragged import changes
from dyndemand.posterior.demand import Market, Offer, draws_for, markets
from dyndemand.posterior.demand.sales import Sales, Timeline, course_of
from dyndemand.posterior.fitted_model import FittedModel
from dyndemand.posterior.new_data.rewinding import rewound
from dyndemand.spec.traffic import Traffic

_DRAWS, _MOST_PERIODS = 8, 26  # a mean needs few draws, beside the noise of a week's sales
_MOST_PAIRS = 50_000_000  # of trip and category, beyond which some consumers stand for all
_MOST_CONSUMERS = 8000  # in one category's forecast
_FEW_UNITS = 10  # in a sample, beside which a product's own ratio to everyone's counts
_LEAST_MEAN = 0.05  # units, so that a sale is never impossible
_CLEARLY = 0.1  # relative


def backtest(fitted: FittedModel) -> Backtest | None:
    """It is given the later prices and covariates and the days without data, and no later sale."""
    panel, among = fitted.panel, _sample(fitted)
    then = rewound(fitted, among)
    if then is None:
        return None
    assert then.quantity
    assert fitted.quantity
    first, days = then.quantity.traffic.first, WEEK if is_dated(panel.purchases.time) else 1
    end = fitted.quantity.traffic.first if panel.partial_from is None else panel.partial_from
    periods = min(int(end - first) // days, _MOST_PERIODS)
    if periods < 1:
        return None
    every = range(len(panel.catalog.categories))
    found = [market.at_regular_prices() for market in markets(then, every, quiet=True)]
    units = np.zeros((periods, len(panel.catalog.products)), np.float32)
    draws, every_day = draws_for(then, _DRAWS), first + np.arange(periods * days)
    opened = _opened(fitted, then.quantity.traffic, every_day, among)

    def sold(market: Market) -> Float[np.ndarray, "periods products"]:
        course, stretch = course_of(market, _as_it_was(panel, market, every_day))
        sales = Sales(market, draws, _MOST_CONSUMERS)
        weight = sales.on_days(every_day) * opened
        daily = sales.weekly(course)[:, UNITS, stretch, 0] * weight[..., None]
        return daily.mean(axis=0).reshape(periods, days, -1).sum(axis=1)

    for market, own in zip(found, side_by_side(sold, found), strict=True):
        units[:, market.products] = own
    if not among.all():
        units *= _for_everyone(panel, among)
    return Backtest(first, np.int64(days), units)


def _sample(fitted: FittedModel) -> Bool[np.ndarray, "consumers"]:
    panel = fitted.panel
    assert panel.shopping
    share = _MOST_PAIRS / (len(panel.shopping.trips) * len(panel.catalog.categories))
    return np.random.default_rng([fitted.seed, 33]).random(len(panel.consumers)) < share


def _for_everyone(
    panel: Panel, among: Bool[np.ndarray, "consumers"]
) -> Float[np.ndarray, "products"]:
    """Everyone's units in training over the sample's. A rare product has that of all."""
    assert panel.purchases.units is not None
    units = panel.purchases.units * panel.has_role(Role.TRAIN)
    everyone, sample = (
        np.bincount(panel.chosen_product, own, len(panel.catalog.products))
        for own in (units, units * among[panel.purchases.consumer])
    )
    return (everyone + _FEW_UNITS * everyone.sum() / sample.sum()) / (sample + _FEW_UNITS)


def backtest_table(fitted: FittedModel) -> pd.DataFrame:
    """`category, product, time, actual, forecast, own_mean`. It is empty without held-out weeks."""
    panel, stage = fitted.panel, fitted.quantity or fitted.store_sales
    assert stage
    held = stage.backtest or Backtest(
        np.int64(0), np.int64(1), np.zeros((0, len(panel.catalog.products)))
    )
    periods, first, days = len(held.units), int(held.first), int(held.days)
    earlier = max(1, int(first - np.floor(days_of(panel.purchases.time).min())) // days)
    sold = actual_sales(panel, first - earlier * days + days * np.arange(earlier + periods + 1))[0]
    products = panel.catalog.frame()
    return (
        products.loc[products.index.repeat(periods)]
        .assign(
            time=np.tile(
                times_of(first + days * np.arange(periods), panel.purchases.time), len(products)
            ),
            actual=sold[earlier:].T.ravel(),
            forecast=held.units.T.ravel().astype(float),
            own_mean=sold[:earlier].mean(axis=0).repeat(periods),
        )
        .reset_index(drop=True)
    )


def backtest_scores(fitted: FittedModel) -> tuple[dict[str, float], list[str]]:
    """As `judged`, with validation weeks scored apart. A week of both kinds is in neither."""
    panel, table = fitted.panel, backtest_table(fitted)
    scores, doubts = judged(table)
    if not scores or not panel.for_validation.any():
        return scores, doubts
    day, began = days_of(panel.purchases.time), days_of(pd.Index(table["time"]))
    ended = began + (WEEK if is_dated(panel.purchases.time) else 1)
    validation = judged(table[ended <= day[panel.for_test].min(initial=np.inf)])[0]
    test = judged(table[began > day[panel.for_validation].max()])[0]
    return test | {VALIDATION + name: value for name, value in validation.items()}, doubts


def judged(table: pd.DataFrame) -> tuple[dict[str, float], list[str]]:
    """The scores of a `backtest_table`, and reasons to doubt a forecast."""
    if table.empty or not table["actual"].any():
        return {}, []
    ours, plain = deviance(table, "forecast"), deviance(table, "own_mean")
    error = table["forecast"].sum() / table["actual"].sum() - 1
    scores = {
        "backtest_deviance": ours,
        "baseline_backtest_deviance": plain,
        "backtest_bias": error,
    }
    doubts = []
    if ours > plain * (1 + _CLEARLY):
        doubts.append(
            "In the held-out weeks, forecast units are further off than each product's own mean "
            f"(deviance {ours:.2f} against {plain:.2f}). Do not rely on a forecast. Add what else "
            "moves sales, such as displays, to data.covariates."
        )
    if abs(error) > _CLEARLY + 3 / np.sqrt(table["actual"].sum()):
        doubts.append(
            f"In the held-out weeks, forecast units are {abs(error):.0%} too "
            f"{'many' if error > 0 else 'few'} in all. Trust a lift in percent more than its units."
        )
    return scores, doubts


def deviance(table: pd.DataFrame, column: str) -> float:
    """The mean Poisson deviance of a product in a week. Lower is better."""
    actual, mean = table["actual"], table[column].clip(lower=_LEAST_MEAN)
    return float(2 * (xlogy(actual, actual / mean) - actual + mean).mean())


def actual_sales(panel: Panel, bounds: np.ndarray) -> Float[np.ndarray, "2 periods products"]:
    """Units, and their worth at the shelves' prices, between these days."""
    assert panel.purchases.units is not None
    period = np.searchsorted(bounds, days_of(panel.purchases.time), side="right")
    size, units = len(panel.catalog.products), panel.purchases.units
    cell, both = (
        period * size + panel.chosen_product,
        [units, units * panel.shelves.values[0, panel.chosen_cell]],
    )
    sums = [np.bincount(cell, each, (len(bounds) + 1) * size) for each in both]
    return np.reshape(sums, (2, -1, size))[:, 1:-1]


def _opened(
    fitted: FittedModel, traffic: Traffic, days: np.ndarray, among: Bool[np.ndarray, "consumers"]
) -> Float[np.ndarray, "days"]:
    """1 for most days. One that the data lack, wholly or in part, counts by its trips."""
    ledger = fitted.ledger
    trips = np.bincount(ledger.day - ledger.days[0], among[ledger.trips.consumer])[
        days - ledger.days[0]
    ]
    usual = traffic.rate @ traffic.present * traffic.rhythm.on(days) + 1e-9
    return np.where(days_with_data(fitted.panel, days), 1, np.minimum(trips / usual, 1))


def _as_it_was(panel: Panel, market: Market, days: np.ndarray) -> Timeline:
    """Each day has the shelves of its last trip, in every store."""
    assert panel.shopping
    trips, stores = panel.shopping.trips, panel.shelves.store[market.met]
    order = np.argsort(day := days_of(trips.time))
    row = order[np.searchsorted(day[order], days + 1) - 1].repeat(len(stores))
    listed = replace(trips.take(row), consumer=0 * row, store=np.tile(stores, len(days)))
    shelves, shelf = panel.shopping.shelves(market.category, listed)
    shelf = shelf.reshape(len(days), -1)
    offers = []
    is_new = changes(*shelf.T)
    for own, when in zip(shelf[is_new], days[is_new], strict=True):
        cells = shelves.start[own, None] + np.arange(market.offer.price.shape[1])
        values = np.array([shelves.by_name[name][cells] for name in panel.shelves.names])
        available = shelves.available[cells]
        values = np.where(available, values, market.offer.values)
        regular = regular_at(panel, market.category, stores, np.full(len(stores), when))
        offers.append(Offer(values, available, np.where(np.isnan(regular), values[0], regular)))
    return Timeline(int(days[0]), offers, place := np.cumsum(is_new) - 1, place)
