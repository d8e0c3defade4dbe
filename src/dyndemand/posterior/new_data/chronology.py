"""Which of the fitted purchases came before those of a new panel."""

import logging

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from dyndemand.errors import require
from dyndemand.panel import Panel
from dyndemand.panel.ids import as_text
from dyndemand.panel.numerals import as_numbers
from dyndemand.panel.ragged import expand
from dyndemand.readers.layouts.options import comparable

log = logging.getLogger(__name__)

_AGREEMENT = 0.9  # below 1, so that a few corrected rows do not make a file a different one


def earlier(old: Panel, new: Panel) -> tuple[Bool[np.ndarray, "old"], Bool[np.ndarray, "old"]]:
    """The old purchases before the consumer's first new one in their category, and in any.

    Both panels have the same consumers and catalog.
    """
    before, now = old.purchases, new.purchases
    old_moment, new_moment = _moments(old, new)
    run, first = run_in(new, old), new_moment[now.run_start[:-1]]
    began = pd.Series(new_moment).groupby(now.consumer).min()
    consumer = began.index.get_indexer(before.consumer)
    return (
        (run >= 0) & (old_moment < first[run]),
        (consumer >= 0) & (old_moment < began.to_numpy()[consumer]),
    )


def run_in(new: Panel, old: Panel) -> Int[np.ndarray, "old"]:
    """For each old purchase, the new panel's run of its consumer and category, or -1."""
    before, now = old.purchases, new.purchases
    categories, first = np.int64(len(new.catalog.categories)), now.run_start[:-1]
    runs = pd.Index(now.consumer[first] * categories + now.category[first])
    return runs.get_indexer(before.consumer * categories + before.category)


def _moments(old: Panel, new: Panel) -> tuple[np.ndarray, np.ndarray]:
    """Each consumer's old and new purchases on one scale."""
    clocks = {old.clock, new.clock}
    require(
        clocks != {"time", "row"},
        "Only one of the fitted and the new data has a time column, so their purchases cannot be "
        "put in order. Give both a time column, or neither.",
    )
    times = [
        panel.purchases.time
        if panel.clock != "occasion"
        else as_numbers(as_text(panel.purchases.time))
        for panel in (old, new)
    ]
    if "time" in clocks:
        return comparable(times[0], times[1], "the fitted and the new data")
    shared = _occasions(old).merge(_occasions(new), on=["consumer", "occasion"])
    if len(shared) and not _alike(shared):
        log.info("The new data have no times and start counting anew: they follow the fitted data.")
        return old.purchases.trip, np.full(len(new.purchases), np.inf)
    if len(shared):
        log.info("The new data have no times and repeat fitted occasions, which count only once.")
    if clocks == {"occasion"}:
        return times[0].to_numpy(), times[1].to_numpy()
    # A new occasion lies where the old data have it, or the next of the consumer's that they have.
    trips = shared.groupby(["consumer", "trip_y"], as_index=False)["trip_x"].min()
    wanted = pd.DataFrame({"consumer": new.purchases.consumer, "trip_y": new.purchases.trip})
    wanted = wanted.merge(trips, how="left").sort_values("trip_y")
    moment = wanted.groupby("consumer")["trip_x"].bfill().sort_index()
    return old.purchases.trip, moment.to_numpy(float, na_value=np.inf)


def _occasions(panel: Panel) -> pd.DataFrame:
    """A row per consumer and occasion, with sums that tell its choices and shelves from others."""
    bought = panel.purchases
    rows = pd.DataFrame(
        {
            "consumer": bought.consumer,
            "occasion": as_text(bought.time),
            "trip": bought.trip,
            "choice": np.sqrt(2.0 + panel.chosen_product),
            "prices": _price_sums(panel)[bought.shelf],
        }
    )
    occasions = rows.groupby(["consumer", "occasion"], as_index=False)
    return occasions.agg({"trip": "min", "choice": "sum", "prices": "sum"})


def _price_sums(panel: Panel) -> Float[np.ndarray, "shelves"]:
    shelf = expand(np.diff(panel.shelves.start))[0]
    return np.bincount(shelf, panel.shelves.values[0] * np.sqrt(2.0 + panel.product_of_cell))


def _alike(shared: pd.DataFrame) -> bool:
    """Either is enough: a what-if changes the prices of the same occasions, or their choices."""
    return any(
        np.isclose(shared[f"{name}_x"], shared[f"{name}_y"]).mean() >= _AGREEMENT
        for name in ("choice", "prices")
    )
