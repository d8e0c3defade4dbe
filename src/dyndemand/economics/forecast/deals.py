"""A plan row by row: as it was read, and what each row does."""

from collections.abc import Sequence
from itertools import groupby

import numpy as np
import pandas as pd

from dyndemand.economics.forecast.forecast import Forecast
from dyndemand.economics.forecast.tables import with_interval
from dyndemand.panel import Panel
from dyndemand.panel.calendar import times_of
from dyndemand.readers.changes import Change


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
    money = [name for name in ("funding", "fixed_cost") if first[name].any()]
    return pd.concat([table, values, first[money]], axis=1)


def deal_table(forecast: Forecast) -> pd.DataFrame:
    """A row's effect on its category is that of running it alone, and a share by its lift of what
    the category's rows do to each other. So the rows add up to the plan."""
    planning, rows = forecast.planning, _rows(forecast.changes)
    units = np.zeros((planning.count, 2, len(rows)))
    effect = np.zeros((planning.count, len(planning.measures), len(rows)))
    for plan, sales in zip(forecast.plans, forecast.by_span, strict=True):
        own = [n for n, row in enumerate(rows) if row[0] in plan.schedule.changes]
        for n in own:
            cells = plan.cells(rows[n][0])[:, : sales.shape[4]]
            units[..., n] = (sales[:, :, 0] * cells).sum(axis=(2, 3, 4))
            if len(own) > 1:
                effect[..., n] = _change(Forecast.of(planning, rows[n]).by_span[0])
        size = np.abs(np.diff(units[..., own].mean(axis=0), axis=0))[0] + 1e-12
        effect[..., own] += (_change(sales) - effect[..., own].sum(axis=2))[..., None] * (
            size / size.sum()
        )
    columns = {"baseline": units[:, 0].mean(axis=0), "units": units[:, 1].mean(axis=0)}
    columns |= with_interval("lift", units[:, 1] - units[:, 0])
    for place, name in enumerate(planning.measures):
        columns |= with_interval(f"{name}_change", effect[:, place])
    return plan_table(planning.fitted.panel, forecast.changes).join(pd.DataFrame(columns))


def _change(sales: np.ndarray) -> np.ndarray:
    return (sales[:, 1, :-1] - sales[:, 0, :-1]).sum(axis=(2, 3, 4))


def _rows(changes: Sequence[Change]) -> list[list[Change]]:
    in_order = sorted(changes, key=lambda change: change.row)
    return [list(row) for _, row in groupby(in_order, lambda change: change.row)]
