"""The one reader of tables. Its errors name the file, row, column and value."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import NoReturn

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from dyndemand.data.ids import Ids
from dyndemand.errors import InputError, closest, require

Source = str | PathLike[str] | pd.DataFrame

_FLAGS = {
    **dict.fromkeys(("1", "1.0", "true", "yes"), True),
    **dict.fromkeys(("0", "0.0", "false", "no"), False),
}


@dataclass(frozen=True, eq=False)
class Table:
    """A file or DataFrame whose columns are asked for by our names."""

    name: str
    frame: pd.DataFrame  # its index holds the row numbers that a user would look up
    renamed: Mapping[str, str]  # our name of a column -> the user's
    is_text: bool

    @classmethod
    def read(cls, source: Source, what: str, renamed: Mapping[str, str]) -> "Table":
        if isinstance(source, pd.DataFrame):
            name, frame, is_text = f"the {what} table", source, False
        else:
            path = Path(source).expanduser()
            require(
                path.is_file(),
                f"The {what} file {path} does not exist. Check its path, which is relative to "
                f"{Path.cwd()}.",
            )
            name, is_text = str(path), path.suffix.lower() not in (".parquet", ".pq")
            frame = _read_file(path, is_text)
        require(len(frame), f"There are no rows in {name}. Give a table with data.")
        first_row = 2 if is_text else 1
        frame = frame.set_axis(pd.RangeIndex(first_row, first_row + len(frame)))
        return cls(name, frame.rename(columns=str), renamed, is_text)

    def __len__(self) -> int:
        return len(self.frame)

    def __contains__(self, column: str) -> bool:
        return self._header(column) is not None

    def take(self, rows: np.ndarray) -> "Table":
        return replace(self, frame=self.frame.iloc[rows])

    def __getitem__(self, column: str) -> pd.Series:
        header = self._header(column)
        if header is None:
            wanted, headers = self.renamed.get(column, column), list(self.frame.columns)
            guess = next(iter(closest(wanted, headers)), "NAME")
            raise InputError(
                f"There is no column {wanted!r} in {self.name}, which has: {', '.join(headers)}. "
                f"If it goes by another name, set data.columns.{column}={guess}."
            )
        return self.frame[header]

    def ids(self, column: str) -> Ids:
        ids = Ids.of(self[column], from_text_file=self.is_text)
        self.check(column, ids.codes >= 0, "Give every row an id, or remove the row.")
        return ids

    def numbers(self, column: str, needed: np.ndarray | bool = True) -> Float[np.ndarray, "rows"]:
        """Finite numbers. Rows that are not `needed` may hold anything, and give 0."""
        numbers = pd.to_numeric(self[column], errors="coerce").to_numpy(float, na_value=np.nan)
        remedy = "Write a number such as 1234.56."
        self.check(column, np.isfinite(numbers) | np.logical_not(needed), remedy)
        return np.where(needed, numbers, 0.0)

    def times(self, column: str) -> pd.Index:
        """Numbers as numbers, and dates as a DatetimeIndex."""
        codes, distinct = self[column].factorize(use_na_sentinel=False)
        times = distinct
        if not isinstance(distinct, pd.DatetimeIndex):
            text = distinct.astype("str").str.strip()
            times = pd.Index(pd.to_numeric(text, errors="coerce"))
            if times.isna().mean() > 0.5:
                times = pd.to_datetime(text, format="ISO8601", errors="coerce")
        self.check(column, times.notna()[codes], "Write a number, or a date such as 2024-01-31.")
        return times[codes]

    def flags(self, column: str) -> Bool[np.ndarray, "rows"]:
        return self.words(column, _FLAGS, "Write 1 or 0, true or false, or yes or no.")

    def words(
        self, column: str, meanings: Mapping[str, bool], remedy: str
    ) -> Bool[np.ndarray, "rows"]:
        codes, distinct = self[column].factorize(use_na_sentinel=False)
        meaning = distinct.astype("str").str.strip().str.lower().map(meanings)
        self.check(column, meaning.notna()[codes], remedy)
        return meaning.to_numpy(bool)[codes]

    def check(self, column: str, valid: Bool[np.ndarray, "rows"], remedy: str) -> None:
        if not valid.all():
            others = np.count_nonzero(~valid) - 1
            self.refuse(
                int(np.argmin(valid)),
                column,
                remedy + (f" The same goes for {others:,} more rows." if others else ""),
            )

    def refuse(self, row: int, column: str, remedy: str) -> NoReturn:
        values = self[column]
        value = values.iloc[row]
        shown = "is empty" if pd.isna(value) or value == "" else f"holds '{value}'"
        raise InputError(f"In {self.where(row)}, column {values.name!r} {shown}. {remedy}")

    def where(self, row: int) -> str:
        return f"{self.name}, row {self.frame.index[row]}"

    def _header(self, column: str) -> str | None:
        """The user's name for the column. Failing that ours, since two files may differ."""
        for wanted in (self.renamed.get(column, column), column):
            found = [h for h in self.frame.columns if h.strip().casefold() == wanted.casefold()]
            require(
                len(found) < 2,
                f"There are {len(found)} columns called {wanted!r} in {self.name}. Keep one.",
            )
            if found:
                return found[0]
        return None


def _read_file(path: Path, is_text: bool) -> pd.DataFrame:
    try:
        if is_text:
            return pd.read_csv(path, dtype="str", keep_default_na=False, index_col=False)
        return pd.read_parquet(path)
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot read {path}: {str(error).strip()}. Give a UTF-8 CSV file or a Parquet file."
        ) from error
