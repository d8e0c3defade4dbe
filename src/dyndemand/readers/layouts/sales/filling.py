"""The prices and covariates of weeks for which a store shows none, mostly as nothing sold.

The last price is never carried forward. A deal's price would then stand on the weeks without a
sale that follow it, and the deal would seem to sell less than it did.
"""

from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from dyndemand.panel.deals import is_deal
from dyndemand.panel.deals.path import is_same, lower_quantile, regular_path
from dyndemand.panel.deals.regular import Grid

_MOST_PEERS, _ASKED = 40, 3
_ENOUGH = 3_000  # of a store's cells, to see which stores are alike
_FEWEST = 5  # cells that two stores have in common
_TOGETHER = 0.5  # the correlation of two stores' price moves, from which one speaks for the other
_ONE_LEVEL = 0.015  # the mean gap in log price, below which two stores have the same prices

Cells = Bool[np.ndarray, "weeks stores products"]


class Peers(NamedTuple):
    """For each store, those whose prices move with its own, the most alike first."""

    store: Int[np.ndarray, "stores peers"]  # or -1
    is_level: Bool[np.ndarray, "stores peers"]  # their prices are as high, too

    @classmethod
    def of(cls, price: Grid) -> Self:
        logs = np.log(price[:: price[:, 0].size // _ENOUGH + 1], dtype=np.float32)
        seen = np.isfinite(logs)
        logs = np.nan_to_num(logs)
        moves = (logs - logs.sum(axis=0) / seen.sum(axis=0).clip(1)) * seen
        known, logs, moves = (
            each.swapaxes(0, 1).reshape(price.shape[1], -1).astype(np.float32)
            for each in (seen, logs, moves)
        )
        shared, spread, sums = known @ known.T, moves**2 @ known.T, logs @ known.T
        together = moves @ moves.T / np.sqrt(spread * spread.T + 1e-12)
        gap = np.abs(sums - sums.T) / shared.clip(1)
        is_peer = (shared >= _FEWEST) & (together > _TOGETHER) & ~np.eye(len(known), dtype=bool)
        distance = np.where(is_peer, 1 - together + 10 * gap, np.inf)
        order = np.argsort(distance, axis=1, kind="stable")[:, :_MOST_PEERS]
        is_peer, gap = (np.take_along_axis(each, order, axis=1) for each in (is_peer, gap))
        return cls(np.where(is_peer, order, -1), gap < _ONE_LEVEL)

    def values(self, grid: Grid, wanted: Cells, *, is_price: bool = False) -> np.ndarray:
        """For the wanted cells: the median of three peers, or the nearest of fewer, or NaN.

        The price of a peer with another level is scaled by the two stores' usual prices.
        """
        week, store, product = np.nonzero(wanted)
        found, count = np.full((_ASKED, len(week)), np.nan), np.zeros(len(week), int)
        usual = lower_quantile(grid, 0.75) if is_price else None
        for peers, is_level in zip(self.store.T, self.is_level.T, strict=True):
            own = np.flatnonzero((count < _ASKED) & (peers[store] >= 0))
            s, j = store[own], product[own]
            value = grid[week[own], peers[s], j]
            if usual is not None:
                ratio = np.nan_to_num(usual[s, j] / usual[peers[s], j], nan=1)
                value *= np.where(is_level[s] | is_same(ratio, np.ones(1)), 1, ratio)
            found[count[own], own] = value
            count[own] += np.isfinite(value)
        return np.where(count == _ASKED, lower_quantile(found), found[0]).round(4)


def regular_prices(price: Grid, wanted: Cells) -> Grid:
    """Of the series with a wanted cell. One that never shows a price gets the others' usual one."""
    own = wanted.any(axis=0) & np.isfinite(price).any(axis=0)
    regular = np.broadcast_to(usual_values(price, 0.75), price.shape).copy()
    if own.any():
        seen = price[:, own]
        regular[:, own] = regular_path(seen, np.nan * seen, np.nan * seen[0])
    return regular


def missed_deals(price: Grid, of_peers: Grid, regular: Grid, units: Grid, offered: Cells) -> Cells:
    """The weeks without a sale or a price in which a store stayed out of its peers' deal.

    To sell nothing is evidence of that, so the peers' price alone would count too many zeros
    against deals. Bayes' rule weighs it against how often stores are seen to stay out. Cells are
    marked in proportion to that chance, which leaves the mean sales at either price unbiased.
    """
    known = offered & np.isfinite(of_peers)
    on_deal = known & is_deal(of_peers, regular)
    usual, doubtful = known & ~on_deal, on_deal & np.isnan(price) & (units == 0)
    if not doubtful.any():
        return doubtful
    weeks = usual.sum(axis=0)
    none = np.broadcast_to(((usual & (units == 0)).sum(axis=0) + 0.5) / (weeks + 1), price.shape)
    mean = np.broadcast_to((units * usual).sum(axis=0) / weeks.clip(1), price.shape)
    seen_out = np.count_nonzero(on_deal & (units > 0) & (price > 0) & ~is_deal(price, regular))
    stays_out = min(seen_out / (1 - none[on_deal]).sum(), 1)
    lift = max(units[on_deal].sum() / max(mean[on_deal].sum(), 1e-9), 1)
    depth = np.log(regular[on_deal] / of_peers[on_deal])
    at_deal = none[doubtful] ** (lift ** (depth[doubtful[on_deal]] / depth.mean()))
    odds = stays_out * none[doubtful]
    chance = odds / (odds + (1 - stays_out) * at_deal + 1e-300)
    doubtful[doubtful] = np.diff(np.round(np.cumsum(chance)), prepend=0) > 0
    return doubtful


def usual_values(grid: Grid, share: float = 0.5) -> Float[np.ndarray, "stores products"]:
    """A quantile of each series, or else of the product in the other stores."""
    own = lower_quantile(grid, share)
    return np.where(np.isnan(own), lower_quantile(own), own)


def carried_on(grid: Grid) -> Grid:
    """For what holds until it changes, as a cost does."""
    filled = pd.DataFrame(grid.reshape(len(grid), -1)).ffill().bfill().to_numpy()
    filled = filled.reshape(grid.shape)
    if np.isnan(filled).any():
        filled = np.where(np.isnan(filled), lower_quantile(filled.swapaxes(0, 1))[:, None], filled)
    return filled


def in_other_stores(price: Grid, offered: Cells) -> tuple[Grid, Cells]:
    """The instrument of `with_other_stores`, and where another store has a price to give."""
    price = np.where(offered, price, 0)
    gap = (price - price.sum(axis=0) / offered.sum(axis=0).clip(1)) * offered
    others = offered.sum(axis=1, keepdims=True) - offered
    mean = price.sum(axis=(0, 1)) / offered.sum(axis=(0, 1)).clip(1)
    return mean + (gap.sum(axis=1, keepdims=True) - gap) / others.clip(1), others > 0
