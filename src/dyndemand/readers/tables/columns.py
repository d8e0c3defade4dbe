"""A table whose columns are asked for by our names, and read as ids, numbers, times or flags."""

from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, NoReturn

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from dyndemand.errors import InputError, as_override, closest, require
from dyndemand.panel.ids import Ids, lost_digits
from dyndemand.panel.numerals import as_numbers
from dyndemand.panel.team import ALONE, Team
from dyndemand.readers.tables.days import TIME_REMEDY
from dyndemand.readers.tables.format import Format, Unreadable
from dyndemand.readers.tables.numbers import decimal_mark, read_numbers
from dyndemand.readers.tables.origin import Origin, joined
from dyndemand.readers.tables.rows import folded, squeezed
from dyndemand.readers.tables.sources import Source, own_rows, parts_of
from dyndemand.readers.tables.times import bare_numbers, times_from_numbers, times_from_text
from dyndemand.readers.tables.values import Distinct

_USUAL_NAMES = ("consumer", "time", "category", "product", "price")
_AMOUNTS = ("price", "spend", "quantity")  # the decimal mark of one holds for the others
_NUMBER = "Write a number such as 1234.56."
# What exports call our columns. These are only ever suggested.
_OTHER_NAMES = {
    "consumer": "household customer card shopper member user panelist kunde hh id",
    "time": "date day week period datum",
    "product": "upc ean gtin sku item article artikel brand alt",
    "category": "group module commodity department",
    "price": "preis prix precio cost",
    "chosen": "choice bought",
    "occasion": "chid trip obs situation",
    "spend": "sales amount value revenue",
    "quantity": "qty units menge",
    "store": "shop outlet filiale",
}


def _alternatives(name: str) -> list[str]:
    """Where files differ, `a|b` names a column that is called a in some and b in others."""
    return [name, *name.split("|")] if "|" in name else [name]


