"""The figures of a comparison."""

import math
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, NullLocator

from dyndemand.report.comparison import Comparison, in_words
from dyndemand.report.figures import COLORS, INK, WIDTH, series_style, styled

_BARS = "Mean ± standard error"
_REFERENCE: dict[str, Any] = {"color": INK, "linestyle": "none", "markeredgewidth": 1.0}
_WIDE_RANGE = 8  # values that span this factor get a logarithmic axis
_CATEGORIES = 12  # as many as a page holds


class _Measure(NamedTuple):
    """One panel. Its bars are the standard errors that the table has in that column."""

    metric: str
    title: str
    mean: pd.Series
    error: pd.Series


def _measures(comparison: Comparison) -> list[_Measure]:
    measures = [
        _Measure(name, comparison.heading(name), comparison.mean[name], comparison.error[name])
        for name in comparison.shown
    ]
    if comparison.is_paired:
        gaps, name = comparison.gaps(), f"{comparison.criterion}_gap"
        measures.append(_Measure(name, comparison.gap_heading, gaps[name], gaps[f"{name}_se"]))
    return measures


@styled()
def comparison_figure(comparison: Comparison) -> Figure:
    """A panel for each metric: lines if the sweep is a grid along a number, or else dots."""
    keys = _telling(comparison.varied)
    along = _along(comparison.varied[keys])
    # In a search, one number tells the trials apart, though others were varied too.
    is_grid = set(_numeric(comparison.varied[comparison.keys])) <= set(keys)
    if along is None or "experiment.row" in keys or not is_grid:
        return _dots(comparison, comparison.keys)
    return _lines(comparison, along, [key for key in keys if key != along])


def _telling(varied: pd.DataFrame) -> list[str]:
    """The keys, without those that only follow from others, such as a model's defaults."""
    keys = list(varied)
    for key in reversed(varied.columns):
        others = [other for other in keys if other != key]
        if others and not varied[others].duplicated().any():
            keys = others
    return keys


def _numeric(varied: pd.DataFrame) -> list[str]:
    return [key for key in varied if all(type(value) in (int, float) for value in varied[key])]


def _along(varied: pd.DataFrame) -> str | None:
    """The numeric key with most values, unless that makes too many lines or one of two points."""
    if not (numeric := _numeric(varied)):
        return None
    along = max(numeric, key=lambda key: varied[key].nunique())
    lines = len({tuple(row) for row in varied.drop(columns=along).to_numpy()})
    return along if lines <= len(COLORS) and len(varied) > 2 else None


def _lines(comparison: Comparison, along: str, keys: Sequence[str]) -> Figure:
    figure, panels = _grid(len(measures := _measures(comparison)), height=2.5)
    position = comparison.varied[along].astype(float).sort_values()
    labels = pd.Series({row: comparison.label(row, keys) for row in comparison.varied.index})
    legend: dict[str, Any] = {}
    for axes, (metric, title, mean, error) in zip(panels, measures, strict=True):
        for number, label in enumerate(labels.unique()):
            rows = position.index[labels[position.index] == label]
            legend[label or _BARS] = axes.errorbar(
                position[rows], mean[rows], error[rows], capsize=2, **series_style(number)
            )
        if metric in comparison.paper:
            theirs = comparison.paper[metric][position.index]
            (legend["Paper"],) = axes.plot(position, theirs, marker="x", **_REFERENCE)
        axes.set(title=textwrap.fill(title, 24), xlabel=comparison.title_of(along))
        if _is_wide(position):
            _logarithmic(axes, "x")
        if position.nunique() <= 6:
            axes.set_xticks(position.unique(), [in_words(along, x) for x in position.unique()])
            axes.xaxis.set_minor_locator(NullLocator())
        _scale(axes, "y", comparison, metric)
    _legend(figure, legend)
    return figure


def _dots(comparison: Comparison, keys: Sequence[str]) -> Figure:
    rows, shown = comparison.varied.index, _measures(comparison)
    keys = [key for key in keys if key != "experiment.row"]
    labels = [textwrap.fill(comparison.label(row, keys), 32) for row in rows]
    lines = 1 + max(label.count("\n") for label in labels)
    width = max(WIDTH, 2 + 1.25 * len(shown))
    figure = Figure(figsize=(width, 1.1 + len(rows) * (0.12 + 0.13 * lines)))
    panels = figure.subplots(1, len(shown), sharey=True, squeeze=False)[0]
    legend: dict[str, Any] = {}
    one = "One seed and fold" if comparison.has_folds else "One seed"
    for axes, (metric, title, mean, error) in zip(panels, shown, strict=True):
        for each in comparison.by_seed(metric) if len(rows) <= len(COLORS) else ():
            legend[one] = axes.plot(each, each.index, color="0.8", linewidth=0.7)[0]
        legend[_BARS] = axes.errorbar(
            mean, rows, xerr=error, linestyle="none", capsize=2, **series_style(0)
        )
        if metric in comparison.paper:
            theirs = comparison.paper[metric]
            (legend["Paper"],) = axes.plot(theirs, rows, marker="x", zorder=3, **_REFERENCE)
        axes.set_title(textwrap.fill(title, 14))
        axes.margins(x=0.12)
        axes.xaxis.set_major_locator(MaxNLocator(3, steps=[1, 2, 2.5, 5, 10]))
        _scale(axes, "x", comparison, metric)
    panels[0].set_yticks(rows, labels)
    panels[0].set_ylim(len(rows) - 0.5, -0.5)
    _legend(figure, legend)
    return figure


