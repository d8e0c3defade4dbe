"""Plans as files, written in the way of the run's own data so that the commands read them."""

import csv
import io
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from dyndemand.api import Fit
from dyndemand.economics.forecast.deals import plan_table
from dyndemand.errors import InputError
from dyndemand.files import _without_formulas
from dyndemand.panel.calendar import days_of
from dyndemand.planner.rows import NUMBERS, Row, rows_of, table_of
from dyndemand.readers.changes import read_dated_changes
from dyndemand.readers.tables import Table
from dyndemand.readers.tables.format import SEPARATORS

_GUARDED = r"^'(?=[=+\-@\t\r])"  # the apostrophe that keeps a spreadsheet from running a text


class PlanFiles:
    """`periods` are the planner's. A row that names no start begins with the first."""

    def __init__(self, fit: Fit, periods: pd.DataFrame) -> None:
        self._panel, self._dialect = fit._chain.panel, fit.dialect
        self._first = int(days_of(pd.Index(periods["start"]))[0])
        self._last = periods["end"].iloc[-1]

    def csv(self, table: pd.DataFrame) -> bytes:
        """The mark at its start tells Excel that the text is UTF-8."""
        style = self._dialect.format
        text = _without_formulas(table).to_csv(
            index=False,
            sep=SEPARATORS[style.separator or "comma"],
            decimal="," if style.decimal == "comma" else ".",
            lineterminator="\n",
        )
        return text.encode("utf-8-sig")

    def written(self, rows: Sequence[Row]) -> bytes:
        return self.csv(self._panel.described(table_of(rows, self._last)))

    def read(self, path: Path) -> tuple[list[Row], list[str]]:
        """Any plan that `forecast` takes, with notes on its table. Raises InputError otherwise."""
        changes, notes = read_dated_changes(path, self._panel, self._dialect, self._first)
        plan = plan_table(self._panel, changes)
        given = Table.read(path, "changes", self._dialect.renamed, self._dialect.format, NUMBERS)
        if "note" in given:
            plan["note"] = given["note"].astype("str").replace(_GUARDED, "", regex=True).to_numpy()
        return rows_of(plan, self._panel.covariates), notes

    def read_saved(self, path: Path) -> list[Row]:
        """A plan that the page saved still opens if a refit has lost one of its products."""
        try:
            return self.read(path)[0]
        except InputError as refusal:
            try:
                return self._as_written(path)
            except (ValueError, KeyError, csv.Error, OSError):
                raise refusal from None

    def _as_written(self, path: Path) -> list[Row]:
        style = self._dialect.format
        texts = ("category", "product", "store", "kind", "start", "end", "note", "description")
        table = pd.read_csv(
            io.BytesIO(path.read_bytes()),
            sep=SEPARATORS[style.separator or "comma"],
            decimal="," if style.decimal == "comma" else ".",
            dtype=dict.fromkeys(texts, "str"),
            keep_default_na=False,
            na_values=[""],
        )
        if missing := {"category", "product", "kind", "start"} - set(table):
            raise KeyError(missing)
        words = table.columns.intersection(texts)
        table[words] = table[words].replace(_GUARDED, "", regex=True)
        return rows_of(table, table.columns.difference([*texts, *NUMBERS, "counted_until"]))
