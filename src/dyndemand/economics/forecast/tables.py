"""A forecast as tables: period by period, and a promotion's totals."""

import numpy as np
import pandas as pd
from jaxtyping import Float

from dyndemand.economics.forecast.forecast import Forecast
from dyndemand.economics.forecast.plan import PARTS
from dyndemand.economics.scenario import compared
from dyndemand.economics.substitution import interval
from dyndemand.errors import require


def paths(forecast: Forecast) -> pd.DataFrame:
    """A row per product and period, and per store if that was asked for."""
    panel, periods, tables = forecast.fitted.panel, len(forecast.horizon), []
    for plan, drawn in zip(forecast.plans, forecast.drawn, strict=True):
        drawn = drawn[:, :, :-1, :periods].transpose(2, 0, 1, 5, 4, 3)
        product, shelf, period = np.indices(drawn.shape[3:]).reshape(3, -1)
        table = panel.catalog.frame()[plan.market.products].iloc[product]
        if forecast.question.by_store:
            assert panel.stores is not None
            table = table.assign(store=panel.stores[panel.shelves.store[plan.market.met[shelf]]])
        table = table.assign(time=forecast.horizon.times[period])
        for name, values in zip(forecast.measures, drawn, strict=True):
            table = table.assign(**_before_and_after(name, values))
        tables.append(table)
    return pd.concat(tables, ignore_index=True)


def promotion(forecast: Forecast) -> pd.DataFrame:
    """A row per category, or per category and store, and a last one for their sum."""
    require(
        forecast.changes, "A promotion needs a table of changes. Give one, or ask for a forecast."
    )
    panel, rows = forecast.fitted.panel, []
    for plan in forecast.plans:
        own = {"category": panel.catalog.categories[plan.market.category]}
        if forecast.question.by_store and panel.stores is not None:
            rows += [own | {"store": s} for s in panel.stores[panel.shelves.store[plan.market.met]]]
        else:
            rows.append(own)
    parts = np.concatenate(
        [d[:, :, :, -len(PARTS) :].sum(axis=-1) for d in forecast.drawn], axis=-1
    )
    parts = np.concatenate([parts, parts.sum(axis=-1, keepdims=True)], axis=-1)
    units, totals = parts[:, :, 0], parts[:, :, :-1].sum(axis=3).transpose(2, 0, 1, 3)
    lift, others, stores, later = (units[:, 1] - units[:, 0]).swapaxes(0, 1)
    sources, beyond = {"other_products": -others, "later_weeks": -later}, _beyond(forecast)
    if forecast.fitted.stores:
        sources["other_stores"] = -stores
    if forecast.fitted.baskets:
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
    for name, drawn in zip(forecast.measures, totals, strict=True):
        columns |= _before_and_after(name, drawn)
    for place, name in enumerate(forecast.measures[1:] if forecast.fitted.baskets else (), 1):
        columns |= with_interval(f"other_categories_{name}_change", beyond[place])
    if "margin" in forecast.measures:
        lost = totals[2, :, 0] - totals[2, :, 1] - beyond[2]
        funding = _ratio("break_even_funding", lost, units[:, 1, 0])
        columns["chance_of_loss"] = (lost > 0).mean(axis=0)
        columns |= {name: values.clip(0) for name, values in funding.items()}
    return pd.DataFrame([*rows, dict.fromkeys(rows[0])], dtype=object).assign(**columns)


def _beyond(forecast: Forecast) -> Float[np.ndarray, "3 draws rows"]:
    """The units, revenue and margin that the categories outside the plan gain."""
    gains = []
    for plan, drawn in zip(forecast.plans, forecast.drawn, strict=True):
        trips = drawn[:, :, -1, -len(PARTS) :].sum(axis=(2, 4))
        worth = forecast.beyond(plan.market.category, planned=False).T
        gains.append(worth[..., None] * (trips[:, 1] - trips[:, 0]))
    rows = np.concatenate(gains, axis=-1)
    return np.concatenate([rows, rows.sum(axis=-1, keepdims=True)], axis=-1)


def _before_and_after(
    name: str, drawn: Float[np.ndarray, "draws 2 *rows"]
) -> dict[str, np.ndarray]:
    return with_interval(f"{name}_before", drawn[:, 0]) | compared(name, drawn)


def with_interval(name: str, drawn: Float[np.ndarray, "draws *rows"]) -> dict[str, np.ndarray]:
    ends = {"": "mean", "_lower": "lower", "_upper": "upper"}
    summary = interval(drawn)
    return {name + suffix: summary[key].ravel() for suffix, key in ends.items()}


def _ratio(name: str, above: np.ndarray, below: np.ndarray) -> dict[str, np.ndarray]:
    """The ratio of the means, so that shares add up. It is NaN where `below` is 0."""
    below = np.where(below == 0, np.nan, below)
    return with_interval(name, above / below) | {name: above.mean(axis=0) / below.mean(axis=0)}
