"""How demand for each product moves with each price: elasticity matrices and diversion ratios."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from dyndemand.economics.capacity import require_room, table_bytes
from dyndemand.economics.responses import UnitResponses
from dyndemand.economics.scope import categories_of, draws_of
from dyndemand.engines.engine import AT_ONCE
from dyndemand.inference.intervals import Summariser, summarise
from dyndemand.panel import Catalog
from dyndemand.posterior.demand import Demand, each_draw, markets
from dyndemand.posterior.demand.responses import Responses
from dyndemand.posterior.fitted_model import FittedModel

NO_PURCHASE = "(no purchase)"
_SIMULATED_DRAWS = 50


def interval(draws: Float[np.ndarray, "draws *shape"]) -> dict[str, np.ndarray]:
    """`mean, lower, upper`. A little at a time, since sorting copies the draws in float64."""
    flat = draws.reshape(len(draws), -1)
    parts = [summarise(part) for part in np.array_split(flat, 1 + flat.size // AT_ONCE, axis=1)]
    return {
        name: np.concatenate([part[name] for part in parts]).reshape(draws.shape[1:])
        for name in ("mean", "lower", "upper")
    }


def elasticity_matrix(
    catalog: Catalog, responses: Sequence[Responses], columns: Summariser = interval
) -> pd.DataFrame:
    parts = [(r.category, r.sold, columns(r.elasticity())) for r in responses]
    return _pairs(catalog, "price_of", parts)


def diversion(
    catalog: Catalog, responses: Sequence[Responses], columns: Summariser = interval
) -> pd.DataFrame:
    parts, outside = [], []
    for response in responses:
        sold = response.sold
        slope = response.slope[:, sold][:, :, sold].swapaxes(1, 2)
        gained = slope * ~np.eye(sold.sum(), dtype=bool)
        if response.expansion is not None:
            gained = np.dstack([gained, -response.expansion.sum(axis=1)[:, sold]])
        lost = gained.sum(axis=2, keepdims=True)
        with np.errstate(invalid="ignore"):  # 0 / 0 where a product never stood beside another
            # A mean of the ratios would be wild where a price's effect may be near zero.
            mean = gained.mean(axis=0, dtype=float) / lost.mean(axis=0, dtype=float)
            summary = columns(gained / lost) | {"mean": mean}
        np.fill_diagonal(mean, np.nan)
        parts.append((response.category, sold, {k: v[:, : len(v)] for k, v in summary.items()}))
        if response.expansion is not None:
            own = catalog.frame().iloc[catalog.start[response.category] + np.flatnonzero(sold)]
            last = {name: values[:, -1] for name, values in summary.items()}
            outside.append(own.assign(diverted_to=NO_PURCHASE, **last))
    table = pd.concat([_pairs(catalog, "diverted_to", parts), *outside])
    if outside:
        group = table.groupby(["category", "product"], sort=False).ngroup()
        table = table.iloc[np.argsort(group.to_numpy(), kind="stable")]
    return table.dropna(subset="mean", ignore_index=True)


def long_run_elasticities(
    fitted: FittedModel, category: object, draws: int | None, columns: Summariser = interval
) -> pd.DataFrame:
    def measure(demand: Demand) -> np.ndarray:
        both = demand.long_run(demand.market.offer), demand.short_run(demand.market.offer)
        return np.array([np.vstack(response) for response in both], np.float32)

    draws = draws_of(fitted, draws, None if fitted.choice.is_chain else _SIMULATED_DRAWS)
    found, parts = markets(fitted, categories_of(fitted, category)), []
    pairs = [(market.shock.shape[1] + 1) ** 2 for market in found]
    require_room(fitted, draws, table_bytes(pairs, 1, 3), "name one category")
    for market, drawn in zip(found, each_draw(fitted, found, draws, measure), strict=True):
        sold = drawn[:, :, 0].min(axis=(0, 1)) > 0
        drawn = drawn[..., sold]
        long, short = (drawn[:, :, 1:][:, :, sold] / drawn[:, :, 0, :, None]).swapaxes(0, 1)
        summary = columns(long) | {"short_run": short.mean(axis=0, dtype=float)}
        parts.append((market.category, sold, summary))
    return _pairs(fitted.panel.catalog, "price_of", parts)


def around_the_mean(draws: Float[np.ndarray, "draws *shape"]) -> dict[str, np.ndarray]:
    """Likewise. Where a few far draws carry the mean, the interval stretches to hold it."""
    mean, lower, upper = interval(draws).values()
    return {"mean": mean, "lower": np.minimum(lower, mean), "upper": np.maximum(upper, mean)}


def long_run_of_units(
    catalog: Catalog, responses: Sequence[UnitResponses], columns: Summariser = interval
) -> pd.DataFrame:
    parts = []
    for each in responses:
        long, short = (a[:, each.sold][:, :, each.sold] for a in (each.long_run, each.first_week))
        parts.append((each.category, each.sold, columns(long) | {"short_run": short.mean(0)}))
    return _pairs(catalog, "price_of", parts)


def _pairs(
    catalog: Catalog,
    other: str,
    parts: Sequence[tuple[int, Bool[np.ndarray, "products"], Mapping[str, np.ndarray]]],
) -> pd.DataFrame:
    """A row for each ordered pair of a category's marked products, from square arrays."""
    places = [catalog.start[category] + np.flatnonzero(marked) for category, marked, _ in parts]
    row = np.concatenate([place.repeat(len(place)) for place in places])
    column = np.concatenate([np.tile(place, len(place)) for place in places])
    values = {name: np.concatenate([p[2][name].ravel() for p in parts]) for name in parts[0][2]}
    table = catalog.frame().iloc[row].reset_index(drop=True)
    return table.assign(**{other: catalog.products[column]}, **values)
