"""The data that were fitted, and what was dropped or imputed on the way."""

import pandas as pd

from dyndemand.panel import Panel, Role
from dyndemand.panel.diagnosis import RECONCILED
from dyndemand.panel.diagnosis.overview import repeat_rate
from dyndemand.report.sections.base import Section, Subject


def section(subject: Subject) -> Section:
    panel = subject.fit.panel
    content = {
        "counts": panel.counts(),
        "history_only": panel.by_role[Role.HISTORY],
        "train_period": _period(panel, Role.TRAIN),
        "test_period": _period(panel, Role.TEST),
        "repeat_rate": repeat_rate(panel),
        "panel": panel,
    }
    return Section("data", "Data", content)


def readings(panel: Panel) -> list[str]:
    """How the inputs were reconciled, which heads the page."""
    return [note.removeprefix(RECONCILED) for note in panel.notes if note.startswith(RECONCILED)]


def _period(panel: Panel, role: Role) -> str | None:
    if panel.clock != "time" or (times := panel.period(panel.has_role(role))).empty:
        return None
    if isinstance(times, pd.DatetimeIndex):
        return f"{times.min():%Y-%m-%d} to {times.max():%Y-%m-%d}"
    return f"time {times.min():.15g} to {times.max():.15g}"
