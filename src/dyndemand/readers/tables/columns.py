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
from dyndemand.panel.calendar import days_of, is_dated
from dyndemand.panel.diagnosis import WARNING
from dyndemand.panel.ids import Ids, lost_digits
from dyndemand.panel.numerals import as_numbers
from dyndemand.panel.team import ALONE, Team
from dyndemand.readers.tables.format import Format, Unreadable
from dyndemand.readers.tables.numbers import decimal_mark, read_numbers
from dyndemand.readers.tables.origin import Origin, joined
from dyndemand.readers.tables.rows import folded, squeezed
from dyndemand.readers.tables.sources import Source, own_rows, parts_of
from dyndemand.readers.tables.times.clocks import open_dates, times_from_text
from dyndemand.readers.tables.times.days import PERIODS, TIME_REMEDY
from dyndemand.readers.tables.times.digits import bare_numbers, times_from_numbers
from dyndemand.readers.tables.times.ends import never, over_at
from dyndemand.readers.tables.times.headers import is_about_time, is_year, period_named
from dyndemand.readers.tables.times.reading import Calendar, Clues, Reading
from dyndemand.readers.tables.times.years import restarts, with_years
from dyndemand.readers.tables.times.zones import on_local_clock
from dyndemand.readers.tables.values import Distinct

