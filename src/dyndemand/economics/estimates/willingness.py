"""Willingness to pay: what one more unit of a covariate is worth, in the unit of prices."""

from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from dyndemand.economics.capacity import require_room, table_bytes
from dyndemand.economics.money import as_money, in_money, measures_of, money_table
from dyndemand.economics.scope import categories_of, draws_of
from dyndemand.errors import require
from dyndemand.posterior.demand import Demand, Market, each_draw, markets
from dyndemand.posterior.fitted_model import FittedModel

# Each is one of the draws, since a midpoint of infinities is undefined.
_QUANTILES: dict[str, tuple[float, Any]] = {
    "median": (0.5, "nearest"),
    "lower": (0.025, "lower"),
    "upper": (0.975, "higher"),
}


def of_population(fitted: FittedModel, category: object, draws: int | None) -> pd.DataFrame:
    names = list(_valued(fitted))
    found, drawn = _drawn(fitted, category, draws, by_consumer=False)
    rows = [of_term for each in drawn for of_term in each.swapaxes(0, 1)]
    table = money_table(rows, "values of willingness to pay")
    places = np.repeat([market.category for market in found], len(names))
    table.insert(0, "category", fitted.panel.catalog.categories[places])
    table.insert(1, "term", np.tile(names, len(found)))
    return table


def of_consumers(fitted: FittedModel, category: object, draws: int | None) -> pd.DataFrame:
    names, panel = list(_valued(fitted)), fitted.panel
    tables = []
    for market, drawn in zip(*_drawn(fitted, category, draws, by_consumer=True), strict=True):
        ids = {
            "consumer": panel.consumers[market.consumer.repeat(len(names))],
            "category": panel.catalog.categories[market.category],
            "term": np.tile(names, len(market.consumer)),
        }
        values = {
            column: np.quantile(drawn, share, axis=0, method=method).T.ravel()
            for column, (share, method) in _QUANTILES.items()
        }
        tables.append(pd.DataFrame(ids | values))
    return pd.concat(tables, ignore_index=True)


def _valued(fitted: FittedModel) -> dict[str, int]:
    """The covariates with their places among the terms, but for those that are made from price."""
    places = {
        term.name: f
        for f, term in enumerate(fitted.choice.terms)
        if term.name in fitted.panel.covariates and not term.depends_on_price
    }
    require(
        places,
        "Willingness to pay is for covariates, and this fit has none beside those that are made "
        "from price. Name some in data.covariates. For the last choice, see switching_costs().",
    )
    return places


def _drawn(
    fitted: FittedModel, category: object, draws: int | None, by_consumer: bool
) -> tuple[list[Market], list[Float[np.ndarray, "draws terms values"]]]:
    """The values are those of each consumer, or else the three of `in_money`."""
    places, convert = _valued(fitted).values(), as_money if by_consumer else in_money

    def measure(demand: Demand) -> np.ndarray:
        share, sensitivity = _shares(demand), measures_of(demand)[0]
        utilities = ((share * demand.shoppers.coefficient[f]).sum(axis=1) for f in places)
        return np.array([convert(utility, sensitivity) for utility in utilities])

    found = markets(fitted, categories_of(fitted, category), buyers_only=True)
    count, values = draws_of(fitted, draws), [len(m.consumer) if by_consumer else 3 for m in found]
    require_room(fitted, count, len(places) * table_bytes(values, 1, 1), "name one category")
    return found, each_draw(fitted, found, count, measure)


def _shares(demand: Demand) -> Float[np.ndarray, "consumers products"]:
    """Of the next purchase, among the products that count towards price sensitivity."""
    share, is_priced = demand.next_purchase(demand.market.offer), demand.market.means[0] > 0
    if is_priced.any():
        share = share * is_priced
    return share / share.sum(axis=1, keepdims=True).clip(1e-30)
