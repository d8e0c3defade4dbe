"""Predicted chances against how often the product was then bought."""

import numpy as np
import pandas as pd

from dyndemand.posterior.calibration import calibration
from dyndemand.report.charts import Axis
from dyndemand.report.sections.base import Section, Subject


def section(subject: Subject) -> Section | None:
    if not subject.fit.panel.counts()["test"]:
        return None
    pieces = (piece[["probability", "chosen"]] for piece in subject.fit.predict_in_pieces())
    bins = calibration(pd.concat(pieces, ignore_index=True))
    # Weighted by expected purchases. By offers, the many unlikely products would hide any gap.
    weights = bins["offers"] * bins["predicted"]
    gap = np.average((bins["observed"] - bins["predicted"]).abs(), weights=weights)
    axis = Axis.over([0, bins["upper"].max(), bins["predicted"].max()], is_share=True)
    content = {"bins": list(bins.itertuples()), "gap": gap, "axis": axis}
    return Section("calibration", "Calibration", content)
