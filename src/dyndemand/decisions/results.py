"""From a search's answer to the forecast that judges it."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from dyndemand.economics.forecast.deals import plan_table
from dyndemand.economics.forecast.forecast import Forecast
from dyndemand.economics.forecast.planning import Planning
from dyndemand.economics.forecast.screening import Measure
from dyndemand.readers.changes import Change


def as_forecast(
    planning: Planning, changes: Sequence[Change], categories: Sequence[int], until: float = -np.inf
) -> Forecast:
    """The changes are written as a plan and read again, so any forecast of that plan agrees.

    Without any, it covers the `categories`.
    `until` is the last day that counts, if that may lie after the planner's periods.
    """
    if until >= planning.horizon.bounds[-1]:
        changes = [change._replace(counted_until=until) for change in changes]
    read, _ = planning.read(plan_table(planning.fitted.panel, changes))
    return Forecast.of(planning.through(until), read, categories)


def totals(forecast: Forecast) -> Float[np.ndarray, "measures"]:
    """The expected changes. Without costs, that of the margin is 0."""
    found, effect = np.zeros(len(Measure)), forecast.effect().mean(axis=0)
    found[: len(effect)], found[Measure.SPEND] = effect, forecast.spend.mean()
    return found


def baseline(planning: Planning, categories: Sequence[int]) -> Float[np.ndarray, "measures"]:
    """What a forecast expects of these categories without a plan."""
    found = np.zeros(len(Measure))
    for market in planning.markets(categories):
        plan = planning.plan(market, [])
        sold = planning.outlook(market).sold(plan, False) * planning.scale[market.category]
        measures = plan.measures(sold, np.arange(1))[: len(Measure)]
        found += [each.sum() / planning.count for each in measures]
    return found
