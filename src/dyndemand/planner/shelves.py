"""What the page must know before any plan: the weeks, the products and what a deal can have."""

from typing import Any

import numpy as np
import pandas as pd

from dyndemand.api import Fit
from dyndemand.api.outcome import Outcome
from dyndemand.api.planner import Planner
from dyndemand.panel.rare import is_tail
from dyndemand.readers.layouts.covariates import Regressor
from dyndemand.spec.price import FromPrice


def records(table: pd.DataFrame) -> list[dict[str, Any]]:
    """As JSON takes them: ids and days are text, and what is not known is None."""
    table = table.replace([np.inf, -np.inf], np.nan)
    for name in table.columns.intersection(["category", "product", "store"]):
        table[name] = table[name].astype("str")
    for name in table.select_dtypes("datetime"):
        table[name] = table[name].dt.strftime("%Y-%m-%d")
    return table.astype(object).where(table.notna(), None).to_dict("records")


def products(fit: Fit, planner: Planner, nothing: Outcome) -> pd.DataFrame:
    """`category, product, name, is_pool, price, units, cost`, with each category's best sellers
    first. `units` are those of a week without deals, and `cost` is that of the first day."""
    panel, keys = fit._chain.panel, ["category", "product"]
    table = panel.catalog.frame().assign(name=panel.product_names(), is_pool=is_tail(panel.catalog))
    costs, first = planner._planning.costs, planner._planning.horizon.bounds[0]
    table["cost"] = np.nan if costs is None else costs.on(first, slice(0, len(table)))
    sold = nothing.forecast.groupby(keys)["units_before"].mean().rename("units")
    table = table.join(sold, on=keys, how="inner").merge(nothing.regular_prices, "left", on=keys)
    order = np.lexsort((-table["units"], table["is_pool"], table["category"].factorize()[0]))
    return table.iloc[order].astype(dict.fromkeys(keys, "str")).reset_index(drop=True)


def covariates(fit: Fit) -> list[dict[str, Any]]:
    """Those that a plan can set. One that is mostly 0 is support, such as a display, and the page
    offers it as a box to tick. It then gets the `usual` value of the weeks that had it."""
    chain, found = fit._chain, []
    moving = {term.name for term in chain._fitted.choice.terms if isinstance(term, FromPrice)}
    shelves = chain.panel.shelves
    for name in chain.panel.covariates:
        if name in moving:
            continue
        values, term = shelves.by_name[name][shelves.available], Regressor.named(name)
        used = values[values > 0]
        label = term.covariate.replace("_", " ") + (f": {term.level}" if term.level else "")
        found.append(
            {
                "name": name,
                "covariate": term.covariate,
                "label": label[:1].upper() + label[1:],
                "is_support": bool(values.min() == 0 and len(used)),
                "is_flag": bool((used == 1).all()),
                "usual": float(f"{np.average(used, weights=used):.2g}") if len(used) else 0.0,
                "lowest": float(values.min()),
                "highest": float(values.max()),
            }
        )
    return found
