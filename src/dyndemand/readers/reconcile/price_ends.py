"""Price rows that say until when they hold."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from jaxtyping import Bool

from dyndemand.errors import InputError, require
from dyndemand.panel.calendar import WEEK, days_of
from dyndemand.panel.price_log import PriceLog
from dyndemand.panel.ragged import order_by, ranks
from dyndemand.readers.notes import Notes
from dyndemand.readers.reconcile.axis import Axis
from dyndemand.readers.reconcile.intervals import overlaid
from dyndemand.readers.reconcile.lines import Lines, Listing, Sample, log_rows
from dyndemand.readers.reconcile.price_dates import fits_better
from dyndemand.readers.tables import Table
from dyndemand.readers.tables.rows import squeezed

COLUMN = "valid_to"
_OF = "(?:price|promo|promotion|deal|offer|week|period|valid|validity|effective|eff|active)"
_NAMES = (
    rf"{_OF}?(?:date|time)?(?:to|until|till|thru|through|ends?|ending)(?:date|day|time|dt|on|at)?"
    rf"|{_OF}?(?:expires|expiry|expiration)(?:date|on|at)?|(?:g(?:ü|ue|u)ltig)?bis|datefin|fechafin"
)
_BEFORE_ALL = days_of(pd.DatetimeIndex(["1901"]))[0]  # databases write 1900-01-01 for no date
_LONGEST_DEAL = 13 * WEEK
_LAST_MINUTE = 1.5 / (24 * 60)  # of a day
_SOME, _MANY = 0.01, 0.2  # of the purchases, which no row covers


@dataclass(frozen=True, eq=False)
class Ends:
    """A row without an end has its own start in both arrays of moments."""

    header: str
    written: np.ndarray  # when the day or period that is named begins
    over: np.ndarray  # when it is over
    closed: Bool[np.ndarray, "rows"]

    @classmethod
    def read(
        cls, priced: Table, start: np.ndarray, axis: Axis, taken: Collection[str]
    ) -> "Ends | None":
        """`taken` are the headers that mean something else. None if there is no such column."""
        if COLUMN not in priced.renamed and COLUMN not in priced:
            if (header := _likely_header(priced, taken)) is None:
                return None
            priced = replace(priced, renamed={**priced.renamed, COLUMN: header})
        if priced[COLUMN].name == priced["time"].name:  # the rows have no start
            return None
        try:
            return cls._of(priced, start, axis)
        except InputError as error:
            raise InputError(
                f"{error} The column is read as the end of each price. If it is not, set "
                "data.reconcile.price_ends=ignore."
            ) from None

    @classmethod
    def _of(cls, priced: Table, start: np.ndarray, axis: Axis) -> "Ends":
        like = priced.times("time")
        over = priced.ends(COLUMN, like)
        if axis.dated:
            over[over < _BEFORE_ALL] = np.inf
        closed = np.isfinite(over)
        written = priced.take(closed).starts(COLUMN, like) if closed.any() else over[closed]
        is_early = np.ceil(over) <= np.floor(days_of(like))
        priced.check(COLUMN, ~is_early, "The price ends before it begins. Correct the row.")

        def moments(days: np.ndarray) -> np.ndarray:
            found = start.astype(np.result_type(start, given := axis.at(days)))
            found[closed] = given
            return found

        over = _whole_days(over[closed]) if axis.dated else over[closed]
        return cls(str(priced[COLUMN].name), moments(written), moments(over), closed)

    def apart(self, log: PriceLog) -> PriceLog:
        """For the search for conflicts. Rows that begin together may differ if their ends do."""
        return replace(log, store=ranks(log.store, self.over, self.closed.astype(np.int8)))


def _likely_header(priced: Table, taken: Collection[str]) -> str | None:
    headers = pd.Index(priced.frame.columns)
    names, others = headers.map(squeezed), {*map(squeezed, (*taken, priced["time"].name))}
    named = headers[names.str.fullmatch(_NAMES) & ~names.isin(others)]
    found = [each for each in named if _may_be_times(replace(priced, renamed={COLUMN: each}))]
    require(
        len(found) < 2,
        f"Several columns of {priced.name} may say when a price ends: {', '.join(found)}. "
        f"Name one in data.columns.{COLUMN}, or set data.reconcile.price_ends=ignore.",
    )
    return next(iter(found), None)


def _whole_days(days: np.ndarray) -> np.ndarray:
    """23:59 stands for the end of its day."""
    return np.where(np.ceil(days) - days < _LAST_MINUTE, np.ceil(days), days)


def _may_be_times(priced: Table) -> bool:
    """A column `end` may also flag a display at the end of an aisle."""
    distinct = priced.distinct(COLUMN)
    given = ~distinct.missing
    has_digits = np.asarray(distinct.text.str.contains(r"\d"), bool)
    return bool(np.isnan(distinct.flags()[given]).any() and has_digits.any())


def with_ends(
    log: PriceLog, ends: Ends, choice: str, lines: Lines, sample: Sample | None, notes: Notes
) -> PriceLog:
    """The log in which a price that ends gives way to the one beneath it, or to none."""
    axis, last = lines.axis, max(lines.team.gathered(lines.moment.max()))
    first = min(lines.team.gathered(lines.moment.min()))
    longest = _LONGEST_DEAL * axis.day if axis.dated else (last - first) / 2
    horizon = axis.later(np.array([last]), 1)[0]

    start = ranks(log.product, log.store, log.moment)
    shares_start = np.bincount(start)[start] > 1

    def read(inclusive: bool) -> tuple[PriceLog, np.ndarray]:
        end = np.maximum(ends.over if inclusive else ends.written, log.moment)
        # Standing prices that outlast the data are all alike, whichever far date they name.
        closed = ends.closed & ((end <= horizon) | (end - log.moment < longest))
        found, ended = overlaid(log, end, closed | (ends.closed & shares_start), longest)
        kept = ~ended | (found.moment <= last)
        return log_rows(found, kept), ended[kept]

    inclusive = choice == "inclusive" or (choice == "auto" and not _meet(log, ends))
    found, ended = read(inclusive)
    if choice == "auto" and inclusive and sample is not None:
        other = read(inclusive=False)
        if fits_better(sample, Listing(other[0]).ratios(sample), Listing(found).ratios(sample)):
            (found, ended), inclusive = other, False
    if not (ended.any() or shares_start.any()) and _begin_alike(found, log):
        return log  # each row ends where the next begins
    notes.reconciled(
        f"Price rows that hold until their {ends.header!r}, "
        f"{'including' if inclusive else 'excluding'} that day: {ends.closed.sum():,}. Then the "
        "price beneath holds again, or the product is off the shelf. To read them otherwise, set "
        f"data.reconcile.price_ends to {'exclusive' if inclusive else 'inclusive'} or ignore."
    )
    if ended.any():
        _check_gaps(found, ended, choice, lines, notes)
    return found


def _begin_alike(found: PriceLog, log: PriceLog) -> bool:
    order = order_by(log.product, log.store, log.moment)
    return np.array_equal(found.moment, log.moment[order])


def _meet(log: PriceLog, ends: Ends) -> bool:
    """Whether most rows end at the very time at which the product's next one begins."""
    order = order_by(series := ranks(log.product, log.store), log.moment)
    this, following = order[:-1], order[1:]
    pairs = (series[this] == series[following]) & ends.closed[this]
    return bool((ends.written[this] == log.moment[following])[pairs].sum() > pairs.sum() / 2)


def _check_gaps(log: PriceLog, ended: np.ndarray, choice: str, lines: Lines, notes: Notes) -> None:
    row = Listing(log).rows(lines.product, lines.store, lines.moment)
    own = np.array([np.count_nonzero((row >= 0) & ended[row]), len(row)])
    uncovered, count = lines.team.summed(own)
    said = (
        f"{uncovered:,} of {count:,} purchases were made after their product's price had ended, "
        "with no other row to give one. Add the missing prices, or set "
        "data.reconcile.price_ends=ignore to let each price hold until the product's next row."
    )
    require(
        choice != "auto" or uncovered < _MANY * count,
        f"{said} To use those purchases only as history, set data.reconcile.price_ends=inclusive.",
    )
    if uncovered >= _SOME * count:
        notes.unreconciled(said)
