"""Offers such as three for two, whose free unit the till prints as a line at 0.

The other lines show the regular price, so the offer's weeks would count as regular ones.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from dyndemand.panel.calendar import WEEK
from dyndemand.panel.price_log import PriceLog
from dyndemand.panel.ragged import first_rows, ranks
from dyndemand.readers.notes import Notes
from dyndemand.readers.reconcile.lines import Lines, Listing, log_rows, repriced

_CELL = ["product", "store", "period"]
_FEWEST = 3  # receipts with a free unit, in a period
_MOST = 0.6  # of the receipts with enough units for a free one
_SOME, _FEWEST_LEFT = 0.01, 20  # of all lines, and in number
_UNEXPLAINED = (
    "{:,} lines at 0 stand beside a paid line of their category, and their quantities show no "
    "offer of one product for a whole period. If they are the free units of multibuys, those weeks "
    "count as regular ones, and the baseline comes out too high. Spread each offer's discount over "
    "its lines and prices. If they are gifts, set data.reconcile.free_units=keep."
)


@dataclass(frozen=True, eq=False)
class Offers:
    """`cells` has a row for each product, store and period with an offer.

    Its `factor` is the share of the units that were paid for. That is taken over all such offers
    of the product, since one period's share would rise and fall with its sales. `price` is what
    the other units cost, and `moment` is that of one of the receipts.
    """

    cells: pd.DataFrame
    of_line: Int[np.ndarray, "rows"]  # the cell, or -1

    @classmethod
    def find(
        cls, lines: Lines, period: Float[np.ndarray, "rows"] | None, notes: Notes
    ) -> "Offers | None":
        """`period` is the day on which each line's began. By default, periods are weeks."""
        if lines.paid is None:
            return None
        team, free = lines.team, lines.paid == 0
        given = team.summed(np.bincount(lines.product[free], minlength=len(lines.catalog.products)))
        if not given.any():
            return None
        category, most_left = lines.catalog.category_of_product, _SOME * team.summed(len(free))
        in_question = given >= _FEWEST
        if given.sum() > most_left:  # they may be the free units of other products
            in_question = (np.bincount(category, given) >= _FEWEST)[category]
        if not in_question.any():
            return None
        rows = np.flatnonzero(in_question[lines.product])
        own, of_row = _receipts(lines, rows, period)
        with_free = pd.concat(team.gathered(own[own["is_multibuy"]]), ignore_index=True)
        cells, of_line = with_free[:0], np.full(len(free), -1, dtype=np.int32)
        if len(with_free) and lines.quantity is not None:  # or the terms are unknown
            if period is None and lines.axis.dated:
                start = _week_start(with_free)
                for each in (own, with_free):
                    each["period"] -= (each["period"] - start) % WEEK
            cells = _offers(own, with_free, lines)
            known = pd.MultiIndex.from_frame(cells[_CELL])
            of_line[rows] = known.get_indexer(pd.MultiIndex.from_frame(own[_CELL]))[of_row]
        left = own["beside_paid"].to_numpy()[of_row] & free[rows] & (of_line[rows] < 0)
        if (count := int(team.summed(left.sum()))) > max(most_left, _FEWEST_LEFT):
            notes.unreconciled(_UNEXPLAINED.format(count))
        return cls(cells, of_line) if len(cells) else None

    @property
    def covers(self) -> Bool[np.ndarray, "rows"]:
        return self.of_line >= 0

    def on_receipts(self, lines: Lines, notes: Notes) -> Float[np.ndarray, "rows"]:
        """What each line paid for a unit, with the free units spread over the others."""
        assert lines.paid is not None
        self._say(self.cells, lines, notes)
        factor = np.append(self.cells["factor"], 1)[self.of_line]
        return np.where(self.covers, np.round(lines.paid * factor, 10), lines.paid)

    def on_shelves(
        self, log: PriceLog, level: Float[np.ndarray, "products"], lines: Lines, notes: Notes
    ) -> PriceLog:
        """The log with the offers that it lacks. `level` is the usual ratio of paid to listed."""
        listing, cells, axis = Listing(log), self.cells, lines.axis
        product, store, moment = (cells[name].to_numpy() for name in ("product", "store", "moment"))
        ratio = cells["price"] / listing.prices(product, store, moment) / level[product]
        cells = cells[ratio < 1 / np.sqrt(cells["terms"])]
        if cells.empty:
            return log
        self._say(cells, lines, notes)
        product, store, moment = (cells[name].to_numpy() for name in ("product", "store", "moment"))
        start = axis.at(cells["period"].to_numpy())
        end = axis.later(start, WEEK if axis.dated else 1)

        # A row at each start and end, so that every change within an offer can be lowered.
        product, store, moment = np.tile(product, 2), np.tile(store, 2), np.append(start, end)
        row = listing.rows(product, store, moment)
        found = log_rows(log, np.append(np.arange(len(log.moment)), row[row >= 0]))
        found = replace(found, moment=np.append(log.moment, moment[row >= 0]))
        found = log_rows(found, first_rows(ranks(found.product, found.store, found.moment)))
        factor = np.append(np.ones(len(end)), cells["factor"])[None]
        available, moment = np.ones(len(moment), dtype=bool), np.append(end, start)
        # Where one offer ends as the next begins, the later row holds.
        offers = PriceLog(product, store, moment, available, ("factor",), factor)
        factor = Listing(offers).prices(found.product, found.store, found.moment)
        return repriced(found, np.nan_to_num(factor, nan=1))

    def _say(self, cells: pd.DataFrame, lines: Lines, notes: Notes) -> None:
        products = np.isin(np.arange(len(lines.catalog.products)), cells["product"])
        notes.reconciled(
            f"{cells['gifts'].sum():,} receipts of {lines.names(products)} have a multibuy's free "
            f"unit as a line at 0. In the {len(cells):,} periods of a product and store with such "
            "an offer, the price is lowered by the share of the units that were free, usually "
            f"{1 - cells['factor'].median():.0%}, so that they count as deals. To leave the "
            "prices as they are, set data.reconcile.free_units=keep."
        )


