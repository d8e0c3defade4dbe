"""Whether products that are given a chance of p are bought that share of the time."""

import numpy as np
import pandas as pd
from scipy.special import betaincinv

# Most products on a shelf are unlikely choices, so the bins are finer near zero.
_EDGES = np.array([0, 0.01, 0.02, 0.05, *np.arange(1, 11) / 10])


def calibration(predictions: pd.DataFrame) -> pd.DataFrame:
    """From `probability, chosen` to a row for each bin of probability that holds an offer.

    The columns are `low, high, offers, predicted, observed, lower, upper`. The last two are
    Jeffreys' 95% interval of the observed rate, which takes the offers to be independent.
    """
    place = np.searchsorted(_EDGES[1:-1], predictions["probability"], side="right")
    offers = np.bincount(place)
    filled = np.flatnonzero(offers)
    expected, bought = (
        np.bincount(place, predictions[column])[filled] for column in ("probability", "chosen")
    )
    offers = offers[filled]
    lower, upper = betaincinv(bought + 0.5, offers - bought + 0.5, [[0.025], [0.975]])
    return pd.DataFrame(
        {
            "low": _EDGES[filled],
            "high": _EDGES[filled + 1],
            "offers": offers,
            "predicted": expected / offers,
            "observed": bought / offers,
            "lower": np.where(bought == 0, 0, lower),
            "upper": np.where(bought == offers, 1, upper),
        }
    )
