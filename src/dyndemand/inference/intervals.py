"""Summaries of posterior draws."""

from collections.abc import Callable

import numpy as np
from jaxtyping import Float

# What makes a table's columns of the draws, which lie along the first axis.
Summariser = Callable[[np.ndarray], dict[str, np.ndarray]]


def summarise(draws: Float[np.ndarray, "draws rows"]) -> dict[str, Float[np.ndarray, "rows"]]:
    """The mean, the standard deviation and the central 95% interval."""
    draws = draws.astype(float)
    # This method's quantiles cover 95% on average. The default's cover less when draws are few.
    lower, upper = np.quantile(draws, [0.025, 0.975], axis=0, method="weibull")
    return {"mean": draws.mean(0), "sd": draws.std(0, ddof=1), "lower": lower, "upper": upper}
