"""A plan row by row: as it was read, and what each row does."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import groupby

import numpy as np
import pandas as pd
from jaxtyping import Float

from dyndemand.economics.forecast.forecast import BySpan, Forecast
from dyndemand.economics.forecast.plan import Plan
from dyndemand.economics.forecast.planning import Planning
from dyndemand.economics.forecast.tables import with_interval
from dyndemand.economics.schedule import shelves_of
from dyndemand.panel import Panel
from dyndemand.panel.calendar import times_of
from dyndemand.readers.changes import Change
from dyndemand.readers.product_rows import EVERY_STORE

_MOST_KEPT = 2000  # rows of one category, whose effects take a few kB each


def plan_table(panel: Panel, changes: Sequence[Change]) -> pd.DataFrame:
    """With its dates and kinds filled in. It can be given as a plan again."""
    rows, like = _rows(changes), panel.purchases.time
    first = pd.DataFrame([row[0] for row in rows], columns=Change._fields)
    table = panel.catalog.frame().iloc[first["product"]].reset_index(drop=True)
    if panel.stores is not None and (first["store"] >= 0).any():
        table["store"] = pd.Series(panel.stores[first["store"]], dtype=object).where(
            first["store"] >= 0
        )
    ends = np.isfinite(last := first["last"].to_numpy(float))
    table = table.assign(
        kind=np.where(first["is_deal"], "deal", "regular"),
        start=times_of(first["first"], like),
        end=pd.Series(times_of(np.where(ends, last, 0), like)).where(ends),
    )
    values = pd.DataFrame([{each.column: each.value for each in row} for row in rows])
    if not rows:
        values = pd.DataFrame({"price_factor": np.zeros(0)})
    money = [name for name in ("funding", "fixed_cost") if first[name].any()]
    table = pd.concat([table, values, first[money]], axis=1)
    if changes and np.isfinite(until := max(each.counted_until for each in changes)):
        table["counted_until"] = times_of(np.array([until]), like)[0]
    return table


def deal_table(forecast: Forecast) -> pd.DataFrame:
    """A row's effect on its category is that of running it alone, and a share by its lift of what
    the category's rows do to each other. So the rows add up to the plan."""
    planning, rows = forecast.planning, _rows(forecast.changes)
    units = np.zeros((planning.count, 2, len(rows)))
    effect = np.zeros((planning.count, len(planning.measures), len(rows)))
    for plan, sales in zip(forecast.plans, forecast.by_span, strict=True):
        of_market = set(plan.schedule.changes)
        own = [n for n, row in enumerate(rows) if row[0] in of_market]
        if not own:
            continue
        for n in own:
            units[..., n] = _units(plan, sales, rows[n][0])
        if len(own) > 1:
            effect[..., own] = _alone(planning, plan, [rows[n] for n in own])
        size = np.abs(np.diff(units[..., own].mean(axis=0), axis=0))[0] + 1e-12
        effect[..., own] += (_change(sales) - effect[..., own].sum(axis=2))[..., None] * (
            size / size.sum()
        )
    columns = {"baseline": units[:, 0].mean(axis=0), "units": units[:, 1].mean(axis=0)}
    columns |= with_interval("lift", units[:, 1] - units[:, 0])
    for place, name in enumerate(planning.measures):
        columns |= with_interval(f"{name}_change", effect[:, place])
    return plan_table(planning.fitted.panel, forecast.changes).join(pd.DataFrame(columns))


def _units(plan: Plan, sales: BySpan, change: Change) -> Float[np.ndarray, "draws 2"]:
    """Of its product, where and while it applies."""
    place = change.product - plan.market.products.start
    cells = plan.cells(change)[:, : sales.shape[4], place]
    return sales[:, :, 0, :, :, place][:, :, cells].sum(axis=2)


def _alone(
    planning: Planning, plan: Plan, rows: list[list[Change]]
) -> Float[np.ndarray, "draws measures rows"]:
    """Rows that differ only in their stores and values run together, and are told apart by store.
    Each result is kept, so that a plan with one row edited costs only that row."""
    market, kept = plan.market, planning.outlook(plan.market).alone
    together: dict[tuple, list[int]] = defaultdict(list)
    for n, (change, *_) in enumerate(rows):
        is_apart = change.store == EVERY_STORE or market.share is not None
        together[(n,) if is_apart else (change.product, change.first, change.last)].append(n)
    effect = np.zeros((planning.count, len(planning.measures), len(rows)))
    for places in together.values():
        stores = [rows[n][0].store for n in places]
        for own in [places] if len(set(stores)) == len(stores) else [[n] for n in places]:
            changes = [change for n in own for change in rows[n]]
            key = tuple(change._replace(where="", row=0) for change in changes)
            if (found := kept.get(key)) is None:
                found = _by_row(Forecast.of(planning, changes), [rows[n][0].store for n in own])
                if len(kept) >= _MOST_KEPT:
                    kept.clear()
                kept[key] = found
            effect[..., own] = found
    return effect


def _by_row(forecast: Forecast, stores: list[int]) -> Float[np.ndarray, "draws measures rows"]:
    sales, market = forecast.by_span[0], forecast.plans[0].market
    if len(stores) == 1:
        return _change(sales)[..., None]
    by_shelf = (sales[:, 1, :-1] - sales[:, 0, :-1]).sum(axis=(2, 4))
    return by_shelf @ np.transpose([shelves_of(market, store) for store in stores])


def _change(sales: BySpan) -> Float[np.ndarray, "draws measures"]:
    return (sales[:, 1, :-1] - sales[:, 0, :-1]).sum(axis=(2, 3, 4))


def _rows(changes: Sequence[Change]) -> list[list[Change]]:
    in_order = sorted(changes, key=lambda change: change.row)
    return [list(row) for _, row in groupby(in_order, lambda change: change.row)]
