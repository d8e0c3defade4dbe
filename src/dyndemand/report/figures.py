"""The style of every figure, and the ELBO's. Nothing uses pyplot, so no display is needed."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from threading import RLock
from typing import Any

import matplotlib as mpl
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

from dyndemand.files import atomic

# Okabe and Ito's colours, which colour-blind readers can tell apart. Their yellow is too pale.
COLORS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
MARKERS = ("o", "s", "^", "D", "v", "P")  # one for each colour, so that print in grey works too
INK = "#222222"  # text, and what estimates are held against: true or published values
WIDTH = 7.0  # inches: the text of a page, so that type is printed at the size it has here

_STYLE: dict[Any, Any] = {
    "axes.axisbelow": True,
    "axes.edgecolor": "0.45",
    "axes.formatter.useoffset": False,
    "axes.grid": True,
    "axes.grid.axis": "y",
    "axes.labelcolor": INK,
    "axes.linewidth": 0.7,
    "axes.prop_cycle": cycler(color=COLORS),
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": "medium",
    "figure.constrained_layout.use": True,
    "figure.labelsize": "medium",
    "figure.titlesize": "medium",
    "font.size": 9,
    "grid.color": "0.91",
    "legend.frameon": False,
    "lines.linewidth": 1.3,
    "lines.markersize": 4.5,
    "pdf.fonttype": 42,  # publishers refuse the default, Type 3
    "savefig.dpi": 200,
    "text.color": INK,
    "text.parse_math": False,  # a `$` in a user's label is a dollar
    "text.usetex": False,
    **{f"{axis}tick.color": "0.45" for axis in "xy"},
    **{f"{axis}tick.labelcolor": INK for axis in "xy"},
    **{f"{axis}tick.labelsize": 8 for axis in "xy"},
}
_DRAWING = RLock()  # Matplotlib's settings belong to the whole process


@contextmanager
def styled() -> Iterator[None]:
    """Draw and save figures inside this, or decorate with it. The user's settings come back."""
    with _DRAWING, mpl.rc_context(_STYLE):
        yield


def series_style(number: int) -> dict[str, Any]:
    """A colour and a marker. Once the colours run out, they return with other markers."""
    lap, place = divmod(number, len(COLORS))
    return {"color": COLORS[place], "marker": MARKERS[(place + lap) % len(MARKERS)]}


@styled()
def elbo_figure(trace: pd.DataFrame, title: str) -> Figure:
    """The whole trace, and beside it the second half, where the early climb hides nothing."""
    figure = Figure(figsize=(WIDTH, 2.9))
    figure.suptitle(title)
    window = max(1, len(trace) // 40)
    trace = trace.assign(mean=trace["elbo"].rolling(window, center=True).mean())
    parts = {"All steps": trace, "Second half": trace.iloc[len(trace) // 2 :]}
    for axes, (heading, part) in zip(figure.subplots(1, 2), parts.items(), strict=True):
        axes.plot(part["step"], part["elbo"], alpha=0.35, linewidth=0.6, label="Estimate")
        axes.plot(part["step"], part["mean"], color=COLORS[0], label="Moving average")
        axes.set(title=heading, xlabel="Step")
        axes.yaxis.set_major_formatter("{x:,.10g}")
    figure.axes[0].set_ylabel("ELBO")
    figure.axes[0].legend(loc="lower right")
    return figure


@styled()
def write_figure(path: Path, figure: Figure) -> None:
    """The name's suffix chooses the format."""
    with atomic(path) as draft:
        figure.savefig(draft)
