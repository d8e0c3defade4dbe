"""Beyond one category's shelf: stock-outs, and elasticities across categories and stores."""

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from dyndemand.economics.elasticities import category_draws
from dyndemand.economics.results import Results
from dyndemand.economics.scope import categories_of
from dyndemand.economics.substitution import interval
from dyndemand.errors import require
from dyndemand.inference.intervals import Summariser
from dyndemand.inference.stockouts import LIKELY
from dyndemand.panel import Role
from dyndemand.panel.calendar import times_of
from dyndemand.posterior.fitted_model import FittedModel


def stockouts(fitted: FittedModel, least: float = LIKELY) -> pd.DataFrame:
    found, panel = fitted.estimate.stockouts, fitted.panel
    fitted.require_households()
    require(
        found is not None, "This model trusts the price file. Fit it with model.stockouts=true."
    )
    assert found is not None
    found = found[found["probability"] >= least].sort_values(["product", "store", "day"])
    product, count = found["product"].to_numpy(), len(panel.catalog.products)
    table = panel.catalog.frame().iloc[product].reset_index(drop=True)
    table["time"] = times_of(found["day"].to_numpy(), panel.purchases.time)
    if panel.stores is not None:
        table["store"] = panel.stores[found["store"]]
    table["probability"] = found["probability"].to_numpy()
    units = (
        np.ones(len(panel.purchases)) if panel.purchases.units is None else panel.purchases.units
    )
    sizes = {"purchases": 1 + 0 * units, "units": units}
    sizes["revenue"] = units * panel.shelves.values[0, panel.chosen_cell]
    sold = np.bincount(panel.chosen_product, minlength=count).clip(1)
    for name, size in sizes.items():
        usual = (np.bincount(panel.chosen_product, size, count) / sold)[product]
        table[f"lost_{name}"] = found["purchases"].to_numpy() * usual
    return table


def across_categories(results: Results, columns: Summariser = interval) -> pd.DataFrame:
    fitted, baskets = results.fitted, results.fitted.baskets
    results.fitted.require_households()
    require(baskets, "This model keeps the categories apart. Fit it with model.baskets=true.")
    assert baskets
    own, rate = _own(results), baskets.rate.clip(1e-9)
    drawn = baskets.draws(fitted.draws) * (own * rate)[:, None] / rate[:, None]
    drawn += own[:, None] * np.eye(len(rate))
    names = fitted.panel.catalog.categories
    pairs = {"category": names.repeat(len(names)), "price_of": np.tile(names, len(names))}
    return pd.DataFrame(pairs | {name: each.ravel() for name, each in columns(drawn).items()})


def across_stores(
    results: Results, category: object, columns: Summariser = interval
) -> pd.DataFrame:
    """With P the stores' shares of a consumer's trips, dP[s] = P[s] (δ[s, t] − P[t]) d odds[t]."""
    fitted, stores, incidence = results.fitted, results.fitted.stores, results.fitted.incidence
    results.fitted.require_households()
    require(stores, "This model takes each trip's store as given. Fit it with model.stores=true.")
    assert stores
    assert incidence
    panel, wanted = fitted.panel, categories_of(fitted, category)
    assert panel.stores is not None
    counted = panel.has_role(Role.TRAIN, Role.TEST)
    skip = np.bincount(panel.purchases.category, incidence.skip * counted, stores.rate.shape[1])
    moved = np.add.reduceat(results.held_out.totals.expansion, panel.catalog.start[:-1], axis=1)
    value = (stores.nesting * moved / skip.clip(1e-9))[:, wanted]  # its slope in the log prices
    consumer, choice = np.nonzero(stores.share > 0)
    where, shape = (
        (consumer, stores.store[consumer, choice]),
        (len(stores.share), len(panel.stores)),
    )
    share, rate = csr_array((stores.share[consumer, choice], where), shape), stores.rate[:, wanted]
    buying = incidence.trips[:, None] * rate
    sold = share.T @ buying  # by store and category
    together = (share.T @ share + csr_array(np.eye(shape[1]) * 1e-30)).tocoo()
    s, t = (each[sold[together.row].any(axis=1)] for each in (together.row, together.col))
    slopes = []
    for own in rate.T:
        weight = buying.sum(axis=1) * own
        slopes.append(
            (s == t) * (share.T @ weight)[s] - (share.T @ (share * weight[:, None]))[s, t]
        )
    drawn = stores.draws(fitted.draws)[:, None] * (value @ np.array(slopes))
    drawn += (s == t) * (_own(results)[:, wanted] @ sold[s].T)
    pairs = {"store": panel.stores[s], "price_of": panel.stores[t]}
    table = pd.DataFrame(pairs | columns(drawn / sold[s].sum(axis=1)))
    return table.iloc[np.lexsort((t, s))].reset_index(drop=True)


def _own(results: Results) -> np.ndarray:
    return np.nan_to_num(
        category_draws(results.fitted.panel, results.held_out.totals, results.nesting)
    )
