"""The one reader of tables. Its errors name the file, row, column and value."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import NoReturn, TypeAlias
from zipfile import BadZipFile

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from dyndemand.data.ids import Ids
from dyndemand.errors import InputError, closest, require
from dyndemand.files import PARQUET_SUFFIXES

Source: TypeAlias = str | PathLike[str] | pd.DataFrame

_FLAGS = {
    **dict.fromkeys(("1", "1.0", "true", "yes"), True),
    **dict.fromkeys(("0", "0.0", "false", "no"), False),
}
_OFFSET = r"(:\d\d(?:\.\d+)?) ?(?:Z|[+-]\d\d(?::?\d\d)?)$"  # the group is the end of the clock time
_FORMATS = (
    "Give a UTF-8 CSV file, with commas between fields and decimal points, or a Parquet file."
)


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
            name, frame, is_text = f"the {what} table", _numbered(source), False
        else:
            path = Path(str(source)).expanduser()
            require(not path.is_dir(), f"{path} is a folder. Name the {what} file itself.")
            require(
                path.exists(),
                f"The {what} file {path} does not exist. Check its path, which is relative to "
                f"{Path.cwd()}.",
            )
            name, is_text = str(path), path.suffix.lower() not in PARQUET_SUFFIXES
            frame = _read_file(path, is_text)
        require(len(frame), f"There are no rows in {name}. Give a table with data.")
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
            self.refuse_missing(column)
        return self.frame[header]

    def has_header(self, header: str) -> bool:
        return header in replace(self, renamed={})

    def ids(self, column: str) -> Ids:
        values = self[column]
        if values.dtype.kind == "f":
            exact = 2.0 ** (24 if values.dtype.itemsize == 4 else 53)
            self.check(
                column,
                np.abs(values.to_numpy(float, na_value=0)) < exact,
                "An id this long loses digits as a float. Store the ids as text or integers.",
            )
        ids = Ids.of(values, from_text_file=self.is_text)
        self.check(column, ids.codes >= 0, "Give every row an id, or remove the row.")
        return ids

    def numbers(
        self, column: str, needed: np.ndarray | bool = True, *, or_flags: bool = False
    ) -> Float[np.ndarray, "rows"]:
        """Finite numbers. Rows that are not `needed` may hold anything, and give 0."""
        values = self[column]
        if values.dtype.kind in "iuf":
            numbers = values.to_numpy(float, na_value=np.nan)
        else:
            codes, text = _distinct_text(values)
            parsed = as_numbers(text).to_numpy(float)
            if or_flags:
                flags = text.str.lower().map(_FLAGS).to_numpy(float, na_value=np.nan)
                parsed = np.where(np.isnan(parsed), flags, parsed)
            numbers = parsed[codes]
        remedy = "Write a number such as 1234.56."
        self.check(column, np.isfinite(numbers) | np.logical_not(needed), remedy)
        return np.where(needed, numbers, 0.0)

    def times(self, column: str, *, local: bool = False) -> pd.Index:
        """Numbers as numbers, and dates as a DatetimeIndex.

        Times with several UTC offsets come in UTC. `local` gives clock times, without their zone.
        """
        remedy = "Write a number, or a date such as 2024-01-31."
        values = self[column]
        if isinstance(values.dtype, pd.CategoricalDtype) and values.notna().all():
            values = values.astype(values.dtype.categories.dtype)
        if pd.api.types.is_datetime64_any_dtype(values):
            self.check(column, values.notna().to_numpy(), remedy)
            times = pd.DatetimeIndex(values)
            return times.tz_localize(None) if local else times
        codes, text = _distinct_text(values)
        times = as_numbers(text)
        if times.isna()[codes].mean() > 0.5:
            text = text.where(text.str.match(r"\d{4}-"))  # pandas would also accept "now"
            clock = text.str.replace(_OFFSET, r"\1", regex=True)
            zoned = np.asarray(clock != text)
            self.check(column, text.notna()[codes], remedy)
            self.check(column, (zoned | ~zoned.any())[codes], "Give all times a zone, or none.")
            times = _as_dates(clock if local else text)
        self.check(column, times.notna()[codes], remedy)
        return times[codes]

    def flags(self, column: str) -> Bool[np.ndarray, "rows"]:
        return self.words(column, _FLAGS, "Write 1 or 0, true or false, or yes or no.")

    def words(
        self, column: str, meanings: Mapping[str, bool], remedy: str
    ) -> Bool[np.ndarray, "rows"]:
        codes, text = _distinct_text(self[column])
        meaning = text.str.lower().map(meanings)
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

    def refuse_missing(self, column: str) -> NoReturn:
        wanted, headers = self.renamed.get(column, column), list(self.frame.columns)
        missing = f"There is no column {wanted!r} in {self.name}, which has: {', '.join(headers)}."
        if len(headers) == 1:
            raise InputError(f"{missing} {_FORMATS}")
        guess = next(iter(closest(wanted, headers)), "NAME")
        raise InputError(
            f"{missing} If it goes by another name, set data.columns.{column}={guess}."
        )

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


def as_numbers(text: pd.Index) -> pd.Index:
    """Integers if all are, and otherwise floats, with NaN for what is not a finite number."""
    numbers = pd.Index(pd.to_numeric(text, errors="coerce"))
    if numbers.dtype.kind == "i":
        return numbers
    # to_numeric can be off in the last digit, and a CSV file must equal its Parquet twin.
    return text.where(np.isfinite(numbers.to_numpy(float))).astype(float)


def _as_dates(text: pd.Index) -> pd.DatetimeIndex:
    try:
        return pd.to_datetime(text, format="ISO8601", errors="coerce")
    except ValueError:  # several offsets, as summer time brings
        return pd.to_datetime(text, format="ISO8601", errors="coerce", utc=True)


def _distinct_text(values: pd.Series) -> tuple[np.ndarray, pd.Index]:
    codes, distinct = values.factorize(use_na_sentinel=False)
    return codes, distinct.astype(object).astype("str").str.strip()


def _numbered(frame: pd.DataFrame) -> pd.DataFrame:
    """Rows numbered from 1, with the named levels of the index as columns."""
    levels = [name for name in frame.index.names if name is not None and name not in frame]
    frame = frame.reset_index(levels) if levels else frame
    return frame.set_axis(pd.RangeIndex(1, len(frame) + 1))


def _read_file(path: Path, is_text: bool) -> pd.DataFrame:
    require(
        path.suffix.lower() not in (".xlsx", ".xlsm", ".xls", ".ods"),
        f"Cannot read {path}: it is a spreadsheet. {_FORMATS}",
    )
    try:
        return _read_csv(path) if is_text else _numbered(pd.read_parquet(path))
    except (OSError, ValueError, EOFError, BadZipFile) as error:
        raise InputError(f"Cannot read {path}: {str(error).strip()}. {_FORMATS}") from error


def _read_csv(path: Path) -> pd.DataFrame:
    # Given the header, pandas would rename a repeated column and cut the end off a row that is
    # too long, which turns the price 2,49 into 2. Blank lines are read so that they are counted.
    lines = pd.read_csv(path, header=None, dtype="str", na_filter=False, skip_blank_lines=False)
    rows = lines.set_axis(lines.index + 1).set_axis(list(lines.iloc[0]), axis="columns").iloc[1:]
    return rows[(rows != "").any(axis="columns")]
