"""The columns that say from when and until when a row holds, under users' own names."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd
from jaxtyping import Float

from dyndemand.errors import InputError
from dyndemand.panel import Panel
from dyndemand.panel.calendar import WEEK, is_dated, times_of
from dyndemand.readers.tables import Table
from dyndemand.readers.tables.times.headers import (
    bound_named,
    is_about_time,
    labels_a_period,
    names_the_end,
    period_named,
)

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DATE_OR_LENGTH = "|".join(
    (
        r"\d\d?[-/.]\d\d?[-/.]\d\d|\b\d\d?\.\d\d?\.",
        r"\b20\d\d[-/ ]?[wq]\d|\b20\d\d[-/]\d\d?\b|\b\d\d?/20\d\d\b|^20[1-4]\d[0-5]\d(?:[0-3]\d)?$",
        rf"\b{_MONTH}[ -]?\d|\d[a-z.]{{0,2}}[ -]?{_MONTH}\b",
        r"\b(?:w|wk|week|kw|cw) ?\d\d?\b|\d ?(?:day|week|wk|month)s?\b",
    )
)


def with_bounds(table: Table, start: str, end: str | None, known: Collection[str]) -> Table:
    """Columns such as `valid_from` and `EndDate` go by these names, if no others do.

    The `known` columns keep their meaning. Of two that may be the start or the end, neither is.
    """
    taken = {table[name].name for name in known if name in table}
    free = [header for header in table.frame.columns if header not in taken]
    wanted = {name: bound for name, bound in ((start, "start"), (end, "end")) if name}
    found = {}
    for name, bound in wanted.items():
        headers = [header for header in free if bound_named(header) == bound]
        if name not in table and len(headers) == 1:
            found[name] = headers[0]
    if not (end and all(name in table or name in found for name in wanted)):
        found = {name: header for name, header in found.items() if not labels_a_period(header)}
    return replace(table, renamed={**table.renamed, **found})


def with_price_bounds(table: Table, known: Collection[str]) -> Table:
    """Future prices hold from `time` to `end`, which the fitted ones call `valid_to`."""
    if "valid_to" in table:
        table = replace(table, renamed={**table.renamed, "end": str(table["valid_to"].name)})
    return with_bounds(table, "time", "end", set(known) - {"start", "valid_to"})


def refuse_other_times(table: Table, headers: Collection[str], remedy: str) -> None:
    """Of columns that are not read. Passing over one that says when would make a deal last."""
    for header in headers:
        values = table.frame[[header]].iloc[:, 0].dropna().astype("str").str.strip().str.lower()
        values = values[values != ""]
        if len(values) and (
            is_about_time(header) or values.str.contains(_DATE_OR_LENGTH).mean() >= 0.5
        ):
            raise InputError(
                f"{table.name} has a column {header!r}, which seems to say when a row holds, and "
                f"is not read. {remedy} If it means something else, remove it."
            )


def days_in(table: Table, column: str, panel: Panel, default: float) -> Float[np.ndarray, "rows"]:
    """Whole days on the panel's calendar, with the default where a cell is empty."""
    if column not in table:
        return np.full(len(table), default, float)
    days = np.floor(for_panel(table, panel).starts(column, panel.purchases.time))
    if panel.tills and column == "time" and names_the_end(str(table[column].name)):
        days -= panel.tills.days_in_week - 1  # as the sales were dated
    return np.where(np.isfinite(days), days, default)


def last_days_in(
    table: Table, start: str, end: str, panel: Panel, first: Float[np.ndarray, "rows"]
) -> Float[np.ndarray, "rows"]:
    """The last day of each inclusive end, and inf without one. `first` has the days of `start`."""
    if end not in table:
        return np.full(len(table), np.inf)
    last = np.ceil(for_panel(table, panel).ends(end, panel.purchases.time)) - 1
    if is_dated(panel.purchases.time) and start in table:
        _require_whole_periods(table, start, end, first, last)
    return last


def for_panel(table: Table, panel: Panel) -> Table:
    return table.beside(panel.purchases.time)


def _require_whole_periods(
    table: Table, start: str, end: str, first: np.ndarray, last: np.ndarray
) -> None:
    """Under `start_week` and `end_week`, a date may be the first day of its week or the last."""
    period, given = period_named(str(table[end].name)), np.isfinite(first) & np.isfinite(last)
    if period is None or period != period_named(str(table[start].name)):
        return
    if period == "week":
        is_unclear = (last[given] - first[given]) % WEEK == 0
    else:
        is_unclear = times_of(last[given], pd.DatetimeIndex([])).is_month_start
    table.take(given).check(
        end,
        ~is_unclear,
        f"The row may end on that day, or with that {period}. Call the columns start and end, and "
        "write the first and the last day.",
    )
