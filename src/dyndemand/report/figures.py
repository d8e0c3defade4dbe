"""Figures, drawn without pyplot, so that they need no display and no global state."""

from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from dyndemand.files import atomic


def elbo_figure(trace: pd.DataFrame, title: str) -> Figure:
    """The whole trace, and beside it the second half, where the early climb hides nothing."""
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    figure.suptitle(title, parse_math=False, fontsize="medium")
    window = max(1, len(trace) // 40)
    trace = trace.assign(mean=trace["elbo"].rolling(window, center=True).mean())
    parts = {"All steps": trace, "Second half": trace.iloc[len(trace) // 2 :]}
    for axes, (heading, part) in zip(figure.subplots(1, 2), parts.items(), strict=True):
        axes.plot(part["step"], part["elbo"], color="#9ecae1", linewidth=0.7, label="Estimate")
        axes.plot(part["step"], part["mean"], color="#08519c", label="Moving average")
        axes.set_title(heading, loc="left", fontsize="medium")
        axes.set_xlabel("Step")
        axes.yaxis.set_major_formatter("{x:,.10g}")
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(axis="y", color="0.92")
    figure.axes[0].set_ylabel("ELBO")
    figure.axes[0].legend(loc="lower right", frameon=False)
    return figure


def write_figure(path: Path, figure: Figure) -> None:
    with atomic(path) as draft:
        figure.savefig(draft, dpi=130)
