"""The numbers of a regression table, which has one value of each for a category."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from jaxtyping import Float

from dyndemand.economics.elasticities import KINDS
from dyndemand.economics.results import Results
from dyndemand.inference.intervals import summarise
from dyndemand.panel import Role
from dyndemand.posterior.form_table import form_draws
from dyndemand.posterior.pointwise import log_likelihood_at_the_mean
from dyndemand.spec.terms import INTERCEPT, PRICE

_LEAST_WEIGHT = 1e-9  # so that a category without a training purchase has the plain mean


def estimates(results: Results) -> pd.DataFrame:
    """`category, kind, term, mean, sd, lower, upper`, a category's rows together."""
    categories = results.fitted.panel.catalog.categories
    tables = [
        pd.DataFrame({"category": categories, "kind": kind, "term": term, **summarise(draws)})
        for kind, term, draws in _rows(results)
    ]
    return pd.concat(tables).sort_index(kind="stable", ignore_index=True)


def statistics(results: Results) -> pd.DataFrame:
    """`category, consumers, products, purchases, log_likelihood`, and `log_loss` if held out."""
    panel = results.fitted.panel
    bought, count = panel.purchases, len(panel.catalog.categories)
    if panel.tills:
        shelves = pd.DataFrame({"stores": panel.shelves.store, "weeks": panel.tills.week})
        sizes = shelves.groupby(panel.shelves.category).nunique().reindex(range(count))
        table = sizes.assign(products=panel.catalog.sizes, units=panel.in_categories())
        return pd.DataFrame({"category": panel.catalog.categories}).join(table)
    trained = panel.has_role(Role.TRAIN)
    category, buyers = bought.category[trained], pd.Series(bought.consumer[trained])
    table = pd.DataFrame(
        {
            "category": panel.catalog.categories,
            "consumers": buyers.groupby(category).nunique().reindex(range(count), fill_value=0),
            "products": panel.catalog.sizes,
            "purchases": np.bincount(category, minlength=count),
            "log_likelihood": np.bincount(
                category, log_likelihood_at_the_mean(results.fitted), count
            ),
        }
    )
    if panel.for_test.any():
        rows = results.held_out.rows
        loss = pd.Series(-results.held_out.log_chosen).where(panel.for_test[rows])
        table["log_loss"] = loss.groupby(bought.category[rows]).mean()
    return table


def _rows(results: Results) -> Iterator[tuple[str, str, Float[np.ndarray, "draws categories"]]]:
    fitted, population = results.fitted, results.population
    slopes = [(f, term.name) for f, term in enumerate(fitted.design.terms) if f != INTERCEPT]
    for f, name in slopes:
        yield "coefficient", name, _over_products(results, population.average[..., f])
    for f, name in slopes:
        if population.spread[..., f].any():
            yield "heterogeneity", name, _over_products(results, population.spread[..., f])
    for name, draws in form_draws(fitted).items():
        yield "form", name, draws
    if fitted.incidence:
        yield "incidence", "inclusive_value", results.nesting
    elasticity = np.sum([part for part in results.elasticities if part is not None], axis=0)
    yield "elasticity", "price", _over_products(results, elasticity[..., KINDS.index("market")])


def _over_products(
    results: Results, draws: Float[np.ndarray, "draws products"]
) -> Float[np.ndarray, "draws categories"]:
    """Products count by their training purchases, but for those that are always free."""
    panel, is_priced = results.fitted.panel, results.fitted.design.centre[:, PRICE] > 0
    weight = panel.sold(panel.has_role(Role.TRAIN)) * is_priced + _LEAST_WEIGHT
    is_known = np.isfinite(draws).all(axis=0)
    total, weights = (
        np.add.reduceat(np.where(is_known, each, 0), panel.catalog.start[:-1], axis=-1)
        for each in (weight * draws, weight)
    )
    return total / np.where(weights > 0, weights, np.nan)