@styled()
def repeats_figure(comparison: Comparison) -> Figure:
    """How often a purchase repeats the last one in its category, and how often it does not."""
    rows = comparison.varied.index
    figure = Figure(figsize=(max(0.65 * WIDTH, 1.4 * len(rows)), 2.9))
    axes = figure.subplots()
    legend = {}
    bars = {"repeat_rate": "Same product as last time", "switch_rate": "Another product"}
    for number, (metric, label) in enumerate(bars.items()):
        mean, error = comparison.mean[metric], comparison.error[metric]
        legend[label] = axes.bar(
            rows + 0.36 * (number - 0.5),
            mean,
            0.34,
            yerr=error.fillna(0),
            color=COLORS[number],
            ecolor=INK,
            hatch="//" * number,
            edgecolor="white",
            linewidth=0,
        )
        axes.bar_label(legend[label], fmt="{:.1%}", padding=2)
    labels = [comparison.label(row, comparison.keys).replace(", ", "\n") for row in rows]
    axes.set_xticks(rows, labels)
    axes.set(ylim=(0, 1.05), ylabel="Share of purchases")
    axes.yaxis.set_major_formatter("{x:.0%}")
    _legend(figure, legend)
    return figure


@styled()
def elasticities_figure(fits: Mapping[str, pd.DataFrame], title: str) -> Figure:
    """Fits of one panel by label, each with `category, product, mean, lower, upper, truth`."""
    first = next(iter(fits.values()))
    categories = first["category"].unique()
    if len(categories) > _CATEGORIES:
        title += f", the first {_CATEGORIES} of {len(categories)} categories"
        categories = categories[:_CATEGORIES]
    figure, panels = _grid(len(categories), height=2.1)
    legend: dict[str, Any] = {}
    for axes, category in zip(panels, categories, strict=True):
        true = first[first["category"] == category]
        places = np.arange(len(true))
        for number, (label, table) in enumerate(fits.items()):
            part, style = table[table["category"] == category], series_style(number)
            shifted = places + 0.6 * ((number + 0.5) / len(fits) - 0.5)
            axes.vlines(shifted, part["lower"], part["upper"], color=style["color"], linewidth=1)
            (legend[label],) = axes.plot(shifted, part["mean"], ls="none", markersize=3, **style)
        (legend["True value"],) = axes.plot(
            places, true["truth"], marker="_", markersize=9, **_REFERENCE
        )
        axes.axhline(0, color="0.45", linewidth=0.7)
        step = math.ceil(len(true) / 10)
        axes.set_xticks(places[::step], true["product"].astype(str).iloc[::step])
        axes.set(title=f"Category {category}", xlabel="Product")
    figure.suptitle(title)
    figure.supylabel("Own-price elasticity, with 95% interval")
    _legend(figure, dict(sorted(legend.items(), key=lambda entry: entry[0] not in fits)))
    return figure


def _grid(panels: int, height: float) -> tuple[Figure, list[Axes]]:
    columns = 2 if panels == 4 else min(panels, 3)
    rows = math.ceil(panels / columns)
    figure = Figure(figsize=(WIDTH, 0.4 + height * rows))
    return figure, [figure.add_subplot(rows, columns, place + 1) for place in range(panels)]


def _legend(figure: Figure, entries: Mapping[str, Any]) -> None:
    longest = max(map(len, entries))
    columns = max(1, int(figure.get_figwidth() / (0.55 + 0.065 * longest)))
    labels = [textwrap.fill(label, 90) for label in entries]
    figure.legend(entries.values(), labels, loc="outside lower center", ncols=columns)


def _scale(axes: Axes, which: str, comparison: Comparison, metric: str) -> None:
    """Times and sizes differ by factors. Scores keep a linear axis."""
    if metric not in ("runtime_fit_s", "train_purchases"):
        return
    if _is_wide(pd.concat([comparison.mean[metric], comparison.paper.get(metric)])):
        _logarithmic(axes, which)


def _is_wide(values: pd.Series) -> bool:
    return 0 < _WIDE_RANGE * values.min() <= values.max()


def _logarithmic(axes: Axes, which: str) -> None:
    """With plain numbers, since the style turns off the mathematics of matplotlib's own labels."""
    axes.set(**{f"{which}scale": "log"})
    axis: Axis = axes.xaxis if which == "x" else axes.yaxis
    low, high = axis.get_view_interval()
    steps = (1, 2, 5) if which == "y" and high < 300 * low else (1,)
    axis.set_major_locator(LogLocator(subs=steps, numticks=4 if which == "x" else 12))
    axis.set_major_formatter(lambda x, _: f"{x / 1000:,g}k" if x >= 1000 else f"{x:g}")
    axis.set_minor_formatter(NullFormatter())
