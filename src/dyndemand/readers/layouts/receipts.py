"""The lines of a purchases file: their trips, what was paid, and which are no purchases."""

from dataclasses import replace
from functools import partial, reduce

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from dyndemand.errors import InputError, require
from dyndemand.panel import Catalog
from dyndemand.panel.ids import Ids
from dyndemand.panel.ragged import changes, narrow, order_by, ranks
from dyndemand.panel.team import Team
from dyndemand.readers.layouts.options import EACH_ROW
from dyndemand.readers.notes import Notes
from dyndemand.readers.reconcile.axis import Axis
from dyndemand.readers.reconcile.lines import Lines
from dyndemand.readers.tables import Table

_ENOUGH = 100_000  # lines, to see how amounts go with quantities
_ROUNDING = 0.03  # in the log of an amount


def consumers_of(bought: Table) -> Ids:
    """Each row's place among the consumers of all processes."""
    own, team = bought.ids("consumer"), bought.team
    if team.count == 1:
        return own
    irregular = "The ids of the consumers are not all written in one way."
    team.require_same(str(own.labels.dtype), irregular)
    require((labels := team.joined(own.labels)).is_unique, irregular)
    labels = Ids.of(labels.to_series()).labels
    return Ids(labels, narrow(labels.get_indexer(own.labels))[own.codes])


def trips_of(bought: Table) -> tuple[Int[np.ndarray, "rows"], pd.Index]:
    """A number that orders each consumer's trips, and the time at which each row's trip began."""
    time, consumer = bought.times("time"), bought.ids("consumer").codes
    moment, distinct = time.factorize(sort=True)
    if "trip" not in bought:
        return narrow(moment), time
    label = bought.ids("trip").codes
    order = order_by(consumer, label, moment)
    if isinstance(time, pd.DatetimeIndex):
        # Trip ids may start anew each day, but the scanning of one basket may run past midnight.
        clock = bought.times("time", local=True)[order]
        pause = np.asarray(clock.diff() > pd.Timedelta(hours=1))
        later = changes(clock.normalize().asi8) & pause
    else:
        later = changes(moment[order])
    begins = changes(consumer[order], label[order]) | later
    trip, first = np.empty_like(order), order[begins]
    trip[order] = np.cumsum(begins) - 1
    return ranks(moment[first], label[first])[trip], distinct[moment[first]][trip]


def with_units(bought: Table) -> Table:
    """A till that prints a line for each unit has no column of quantities."""
    named = bought.renamed.get("quantity")
    if named is None or bought.has_header(named):
        return bought
    if named != EACH_ROW:
        each = f" If each line is one unit, set data.columns.quantity={EACH_ROW}."
        bought.refuse_missing("quantity", each)
    return bought.with_column(EACH_ROW, np.ones(len(bought)))


def descriptions(bought: Table, place: Int[np.ndarray, "rows"], count: int) -> pd.Index | None:
    """Each product's text on its last line that has one."""
    if "description" not in bought:
        return None
    bought.record("description", "text")
    text, codes = bought.distinct("description"), np.full(count, -1)
    given = ~text.missing[text.codes]
    codes[place[given]] = text.codes[given]
    found = bought.team.gathered(pd.Index(text.text.array.take(codes, allow_fill=True)))
    return reduce(lambda known, more: known.where(known.notna(), more), found)


def paid_column(bought: Table) -> str | None:
    """`price` is for one unit, and `spend` for the line. The one that the user has named wins."""
    order = ("spend", "price") if "spend" in bought.renamed else ("price", "spend")
    return next((name for name in order if name in bought), None)


def paid_in(bought: Table, discounted: bool = True) -> Float[np.ndarray, "rows"]:
    """The price or spend of each line, or NaN."""
    if (column := paid_column(bought)) is None:
        return np.full(len(bought), np.nan)
    known = ~bought.missing(column)
    paid = np.where(known, bought.numbers(column, known), np.nan)
    if "line_discount" not in bought.renamed or not discounted:
        return paid
    off = np.abs(bought.numbers("line_discount", ~bought.missing("line_discount")))
    if column == "price" and "quantity" in bought:
        off /= np.abs(bought.numbers("quantity")).clip(1e-9)
    return np.round(paid - np.sign(paid) * off, 10)


