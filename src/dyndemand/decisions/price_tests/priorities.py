"""The products whose lasting response is least known and matters most."""

import numpy as np
import pandas as pd

from dyndemand.economics.forecast.planning import Planning
from dyndemand.economics.forecast.tables import with_interval
from dyndemand.economics.responses import UnitResponses
from dyndemand.posterior.demand import Market

_CHANGE = 0.1  # in the log of a price


def priorities(planning: Planning) -> pd.DataFrame:
    found = planning.markets(planning.categories)
    UnitResponses.require_room(found, planning.count)
    table = pd.concat([_of_category(planning, market) for market in found])
    return table.sort_values("at_stake", ascending=False, kind="stable", ignore_index=True)


def _of_category(planning: Planning, market: Market) -> pd.DataFrame:
    """A rise earns more on the product's own units, and moves units between all products."""
    price = market.offer.price[market.shelf].mean(axis=0)
    found = UnitResponses.of(market, planning.draws, 0 * price)
    cost = 0 * price
    if planning.costs is not None:
        cost = planning.costs.on(planning.horizon.bounds[0], market.products)
    units = found.units * planning.scale[market.category]
    margins = units * np.where(found.sold, price - cost, 0)
    gain = _CHANGE * (units * price + np.einsum("dk,dkj->dj", margins, found.long_run))
    money = planning.measures[-1]
    columns = {
        "units": units.mean(axis=0),
        **with_interval("elasticity", np.einsum("djj->dj", found.long_run)),
        **with_interval(f"{money}_change", gain),
    }
    table = planning.fitted.panel.catalog.frame()[market.products].assign(**columns)
    width = table[f"{money}_change_upper"] - table[f"{money}_change_lower"]
    return table.assign(at_stake=width / 2)[found.sold]
