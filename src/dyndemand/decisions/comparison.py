"""Many plans, scored side by side."""

from collections import defaultdict
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import numpy as np
import pandas as pd

from dyndemand.economics.capacity import require_room, table_bytes
from dyndemand.economics.forecast.doubts import extreme_sales
from dyndemand.economics.forecast.forecast import Forecast
from dyndemand.economics.forecast.planning import Planning
from dyndemand.economics.forecast.tables import with_interval
from dyndemand.economics.guard import EXTREME_SALES
from dyndemand.errors import InputError
from dyndemand.readers.changes import Change, read_together
from dyndemand.readers.tables import Source

Plans = Mapping[object, Source | None]


def comparison(planning: Planning, plans: Plans) -> pd.DataFrame:
    """Two plans are under way at a time, so that the cores have work while one is laid out."""
    each = table_bytes([len(plans)], len(planning.measures), 0)
    require_room(planning.fitted, planning.count, each, "compare fewer plans at a time")
    read = _read_at_once(planning, plans)
    effects = np.zeros((len(planning.measures), planning.count, len(plans)))
    extreme = np.zeros(len(plans), dtype=bool)

    def score(place: int, name: object) -> None:
        try:
            if changes := read.get(name) or planning.read(plans[name])[0]:
                planning.counting(changes).horizon.require_overlap(changes)
                forecast = Forecast.of(planning, changes)
                effects[..., place] = forecast.effect().T
                extreme[place] = bool(extreme_sales(forecast))
        except InputError as error:
            raise InputError(f"Plan {name!r}: {error}") from error

    with ThreadPoolExecutor(2) as pool:
        list(pool.map(score, range(len(plans)), plans))
    columns: dict[str, np.ndarray] = {}
    for measure, effect in zip(planning.measures, effects, strict=True):
        columns |= with_interval(f"{measure}_change", effect)
    return pd.DataFrame(columns | {EXTREME_SALES: extreme}, list(plans))


def _read_at_once(planning: Planning, plans: Plans) -> dict[object, list[Change]]:
    """The tables that are alike. If one has a mistake, they are left to be read one by one."""
    alike: dict[tuple, dict[object, pd.DataFrame]] = defaultdict(dict)
    found: dict[object, list[Change]] = {}
    for name, plan in plans.items():
        if isinstance(plan, pd.DataFrame) and len(plan) and plan.columns.is_unique:
            alike[tuple(plan.columns), tuple(map(str, plan.dtypes))][name] = plan
    given = planning.fitted.panel, planning.dialect, int(planning.horizon.bounds[0])
    for tables in alike.values():
        with suppress(InputError):
            found |= zip(tables, read_together(list(tables.values()), *given), strict=True)
    return found
