"""One id in several spellings, as in MILK beside milk."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from dyndemand.panel.ids import as_text, loosely
from dyndemand.readers.notes import Notes
from dyndemand.readers.tables import Table


def one_spelling(table: Table, column: str, notes: Notes, apart: Sequence[str] = ()) -> Table:
    """The table with the commonest spelling of each id. Products are compared within a category.

    Two spellings are two ids if both have a row with the same values in the columns `apart`.
    """
    if column not in table:
        return table
    distinct = table.distinct(column)
    spelling, written = as_text(distinct.text).factorize()
    alike = loosely(written).factorize()[0]
    twins = np.flatnonzero((np.bincount(alike)[alike] > 1)[spelling[distinct.codes]])
    if not len(twins):
        return table
    scope = ["category"] * (column == "product" and "category" in table)
    others = [name for name in apart if name in table]
    rows = pd.DataFrame({name: table.distinct(name).codes[twins] for name in (*scope, *others)})
    rows["spelling"] = spelling[distinct.codes[twins]]
    rows["id"] = alike[rows["spelling"]]
    of_id = [rows[name] for name in (*scope, "id")]
    count = rows.groupby([*scope, "spelling"])["id"].transform("size")
    usual = rows["spelling"].to_numpy()[count.groupby(of_id).transform("idxmax")]
    changed = usual != rows["spelling"].to_numpy()
    if others:
        meet = rows.groupby([*scope, *others, "id"])["spelling"].transform("nunique") > 1
        changed &= ~meet.groupby(of_id).transform("any").to_numpy()
    if not changed.any():
        return table
    first = changed.argmax()
    notes.tally(
        changed,
        f"Rows of {table.name} whose {column} is read in its usual spelling, as "
        f"'{written[rows['spelling'][first]]}' is '{written[usual[first]]}'",
    )
    codes = spelling[distinct.codes]
    codes[twins[changed]] = usual[changed]
    return table.with_values(column, pd.Categorical.from_codes(codes, written))
