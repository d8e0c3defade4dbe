"""From a table's lines to one row for each store, week and product that was on offer."""

from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from jaxtyping import Bool, Float

from dyndemand.errors import require
from dyndemand.panel import Catalog
from dyndemand.panel.deals.regular import Grid
from dyndemand.panel.ragged import Groups, narrow, ranks
from dyndemand.panel.sales import SalesRows
from dyndemand.readers.layouts.options import OTHER_STORES, MissingInstrument
from dyndemand.readers.layouts.sales.filling import (
    Peers,
    carried_on,
    in_other_stores,
    missed_deals,
    regular_prices,
    usual_values,
)
from dyndemand.readers.layouts.sales.lines import COST, Lines
from dyndemand.readers.layouts.sales.options import Weekly
from dyndemand.readers.layouts.sales.rounding import without_rounding
from dyndemand.readers.layouts.sales.stocked import Cells, absent
from dyndemand.readers.notes import Notes

_FILLED = "Product-weeks without a price, which get "
_FROM_PEERS = _FILLED + "that of stores with similar prices"
_FROM_REGULAR = _FILLED + "the store's regular price"
_WITH_PEERS = "with another store"  # counted, and never said
_MANY_FILLED = 0.3
_SLIP, _FEW_SLIPS = 50, 3  # times the units of a product's third best week
_SLIPS = (
    f"Product-weeks left out, since they sold over {_SLIP} times as much as the product's other "
    "best weeks (data.weekly.slips)"
)


def completed(
    lines: Lines, catalog: Catalog, options: Weekly, instruments: tuple[str, ...], notes: Notes
) -> SalesRows:
    """The lines' times are weeks."""
    reports = np.zeros((lines.time.max() + 1, lines.store.max() + 1), bool)
    reports[lines.time[given := ~np.isnan(lines.units)], lines.store[given]] = True
    inside = np.logical_or.accumulate(reports) & np.logical_or.accumulate(reports[::-1])[::-1]
    notes.tally(inside & ~reports, "Weeks of a store without any row, which are gaps and no zeros")
    counts: Counter[str] = Counter()
    groups, parts = Groups.of(narrow(catalog.category_of_product)[lines.product]), []
    for category in np.flatnonzero(np.diff(groups.start)).tolist():
        own = lines if len(catalog.sizes) == 1 else lines.take(groups.rows(category))
        parts.append(_Category(own, reports, options, counts).rows(instruments))
    rows = _joined(parts)
    require(len(rows.units), "No row of the sales has a price above 0. Give prices or revenue.")
    if OTHER_STORES in set(instruments) - set(lines.standing) and not counts.pop(_WITH_PEERS, 0):
        raise MissingInstrument(
            f"The instrument {OTHER_STORES} needs a product's prices in two or more stores. Give "
            "the sales a store column, or name another instrument."
        )
    notes.extend(f"{what}: {count:,}." for what, count in counts.items() if count)
    if (share := counts[_FROM_REGULAR] / len(rows.units)) > _MANY_FILLED:
        notes.warn(
            f"{share:.0%} of the prices are taken to be the regular one, as nothing sold. A deal "
            "in such a week goes unseen, so deals may seem to sell more than they do. Give the "
            "shelf's price in every week, or pool the slow products with data.rare."
        )
    return rows


def _joined(parts: list[SalesRows]) -> SalesRows:
    def column(each: list) -> object:
        if isinstance(each[0], dict):
            return {name: np.concatenate([own.pop(name) for own in each]) for name in list(each[0])}
        return None if each[0] is None else np.concatenate(each)

    return parts[0] if len(parts) == 1 else SalesRows._make(map(column, map(list, zip(*parts))))  # noqa: B905


