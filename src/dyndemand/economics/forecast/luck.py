"""What a period may really sell, with the luck of its weeks. It needs a fit of weekly sales."""

from collections.abc import Sequence

import numpy as np
import scipy
from jaxtyping import Float

from dyndemand.economics.forecast.forecast import Forecast
from dyndemand.errors import InputError, require
from dyndemand.posterior.demand.stores import Stores


def quantiles(forecast: Forecast, levels: Sequence[float]) -> Float[np.ndarray, "levels rows"]:
    """Of the units under the plan, for the rows of the forecast's table.

    They are those of a negative binomial, with the mean and the variance that the draws, the
    shocks to come and the scatter of the stores give together.
    """
    planning, stage = forecast.planning, forecast.planning.fitted.store_sales
    if stage is None:
        raise InputError(
            "Only a fit of weekly sales knows how a week's units scatter. Give the sales to "
            "dd.read_sales, or beside the cards as totals."
        )
    require(
        len(levels) and all(0 < level < 1 for level in levels),
        f"The levels are {list(levels)}. Give shares between 0 and 1, such as 0.05 and 0.95.",
    )
    weeks = (np.diff(planning.horizon.bounds) / planning.fitted.past.days_in_week).clip(1)
    found = []
    for plan, drawn in zip(forecast.plans, forecast.drawn, strict=True):
        market, units = plan.market, drawn[:, 1, 0, : len(weeks)]
        lot = stage.lot[market.category] * planning.scale[market.category]
        luck = Stores.of(market, stage).luck(market, planning.question.by_store)
        mean = units.mean(axis=0) + 1e-30
        spread = (1 + (units / mean).var(axis=0)) * (1 + luck / weeks[:, None, None]) - 1
        given = (1 / spread).T.ravel(), (1 / (1 + spread * mean / lot)).T.ravel()
        found.append(lot * scipy.stats.nbinom.ppf(np.c_[list(levels)], *given))
    return np.concatenate(found, axis=1)
