"""Rows of one store, product and time: parts of its sales, or copies from exports that overlap."""

import numpy as np
import pandas as pd
from jaxtyping import Bool

from dyndemand.panel.ragged import ranks
from dyndemand.readers.layouts.sales.lines import Lines
from dyndemand.readers.notes import Notes
from dyndemand.readers.reconcile.repeats import files_of
from dyndemand.readers.tables import Table

_CLEAR = 0.7  # of the times with several rows, whose rows are equal if they are copies
_FEW = 0.2  # of the rows. If more come again, the table is finer than its columns say.
_KEEP = "If they are sales of their own, set data.reconcile.repeats=keep."


def copies(table: Table, lines: Lines, choice: str, notes: Notes) -> Bool[np.ndarray, "rows"]:
    """The others are summed. The lines are the table's, row by row."""
    gone = np.zeros(len(table), bool)
    key = ranks(lines.store, lines.product, lines.time)
    if key.max() == len(table) - 1:
        return gone
    row = np.flatnonzero(np.bincount(key)[key] > 1)
    columns = {"key": key, "units": lines.units, "price": lines.price, "file": files_of(table)}
    rows = pd.DataFrame({name: values[row] for name, values in columns.items()}, row)
    if choice != "keep":
        for found, what in (
            (_in_another_file, "that another file has too"),
            (_equal_rows, "that equal an earlier one"),
        ):
            if len(dropped := rows.index[found(rows, lines, choice)]):
                notes.reconciled(
                    f"Dropped rows of sales {what}: {len(dropped):,}, such as "
                    f"{table.where(dropped[0])}. {_KEEP}"
                )
                gone[dropped], rows = True, rows.drop(dropped)
    sales = rows[rows["units"] > 0]
    if len(again := sales.index[sales.duplicated("key")]):
        said = (
            f"Rows with the store, product and time of an earlier one are summed: {len(again):,}, "
            f"such as {table.where(again[0])}."
        )
        if choice == "auto" and len(again) < _FEW * np.count_nonzero(lines.units > 0):
            notes.unreconciled(
                f"{said} If they are copies, set data.reconcile.repeats to across_files or all. "
                + _KEEP
            )
        else:
            notes.append(
                said + " If they are of several stores, name that column." * (not lines.store.any())
            )
    return gone


def _in_another_file(rows: pd.DataFrame, lines: Lines, choice: str) -> pd.Series:
    """The file with the most units stays, since the other may have ended within the week."""
    sums = rows.groupby(["key", "file"], as_index=False)["units"].sum()
    sums = sums.sort_values(["key", "units", "file"])
    best = sums.groupby("key").transform("last")
    others = (sums["file"] != best["file"]) & (best["units"] > 0)
    is_clear = (sums["units"] == best["units"])[others].mean() >= _CLEAR
    stays = rows["key"].map(sums.groupby("key")["file"].last())
    return (rows["file"] != stays) & bool(is_clear or choice != "auto")


def _equal_rows(rows: pd.DataFrame, lines: Lines, choice: str) -> pd.Series:
    """The lines of a till are often equal by chance, but then nearly all are of one unit."""
    equal, sold = rows.duplicated(["key", "units", "price"]), rows["units"] > 0
    if choice != "auto" or not (equal & sold).any():
        return equal & (choice == "all")
    again = sold & rows.where(sold).duplicated("key")
    all_equal = equal[again].groupby(rows["key"]).all()
    share = all_equal.mean()
    several = (rows["units"] != 1)[again & rows["key"].isin(all_equal.index[all_equal])].mean()
    usual = np.mean(lines.units[lines.units > 0] != 1)
    return equal & bool(share >= _CLEAR and several > usual / 2)