def _receipts(
    lines: Lines, rows: np.ndarray, period: np.ndarray | None
) -> tuple[pd.DataFrame, Int[np.ndarray, "taken"]]:
    """A row for each product on a trip, and the one to which each of these lines belongs."""
    assert lines.paid is not None
    product, paid = lines.product[rows], lines.paid[rows]
    quantity = np.ones(len(rows)) if lines.quantity is None else lines.quantity[rows]
    trip = ranks(lines.consumer.codes[rows], lines.trips(rows)) if len(rows) else rows
    first = first_rows(receipt := ranks(trip, product))
    basket = ranks(trip, lines.catalog.category_of_product[product])
    free, bought, spend = (
        np.bincount(receipt, np.where(mark, values, 0))
        for mark, values in (
            (paid == 0, quantity),
            (paid > 0, quantity),
            (paid > 0, paid * quantity),
        )
    )
    moment = lines.moment[rows[first]]
    columns = {
        "product": product[first],
        "store": lines.store[rows[first]],
        "period": np.floor(lines.axis.days(moment)) if period is None else period[rows[first]],
        "moment": moment,
        "units": free + bought,
        "bought": bought,
        "price": spend / np.where(bought > 0, bought, np.nan),
        "is_multibuy": (free > 0) & (bought > 0),
        "beside_paid": np.bincount(basket, paid > 0)[basket[first]] > 0,
    }
    return pd.DataFrame(columns), receipt


def _week_start(with_free: pd.DataFrame) -> int:
    """The weekday with which the free units fall into the fewest weeks."""
    product, day = with_free["product"].to_numpy(), with_free["period"].to_numpy(np.int64)
    return min(range(WEEK), key=lambda start: ranks(product, (day - start) // WEEK).max())


def _offers(own: pd.DataFrame, with_free: pd.DataFrame, lines: Lines) -> pd.DataFrame:
    """Where most of those who took enough units got one free, unlike with a personal reward."""
    with_free = with_free.assign(terms=(with_free["bought"] / with_free["units"]).round(2))
    weeks = with_free.groupby(["product", "period"]).agg(
        least=("units", "min"),
        terms=("terms", "min"),
        price=("price", "median"),
        moment=("moment", "min"),
    )
    own = own.join(weeks["least"], on=["product", "period"], how="inner")
    own = own.assign(gifts=own["is_multibuy"], enough=own["units"] >= own["least"])
    sums = own.groupby(_CELL)[["gifts", "enough", "units", "bought"]].sum()
    cells = pd.concat(lines.team.gathered(sums)).groupby(_CELL).sum().reset_index()
    chain = cells.groupby(["product", "period"])[["gifts", "enough"]].transform("sum")

    def has_offer(counts: pd.DataFrame) -> pd.Series:
        return (counts["gifts"] >= _FEWEST) & (counts["gifts"] >= _MOST * counts["enough"])

    has_none = (cells["gifts"] == 0) & (cells["enough"] >= _FEWEST)
    cells = cells[has_offer(cells) | (has_offer(chain) & ~has_none)]
    cells = cells.join(weeks, on=["product", "period"]).reset_index(drop=True)
    seen = with_free.groupby(_CELL).agg(own_price=("price", "median"))
    cells["price"] = cells.join(seen, on=_CELL)["own_price"].fillna(cells["price"])
    alike = cells.groupby(["product", "terms"])[["bought", "units"]].transform("sum")
    return cells.assign(factor=(alike["bought"] / alike["units"]).round(6))
