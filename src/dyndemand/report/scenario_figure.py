"""A scenario's paths: shares without and with the changes, and the differences."""

import textwrap
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from dyndemand.report.figures import INK, WIDTH, series_style, styled

_MOST_MARKED_TRIPS = 20
_LEGEND_LETTERS = 84  # capitals that fit across the figure


class Story(NamedTuple):
    """What is drawn of one category."""

    title: str
    products: dict[str, pd.DataFrame]  # by name: its rows of the scenario's table
    changed: np.ndarray  # for each trip, whether a change applies
    unit: str  # what a trip is


@styled()
def scenario_figure(stories: Sequence[Story]) -> Figure:
    figure = Figure(figsize=(WIDTH, 4.1 * len(stories)))
    parts = figure.subfigures(len(stories), squeeze=False)[:, 0]
    for part, story in zip(parts, stories, strict=True):
        _draw(part, story)
    return figure


def _draw(part: Any, story: Story) -> None:
    part.suptitle(textwrap.fill(story.title, 60), fontweight="bold")
    shares, changes = part.subplots(1, 2, sharex=True)
    handles, labels = [], []
    for number, (name, rows) in enumerate(story.products.items()):
        style, trip = series_style(number), rows["trip"].to_numpy()
        color = style["color"]
        if len(trip) > _MOST_MARKED_TRIPS:
            style["markevery"] = 0.1
        shares.plot(trip, rows["share_before"], "--", color=color, marker="_" * (len(trip) == 1))
        handles += shares.plot(trip, rows["share_after"], **style)
        labels.append(name if len(name) <= 52 else f"{name[:30]}…{name[-21:]}")
        lower, mean, upper = (100 * rows[f"share_change{end}"] for end in ("_lower", "", "_upper"))
        changes.plot(trip, mean, **style)
        if len(trip) > 1:
            changes.fill_between(trip, lower, upper, color=color, alpha=0.2, linewidth=0)
        else:
            changes.vlines(trip, lower, upper, color=color)
    changes.axhline(0, color=INK, linewidth=0.7)
    edges = np.flatnonzero(np.diff(story.changed, prepend=False, append=False)) + 0.5
    for axes in (shares, changes):
        spans = [axes.axvspan(*span, color="0.95", zorder=0) for span in edges.reshape(-1, 2)]
        axes.set_xlabel(f"Trip: a consumer's next {story.unit}s")
        axes.set_xlim(0.5, len(story.changed) + 0.5)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    shares.set(title="Share (dashed: without the changes)", ylim=(0, None))
    shares.yaxis.set_major_formatter(PercentFormatter(1))
    changes.set(title="Change in points, with 95% interval")
    handles, labels = handles + spans[:1], labels + ["Changes in force"] * bool(spans)
    columns = max(1, min(4, _LEGEND_LETTERS // (8 + max(map(len, labels)))))
    part.legend(handles, labels, loc="outside lower center", ncols=columns, fontsize=7.5)
