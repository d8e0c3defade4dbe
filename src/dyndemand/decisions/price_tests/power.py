"""What a test of some length can see, by the noise of the same comparison in earlier weeks."""

import numpy as np
import pandas as pd
import scipy

from dyndemand.economics.experiments.response import Move, Responder, effects
from dyndemand.economics.experiments.table import ALL
from dyndemand.inference.experiments.comparison import noise
from dyndemand.inference.experiments.lots import LEVEL, Lots
from dyndemand.panel.experiments.weekly import StoreWeekly

WANTED = 0.8  # the power at which an effect counts as one that can be seen


def power_table(
    responder: Responder,
    weekly: StoreWeekly,
    lots: Lots,
    move: Move,
    products: np.ndarray,
    lengths: list[int],
) -> pd.DataFrame:
    """Of one category's tested `products`, and of all its units. A length for which the data are
    too short has no rows."""
    market, tables = responder.market, []
    units, catalog = responder.units([move], max(lengths)), market.fitted.panel.catalog
    ids = {
        "category": catalog.categories[market.category],
        "product": pd.Series([*catalog.products[market.products][products], ALL], dtype=object),
    }
    critical = scipy.stats.t.ppf(1 - LEVEL / 2, lots.freedom)
    least = critical + scipy.stats.t.ppf(WANTED, lots.freedom) if lots.can_show else np.inf
    for weeks in lengths:
        if (covariance := noise(weekly, lots, products, weeks, weekly.weeks.count)) is None:
            continue
        error = np.sqrt(covariance.diagonal()) + 1e-9
        drawn = effects(units, range(weeks))[0][:, [*products, -1]]
        effect = drawn.mean(axis=0)
        each = power_of(drawn / error, lots.freedom) * lots.can_show
        lower, upper = np.quantile(each, [0.025, 0.975], axis=0)
        columns = {
            "change": np.expm1(effect),
            "standard_error": error,
            "least_change": np.expm1(np.where(effect < 0, -least, least) * error),
            "power": power_of(effect / error, lots.freedom) * lots.can_show,
            "power_lower": lower,
            "power_upper": upper,
        }
        tables.append(pd.DataFrame({"weeks": weeks, **ids, **columns}))
    return pd.concat(tables, ignore_index=True)


def power_of(shift: np.ndarray, freedom: int) -> np.ndarray:
    """For an effect of so many standard errors. The lots come close to a t-test."""
    critical = scipy.stats.t.ppf(1 - LEVEL / 2, freedom)
    return scipy.stats.ncf.sf(critical**2, 1, freedom, (shift**2).clip(1e-6, 1e4))
