"""A forecast as tables: period by period, and a promotion's totals."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from dyndemand.economics.forecast import luck, spillover
from dyndemand.economics.forecast.backtest import actual_sales
from dyndemand.economics.forecast.forecast import Forecast
from dyndemand.economics.forecast.plan import PARTS
from dyndemand.economics.list_prices import ListPrices, price_table
from dyndemand.economics.scenario import compared
from dyndemand.economics.substitution import around_the_mean, interval
from dyndemand.panel.calendar import times_of

_ENDS = 0.025, 0.975
_RECENT = 13  # periods, or as many as are forecast


def paths(forecast: Forecast) -> pd.DataFrame:
    """A row per product and period, and per store if that was asked for."""
    tables = []
    for keys, drawn in _by_row(forecast):
        for name, values in zip(forecast.planning.measures, drawn, strict=True):
            keys |= _before_and_after(name, values)
        tables.append(pd.DataFrame(keys))
    table = pd.concat(tables, ignore_index=True)
    if forecast.planning.fitted.store_sales:
        table["units_predicted_lower"], table["units_predicted_upper"] = luck.quantiles(
            forecast, _ENDS
        )
    return table


def quantiles(forecast: Forecast, levels: Sequence[float]) -> pd.DataFrame:
    """The rows of `paths` for each level."""
    rows = pd.concat([pd.DataFrame(keys) for keys, _ in _by_row(forecast)], ignore_index=True)
    found = zip(levels, luck.quantiles(forecast, levels), strict=True)
    return pd.concat([rows.assign(level=n, units=units) for n, units in found], ignore_index=True)


def draws(forecast: Forecast) -> pd.DataFrame:
    """The rows of `paths` under each draw."""
    tables = []
    for keys, drawn in _by_row(forecast):
        number, row = np.indices((drawn.shape[1], drawn.shape[3])).reshape(2, -1)
        table = {"draw": number} | {name: ids[row] for name, ids in keys.items()}
        for name, values in zip(forecast.planning.measures, drawn, strict=True):
            table |= {f"{name}_before": values[:, 0].ravel(), f"{name}_after": values[:, 1].ravel()}
        tables.append(pd.DataFrame(table))
    return pd.concat(tables, ignore_index=True)


def _by_row(forecast: Forecast) -> Iterator[tuple[dict[str, Any], np.ndarray]]:
    """For each category, its rows' keys and their figures by measure, draw, path and row."""
    planning, panel = forecast.planning, forecast.planning.fitted.panel
    for plan, drawn in zip(forecast.plans, forecast.drawn, strict=True):
        drawn = drawn[:, :, :-1, : len(planning.horizon)].transpose(2, 0, 1, 5, 4, 3)
        product, shelf, period = np.indices(drawn.shape[3:]).reshape(3, -1)
        keys = {
            "category": panel.catalog.categories[0 * product + plan.market.category],
            "product": panel.catalog.products[plan.market.products][product],
        }
        if planning.question.by_store and panel.stores is not None:
            keys["store"] = panel.stores[panel.shelves.store[plan.market.met[shelf]]]
        yield keys | {"time": planning.horizon.times[period]}, drawn.reshape(*drawn.shape[:3], -1)


