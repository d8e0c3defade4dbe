"""How consumers differ, and what utility is worth to them in money.

Price coefficients differ by product, so no one number turns utility into money. Each consumer's
is averaged with the probabilities of their next purchase, and the results are approximate.
"""

import logging
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from dyndemand.economics.capacity import require_room, table_bytes
from dyndemand.economics.scope import categories_of, draws_of
from dyndemand.economics.substitution import interval
from dyndemand.posterior.demand import Demand, Market, each_draw, markets
from dyndemand.posterior.fitted_model import FittedModel

log = logging.getLogger(__name__)

MEASURES = ("price_sensitivity", "inertia")
_NEAR_ZERO = 0.1  # of the median price sensitivity


def measures_of(demand: Demand) -> Float[np.ndarray, "measures consumers"]:
    """Price sensitivity, which is positive where demand slopes down, and inertia, if any."""
    share, priced = demand.next_purchase(demand.market.offer), demand.market.means[0] > 0
    values = demand.price_slope(demand.market.offer) * (priced | ~priced.any()), demand.inertia()
    weighted = np.array([np.einsum("ij,ij->i", share, v) for v in values if v is not None])
    # An option that is always free, such as buying none, says nothing of what money is worth.
    weighted[0] /= -1 if priced.all() or not priced.any() else -(share @ priced).clip(1e-30)
    return weighted


def consumers(fitted: FittedModel, category: object, draws: int | None) -> pd.DataFrame:
    found = markets(fitted, categories_of(fitted, category), buyers_only=True)
    count, buyers = draws_of(fitted, draws), [len(market.consumer) for market in found]
    require_room(fitted, count, table_bytes(buyers, len(MEASURES) / 2, 0), "name one category")
    return _consumers(found, each_draw(fitted, found, count, measures_of))


def consumers_and_costs(
    fitted: FittedModel, categories: Sequence[int], draws: int, most: int
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Both tables from one pass, over a sample of at `most` so many buyers of each category."""
    found = markets(fitted, categories, buyers_only=True, quiet=True, most=most)
    drawn = each_draw(fitted, found, draws, measures_of)
    costs = [np.array(list(map(_switching_cost, each))) for each in drawn]
    return _consumers(found, drawn), _costs(found, costs)


def _consumers(found: Sequence[Market], drawn: Sequence[np.ndarray]) -> pd.DataFrame:
    panel, parts = found[0].fitted.panel, list(map(interval, drawn))
    values = {name: np.hstack([part[name] for part in parts]).T for name in parts[0]}
    measures = MEASURES[: values["mean"].shape[1]]
    consumer = np.concatenate([market.consumer for market in found])
    place = np.concatenate([np.full(len(m.consumer), m.category) for m in found])
    return pd.DataFrame(
        {
            "consumer": panel.consumers[consumer.repeat(len(measures))],
            "category": panel.catalog.categories[place.repeat(len(measures))],
            "measure": np.tile(measures, len(consumer)),
            **{name: value.ravel() for name, value in values.items()},
        }
    )


def switching_costs(fitted: FittedModel, category: object, draws: int | None) -> pd.DataFrame:
    def measure(demand: Demand) -> np.ndarray:
        return _switching_cost(measures_of(demand))

    found = markets(fitted, categories_of(fitted, category), buyers_only=True)
    count = draws_of(fitted, draws)
    require_room(fitted, count, table_bytes([3] * len(found), 1, 2))
    return _costs(found, each_draw(fitted, found, count, measure))


def _switching_cost(measures: Float[np.ndarray, "measures consumers"]) -> np.ndarray:
    sensitivity, *inertia = measures
    return in_money(inertia[0] if inertia else np.zeros_like(sensitivity), sensitivity)


def _costs(found: Sequence[Market], drawn: Sequence[np.ndarray]) -> pd.DataFrame:
    table, categories = money_table(drawn), found[0].fitted.panel.catalog.categories
    table.insert(0, "category", categories[[market.category for market in found]])
    return table


def as_money(
    utility: Float[np.ndarray, "consumers"], sensitivity: Float[np.ndarray, "consumers"]
) -> Float[np.ndarray, "consumers"]:
    """No sum of money makes up for anything to someone who does not mind prices."""
    money = np.where(utility == 0, 0, np.copysign(np.inf, utility, dtype=float))
    return np.divide(utility, sensitivity, out=money, where=sensitivity > 0)


def in_money(
    utility: Float[np.ndarray, "consumers"], sensitivity: Float[np.ndarray, "consumers"]
) -> Float[np.ndarray, "3"]:
    """The mean over consumers, the median, and 1 if a price sensitivity is near zero or below."""
    money = as_money(utility, sensitivity)
    near_zero = sensitivity.min() <= _NEAR_ZERO * max(np.median(sensitivity), 0)
    return np.array([np.nan if near_zero else money.mean(), _median(money), near_zero])


def money_table(
    rows: Sequence[Float[np.ndarray, "draws 3"]], what: str = "switching costs or surpluses"
) -> pd.DataFrame:
    """From draws of `in_money`. A ratio has no mean if its denominator may be near zero."""
    summaries: list[dict[str, Any]] = []
    for mean, median, near_zero in (drawn.T for drawn in rows):
        # Far outside the data, one draw can carry the mean beyond its own interval.
        summary: dict[str, Any] = {} if near_zero.any() else interval(mean)
        is_mean = bool(summary) and summary["lower"] <= summary["mean"] <= summary["upper"]
        if not is_mean:
            summary = {
                "mean": _median(median),
                "lower": np.quantile(median, 0.025, method="lower"),
                "upper": np.quantile(median, 0.975, method="higher"),
            }
        statistic = "mean" if is_mean else "median"
        summaries.append({k: float(v) for k, v in summary.items()} | {"statistic": statistic})
    table = pd.DataFrame(summaries, columns=["mean", "lower", "upper", "statistic"])
    if unbounded := np.isinf(table[["lower", "upper"]].to_numpy(float)).any(axis=1).sum():
        log.warning(
            f"{unbounded:,} of {len(table):,} {what} have no bound, because "
            "demand may not slope down for most consumers. Do not use them. Add data with other "
            "prices."
        )
    return table.assign(approximate=True)


def _median(values: np.ndarray) -> float:
    """One of the values, since a midpoint of infinities is undefined."""
    middle = round((len(values) - 1) / 2)
    return np.nan if np.isnan(values).any() else np.partition(values, middle)[middle]
