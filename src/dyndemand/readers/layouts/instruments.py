"""Instruments: columns of the prices that enter no utility."""

from dataclasses import replace

import numpy as np
import pandas as pd

from dyndemand.panel import Panel
from dyndemand.panel.price_log import PriceLog
from dyndemand.panel.ragged import changes, expand, first_rows, order_by, ranks
from dyndemand.readers.layouts.options import OTHER_STORES, MissingInstrument
from dyndemand.readers.notes import Notes


def with_other_stores(log: PriceLog, notes: Notes) -> PriceLog:
    """Add each product's mean price in the other stores, at the moment of each row.

    Each store's price counts as its gap from its own mean. Otherwise the others' mean would be
    lowest in the store that is always dearest, and so carry that store's demand.
    """
    order = order_by(log.product, log.store, log.moment)
    product, offered, price = log.product[order], log.available[order], log.values[0, order]
    begins = changes(product, log.store[order])

    def mean(group: np.ndarray) -> np.ndarray:
        return (np.bincount(group, price * offered) / np.bincount(group, offered).clip(1))[group]

    instant = ranks(product, log.moment[order])
    of_instant = product[first_rows(instant)]
    before = np.searchsorted(of_instant, of_instant)  # the instants of other products

    def in_others(values: np.ndarray) -> np.ndarray:
        """The sum of what holds in each store, as a running total of the changes."""
        step = np.where(begins, values, np.diff(values, prepend=0))
        total = np.append(0, np.cumsum(np.bincount(instant, step)))
        return (total[1:] - total[before])[instant] - values

    stores = in_others(offered.astype(float))
    gaps = in_others((price - mean(np.cumsum(begins))) * offered)
    if not (offered & (stores > 0)).any():
        raise MissingInstrument(
            f"The instrument {OTHER_STORES} needs a product's prices in two or more stores. Give "
            "the prices and the purchases a store column, or name another instrument."
        )
    notes.tally(
        offered & (stores == 0),
        f"Prices with none in another store, whose {OTHER_STORES} is the product's mean price",
    )
    values = np.empty(len(order))
    values[order] = (mean(product) + gaps * (stores > 0) / stores.clip(1)) * offered
    return replace(log, names=(*log.names, OTHER_STORES), values=np.vstack([log.values, values]))


def set_apart(panel: Panel, names: tuple[str, ...]) -> Panel:
    """The readers give instruments as the shelves' last rows, where they would enter utility."""
    if not names:
        return panel
    shelves, kept = panel.shelves, slice(-len(names))
    return replace(
        panel,
        shelves=replace(shelves, names=shelves.names[kept], values=shelves.values[kept].copy()),
        instruments={name: shelves.by_name[name].copy() for name in names},
    )


def shared_shelves(panel: Panel, notes: Notes) -> Panel:
    """Make one shelf of the occasions that had the same offer, so that they share its shocks.

    With a shock for each occasion, intervals would be as narrow as without any.
    """
    old = panel.shelves
    sizes = np.diff(old.start)
    cells = pd.DataFrame(np.vstack([expand(sizes)[1], old.available, old.values]).T)
    hashes = pd.util.hash_array(pd.util.hash_pandas_object(cells, index=False).to_numpy())
    same = ranks(old.category, np.add.reduceat(hashes, old.start[:-1]))
    # Each stands where it was met last, so that a category's last shelf stays its last.
    last = len(same) - 1 - first_rows(same[::-1])
    kept = np.sort(last)
    notes.append(
        f"Occasions with the same prices, covariates and instruments share their demand shocks: "
        f"{len(same):,} occasions have {len(kept):,} distinct shelves."
    )
    shelf = ranks(last)[same][panel.purchases.shelf]
    return replace(panel, shelves=old.take(kept), purchases=replace(panel.purchases, shelf=shelf))