@dataclass(frozen=True, eq=False)
class Table:
    """Files or a DataFrame whose columns are asked for by our names."""

    name: str
    frame: pd.DataFrame  # its index numbers the rows for `where`
    renamed: Mapping[str, str]  # our name of a column -> the user's
    is_text: bool
    format: Format
    origin: Origin
    team: Team = ALONE  # if the frame has only the rows of this process's consumers
    hidden: frozenset[str] = frozenset()  # our names whose columns mean something else here
    borrowed: frozenset[str] = frozenset()  # our names whose columns come from another table
    # The columns read so far. `replace` starts both anew, as other rows or formats need.
    _ids: dict[str, Ids] = field(default_factory=dict, init=False, repr=False)
    _times: dict[tuple[str, bool], pd.Index] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def read(
        cls,
        source: Source,
        what: str,
        renamed: Mapping[str, str],
        format: Format | None = None,
        expected: Collection[str] = (),
        team: Team = ALONE,
    ) -> "Table":
        """`expected` names further columns, which help to find the header below any titles."""
        format = format or Format()
        theirs = (each for name in renamed.values() for each in _alternatives(name))
        names = set(map(folded, (*_USUAL_NAMES, *expected, *theirs)))
        of_consumers = [*_alternatives(renamed.get("consumer", "consumer")), "consumer"]
        parts = parts_of(source, what, format, names, partial(own_rows, team, of_consumers))
        name = parts[0].name if len(parts) == 1 else str(source)
        frame, origin = joined(name, parts, team)
        return cls(name, frame, renamed, any(part.is_text for part in parts), format, origin, team)

    def __len__(self) -> int:
        return len(self.frame)

    def __contains__(self, column: str) -> bool:
        return self._header(column) is not None

    def take(self, rows: np.ndarray) -> "Table":
        if rows.dtype == bool and rows.all():
            return self
        taken = replace(self, frame=self.frame.iloc[rows])
        # Besides saving time, this lets the whole column decide what 01/02/2024 means.
        taken._ids.update({column: ids.take(rows) for column, ids in self._ids.items()})
        taken._times.update({key: times[rows] for key, times in self._times.items()})
        return taken

    def only(self, columns: Collection[str]) -> "Table":
        """Those of these columns that it has, so that the others' memory can be freed."""
        headers = dict.fromkeys(filter(None, map(self._header, columns)))
        kept = replace(self, frame=self.frame[list(headers)])
        kept._ids.update({name: ids for name, ids in self._ids.items() if name in columns})
        kept._times.update({key: times for key, times in self._times.items() if key[0] in columns})
        return kept

    def with_values(self, column: str, values: pd.api.extensions.ExtensionArray) -> "Table":
        frame = self.frame.copy(deep=False)
        frame[self._column(column).name] = values
        return replace(self, frame=frame)

    def with_column(self, column: str, values: Any, *, borrowed: bool = False) -> "Table":
        """With one that the files lack."""
        frame, names = self.frame.assign(**{column: values}), self.borrowed | {column}
        return replace(self, frame=frame, borrowed=names if borrowed else self.borrowed)

    def __getitem__(self, column: str) -> pd.Series:
        values = self._column(column)
        is_coded = self.is_text or folded(values.name) in self.origin.coded
        compact = is_coded and isinstance(values.dtype, pd.CategoricalDtype)
        return values.astype(values.cat.categories.dtype) if compact else values

    def has_header(self, header: str) -> bool:
        return bool(self._called(header))

    def distinct(self, column: str) -> Distinct:
        return Distinct.of(self._column(column))

    def ids(self, column: str) -> Ids:
        if column not in self._ids:
            values = self._column(column)
            codes, distinct = values.factorize()
            self.check(
                column,
                ~np.append(lost_digits(distinct), False)[codes],
                "An id this long loses digits as a float, as it does in a spreadsheet. Export the "
                "ids again, as text.",
            )
            ids = Ids.of_distinct(codes, distinct, from_text_file=self.is_text)
            self.check(column, ids.codes >= 0, "Give every row an id, or remove the row.")
            self._ids[column] = ids
            self.record(column, "ids")
        return self._ids[column]

    def numbers(
        self,
        column: str,
        needed: np.ndarray | bool = True,
        *,
        or_flags: bool = False,
        remedy: str = _NUMBER,
    ) -> Float[np.ndarray, "rows"]:
        """Finite numbers. Rows that are not `needed` may hold anything, and give 0."""
        values, how = self._column(column), "numbers"
        if values.dtype.kind in "iu" or values.dtype == np.float64:
            numbers = values.to_numpy(float, na_value=np.nan)
        else:
            distinct = Distinct.of(values)
            parsed, mark = self._parsed(column, distinct, distinct.held_by(needed))
            if or_flags and np.isnan(parsed).any():
                parsed = np.where(np.isnan(parsed), distinct.flags(), parsed)
            numbers, how = parsed[distinct.codes], how + " with a decimal comma" * (mark == "comma")
        self.check(column, np.isfinite(numbers) | np.logical_not(needed), remedy)
        self.record(column, how)
        self.origin.keep_numbers(str(values.name), numbers, self.frame.index)
        return np.where(needed, numbers, 0.0)

    def missing(self, column: str) -> Bool[np.ndarray, "rows"]:
        """The rows that are empty, or hold a word for that, such as NA."""
        if (values := self._column(column)).dtype.kind in "iuf":
            return values.isna().to_numpy()
        distinct = Distinct.of(values)
        return distinct.missing[distinct.codes]

    def times(self, column: str, *, local: bool = False) -> pd.Index:
        """Numbers as numbers, and dates as a DatetimeIndex.

        Times with several UTC offsets come in UTC. `local` gives clock times, without their zone.
        """
        if (column, local) not in self._times:
            zoneless = local and getattr(self.times(column), "tz", None) is None
            found = self.times(column) if zoneless else self._read_times(column, local)
            self._times[column, local] = found
        return self._times[column, local]

    def flags(self, column: str) -> Bool[np.ndarray, "rows"]:
        distinct = self.distinct(column)
        flags = distinct.flags()[distinct.codes]
        self.check(column, ~np.isnan(flags), "Write 1 or 0, true or false, or yes or no.")
        self.record(column, "yes or no")
        return flags == 1

    def words(
        self, column: str, meanings: Mapping[str, bool], remedy: str
    ) -> Bool[np.ndarray, "rows"]:
        distinct = self.distinct(column)
        meaning = distinct.text.str.lower().map(meanings)
        self.check(column, meaning.notna()[distinct.codes], remedy)
        self.record(column, " or ".join(meanings))
        return meaning.to_numpy(bool)[distinct.codes]

    def record(self, column: str, how: str) -> None:
        """Keep how a column was read, for the panel's notes."""
        header = str(self._column(column).name)
        ours = "" if folded(header) == folded(column) else f" (as {column})"
        self.origin.read_as[header] = header + ours, how

    def check(self, column: str, valid: Bool[np.ndarray, "rows"], remedy: str) -> None:
        if not valid.all():
            others = np.count_nonzero(~valid) - 1
            remedy += f" The same goes for {others:,} more rows." if others else ""
            self.refuse(int(np.argmin(valid)), column, remedy)

    def refuse(self, row: int, column: str, remedy: str) -> NoReturn:
        values = self._column(column).iloc[[row]]
        text = "" if values.isna().all() else str(values.iloc[0])
        shown = f"holds '{text[:200]}'" if text.strip() else "is empty"
        raise InputError(f"In {self.where(row)}, column {values.name!r} {shown}. {remedy}")

    def refuse_missing(self, column: str, otherwise: str = "") -> NoReturn:
        wanted, headers = self.renamed.get(column, column), list(self.frame.columns)
        missing = f"There is no column {wanted!r} in {self.name}, which has: {', '.join(headers)}."
        if len(headers) == 1:
            raise InputError(
                f"{missing} Put commas, semicolons or tabs between its fields, and check "
                "data.format.separator."
            )
        unread = (header for header in headers if header not in self.origin.read_as)
        free = [header for header in unread if folded(header) not in _USUAL_NAMES]
        words = _OTHER_NAMES.get(column, "").split()
        hinted = [header for word in words for header in free if word in folded(header)]
        guesses = list(dict.fromkeys(closest(wanted, free) + hinted))[:3]
        override = as_override(f"data.columns.{column}", next(iter(guesses), "NAME"))
        near = f" The closest: {', '.join(guesses)}." if guesses else ""
        raise InputError(f"{missing}{near} If it goes by another name, set {override}.{otherwise}")

    def where(self, row: int) -> str:
        return self.origin.where(self.frame.index[row])

    @cached_property
    def _headers(self) -> dict[str, list[str]]:
        headers: dict[str, list[str]] = {}
        for header in self.frame.columns:
            headers.setdefault(folded(header), []).append(header)
        return headers

    def _called(self, name: str) -> list[str]:
        for each in _alternatives(name):
            loose = (h for h in self.frame.columns if squeezed(h) == squeezed(each) != "")
            if found := self._headers.get(folded(each)) or list(loose):
                return found
        return []

    def _header(self, column: str) -> str | None:
        """The user's name for the column. Failing that ours, since two files may differ."""
        for wanted in () if column in self.hidden else (self.renamed.get(column, column), column):
            found = self._called(wanted)
            require(
                len(found) < 2,
                f"There are {len(found)} columns called {wanted!r} in {self.name}. Keep one.",
            )
            if found:
                return found[0]
        return None

    def _column(self, column: str) -> pd.Series:
        header = self._header(column)
        if header is None:
            self.refuse_missing(column)
        return self.frame[header]

    @contextmanager
    def _locating(self, column: str, distinct: Distinct, among: np.ndarray) -> Iterator[None]:
        """Turn a complaint about some of the distinct values into one about a row."""
        try:
            yield
        except Unreadable as error:
            valid = np.ones(len(distinct.text), dtype=bool)
            valid[among] = error.valid
            self.check(column, valid[distinct.codes], error.remedy)

    def _parsed(self, column: str, distinct: Distinct, used: np.ndarray) -> tuple[np.ndarray, str]:
        """The `used` values as numbers or NaN, and their decimal mark."""

        def elsewhere() -> str | None:
            others = (self.distinct(name) for name in _AMOUNTS if name in self)
            marks = {decimal_mark(d.text[np.isnan(d.stored)]) for d in others} - {None}
            return marks.pop() if len(marks) == 1 else None

        numbers, written = distinct.stored.copy(), used & np.isnan(distinct.stored)
        with self._locating(column, distinct, written):
            numbers[written], mark = read_numbers(
                distinct.text[written], self.format.decimal, elsewhere, self.origin.is_plain
            )
        return numbers, mark

    def _read_times(self, column: str, local: bool) -> pd.Index:
        values = self._column(column)
        if pd.api.types.is_datetime64_any_dtype(values):
            self.check(column, values.notna().to_numpy(), TIME_REMEDY)
            self.record(column, "dates")
            return pd.DatetimeIndex(values).tz_localize(None) if local else pd.DatetimeIndex(values)
        distinct = Distinct.of(values)
        everything = np.ones(len(distinct.text), dtype=bool)
        with self._locating(column, distinct, everything):
            if values.dtype.kind in "iuf":
                self.check(column, ~np.isnan(distinct.stored)[distinct.codes], TIME_REMEDY)
                found, how = times_from_numbers(as_numbers(distinct.text), self.format.time)
            elif (bare := bare_numbers(distinct.text)) is None:
                found, how = times_from_text(distinct.text, self.format.time, local)
            else:
                numbers = as_numbers(bare)
                if numbers.dtype.kind != "i":
                    written = replace(distinct, text=bare)
                    numbers = pd.Index(self._parsed(column, written, everything)[0])
                self.check(column, numbers.notna()[distinct.codes], TIME_REMEDY)
                found, how = times_from_numbers(numbers, self.format.time)
        self.record(column, how)
        self.origin.doubts.pop(column, None)
        if "digits" in how or "serial" in how:
            self.origin.doubts[column] = (
                f"Column {values.name!r} of {self.name} is read as {how}, from "
                f"{found.min():%Y-%m-%d}. To keep the numbers, set data.format.time=number."
            )
        return found[distinct.codes]
