"""The posterior draws behind each table of elasticities, and behind the diversion ratios."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd
from jaxtyping import Float

from dyndemand.economics import across, substitution
from dyndemand.economics.capacity import require_room, table_bytes
from dyndemand.economics.elasticities import elasticities
from dyndemand.economics.results import Results, results_of
from dyndemand.economics.scope import categories_of, draws_of
from dyndemand.errors import require_one_of
from dyndemand.inference.intervals import summarise

_DRAWS = "draws"  # a column that holds an array in each cell
_LABELS = ("category", "product", "store", "price_of", "diverted_to", "kind", "depth")


def draws_behind(results: Results, name: str, category: object, draws: int | None) -> pd.DataFrame:
    """The labels of each row of the table of that name, with a `draw` and its `value`."""
    require_one_of("The table", name, _TABLES)
    table = _TABLES[name](results, category, draws)
    if "category" in table:
        categories = results.fitted.panel.catalog.categories
        table = table[table["category"].isin(categories[categories_of(results.fitted, category)])]
    labels = table[[column for column in table if column in _LABELS]]
    count = len(table[_DRAWS].iloc[0]) if len(table) else 0
    each = table_bytes([len(table)], labels.shape[1] + 2, 3)
    require_room(results.fitted, count, each, "name one category")
    values = np.array(table[_DRAWS].tolist(), float)
    labels = labels.iloc[np.arange(len(table)).repeat(count)].reset_index(drop=True)
    return labels.assign(draw=np.tile(np.arange(count), len(table)), value=values.ravel())


def _with_draws(draws: Float[np.ndarray, "draws *shape"]) -> dict[str, np.ndarray]:
    """A table that is summarised by this keeps each row's draws, whatever it does to its rows."""
    cells = np.fromiter(draws.reshape(len(draws), -1).T, object)
    return summarise(draws) | {_DRAWS: cells.reshape(draws.shape[1:])}


def _under(results: Results, draws: int | None) -> Results:
    """For the tables that always have the fit's own number of draws."""
    fitted, count = results.fitted, draws_of(results.fitted, draws)
    if count == fitted.draws:
        return results
    require_room(fitted, count, table_bytes([len(fitted.panel.catalog.products)], 5, 7))
    return results_of(replace(fitted, draws=count))


def _own(results: Results, category: object, draws: int | None) -> pd.DataFrame:
    return elasticities(results.fitted.panel, *_under(results, draws).elasticities, _with_draws)


def _matrix(results: Results, category: object, draws: int | None) -> pd.DataFrame:
    catalog, responses = results.fitted.panel.catalog, results.responses(category, draws)
    return substitution.elasticity_matrix(catalog, responses, _with_draws)


def _diversion(results: Results, category: object, draws: int | None) -> pd.DataFrame:
    catalog, responses = results.fitted.panel.catalog, results.responses(category, draws)
    return substitution.diversion(catalog, responses, _with_draws)


def _long_run(results: Results, category: object, draws: int | None) -> pd.DataFrame:
    fitted = results.fitted
    if fitted.counts_units:
        responses = results.of_units(category, draws)
        return substitution.long_run_of_units(fitted.panel.catalog, responses, _with_draws)
    return substitution.long_run_elasticities(fitted, category, draws, _with_draws)


def _of_categories(results: Results, category: object, draws: int | None) -> pd.DataFrame:
    return results.category_elasticities(category, draws, _with_draws)


def _of_deals(results: Results, category: object, draws: int | None) -> pd.DataFrame:
    return results.deal_elasticities(category, draws, _with_draws)


def _across_categories(results: Results, category: object, draws: int | None) -> pd.DataFrame:
    return across.across_categories(_under(results, draws), _with_draws)


def _across_stores(results: Results, category: object, draws: int | None) -> pd.DataFrame:
    return across.across_stores(_under(results, draws), category, _with_draws)


_TABLES: dict[str, Callable[[Results, object, int | None], pd.DataFrame]] = {
    "elasticities": _own,
    "elasticity_matrix": _matrix,
    "diversion": _diversion,
    "long_run_elasticities": _long_run,
    "category_elasticities": _of_categories,
    "deal_elasticities": _of_deals,
    "cross_category_elasticities": _across_categories,
    "store_elasticities": _across_stores,
}
