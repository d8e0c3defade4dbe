"""A plan as a grid of products by weeks."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from dyndemand.panel.calendar import days_of, is_dated
from dyndemand.readers.layouts.covariates import Regressor
from dyndemand.report.forecast_words import in_words

_SHADES = 0.125, 0.175, 0.225, 0.275, 0.375  # the depths from which a deal is drawn darker
_SHOWN = 0.25  # a support's value from which it gets its mark


class Cell(NamedTuple):
    weeks: int
    depth: float | None = None  # None in weeks without a deal
    marks: str = ""
    title: str = ""

    @property
    def shade(self) -> int:
        return 1 + int(np.searchsorted(_SHADES, self.depth or 0))


class Grid(NamedTuple):
    months: list[tuple[str, int]]  # each with the number of its weeks
    weeks: list[str]
    rows: list[tuple[str, list[Cell]]]


def marks_of(covariates: Sequence[str]) -> dict[str, str]:
    """For each covariate, the shortest start of its name that no other has."""
    names = list(dict.fromkeys(Regressor.named(each).covariate for each in covariates))
    marks = {}
    for name in names:
        others = [other.casefold() for other in names if other != name]
        lengths = range(1, len(name) + 1)
        apart = (n for n in lengths if not any(o.startswith(name[:n].casefold()) for o in others))
        marks[name] = name[: next(apart, len(name))].capitalize()
    return marks


def supports_in(row: Mapping[str, object], covariates: Sequence[str]) -> list[str]:
    shown = [name for name in covariates if pd.Series([row.get(name)], dtype=float)[0] >= _SHOWN]
    return list(dict.fromkeys(Regressor.named(name).covariate for name in shown))


def grid(deals: pd.DataFrame, weeks: pd.DataFrame, covariates: Sequence[str]) -> Grid:
    """`deals` are rows of a plan, with each product's `name` and the `depth`."""
    start = pd.Index(weeks["start"])
    days, marks, rows = days_of(start), marks_of(covariates), []
    for name, own in deals.sort_values("start", kind="stable").groupby("name", sort=False):
        cells, week = [], 0
        for row in own.to_dict("records"):
            end = weeks["end"].iloc[-1] if pd.isna(row["end"]) else row["end"]
            first, last = np.searchsorted(days, days_of(pd.Index([row["start"], end])), "right") - 1
            first = max(first, week)
            if first <= last and row["start"] <= weeks["end"].iloc[-1]:
                supports = supports_in(row, covariates)
                title = ", ".join([in_words(row["start"], end), *supports])
                shown = " ".join(marks[each] for each in supports)
                cells += [Cell(1)] * (first - week)
                cells.append(Cell(int(last + 1 - first), row["depth"], shown, title))
                week = last + 1
        rows.append((str(name), cells + [Cell(1)] * (len(days) - week)))
    if not is_dated(start):
        return Grid([], list(map(str, start)), rows)
    months = pd.Series(start.strftime("%b %Y")).value_counts(sort=False)
    return Grid(list(months.items()), list(map(str, start.day)), rows)