def unit_prices(bought: Table) -> Float[np.ndarray, "rows"]:
    """What each line paid for one unit, or NaN. Returns must be gone."""
    column, paid = paid_column(bought), paid_in(bought)
    if column is None:
        bought.refuse_missing(
            "price",
            " Or name the price file: data.prices=FILE. If the purchases hold what each line cost "
            "in all, set data.columns.spend and data.columns.quantity.",
        )
    if column == "spend":
        if "quantity" not in bought:
            alone = " If every line is one unit, name the spend in data.columns.price."
            bought.refuse_missing("quantity", alone)
        # Rounded, so that 3 units for 2.97 have the very price of one for 0.99.
        return np.round(paid / bought.numbers("quantity"), 10)
    if "quantity" in bought:
        _require_unit_prices(bought, paid, bought.numbers("quantity"))
    return paid


def lines_of(
    bought: Table,
    catalog: Catalog,
    place: Int[np.ndarray, "rows"],
    store: Int[np.ndarray, "rows"],
    time: pd.Index,
    paid: Float[np.ndarray, "rows"] | None = None,
) -> Lines:
    """To be reconciled. Beside a price table, the amounts need not be fit to build shelves from."""
    quantity = bought.numbers("quantity") if "quantity" in bought else None
    column, spent, axis = paid_column(bought), None, Axis.of(time)
    is_amount = column == "spend"
    if paid is None and column is not None and (column == "price" or quantity is not None):
        paid = paid_in(bought)
        if quantity is not None:
            is_amount = _is_for_the_line(paid, quantity, place, column, bought.team)
            paid = np.round(paid / quantity, 10) if is_amount else paid
    if is_amount:
        spent = paid
    elif column == "price" and quantity is not None:
        spent = _spend_beside_price(bought, quantity)

    def trips(rows: np.ndarray) -> np.ndarray:
        return trips_of(bought.take(rows))[0]

    columns = place, store, axis.moments(time), quantity, paid, spent
    return Lines(catalog, axis, bought.team, bought.ids("consumer"), *columns, trips)


