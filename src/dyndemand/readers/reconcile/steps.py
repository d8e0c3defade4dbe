"""The order in which the inputs are held against each other."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from dyndemand.errors import InputError
from dyndemand.panel.price_log import PriceLog
from dyndemand.panel.ragged import ranks
from dyndemand.readers.notes import Notes
from dyndemand.readers.reconcile.agreement import warn_of_other_prices
from dyndemand.readers.reconcile.far_dates import warn_of_far_prices, without_far_dates
from dyndemand.readers.reconcile.lines import Lines, Listing, Sample
from dyndemand.readers.reconcile.multibuys import Offers
from dyndemand.readers.reconcile.options import Reconcile
from dyndemand.readers.reconcile.price_dates import on_their_days, warn_of_the_header
from dyndemand.readers.reconcile.price_ends import Ends, with_ends
from dyndemand.readers.reconcile.rebates import warn_of_rebates
from dyndemand.readers.reconcile.repeats import without_repeats
from dyndemand.readers.reconcile.units import in_one_unit, warn_of_weights, weighed
from dyndemand.readers.tables import Table


class Reading(NamedTuple):
    """What the prices have shown about the lines."""

    per_unit: Float[np.ndarray, "rows"] | None = None  # multiplies their quantities
    in_offer: Bool[np.ndarray, "rows"] | None = None  # a line at 0 is then no gift


def reconciled_lines(
    bought: Table,
    whole: Table,
    paid: Callable[[Table], np.ndarray],
    options: Reconcile,
    notes: Notes,
) -> Table:
    """The lines against each other. `whole` has the other categories too. `paid` reads amounts."""
    try:
        bought.times("time")
        dated = bought
    except InputError:  # a line that is no purchase needs no time
        if (blank := bought.missing("time")).all():
            raise
        dated = bought.take(~blank)
    kept = without_far_dates(dated, options.far_dates, notes, "lines", whole=whole)
    kept = without_repeats(kept, paid, options.repeats, notes)
    if options.free_units == "auto":
        warn_of_rebates(kept, paid(kept), notes)
    if dated is bought:
        return kept
    return bought.take(blank | bought.frame.index.isin(kept.frame.index))


def reconciled_receipts(
    lines: Lines, period: Float[np.ndarray, "rows"], options: Reconcile, notes: Notes
) -> tuple[Float[np.ndarray, "rows"], Reading]:
    """Without a price table: each line's price. `period` is the day on which its period began."""
    assert lines.paid is not None
    per_unit = weighed(lines, options.units, notes)
    if options.units == "auto":
        warn_of_weights(lines, lines.product, lines.paid, notes)
    offers = Offers.find(lines, period, notes) if options.free_units == "auto" else None
    if offers is None:
        return lines.paid, Reading(per_unit)
    return offers.on_receipts(lines, notes), Reading(per_unit, offers.covers)


def reconciled_prices(
    log: PriceLog, ends: Ends | None, priced: Table, lines: Lines, options: Reconcile, notes: Notes
) -> tuple[PriceLog, np.ndarray | None, Reading]:
    """The price table against the lines. Also the days on which its rows begin, if they moved."""
    if options.far_dates != "keep":
        warn_of_far_prices(priced, lines, ranks(log.product, log.store), notes)
    offers = Offers.find(lines, None, notes) if options.free_units == "auto" else None
    sample = None
    if lines.paid is not None:
        # During an offer, the table may have either price.
        sample = Sample.of(lines, ~offers.covers if offers else np.ones(len(lines.paid), bool))
        sample = sample if len(sample) else None
    if ends is not None and ends.closed.any():
        log = with_ends(log, ends, options.price_ends, lines, sample, notes)
    if options.units == "auto":
        warn_of_weights(lines, log.product[log.available], log.values[0, log.available], notes)
    if sample is None and options.price_dates == "auto":
        warn_of_the_header(str(priced["time"].name), log, lines, notes)
    if sample is None and options.price_dates in ("auto", "keep"):
        return log, None, Reading()

    listing, starts = Listing(log), None
    if (moved := on_their_days(listing, options, lines, sample, notes)) is not log:
        listing, starts = Listing(moved), lines.axis.days(np.unique(moved.moment))
    if sample is None:
        return moved, starts, Reading()
    log, converted, per_unit, judged = in_one_unit(listing, options.units, lines, sample, notes)
    listing = listing if log is moved else Listing(log)
    ratio = np.where(judged[sample.product], np.nan, listing.ratios(converted))
    warn_of_other_prices(converted, ratio, lines, notes)
    if offers is None:
        return log, starts, Reading(per_unit)
    level = np.nan_to_num(sample.medians(listing.ratios(sample), len(judged)), nan=1)
    return offers.on_shelves(log, level, lines, notes), starts, Reading(per_unit, offers.covers)
