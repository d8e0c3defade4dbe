"""Whether products that are given a chance of p are bought that share of the time."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from scipy.special import betaincinv

from dyndemand.panel.team import ALONE, Team

# Most products on a shelf are unlikely choices, so the bins are finer near zero.
_EDGES = np.array([0, 0.01, 0.02, 0.05, *np.arange(1, 11) / 10])


def calibration(
    pieces: Iterable[tuple[np.ndarray, np.ndarray]], team: Team = ALONE
) -> pd.DataFrame:
    """From offers' probabilities and whether they were chosen, to a row for each bin in use.

    The columns are `low, high, offers, predicted, observed, lower, upper`. The last two are
    Jeffreys' 95% interval of the observed rate, which takes the offers to be independent.
    """
    sums = np.zeros((3, len(_EDGES) - 1))
    for probability, chosen in pieces:
        place = np.searchsorted(_EDGES[1:-1], probability, side="right")
        sums += [np.bincount(place, each, sums.shape[1]) for each in (None, probability, chosen)]
    sums = team.summed(sums)
    offers, expected, bought = sums[:, filled := np.flatnonzero(sums[0])]
    lower, upper = betaincinv(bought + 0.5, offers - bought + 0.5, [[0.025], [0.975]])
    return pd.DataFrame(
        {
            "low": _EDGES[filled],
            "high": _EDGES[filled + 1],
            "offers": offers.astype(int),
            "predicted": expected / offers,
            "observed": bought / offers,
            "lower": np.where(bought == 0, 0, lower),
            "upper": np.where(bought == offers, 1, upper),
        }
    )
