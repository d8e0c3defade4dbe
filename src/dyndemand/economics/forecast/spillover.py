"""What a plan's purchases in one category do to the others, in a model of baskets."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from dyndemand.economics.forecast.plan import PARTS, Plan
from dyndemand.economics.forecast.planning import Planning
from dyndemand.panel.diagnosis.price_lists import regular_prices
from dyndemand.panel.ragged import changes


def beyond(
    planning: Planning, category: int, apart: Sequence[int] = ()
) -> Float[np.ndarray, "draws 3"]:
    """The units, revenue and margin that one more trip with the category brings to the others, but
    for those `apart`. A category without costs adds no margin."""
    if planning.fitted.baskets is None:
        return np.zeros((planning.count, 3))
    passed = planning.fitted.baskets.draws(planning.count)[:, :, category]
    passed[:, list(apart)] = 0
    return passed @ np.nan_to_num(worth_of_a_trip(planning).T)


def worth_of_a_trip(planning: Planning) -> Float[np.ndarray, "3 categories"]:
    """The units, revenue and margin of a trip with a purchase, at regular prices.

    The margin is NaN for a category unless all that it offers has a cost.
    """
    panel, costs, day = planning.fitted.panel, planning.costs, int(planning.horizon.bounds[0])
    bought, catalog, price = panel.purchases, panel.catalog, regular_prices(panel)[0]
    sold = np.bincount(panel.chosen_product, bought.units, len(price))
    cost = price * np.nan if costs is None else costs.on(day, slice(0, len(price)))
    offered = sold * np.isfinite(price)
    each = np.where(offered > 0, offered * np.array([price / price, price, price - cost]), 0)
    trips = np.bincount(
        bought.category, changes(bought.consumer, bought.category, bought.trip), len(catalog.sizes)
    )
    each, sold = (np.add.reduceat(a, catalog.start[:-1], axis=-1) for a in (each, sold))
    return each / each[0].clip(1e-9) * sold / trips.clip(1)


def spill_within(
    plans: Sequence[Plan], drawn: Sequence[np.ndarray], passed: Float[np.ndarray, "draws to from"]
) -> None:
    """Add to the paths with the changes what each planned category passes on to the others.

    The last measure of `drawn` is the trips with a purchase. Products keep their shares of those.
    """
    places, during = [plan.market.category for plan in plans], slice(-len(PARTS), -1)
    moved = np.array([(each[:, 1, -1] - each[:, 0, -1]).sum(axis=(2, 3)) for each in drawn])
    for place, each in zip(places, drawn, strict=True):
        more = np.einsum("df,fdp->dp", passed[:, place, places], moved)
        trips = each[:, 1, -1].sum(axis=(2, 3))
        for array in (more, trips):
            array[:, during] = array[:, during].sum(axis=1, keepdims=True)
        each[:, 1] *= (1 + more / np.where(trips > 0, trips, np.inf))[:, None, :, None, None]
