"""Rows that are sums of other rows, as those of a store called Total are."""

import numpy as np
from jaxtyping import Bool

from dyndemand.panel.ragged import ranks
from dyndemand.readers.layouts.sales.lines import optional
from dyndemand.readers.notes import Notes
from dyndemand.readers.tables import Table

TOTAL = (
    r"(?i)(?:(?:grand|sub)[ _-]?)?(?:totals?|totaal|totale|sum|summe|somme|suma|gesamt\w*|all|alle"
    r"|tous|todos|chain|overall)(?![^\W_]).*|.*[ _-](?:total|gesamt|ergebnis)|\(all\)"
)
_NEARLY = 0.9  # of the others' units, for a name such as Total to be more than a brand
_EXACTLY = 1e-3


def without_total_rows(table: Table, notes: Notes) -> Table:
    for column in [name for name in ("time", "store", "category", "product") if name in table]:
        if (rows := _sums_in(table, column)).any() and not rows.all():
            notes.reconciled(
                f"Dropped rows of {table.name} that are sums of others, as those of the {column} "
                f"'{table[column].iloc[rows.argmax()]}' are: {rows.sum():,}. If they are sales of "
                "their own, set data.weekly.total_rows=keep."
            )
            table = table.take(~rows)
    return table


def _sums_in(table: Table, column: str) -> Bool[np.ndarray, "rows"]:
    """By their name and their size, or without such a name by being the others' very sum."""
    labels = table.distinct(column)
    is_named = np.asarray(labels.text.str.fullmatch(TOTAL))
    if column == "time" or len(labels.text) == 1:
        return is_named[labels.codes]
    scope = np.zeros(len(table), np.int8)
    if column == "product" and "category" in table:
        scope = table.distinct("category").codes
    member = ranks(scope, labels.codes)
    units = np.bincount(member, np.nan_to_num(optional(table, "units")))
    group, label = np.zeros((2, len(units)), int)
    group[member], label[member] = scope, labels.codes
    is_named = is_named[label]
    plain = np.bincount(group, units * ~is_named)[group]
    if column == "store":  # where Total is no brand, and may be that of a region
        is_sum = is_named & (plain > 0) & (units > 1.5 * units[~is_named].max(initial=0))
    else:
        is_sum = np.zeros(len(units), bool)
    is_sum |= is_named & (plain > 0) & (units >= _NEARLY * plain) & (units <= 3 * plain)
    if column != "store":  # a best seller may be called Total, but would not match the others
        is_sum &= np.abs(units / plain.clip(1e-9) - 1) < 1 - _NEARLY
    is_exact = np.abs(plain - 2 * units) < _EXACTLY * units
    is_exact &= (np.bincount(group)[group] > 2) & (units > 100) & ~is_named
    for each in np.flatnonzero(is_exact):
        own = group[member] == group[each]
        week, signed = table.distinct("time").codes[own], np.where(member[own] == each, -1, 1)
        gaps = np.bincount(week, signed * np.nan_to_num(optional(table.take(own), "units")))
        is_sum[each] = np.abs(gaps).sum() < 10 * _EXACTLY * units[each]
    return is_sum[member]