def promotion(forecast: Forecast) -> pd.DataFrame:
    """A row per category, or per category and store, and a last one for their sum."""
    planning, fitted = forecast.planning, forecast.planning.fitted
    panel, rows = fitted.panel, []
    for plan in forecast.plans:
        own = {"category": panel.catalog.categories[plan.market.category]}
        if planning.question.by_store and panel.stores is not None:
            rows += [own | {"store": s} for s in panel.stores[panel.shelves.store[plan.market.met]]]
        else:
            rows.append(own)
    parts = np.concatenate(
        [d[:, :, :, -len(PARTS) :].sum(axis=-1) for d in forecast.drawn], axis=-1
    )
    parts = np.concatenate([parts, parts.sum(axis=-1, keepdims=True)], axis=-1)
    units, totals = parts[:, :, 0], parts[:, :, :-1].sum(axis=3).transpose(2, 0, 1, 3)
    lift, others, stores, later = (units[:, 1] - units[:, 0]).swapaxes(0, 1)
    sources, beyond = {"other_products": -others, "later_weeks": -later}, _outside(forecast)
    if fitted.stores:
        sources["other_stores"] = -stores
    if fitted.baskets:
        sources["other_categories"] = -beyond[0]
    sources["growth"] = lift - sum(sources.values())
    columns = {
        "promoted_before": units[:, 0, 0].mean(axis=0),
        "promoted_after": units[:, 1, 0].mean(axis=0),
        **with_interval("lift", lift),
        **_ratio("lift_percent", 100 * lift, units[:, 0, 0]),
    }
    for name, drawn in sources.items():
        columns |= with_interval(name, drawn) | _ratio(f"{name}_share", drawn, lift)
    for name, drawn in zip(planning.measures, totals, strict=True):
        columns |= _before_and_after(name, drawn)
    for place, name in enumerate(planning.measures[1:] if fitted.baskets else (), 1):
        columns |= with_interval(f"other_categories_{name}_change", beyond[place])
    if "margin" in planning.measures:
        lost = totals[2, :, 0] - totals[2, :, 1] - beyond[2]
        funding = _ratio("break_even_funding", lost, units[:, 1, 0])
        columns["chance_of_loss"] = (lost > 0).mean(axis=0)
        columns |= {name: values.clip(0) for name, values in funding.items()}
    return pd.DataFrame([*rows, dict.fromkeys(rows[0])], dtype=object).join(pd.DataFrame(columns))


def regular_prices(forecast: Forecast) -> pd.DataFrame:
    return price_table([ListPrices.of(plan.market) for plan in forecast.plans])


def recent(forecast: Forecast) -> pd.DataFrame:
    """Its periods line up with the forecast's, unless that would put a partial one among them."""
    planning, panel = forecast.planning, forecast.planning.fitted.panel
    horizon, category = planning.horizon, panel.catalog.category_of_product
    end = int(horizon.first if panel.partial_from is None else panel.partial_from)
    bounds = end - round(np.diff(horizon.bounds).mean()) * np.arange(max(_RECENT, len(horizon)) + 1)
    bounds = bounds[bounds >= planning.fitted.past.began][::-1]
    own = np.flatnonzero(np.isin(category, [plan.market.category for plan in forecast.plans]))
    units = (actual_sales(panel, bounds)[0] * planning.scale[category])[:, own]
    table = panel.catalog.frame().iloc[own.repeat(len(units))].reset_index(drop=True)
    time = times_of(np.tile(bounds[:-1], len(own)), horizon.like)
    return table.assign(time=time, units=units.T.ravel())


def _outside(forecast: Forecast) -> Float[np.ndarray, "3 draws rows"]:
    """The units, revenue and margin that the categories outside the plan gain."""
    gains, planned = [], [plan.market.category for plan in forecast.plans]
    for plan, drawn in zip(forecast.plans, forecast.drawn, strict=True):
        trips = drawn[:, :, -1, -len(PARTS) :].sum(axis=(2, 4))
        worth = spillover.beyond(forecast.planning, plan.market.category, planned).T
        gains.append(worth[..., None] * (trips[:, 1] - trips[:, 0]))
    rows = np.concatenate(gains, axis=-1)
    return np.concatenate([rows, rows.sum(axis=-1, keepdims=True)], axis=-1)


def _before_and_after(
    name: str, drawn: Float[np.ndarray, "draws 2 *rows"]
) -> dict[str, np.ndarray]:
    return with_interval(f"{name}_before", drawn[:, 0]) | compared(name, drawn)


def with_interval(name: str, drawn: Float[np.ndarray, "draws *rows"]) -> dict[str, np.ndarray]:
    ends = {"": "mean", "_lower": "lower", "_upper": "upper"}
    summary = around_the_mean(drawn)
    return {name + suffix: summary[key].ravel() for suffix, key in ends.items()}


def _ratio(name: str, above: np.ndarray, below: np.ndarray) -> dict[str, np.ndarray]:
    """The ratio of the means, so that shares add up. It is NaN where `below` is 0."""
    below = np.where(below == 0, np.nan, below)
    mean, ends = above.mean(axis=0) / below.mean(axis=0), interval(above / below)
    lower, upper = np.minimum(ends["lower"], mean), np.maximum(ends["upper"], mean)
    return {name: mean, f"{name}_lower": lower, f"{name}_upper": upper}