_USUAL_NAMES = ("consumer", "time", "category", "product", "price")
# The decimal mark of one of these holds for the others.
_AMOUNTS = ("price", "spend", "quantity", "revenue", "units")
_SIBLING_ROWS = 10_000  # of a table, in which its other dates are looked for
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
    calendar: Calendar = field(default_factory=Calendar)  # of the data that its times must suit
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
        if "time" in columns and self._year_header:
            headers[self._year_header] = None
        kept = replace(self, frame=self.frame[list(headers)])
        kept._ids.update({name: ids for name, ids in self._ids.items() if name in columns})
        kept._times.update({key: times for key, times in self._times.items() if key[0] in columns})
        return kept

    def beside(self, times: pd.Index, spelling: str | None = None) -> "Table":
        """The same, with its times read to suit those of other data, which have this `spelling`."""
        if is_dated(times):
            calendar = Calendar(True, times.tz, spelling or self.calendar.spelling)
            suited = replace(self, calendar=calendar)
        else:
            suited = replace(self, format=replace(self.format, time="number"))
        suited._ids.update(self._ids)
        return suited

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

        Dates show the shop's clock, and have a zone if one zone shows them all. `local` drops it.
        """
        if (column, local) not in self._times:
            if local:
                times = self.times(column)
                found = times.tz_localize(None) if getattr(times, "tz", None) else times
            else:
                reading, codes = self._read_times(column)
                found = reading.times[codes]
            self._times[column, local] = found
        return self._times[column, local]

    def starts(self, column: str, like: pd.Index) -> Float[np.ndarray, "rows"]:
        """The moment at which each begins, as `days_of` counts, and -inf where a cell is empty.

        The times must be of the kind of `like`: dates, or numbers.
        """
        distinct = self.distinct(column)
        days, given = np.full(len(self), -np.inf), (distinct.text != "")[distinct.codes]
        if given.any():
            reading, codes = self._read_like(column, given, like)
            days[given] = days_of(reading.clock)[codes]
        return days

    def ends(self, column: str, like: pd.Index) -> Float[np.ndarray, "rows"]:
        """The moment at which each inclusive end is over, as `days_of` counts.

        So `2024-11` and `2024-11-30` give the start of 1 December, and the number 5 gives 6. It is
        inf where a cell is empty, or holds a date such as 9999-12-31. The times must be of the kind
        of `like`: dates, or numbers.
        """
        distinct, days = self.distinct(column), np.full(len(self), np.inf)
        is_open = never(distinct.text, is_dated(like))[distinct.codes]
        self.record(column, "dates" if is_dated(like) else "numbers")
        if not is_open.all():
            reading, codes = self._read_like(column, ~is_open, like)
            days[~is_open] = over_at(reading)[codes]
        if (written := is_open & (distinct.text != "")[distinct.codes]).any():
            self.origin.doubts[f"open {column}"] = (
                f"Rows of {self.name} that have no end, as column {self._header(column)!r} holds "
                f"a value such as '{distinct.text[distinct.codes[written.argmax()]]}': "
                f"{written.sum():,}."
            )
        return days

    def spelling(self, column: str) -> str | None:
        """The value of `Format.time` that its dates have shown, such as "month_first" or "week"."""
        return self.origin.spellings.get(column) if is_dated(self.times(column)) else None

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

    def _read_like(
        self, column: str, rows: Bool[np.ndarray, "rows"], like: pd.Index
    ) -> tuple[Reading, np.ndarray | slice]:
        own = self.beside(like).take(rows)
        reading, codes = own._read_times(column, whole=self)
        if is_dated(reading.clock) != is_dated(like):
            kind = "dates. Write one such as 2024-03-04"
            kind = kind if is_dated(like) else "numbers. Write one of those"
            own.refuse(0, column, f"The data's times are {kind}.")
        return reading, codes

    def _read_times(
        self, column: str, whole: "Table | None" = None
    ) -> tuple[Reading, np.ndarray | slice]:
        """Also each row's place in the reading. These may be some rows of a `whole` table."""
        values = self._column(column)
        codes: np.ndarray | slice = slice(None)
        if pd.api.types.is_datetime64_any_dtype(values):
            self.check(column, values.notna().to_numpy(), TIME_REMEDY)
            times = pd.DatetimeIndex(values)
            reading = Reading(
                times.tz_localize(None), "dates", instants=times if times.tz else None
            )
        else:
            distinct, clues = Distinct.of(values), (whole or self)._clues(column, self)
            with self._locating(column, distinct, np.ones(len(distinct.text), dtype=bool)):
                reading = self._written_times(column, distinct, clues)
            reading, codes = self._with_years(column, reading, distinct.codes, clues)
        reading = on_local_clock(reading, self.format.zone, self.calendar.zone)
        self.record(column, reading.how)
        self.origin.doubts.pop(column, None)
        if reading.remark:
            remark = f"Column {values.name!r} of {self.name} {reading.remark}"
            self.origin.doubts[column] = WARNING + remark if reading.is_warning else remark
        if reading.spelling:
            self.origin.spellings[column] = reading.spelling
        return reading, codes

    def _written_times(self, column: str, distinct: Distinct, clues: Clues) -> Reading:
        if self._column(column).dtype.kind in "iuf":
            self.check(column, ~np.isnan(distinct.stored)[distinct.codes], TIME_REMEDY)
            return times_from_numbers(as_numbers(distinct.text), clues)
        if (bare := bare_numbers(distinct.text)) is None:
            return times_from_text(distinct.text, clues)
        numbers = as_numbers(bare)
        if numbers.dtype.kind != "i":
            everything = np.ones(len(bare), dtype=bool)
            numbers = pd.Index(self._parsed(column, replace(distinct, text=bare), everything)[0])
        self.check(column, numbers.notna()[distinct.codes], TIME_REMEDY)
        return times_from_numbers(numbers, clues)

    def _clues(self, column: str, part: "Table") -> Clues:
        header = str(self._header(column))

        def siblings() -> pd.Index:
            some = self.frame.iloc[:: len(self) // _SIBLING_ROWS + 1]
            others = (some.iloc[:, n] for n, name in enumerate(some.columns) if name != header)
            texts = (Distinct.of(other) for other in others if _may_hold_dates(other))
            found = [open_dates(each.text[~each.missing]) for each in texts]
            return pd.Index([day for days in found for day in days], dtype="str")

        return Clues(part.format.time, period_named(header), siblings, part.calendar)

    @cached_property
    def _year_header(self) -> str | None:
        found = [header for header in self.frame.columns if is_year(header)]
        iso = [header for header in found if "iso" in folded(header)]
        return next(iter(iso or found), None)

    def _with_years(
        self, column: str, reading: Reading, codes: np.ndarray, clues: Clues
    ) -> tuple[Reading, np.ndarray]:
        """Numbers that count within a year are joined with it, if they must be."""
        numbers, header = reading.clock, self._year_header
        if header is None or clues.option == "number" or numbers.dtype.kind != "i":
            return reading, codes
        years = Distinct.of(self.frame[[header]].iloc[:, 0])
        year = as_numbers(years.text).to_numpy(float)
        year = np.where(year < 69, year + 2000, year)
        if numbers.max() > 366 or not ((year >= 1900) & (year < 2100)).any():
            return reading, codes
        pair, pairs = pd.factorize(years.codes.astype(np.int64) * len(numbers) + codes)
        year, number = year[pairs // len(numbers)], numbers.to_numpy()[pairs % len(numbers)]
        known = (year >= 1900) & (year < 2100)
        was_joined = column in self.origin.spellings  # when the table had more rows
        is_wanted = clues.calendar.dated or clues.option in PERIODS or was_joined
        if not (is_wanted or restarts(year[known], number[known])):
            return reading, codes
        if self._describes_products(years):
            return reading, codes
        self.check(header, known[pair], "Write the year, such as 2024.")
        try:
            reading = with_years(year.astype(int), number, clues, header)
        except Unreadable as error:
            self.check(column, error.valid[pair], error.remedy)
        self.record(header, "years")
        return reading, pair

    def _describes_products(self, years: Distinct) -> bool:
        """As a wine's year does."""
        if "product" not in self or len(years.text) == 1:
            return False
        by_product = pd.Series(years.codes).groupby(self.distinct("product").codes)
        return bool(by_product.nunique().max() == 1 and by_product.size().median() > 3)


def _may_hold_dates(column: pd.Series) -> bool:
    """An id such as 201945 looks like a week, so digits alone count only under a time's name."""
    return is_about_time(str(column.name)) or bool(
        column.dtype.kind == "O" and column.astype("str").str.match(r"\d\d?[-/.]\d\d?[-/.]").any()
    )
