"""Times that lie far from all others, as one does whose year is mistyped."""

import numpy as np
from jaxtyping import Bool, Float, Int

from dyndemand.errors import require
from dyndemand.panel.calendar import WEEK, YEAR, days_of, is_dated
from dyndemand.panel.ragged import ranks
from dyndemand.readers.notes import Notes
from dyndemand.readers.reconcile.lines import Lines
from dyndemand.readers.tables import Table

_FEWEST_ROWS, _FEWEST_TIMES = 30, 4  # to tell what is usual
_FEW, _ALWAYS_FEW = 0.02, 3  # of the rows, and in number
_MOST = 0.25  # of the rows. More are a part of the data, wherever they lie.
_SHORTEST_GAP, _USUAL_GAPS = 3 * WEEK, 4
_LONGEST_PAUSE = 5 * YEAR
_MISSED = 20  # A gap would have held so many times the rows beyond it, had trade gone on.
_NAMED = 3


def without_far_dates(
    table: Table,
    choice: str,
    notes: Notes,
    what: str,
    together: Int[np.ndarray, "rows"] | None = None,
    whole: Table | None = None,
) -> Table:
    """Rows with one number in `together` stand or fall as one.

    `whole` is the table with its other categories, whose trade vouches for a day out of season.
    """
    if choice == "keep":
        return table
    day, dated, team = _days(table), is_dated(table.times("time")), table.team
    days, count = team.counted(day)
    first, last = _span_to_keep(days, count, choice, dated)
    if first <= days[0] and last >= days[-1]:
        return table
    if whole is not None and team.summed(len(whole) - len(table)):
        whole = whole.take(~whole.missing("time"))
        first, last = _span_to_keep(*team.counted(_days(whole)), choice, dated)
    far, beyond = (day < first) | (day > last), count[(days < first) | (days > last)].sum()
    if not beyond:
        return table
    named = _named(table, far)
    require(
        choice == "drop" or beyond <= 2 * _few(count),
        f"In {table.name}, {beyond:,} of {count.sum():,} {what} are dated years from the rest, "
        f"such as {named}. Correct their dates, or set data.reconcile.far_dates=drop to leave them "
        "out, or data.reconcile.far_dates=keep if the dates are right.",
    )
    if together is not None:
        far = np.bincount(together, far)[together] > 0
    notes.reconciled(
        f"Dropped {what} that are dated far from the rest: {team.summed(far.sum()):,}, such as "
        f"{named}. If the dates are right, set data.reconcile.far_dates=keep."
    )
    return table.take(~far)


def warn_of_far_prices(priced: Table, lines: Lines, series: np.ndarray, notes: Notes) -> None:
    """Such a row does no harm where it is, but its price is missing where it belongs.

    `series` numbers the product and store of each row. A standing price may be of any age, so an
    old row is in doubt only in a table with a row for each period, where it leaves a hole.
    """
    time = priced.times("time", local=True)
    days, count = np.unique(day := _days(priced), return_counts=True)
    first, last = _usual_span(days, count, _few(count), is_dated(time))
    ends = lines.axis.days(lines.team.joined(np.array([lines.moment.min(), lines.moment.max()])))
    far = (day > last) & (day > ends.max() + _SHORTEST_GAP)
    if (old := (day < first) & (day < ends.min())).any():
        usual = (day >= first) & (day <= last)
        periods, rows = len(np.unique(day[usual])), np.bincount(series, usual)[series]
        is_shared = np.bincount(ranks(day[old]))[ranks(day[old])] > series.max() / 2
        old[old] = ~is_shared
        if is_dated(time):
            old &= time.day_of_year != 1
        far |= old & (rows >= 0.9 * periods) & (rows < periods)
    if far.any():
        notes.unreconciled(
            f"Price rows are dated far from the rest: {far.sum():,}, such as "
            f"{_named(priced, far)}. If a date is mistyped, an earlier price stands in for that "
            "row's. Correct it, or set data.reconcile.far_dates=keep."
        )


def _days(table: Table) -> Float[np.ndarray, "rows"]:
    time = table.times("time", local=True)
    return np.floor(days_of(time)) if is_dated(time) else days_of(time)


def _few(count: Int[np.ndarray, "days"]) -> float:
    return max(_FEW * count.sum(), _ALWAYS_FEW)


def _span_to_keep(
    days: np.ndarray, count: np.ndarray, choice: str, dated: bool
) -> tuple[float, float]:
    first, last = _usual_span(days, count, _few(count), dated)
    if dated or choice == "drop":
        low, high = _usual_span(days, count, _MOST * count.sum(), dated, choice != "drop")
        return max(first, low), min(last, high)
    return first, last


def _usual_span(
    days: Float[np.ndarray, "days"],
    count: Int[np.ndarray, "days"],
    most: float,
    dated: bool,
    only_years: bool = False,
) -> tuple[float, float]:
    """The first and the last day, without up to `most` rows at either end that a gap cuts off."""
    last = _last_usual(days, count, most, dated, only_years)
    return -_last_usual(-days[::-1], count[::-1], most, dated, only_years), last


def _last_usual(
    days: np.ndarray, count: np.ndarray, most: float, dated: bool, only_years: bool
) -> float:
    upto, gaps = np.cumsum(count), np.diff(days)
    beyond = upto[-1] - upto[:-1]
    start = upto.searchsorted(most, side="right")  # the other end may have far rows too
    end = np.count_nonzero(beyond > most)
    if upto[-1] < _FEWEST_ROWS or end - start < _FEWEST_TIMES - 1:
        return days[-1]
    span = days[end] - days[start]
    # Numbers have no known unit, so only the data's own length says what is far.
    shortest = _USUAL_GAPS * np.quantile(gaps[start:end], 0.9)
    shortest = max(shortest, _LONGEST_PAUSE if only_years else _SHORTEST_GAP if dated else span)
    for place in end + np.flatnonzero(gaps[end:] > shortest):
        recent = (days > days[place] - shortest) & (days <= days[place])
        missed = count[recent].sum() * gaps[place] / shortest
        # A thin tail has long gaps by chance, and a whole day's trade is no slip of the hand.
        is_thin = count[place + 1 :].max() <= max(
            np.median(count[start : end + 1]) / 2, _ALWAYS_FEW
        )
        is_remote = gaps[place] > max(2 * span, YEAR * dated)
        if only_years or is_remote or (is_thin and missed >= _MISSED * beyond[place]):
            return days[place]
    return days[-1]


def _named(table: Table, rows: Bool[np.ndarray, "rows"]) -> str:
    """The first of these rows, with their times as they are written."""
    first = np.flatnonzero(rows)[:_NAMED]
    written = table.take(first)["time"].astype("str").str.removesuffix(" 00:00:00")
    own = [
        (table.frame.index[row], f"{text} in {table.where(row)}")
        for row, text in zip(first, written, strict=True)
    ]
    found = sorted(each for theirs in table.team.gathered(own) for each in theirs)
    return "; ".join(text for _, text in found[:_NAMED])
