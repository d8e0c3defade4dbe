"""Lines that the data hold more than once, because exports overlap or one was given twice.

A product that is scanned twice gives equal lines too, and those must be summed. So no line is
judged alone: a copy shows in that nearly all the lines of some period have one.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from dyndemand.errors import require
from dyndemand.panel.calendar import day_in_words, days_of, is_dated
from dyndemand.panel.ragged import changes, first_rows, order_by, ranks, repeats
from dyndemand.readers.notes import Notes
from dyndemand.readers.tables import Table

_SCREENED = 500_000  # lines, of whole consumers
_CLEAR, _LIKELY = 0.9, 0.7  # of a file's lines in a shared period, which the other file has too
_FEWEST_TWINS, _FEWEST_VISITS = 10, 20
_UNLIKELY = 12  # minus the logarithm of a chance
_SEVERAL = 0.05  # of the lines, which have several units
_COPIES = (2, 3, 5, 7)  # other numbers are products of these
_KEEP = "If they are purchases of their own, set data.reconcile.repeats=keep."


class _Keyed(NamedTuple):
    """Equal lines share a `key`. Of amounts it has only the signs, as an export may revise them."""

    key: Int[np.ndarray, "rows"]
    consumer: Int[np.ndarray, "rows"]
    store: Int[np.ndarray, "rows"]
    category: Int[np.ndarray, "rows"]
    product: Int[np.ndarray, "rows"]
    trip: Int[np.ndarray, "rows"]
    day: Float[np.ndarray, "rows"]
    quantity: Float[np.ndarray, "rows"]
    file: Int[np.ndarray, "rows"]

    @classmethod
    def of(cls, table: Table, quantity: np.ndarray, sign: np.ndarray) -> "_Keyed":
        consumer, store, category, product, trip = (
            _codes(table, name) for name in ("consumer", "store", "category", "product", "trip")
        )
        day, product = days_of(table.times("time", local=True)), ranks(category, product)
        signs = (3 * np.sign(quantity) + sign + 4).astype(np.int8)
        key = ranks(consumer, product, store, pd.factorize(day)[0], signs)
        return cls(key, consumer, store, category, product, trip, day, quantity, files_of(table))

    def take(self, rows: np.ndarray) -> "_Keyed":
        return _Keyed(*(column[rows] for column in self))


def files_of(table: Table) -> Int[np.ndarray, "rows"]:
    """Each row's place among the files of its origin."""
    return np.searchsorted(table.origin.before, table.frame.index) - 1


