"""Predicted chances against how often the product was then bought."""

import numpy as np

from dyndemand.panel import Role
from dyndemand.posterior.calibration import calibration
from dyndemand.report.charts import Axis
from dyndemand.report.sections.base import Section, Subject


def section(subject: Subject) -> Section | None:
    if not subject.fit.panel.by_role[Role.TEST]:
        return None
    pieces = subject.fit._results.held_out.pieces()
    bins = calibration((piece.outcomes() for piece in pieces), subject.fit.panel.team)
    # Weighted by expected purchases. By offers, the many unlikely products would hide any gap.
    weights = bins["offers"] * bins["predicted"]
    gap = np.average((bins["observed"] - bins["predicted"]).abs(), weights=weights)
    axis = Axis.over([0, bins["upper"].max(), bins["predicted"].max()], is_share=True)
    content = {"bins": list(bins.itertuples()), "gap": gap, "axis": axis}
    return Section("calibration", "Calibration", content)
