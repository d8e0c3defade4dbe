"""Price rows whose dates are not the days from which the receipts paid those prices."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from jaxtyping import Float

from dyndemand.errors import require
from dyndemand.panel.calendar import WEEK
from dyndemand.panel.price_log import PriceLog
from dyndemand.panel.ragged import changes, first_rows, ranks
from dyndemand.readers.notes import Notes
from dyndemand.readers.reconcile.lines import Lines, Listing, Sample
from dyndemand.readers.reconcile.options import Reconcile

_SHIFTS = (*range(1, 36), *range(6 * WEEK, 14 * WEEK, WEEK), 52 * WEEK, 365)  # days, either way
_SEARCHED = 20_000  # lines
_ALIKE, _UNLIKE = 0.02, 0.1  # in the log of a price: rounding, and the most that a miss counts
_FEWEST, _CLEARLY = 10, 4  # lines that fit better, and times as many as fit worse
_LARGE_PART = 0.1  # of the lines of a store or category
_REGULAR = 0.9  # of the rows, which have one length in a table by periods
_LAST_DAY = re.compile(r"(?i)(week|wk|period|month)\W?_?end|end\W?_?of|^w/?e$|valid\W?_?(to|until)")


def on_their_days(
    listing: Listing, options: Reconcile, lines: Lines, sample: Sample | None, notes: Notes
) -> PriceLog:
    log, axis = listing.log, lines.axis
    if options.price_dates == "keep" or (options.price_dates == "auto" and sample is None):
        return log
    shift = None if options.price_dates == "last_day" else options.price_shift
    evidence = "as data.reconcile.price_dates says"
    if options.price_dates == "auto":
        assert sample is not None
        before = listing.ratios(sample)
        if np.count_nonzero(_misses(sample, before) > _ALIKE) < _FEWEST:
            return log
        shift = _best_shift(listing, lines, sample.take(slice(None, None, _stride(sample))))
    if shift == 0:
        return log
    moved = _from_last_days(log, lines)
    if shift is not None:
        moved = replace(log, moment=axis.later(log.moment, shift))
    how = _in_words(shift, log, lines)
    if options.price_dates == "auto":
        assert sample is not None
        after = Listing(moved).ratios(sample)
        if not _is_clear(sample, after, before, lines, how, shift):
            return log
        now, then = (np.nanmean(_misses(sample, ratio) <= _ALIKE) for ratio in (after, before))
        evidence = (
            f"since {now:.0%} of the receipts then agree with them, against {then:.0%}. If the "
            "dates are right, set data.reconcile.price_dates=keep"
        )
    notes.reconciled(f"All {len(log.moment):,} price rows are read {how}, {evidence}.")
    return moved


def warn_of_the_header(header: str, log: PriceLog, lines: Lines, notes: Notes) -> None:
    """For receipts that show no price. It does no harm if they are dated as the prices are."""
    if not (lines.axis.dated and _LAST_DAY.search(header)):
        return
    listed, bought = (np.floor(lines.axis.days(np.unique(each.moment))) for each in (log, lines))
    if lines.team.summed(np.count_nonzero(~np.isin(bought, listed))):
        notes.unreconciled(
            f"Each price is taken to hold from its {header!r} on, though that sounds like the last "
            "day of its period, and the receipts show no price to tell. If it is the last day, set "
            "data.reconcile.price_dates=last_day, and otherwise data.reconcile.price_dates=keep."
        )


def fits_better(sample: Sample, ratio: np.ndarray, other: np.ndarray) -> bool:
    """Whether the receipts clearly prefer one reading of the prices. Both are paid over listed."""
    gain = _misses(sample, other) - _misses(sample, ratio)
    return bool(_outweighs(np.sum(gain > _ALIKE), np.sum(gain < -_ALIKE)))


def _outweighs(better: np.ndarray, worse: np.ndarray) -> np.ndarray:
    return (better >= _FEWEST) & (better > _CLEARLY * worse)


def _stride(sample: Sample) -> int:
    return len(sample) // _SEARCHED + 1


def _misses(sample: Sample, ratio: np.ndarray) -> Float[np.ndarray, "rows"]:
    """How far each ratio is from its product's usual one, so that units and taxes cancel."""
    usual = sample.medians(ratio, sample.product.max(initial=0) + 1)[sample.product]
    return np.minimum(np.abs(np.log(ratio / usual)), _UNLIKE)


