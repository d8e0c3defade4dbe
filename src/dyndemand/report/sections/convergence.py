"""Whether the estimation settled: the ELBO's trace, or the sampler's diagnostics."""

from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from dyndemand.report.charts import Axis
from dyndemand.report.sections.base import Section, Subject

_MOST_POINTS = 80


def section(subject: Subject) -> Section:
    fit = subject.fit
    trace = fit.trace[np.isfinite(fit.trace["elbo"])]
    parts = {"All steps": trace, "Second half": trace.iloc[len(trace) // 2 :]}
    content = {
        "metrics": fit.metrics(),
        "traces": {heading: _line(part) for heading, part in parts.items() if len(part) > 1},
        "settings": {"model": asdict(fit.model), "inference": asdict(fit.inference)},
    }
    return Section("convergence", "Convergence", content)


def _line(trace: pd.DataFrame) -> dict[str, Any]:
    """Means over blocks of steps, since each step's ELBO is a noisy estimate."""
    points = trace.groupby(np.arange(len(trace)) * _MOST_POINTS // len(trace)).mean()
    return {
        "x": Axis.over(points["step"], steps=6),
        "y": Axis.over(points["elbo"], steps=4),
        "points": points[["step", "elbo"]].to_numpy(),
    }