@dataclass(eq=False)
class _Category:
    lines: Lines
    reports: Bool[np.ndarray, "weeks all_stores"]  # the store has a row in any category
    options: Weekly
    counts: Counter[str]
    shape: tuple[int, int, int] = field(init=False)

    def __post_init__(self) -> None:
        lines = self.lines
        self.stores = np.flatnonzero(np.bincount(lines.store)).astype(np.int32)
        self.products = np.flatnonzero(np.bincount(lines.product)).astype(np.int32)
        self.shape = len(self.reports), len(self.stores), len(self.products)
        places = lines.time, ranks(lines.store), ranks(lines.product)
        self.cell = np.ravel_multi_index(places, self.shape)
        self.is_summed = bool(np.bincount(self.cell).max() > 1)

    def rows(self, instruments: tuple[str, ...]) -> SalesRows:
        units = self._units()
        units[slips := self._slips(units)] = 0
        offered = self._offered(units) & ~slips
        regular = None if self.lines.regular is None else self._mean(self.lines.regular)
        price, like_peers = self._filled_prices(regular, units, offered)
        self._count(offered & np.isnan(price), "Product-weeks left out for want of a price")
        offered &= ~np.isnan(price)
        values = {"price": price[offered]}
        for name in self.lines.covariates:
            values[name] = self._filled_covariate(name, offered, like_peers)[offered]
        standing = {name: self._standing(name, offered) for name in self.lines.standing}
        week, store, product = np.nonzero(offered)
        return SalesRows(
            self.stores[store],
            week.astype(np.int32),
            self.products[product],
            units[offered],
            values,
            None if regular is None else np.nan_to_num(regular[offered]),
            standing.get(COST),
            {name: self._instrument(name, standing, price, offered) for name in instruments},
        )

    def _count(self, cells: np.ndarray, what: str) -> None:
        self.counts[what] += int(np.count_nonzero(cells))

    def _sum(self, values: np.ndarray) -> Grid:
        return np.bincount(self.cell, values, np.prod(self.shape)).reshape(self.shape)

    def _any(self, rows: Bool[np.ndarray, "rows"]) -> Cells:
        found = np.zeros(self.shape, bool)
        found.ravel()[self.cell[rows]] = True
        return found

    def _mean(self, values: Float[np.ndarray, "rows"], *, by_units: bool = False) -> Grid:
        """Rows that are returns, or with `by_units` sold nothing, count only for want of others."""
        found = np.full(self.shape, np.nan)
        if not self.is_summed:
            found.ravel()[self.cell] = values
            return found
        units = np.nan_to_num(self.lines.units)
        weight = (units if by_units else 1.0 * (units >= 0)).clip(1e-12) * ~np.isnan(values)
        total = self._sum(weight)
        sums = self._sum(weight * np.nan_to_num(values))
        return np.divide(sums, total, out=found, where=total > 0).round(8)

    def _units(self) -> Grid:
        units = np.nan_to_num(self.lines.units)
        if self.options.returns == "ignore":
            self._count(units < 0, "Rows with negative units, which count as 0")
            return self._sum(units.clip(0))
        self._count(units < 0, "Rows with negative units, which are set off against their week")
        net = self._sum(units).round(9)
        self._count(net < 0, "Product-weeks with more returns than sales, which count as 0")
        return net.clip(0)

    def _slips(self, units: Grid) -> Cells:
        """Such as a barcode among the units. One would carry the mean of its whole series."""
        if self.options.slips == "keep":
            return np.zeros(self.shape, bool)
        cells = units.reshape(-1, units.shape[2])
        rank = min(_FEW_SLIPS + len(cells) // 1000, len(cells))
        large = np.partition(cells, -rank, axis=0)[-rank]
        slips = units > _SLIP * np.maximum(large, np.median(units[units > 0]) if units.any() else 0)
        self._count(slips, _SLIPS)
        return slips

    @cached_property
    def seen_price(self) -> Grid:
        lines = self.lines
        price = self._mean(lines.price, by_units=True)
        slack = 0 if lines.slack is None else lines.slack
        if self.is_summed:
            apart = np.abs(lines.price - price.ravel()[self.cell]) > 0.02 * lines.price + 2 * slack
            said = "Product-weeks with several prices, which get their mean by units"
            self._count(self._any(apart), said)
        if lines.slack is None or self.options.rounding == "keep":
            return price.round(10)
        grids = price, self._mean(lines.slack, by_units=True), self._sum(np.fmax(lines.units, 0))
        found = without_rounding(*(each.reshape(len(price), -1) for each in grids))
        found = found.reshape(self.shape).round(10)
        self._count(np.abs(found - price) > 1e-6, "Prices corrected for the rounding of revenue")
        return found

    @cached_property
    def peers(self) -> Peers:
        return Peers.of(self.seen_price)

    def _offered(self, units: Grid) -> Cells:
        lines, options = self.lines, self.options
        has_row, priced = self._any(~np.isnan(lines.units)), ~np.isnan(self.seen_price)
        open_ = self.reports[:, self.stores, None] & (has_row | priced).any(axis=0)
        certain = units > 0
        if lines.available is not None:
            certain |= (listed := self._any(lines.available == 1))
            closed = self._any(lines.available == 0) & ~listed
            self._count(closed & (units > 0), "Dropped product-weeks that sold while not available")
            open_ &= ~closed
        zeros, missing = open_ & has_row & ~certain, open_ & ~has_row & ~certain
        gone = absent(units * open_, open_, zeros | priced) & ~certain
        if options.zero_runs == "keep":
            gone &= ~zeros
        # A file that writes most of its zeros has a reason for the rows that it leaves out.
        writes_zeros = (zeros & ~gone).sum() > 2 * (missing & ~gone).sum()
        if options.missing_rows == "zero":
            gone &= ~missing
        elif options.missing_rows == "not_stocked":
            gone |= missing
        elif writes_zeros:
            gone |= missing & ~priced
        said = "Product-weeks without a row, taken for"
        self._count(missing & ~gone, f"{said} weeks without a sale (data.weekly.missing_rows)")
        self._count(missing & gone, f"{said} not stocked (data.weekly.missing_rows)")
        said = "Product-weeks in runs of zeros that can hardly be chance, taken for not stocked"
        self._count(zeros & gone, f"{said} (data.weekly.zero_runs)")
        return open_ & ~gone

    def _filled_prices(
        self, stated: Grid | None, units: Grid, offered: Cells
    ) -> tuple[Grid, Cells]:
        """Also the cells in which the store's peers speak for it."""
        seen, choice = self.seen_price, self.options.missing_prices
        wanted, like_peers = offered & np.isnan(seen), offered & (choice == "auto")
        if choice == "drop" or not wanted.any():
            return seen, like_peers
        of_peers = np.full(self.shape, np.nan)
        if choice == "auto" and len(self.stores) > 1:
            asked = offered & wanted.any(axis=0)
            of_peers[asked] = self.peers.values(seen, asked, is_price=True)
        price = np.where(wanted, of_peers, seen)
        regular = regular_prices(price, wanted)
        if stated is not None:
            regular = np.where(np.isnan(stated), regular, stated)
        like_peers &= ~missed_deals(seen, of_peers, regular, units, offered)
        from_peers = wanted & like_peers & ~np.isnan(of_peers)
        price[wanted & ~from_peers] = regular[wanted & ~from_peers]
        self._count(from_peers, _FROM_PEERS)
        self._count(wanted & ~from_peers & ~np.isnan(price), _FROM_REGULAR)
        return price, like_peers

    def _filled_covariate(self, name: str, offered: Cells, like_peers: Cells) -> Grid:
        grid = self._mean(self.lines.covariates[name])
        if not (wanted := offered & np.isnan(grid)).any():
            return grid
        self._count(wanted, f"Product-weeks whose {name} is that of similar stores, or its usual")
        usual = np.nan_to_num(usual_values(grid))
        if len(self.stores) > 1:
            grid[wanted & like_peers] = self.peers.values(grid, wanted & like_peers)
        return np.where(np.isnan(grid), usual, grid)

    def _standing(self, name: str, offered: Cells) -> Float[np.ndarray, "offered"]:
        grid = self._mean(self.lines.standing[name])
        if (wanted := offered & np.isnan(grid)).any():
            grid = carried_on(grid)
            self._count(wanted & ~np.isnan(grid), f"Product-weeks that get the last known {name}")
        return grid[offered]

    def _instrument(
        self, name: str, standing: dict[str, np.ndarray], price: Grid, offered: Cells
    ) -> Float[np.ndarray, "offered"]:
        if name in standing:
            lacking = np.isnan(values := standing[name])
            self._count(lacking, f"Product-weeks of products without any {name} as an instrument")
            return np.where(lacking, 0 if lacking.all() else values[~lacking].mean(), values)
        values, has_others = in_other_stores(price, offered)
        self._count(offered & has_others, _WITH_PEERS)
        said = f"Prices with none in another store, whose {name} is the product's mean price"
        self._count(offered & ~has_others, said)
        return values[offered]