def without_repeats(
    bought: Table, paid: Callable[[Table], np.ndarray], choice: str, notes: Notes
) -> Table:
    """Without quantities, equal lines become one choice whatever their cause."""
    if choice == "keep" or "quantity" not in bought:
        return bought
    quantity, sign = bought.numbers("quantity"), np.sign(np.nan_to_num(paid(bought)))
    bought.times("time", local=True)  # a part of the rows may not show whether the day comes first
    if choice == "auto" and len(bought) > 2 * _SCREENED:
        some = bought.ids("consumer").codes % (len(bought) // _SCREENED) == 0
        _kept(bought.take(some), quantity[some], sign[some], choice, found := Notes())
        if not found:
            return bought
    kept = _kept(bought, quantity, sign, choice, found := Notes())
    # Each process sees only its own consumers' lines, and so cannot speak for the others.
    require(
        bought.team.count == 1 or not found,
        f"Lines of {bought.name} are repeated, which takes all of them to settle.",
    )
    notes.extend(found)
    return bought.take(kept)


def without_copied_rows(table: Table, choice: str, notes: Notes) -> Table:
    """For choices without times or ids. Only a whole file in the same order shows a copy."""
    if choice == "keep":
        return table
    varying = table.frame.loc[:, ~table.frame.columns.duplicated()].astype("str")
    row, file = pd.util.hash_pandas_object(varying, index=False).to_numpy(), files_of(table)
    kept, seen = np.ones(len(table), dtype=bool), set()
    for rows in np.split(np.arange(len(table)), np.flatnonzero(changes(file))[1:]):
        first, second = np.array_split(row[rows], 2)
        if np.array_equal(first, second) and len(np.unique(first)) >= _FEWEST_VISITS:
            kept[rows[len(rows) // 2 :]], rows = False, rows[: len(rows) // 2]
        if row[rows].tobytes() in seen and len(np.unique(row[rows])) >= _FEWEST_TWINS:
            kept[rows] = False
        seen.add(row[rows].tobytes())
    if not kept.all():
        notes.reconciled(
            f"Dropped rows that copy an earlier table, from {table.where(int(kept.argmin()))} on: "
            f"{np.count_nonzero(~kept):,}. {_KEEP}"
        )
    return table.take(kept)


def _codes(table: Table, column: str) -> Int[np.ndarray, "rows"]:
    """A line that will be dropped may lack an id, so none is asked for here."""
    if column not in table:
        return np.zeros(len(table), dtype=np.int32)
    distinct = table.distinct(column)
    return distinct.text.str.removesuffix(".0").factorize()[0][distinct.codes]


def _kept(
    table: Table, quantity: np.ndarray, sign: np.ndarray, choice: str, notes: Notes
) -> Bool[np.ndarray, "rows"]:
    lines = _Keyed.of(table, quantity, sign)
    if lines.key.max() == len(table) - 1:
        return np.ones(len(table), dtype=bool)
    kept = ~_in_another_file(table, lines, choice, notes)
    lines = lines._replace(key=ranks(lines.key, lines.trip, pd.factorize(quantity)[0]))
    if choice == "all":
        again = repeats(lines.key[kept])
        kept[kept] = ~again
        if again.any():
            notes.reconciled(f"Dropped lines that equal an earlier one: {again.sum():,}.")
        return kept
    kept[kept] = ~_copies(table, lines.take(kept), notes)
    _warn_of_doubled_products(table.take(kept), lines.take(kept), notes)
    return kept


def _in_another_file(
    table: Table, lines: _Keyed, choice: str, notes: Notes
) -> Bool[np.ndarray, "rows"]:
    """Of the lines that overlapping files share, those of the last file with the most stay."""
    gone = np.zeros(len(table), dtype=bool)
    if lines.file[0] == lines.file[-1]:
        return gone
    several = np.flatnonzero(np.bincount(lines.key)[lines.key] > 1)
    held = pd.DataFrame({"key": lines.key[several], "file": lines.file[several], "row": several})
    held = held.groupby(["key", "file"], as_index=False)["row"].agg(row="first", count="size")
    held = held.sort_values(["key", "count", "file"], ascending=[True, False, False])
    best = held.groupby("key")[["file", "row"]].transform("first")
    twins = held.assign(other=best["file"], twin=best["row"]).query("file != other")
    pair = [twins[["file", "other"]].min(axis=1), twins[["file", "other"]].max(axis=1)]
    order, names = order_by(lines.file), table.origin.names
    bounds = np.searchsorted(lines.file[order], np.arange(len(names) + 1))
    rows = np.split(order, bounds[1:-1])
    elsewhere = np.isin(lines.key, twins["key"])
    dropped, example = [], ""
    for (one, other), own in twins.groupby(pair):
        shared = lines.take(own["row"].to_numpy())
        files = f"{names[one]} and {names[other]}"
        period = _period(shared.day, table)
        if choice == "auto":
            count = own["count"].sum()
            if count < min(_FEWEST_TWINS, len(rows[one]), len(rows[other])) or count < 3:
                continue
            share = max(_twinned(lines, rows[file], shared, elsewhere) for file in (one, other))
            if share < _LIKELY:
                continue
            renumbered = np.mean(shared.trip != lines.trip[own["twin"]]) > 1 - _CLEAR
            require(
                share >= _CLEAR and not renumbered,
                f"{files} share {count:,} lines {period}, "
                + ("with other receipt numbers" if renumbered else f"which is only {share:.0%}")
                + ". If the exports overlap, set data.reconcile.repeats=across_files, so that "
                f"such a line counts once. {_KEEP}",
            )
        dropped.append(own["key"].to_numpy() * len(names) + own["file"].to_numpy())
        example = example or f"{files} share, {period}"
    if dropped:
        gone = np.isin(lines.key * len(names) + lines.file, np.concatenate(dropped))
        notes.reconciled(
            f"Dropped lines that another file holds too: {gone.sum():,}, such as those that "
            f"{example}. {_KEEP}"
        )
    return gone


def _twinned(
    lines: _Keyed, rows: np.ndarray, shared: _Keyed, elsewhere: Bool[np.ndarray, "rows"]
) -> float:
    """Among a file's lines of the shared days and places, the share that another file has too."""
    day = lines.day[rows]
    rows = rows[(day >= shared.day.min()) & (day <= shared.day.max())]
    rows = rows[np.isin(lines.store[rows], shared.store)]
    rows = rows[np.isin(lines.category[rows], shared.category)]
    return float(elsewhere[rows[~repeats(lines.key[rows])]].mean())


def _copies(table: Table, lines: _Keyed, notes: Notes) -> Bool[np.ndarray, "rows"]:
    """Within one table: the copies in stretches of time where every line comes several times."""
    first, count = first_rows(key := ranks(lines.key)), np.bincount(key)
    if np.count_nonzero(count > 1) < _FEWEST_VISITS:
        return np.zeros(len(key), dtype=bool)
    distinct, stays = lines.take(first), count.copy()
    # An export may begin or end within a day.
    hour = ranks(
        np.floor(distinct.day * 24 + 1e-6) if is_dated(table.times("time")) else distinct.day
    )
    groups = [np.zeros_like(hour)]
    if distinct.store.any():
        groups.append(distinct.store)
    # Where a till prints a line for each unit, one category may well sell in pairs for a week.
    if distinct.category.any() and np.mean(distinct.quantity != 1) > _SEVERAL:
        groups.append(distinct.category)
    for group in groups:
        cell = ranks(group, hour)
        visit = ranks(cell, distinct.consumer)
        for copies in _COPIES:
            while (copied := _stretches(stays % copies == 0, group, cell, visit)).any():
                stays[copied] //= copies
    gone = pd.Series(key).groupby(key).cumcount().to_numpy() >= stays[key]
    if gone.any():
        notes.reconciled(
            f"Dropped copies of lines: {gone.sum():,}. In {table.name}, every line of a stretch "
            f"of time comes more than once, {_period(lines.day[gone], table)}, as when exports "
            f"overlap. {_KEEP}"
        )
    return gone


def _stretches(
    repeated: Bool[np.ndarray, "keys"], group: np.ndarray, cell: np.ndarray, visit: np.ndarray
) -> Bool[np.ndarray, "keys"]:
    """The keys in runs of cells that hold only repeated ones, and too many to be chance."""
    whole = np.bincount(cell, ~repeated) == 0
    if not whole.any():
        return whole[cell]
    run = np.cumsum(changes(whole, group[first_rows(cell)])) - 1
    of_visit = run[cell[first_rows(visit)]]
    visits = np.bincount(of_visit)
    long = whole[first_rows(run)] & (visits >= _FEWEST_VISITS)
    elsewhere = (np.bincount(visit, ~repeated) == 0)[~long[of_visit]]
    chance = (elsewhere.sum() + 1) / (len(elsewhere) + 2)
    long &= -visits * np.log(chance) > np.log(len(whole)) + _UNLIKELY
    return long[run[cell]]


def _warn_of_doubled_products(table: Table, lines: _Keyed, notes: Notes) -> None:
    """A join with a table that lists a product twice doubles all of its lines."""
    first, count = first_rows(key := ranks(lines.key)), np.bincount(key)
    product = lines.product[first]
    doubled = (np.bincount(product, count == 1) == 0) & (np.bincount(product) > _FEWEST_VISITS)
    # A till that prints a line for each unit repeats those of a product that sells in pairs.
    if doubled.any() and (lines.quantity[doubled[lines.product]] > 1).any():
        example = table["product"].iloc[int(doubled[lines.product].argmax())]
        notes.unreconciled(
            f"Every line of {doubled.sum():,} products, such as '{example}', comes more than once, "
            "and their units are summed. If a join has copied them, correct it, or set "
            f"data.reconcile.repeats=all to count equal lines once. {_KEEP}"
        )


def _period(day: np.ndarray, table: Table) -> str:
    first, last = (day_in_words(each, table.times("time")) for each in (day.min(), day.max()))
    return f"from {first} to {last}"