def _is_for_the_line(
    paid: np.ndarray, quantity: np.ndarray, place: np.ndarray, column: str, team: Team
) -> bool:
    """Whether a product's amounts grow with the quantity. If that does not show, the name says.

    Pairs of lines vote, since a slope would follow the few that count in another unit.
    """
    rows = np.flatnonzero(paid[:: (step := len(paid) // _ENOUGH + 1)] > 0) * step
    rows = rows[np.argsort(place[rows], kind="stable")]
    dearer, larger = (np.diff(np.log(each[rows])) for each in (paid, quantity))
    pairs = (np.diff(place[rows]) == 0) & (np.abs(larger) > 4 * _ROUNDING)
    votes = [np.sum(pairs & (np.abs(gap) < _ROUNDING)) for gap in (dearer - larger, dearer)]
    for_line, for_unit = team.summed(np.array(votes))
    if column == "spend":
        return bool(for_unit <= 2 * for_line + 3)
    return bool(for_line > 2 * for_unit + 3)


def _spend_beside_price(bought: Table, quantity: np.ndarray) -> Float[np.ndarray, "rows"] | None:
    """For one unit. The column is only evidence, so it may hold anything, and counts as unused."""
    if "spend" not in bought:
        return None
    aside = replace(bought, origin=replace(bought.origin, read_as={}, numbers={}))
    try:
        return aside.numbers("spend", ~aside.missing("spend")) / quantity
    except InputError:
        return np.full(len(bought), np.nan)


def undiscounted_prices(bought: Table) -> Float[np.ndarray, "rows"] | None:
    """Of one unit, if the lines have a discount that is yet to be taken off."""
    if "line_discount" not in bought.renamed:
        return None
    units = bought.numbers("quantity") if paid_column(bought) == "spend" else 1
    return np.nan_to_num(np.round(paid_in(bought, discounted=False) / units, 10))


def _require_unit_prices(bought: Table, price: np.ndarray, quantity: np.ndarray) -> None:
    product = ranks(bought.ids("category").codes, bought.ids("product").codes)
    single = (quantity == 1) & (price > 0)
    count = np.bincount(product, single)
    usual = np.bincount(product, np.where(single, price, 0)) / np.maximum(count, 1)
    several = (quantity >= 2) & (price > 0) & (count[product] > 0)
    grown = several & (price > usual[product] * np.sqrt(quantity))
    if grown.sum() > max(several.sum() / 2, 4):
        bought.refuse(
            int(grown.argmax()),
            "price",
            "It grows with the quantity, so it seems to be what the whole line cost. Set "
            f"data.columns.spend={bought['price'].name} instead.",
        )


def without_returns(bought: Table, notes: Notes) -> tuple[Table, pd.Series]:
    """A return leaves the earlier choice standing, unless it undoes it on the same trip.

    Also gives the share of a row's units that stands, where a part went back on the same trip.
    """
    if "quantity" not in bought and paid_column(bought) is None:
        return bought, pd.Series(dtype=float)
    quantity = bought.numbers("quantity") if "quantity" in bought else np.ones(len(bought))
    paid = paid_in(bought)
    returned, refunded = quantity <= 0, (paid < 0) & (quantity > 0)
    standing = _standing(bought, np.where(refunded, 0, quantity), np.nan_to_num(paid))
    voided = standing == 0
    kept = ~(returned | refunded | voided)
    if not kept.any():
        column = "quantity" if returned.any() else str(paid_column(bought))
        bought.refuse(
            0, column, f"No row has a {column} above 0 that stands. Give purchases as positive."
        )
    tally, partly = partial(notes.tally, team=bought.team), kept & (standing < 1)
    tally(returned, "Dropped returns and rows with a quantity of zero")
    tally(refunded, "Dropped refunds and coupons, which are rows with a negative amount")
    tally(voided, "Dropped purchases that were taken back on the same trip")
    tally(partly, "Purchases of which a part was taken back on the same trip")
    return bought.take(kept), pd.Series(standing[partly], bought.frame.index[partly])


def units_in(
    bought: Table, standing: pd.Series, per_unit: Float[np.ndarray, "rows"] | None
) -> Float[np.ndarray, "rows"] | None:
    if "quantity" not in bought:
        return None
    share = standing.reindex(bought.frame.index, fill_value=1).to_numpy() if len(standing) else 1
    share = share if per_unit is None else share * per_unit
    return (bought.numbers("quantity") * share).astype(np.float32)


def _standing(bought: Table, quantity: np.ndarray, paid: np.ndarray) -> Float[np.ndarray, "rows"]:
    """It is 0 for purchases whose units on the trip, or whose amounts, are all taken back."""
    back, standing = (quantity < 0) | (paid < 0), np.ones(len(bought))
    if not back.any():
        return standing
    bought.times("time")  # the few rows below may not show whether the day comes first
    item = ranks(*(bought.ids(name).codes for name in ("consumer", "category", "product")))
    rows = np.flatnonzero(np.bincount(item, back)[item] > 0)
    line = ranks(item[rows], trips_of(bought.take(rows))[0])
    units, amount = (np.bincount(line, values[rows]) for values in (quantity, paid))
    # A coupon's line has a negative amount too, but a smaller one.
    refunded = np.bincount(line, (paid[rows] < 0) & (quantity[rows] == 0)) > 0
    undone = (units < 1e-9) | (refunded & (amount < 1e-9))
    share = np.where(undone, 0, units / np.bincount(line, quantity[rows].clip(0)).clip(1e-9))
    standing[rows] = np.where(quantity[rows] > 0, share[line], 1)
    return standing
