"""A panel as it stood before its last purchases were made."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from jaxtyping import Bool, Int

from dyndemand.panel import Panel, Purchases
from dyndemand.panel.deals.weeks import aisles
from dyndemand.panel.parts import Truth
from dyndemand.panel.shopping import Shopping, TripList


def shortened(panel: Panel, kept: Bool[np.ndarray, "purchases"], per_consumer: bool) -> Panel:
    """Without the other purchases, and the consumers, shelves and trips that only those had.

    They come after those that are kept: for each consumer, or else for all consumers at once.
    """
    if kept.all():
        return panel
    bought = panel.purchases.take(kept)
    consumers = np.bincount(bought.consumer, minlength=len(panel.consumers)) > 0
    shelves = _needed_shelves(panel, kept)
    cells = np.repeat(shelves, np.diff(panel.shelves.start))
    shopping = panel.shopping
    if shopping is not None:
        listing = partial(_earlier_trips, shopping, panel.purchases, kept, consumers, per_consumer)
        shopping = replace(shopping, listing=listing, visitors=None)
    return replace(
        panel,
        consumers=panel.consumers[consumers],
        demographics=panel.demographics.take(np.flatnonzero(consumers)),
        shelves=panel.shelves.take(np.flatnonzero(shelves)),
        purchases=replace(
            bought,
            consumer=_renumbered(bought.consumer, consumers),
            shelf=_renumbered(bought.shelf, shelves),
        ),
        instruments={name: values[cells] for name, values in panel.instruments.items()},
        truth=_earlier_truth(panel, kept, consumers, cells),
        shopping=shopping,
        partial_from=None,
    )


def _renumbered(place: Int[np.ndarray, "rows"], stays: np.ndarray) -> Int[np.ndarray, "rows"]:
    return (np.cumsum(stays) - 1).astype(place.dtype)[place]


def _needed_shelves(panel: Panel, kept: np.ndarray) -> Bool[np.ndarray, "shelves"]:
    """Those that were met, and the first of each category and store that would have none."""
    needed, aisle = panel.visits(kept) > 0, aisles(panel.shelves)
    first = np.unique(aisle, return_index=True)[1]
    needed[first[np.bincount(aisle, needed) == 0]] = True
    return needed


def _earlier_truth(
    panel: Panel, kept: np.ndarray, consumers: np.ndarray, cells: np.ndarray
) -> Truth | None:
    if (truth := panel.truth) is None:
        return None
    alternatives = np.repeat(kept, panel.catalog.sizes[panel.purchases.category])
    return replace(
        truth,
        theta=truth.theta[consumers],
        probability=truth.probability[alternatives],
        shock=truth.shock[cells] if len(truth.shock) else truth.shock,
        expansion=truth.expansion[kept] if len(truth.expansion) else truth.expansion,
    )


def _earlier_trips(
    shopping: Shopping,
    bought: Purchases,
    kept: np.ndarray,
    consumers: np.ndarray,
    per_consumer: bool,
) -> TripList:
    """Those before the first trip with a purchase that is gone, and any with one that is kept."""
    trips = shopping.trips
    listed = pd.MultiIndex.from_arrays([trips.consumer, trips.trip])
    of_purchase = pd.MultiIndex.from_arrays([bought.consumer, bought.trip])
    gone = pd.Series(np.where(listed.isin(of_purchase[~kept]), trips.moment, np.inf))
    end = gone.groupby(trips.consumer).transform("min").to_numpy() if per_consumer else gone.min()
    earlier = (trips.moment < end) | listed.isin(of_purchase[kept])
    trips = trips.take(earlier & consumers[trips.consumer])
    return replace(trips, consumer=_renumbered(trips.consumer, consumers))