def _best_shift(listing: Listing, lines: Lines, sample: Sample) -> float | None:
    """None if the rows are best read as dated by their last days.

    It is judged by the stores and categories that gain, so that a fault in a part is found too.
    """
    before, day = _misses(sample, listing.ratios(sample)), lines.axis.day
    groupings = [group for _, group in _groupings(sample, lines)]

    def gain(ratio: np.ndarray) -> float:
        gains = np.nan_to_num(before - _misses(sample, ratio))
        parts = [np.bincount(group, gains).clip(0).sum() for group in groupings]
        return round(max(parts) + max(gains.sum(), 0), 6)

    period = _period(listing.log, lines)
    shifts = [sign * days for days in _SHIFTS for sign in (-1, 1)]
    # Several shifts fit alike where trade is on few days, and the first of them is taken.
    shifts.sort(key=lambda shift: (shift % period != 0, shift != 1 - period))
    gains: dict[float | None, float] = {0: 0.0}
    for shift in shifts:
        earlier = replace(sample, moment=sample.moment - shift * day)
        gains[shift] = gain(listing.ratios(earlier))
    gains[None] = gain(Listing(_from_last_days(listing.log, lines)).ratios(sample))
    return max(gains, key=gains.__getitem__)


def _groupings(sample: Sample, lines: Lines) -> Iterator[tuple[str, np.ndarray]]:
    yield "categories", lines.catalog.category_of_product[sample.product]
    yield "stores", sample.store


def _is_clear(
    sample: Sample, after: np.ndarray, before: np.ndarray, lines: Lines, how: str, shift: object
) -> bool:
    """Raises InputError if one part of the table is dated in one way, and the rest in another."""
    gain = _misses(sample, before) - _misses(sample, after)
    # A wrong table gains from any shift that flattens it, so only the deals that are found count.
    is_found = _misses(sample, sample.paid) - _misses(sample, after) > _ALIKE
    better, worse = (gain > _ALIKE) & is_found, gain < -_ALIKE
    is_clear = bool(_outweighs(better.sum(), worse.sum()))
    for plural, group in _groupings(sample, lines):
        count, gained, lost = (np.bincount(group, rows) for rows in (None, better, worse))
        moved = _outweighs(gained / 2, lost) & (gained > _LARGE_PART * count)
        stayed = _outweighs(lost / 2, gained)
        require(
            not (stayed.any() and (is_clear or moved.any())),
            f"The receipts of some {plural} agree with the price table as it is dated, and those "
            f"of others only if its rows are read {how}. Date all rows by the first day on which "
            "they hold. Or set data.reconcile.price_dates="
            f"{'last_day' if shift is None else shift} to move all of them, or "
            "data.reconcile.price_dates=keep to move none.",
        )
    return is_clear


def _period(log: PriceLog, lines: Lines) -> int:
    """The usual number of days between the table's dates."""
    gaps = np.diff(np.unique(np.floor(lines.axis.days(np.unique(log.moment)))))
    return round(np.median(gaps)) if len(gaps) else 1


def _from_last_days(log: PriceLog, lines: Lines) -> PriceLog:
    """Each row begins on the day after its product's row before.

    The first one begins a usual row's length before its date. If rows differ in length, it begins
    that long before its product's first purchase at the latest.
    """
    axis, series = lines.axis, ranks(log.product, log.store)
    distinct = ranks(series, log.moment)
    last = np.empty(distinct.max() + 1, log.moment.dtype)
    last[distinct] = log.moment
    own = np.empty(len(last), series.dtype)
    own[distinct] = series
    if axis.dated:  # back to midnight
        last -= np.round(axis.days(last) % 1 * axis.day / 1e6).astype(np.int64) * 10**6
    is_first = changes(own)
    lengths = np.diff(last)[~is_first[1:]] / axis.day
    length = np.ceil(np.median(lengths).round(1)) if len(lengths) else 1
    reached = last
    if len(lengths) and np.mean(np.abs(lengths - length) <= length / 8) < _REGULAR:
        sold = np.full(len(lines.catalog.products), last.max(), np.result_type(last, lines.moment))
        np.minimum.at(sold, lines.product, lines.moment)
        sold = axis.at(np.floor(axis.days(np.min(lines.team.gathered(sold), axis=0))))
        reached = np.minimum(last, sold[log.product[first_rows(distinct)]])
    began = np.where(is_first, axis.later(reached, 1 - length), axis.later(np.roll(last, 1), 1))
    return replace(log, moment=np.minimum(began[distinct], log.moment))


def _in_words(shift: float | None, log: PriceLog, lines: Lines) -> str:
    if shift is None:
        return "as dated by the last day on which they hold"
    unit = f" day{'s' * (abs(shift) != 1)}" if lines.axis.dated else ""
    said = f"as holding from {abs(shift):g}{unit} {'before' if shift < 0 else 'after'} their dates"
    return said + ", which are their periods' last days" * (shift == 1 - _period(log, lines))
