"""The time that a term of utility sees: at each purchase, and on the trips to come."""

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from dyndemand.panel import Panel
from dyndemand.panel.calendar import days_of, is_dated
from dyndemand.panel.diagnosis.overview import time_since_last_trip
from dyndemand.panel.ragged import changes
from dyndemand.panel.team import ALONE, Team, median_of


def purchase_times(panel: Panel) -> Float[np.ndarray, "purchases"]:
    """As `days_of` counts. Without times, each of a consumer's trips in a category counts 1.

    A purchase whose time is missing comes the usual gap after the one before.
    """
    bought = panel.purchases
    if panel.clock != "time" or not (is_dated(bought.time) or bought.time.dtype.kind in "iuf"):
        return bought.trips_before.astype(float)
    times = pd.Series(days_of(bought.time))
    if times.isna().any():
        run = changes(bought.consumer, bought.category).cumsum()
        times = times.fillna(times.groupby(run).ffill() + usual_gap(panel)).fillna(times.max())
    return times.fillna(0).to_numpy()


def next_purchases(
    panel: Panel, category: int, run: Int[np.ndarray, "consumers"]
) -> tuple[Float[np.ndarray, "consumers"], Float[np.ndarray, "consumers"]]:
    """When each run's next purchase is due, and the time between its later ones.

    `run` is a place among the category's runs, or -1. None is due before the data end.
    """
    bought, times, usual = panel.purchases, purchase_times(panel), usual_gap(panel)
    own = bought.category[bought.run_start[:-1]] == category
    first, last = bought.run_start[:-1][own], bought.run_start[1:][own] - 1
    # One made-up gap of the usual length gives a single purchase a pace too.
    gap = (times[last] - times[first] + usual) / (bought.trips_before[last] + 1)
    end = times.max() if panel.clock == "time" else 0.0
    return np.append(np.maximum(times[last] + gap, end), end)[run], np.append(gap, usual)[run]


def usual_gap(panel: Panel, team: Team = ALONE) -> float:
    """The median time between two of a consumer's purchases in a category, or else 1.

    With a `team` it is over all of its consumers, and every process must ask.
    """
    gaps = time_since_last_trip(panel)
    gaps, counts = team.counted(gaps[gaps > 0])
    return float(median_of(gaps, counts)) if len(gaps) else 1.0
