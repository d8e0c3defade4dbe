"""Where a table's rows came from, and what was made of its columns."""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import accumulate, compress

import numpy as np
import pandas as pd

from dyndemand.errors import InputError, NoRowsError
from dyndemand.panel.diagnosis import WARNING
from dyndemand.panel.team import Team
from dyndemand.readers.tables.rows import IN_MEMORY, WORKBOOK, Part, folded, stacked
from dyndemand.readers.tables.values import Distinct


@dataclass(frozen=True, eq=False)
class Origin:
    """The files behind a table. Every view of the table shares it, and adds to its record."""

    name: str
    kind: str
    rows: int
    headers: tuple[str, ...]
    names: tuple[str, ...]
    before: tuple[int, ...]  # what was added to each file's row numbers, to keep them apart
    is_plain: bool
    constant: frozenset[str]  # the headers of the columns that have one value
    coded: frozenset[str]  # as in a part
    notes: list[str]
    lacks_sheet: str | None  # as in a part. None unless it is a workbook.
    read_as: dict[str, tuple[str, str]] = field(default_factory=dict)  # header -> name and kind
    doubts: dict[str, str] = field(default_factory=dict)  # by column
    spellings: dict[str, str] = field(default_factory=dict)  # of times, by column
    # By header: the `first` row that holds each number, and in how many it stands as `count`.
    numbers: dict[str, pd.DataFrame] = field(default_factory=dict)

    def where(self, number: int) -> str:
        file = bisect_left(self.before, number) - 1
        return f"{self.names[file]}, row {number - self.before[file]}"

    def keep_numbers(self, header: str, numbers: np.ndarray, rows: pd.Index) -> None:
        self.numbers[header] = pd.Series(rows).groupby(numbers, sort=False).agg(["first", "count"])

    def holding(self, number: float) -> str | None:
        """Where this number was read, in the column where it is rarest."""
        found = [
            (t.at[number, "count"], t.at[number, "first"], header)
            for header, t in self.numbers.items()
            if number in t.index
        ]
        if not found:
            return None
        count, first, header = min(found)
        return f"{self.where(first)}, column {header!r}" + f", and {count - 1:,} more" * int(
            count > 1
        )

    @property
    def unused(self) -> list[str]:
        return [header for header in self.headers if header and header not in self.read_as]

    def remarks(self) -> list[str]:
        """What was dropped from the table, or is in doubt."""
        return [*self.notes, *(doubt.removeprefix(WARNING) for doubt in self.doubts.values())]

    def account(self) -> list[str]:
        """What was understood of the files, for the user to check."""
        notes = [*self.notes, *self.doubts.values()]
        if self.kind == IN_MEMORY:
            unused = f"Columns of {self.name} that are not used: {_some(self.unused)}."
            return [unused] * bool(self.unused) + notes
        by_kind: dict[str, list[str]] = {}
        for header in filter(None, self.headers):
            shown, how = self.read_as.get(header, (header, "not used"))
            by_kind.setdefault(how, []).append(shown)
        columns = [f"{_some(headers)}: {how}" for how, headers in by_kind.items()]
        read = f"Read {self.rows:,} rows of {self.name} ({self.kind}). {'; '.join(columns)}."
        return [read, *notes]


def joined(name: str, parts: list[Part], team: Team) -> tuple[pd.DataFrame, Origin]:
    """One frame of all parts. A column that a part lacks is empty in its rows."""
    notes = [note for part in parts for note in part.notes]
    own = np.array([len(part.frame) for part in parts], int)
    if not own.any():
        raise NoRowsError(f"There are no rows in {name}. Give a table with data.")
    parts = list(compress(parts, rows := team.summed(own)))
    before = tuple(accumulate((sum(part.frame.index[-1:]) for part in parts[:-1]), initial=0))
    frame, names = parts[0].frame, tuple(part.name for part in parts)
    if len(parts) > 1:
        notes.insert(0, f"Joined {len(parts):,} tables, in this order: {_some(names)}.")
        headers = {folded(h): h for part in reversed(parts) for h in part.frame.columns if h}
        frames = [_under(headers, part) for part in parts]
        frame = stacked([f.set_axis(f.index + n) for f, n in zip(frames, before, strict=True)])
    kind = " and ".join(dict.fromkeys(part.kind for part in parts))
    plain = all(part.is_plain for part in parts)
    sheets = [part.lacks_sheet for part in parts if part.kind == WORKBOOK]
    notes += [
        f"Read {part.name}, as that workbook lacks the sheet in data.format.sheet."
        for part in parts
        if part.lacks_sheet
    ]
    about = name, kind, int(rows.sum()), tuple(frame), names, before, plain, _constant(frame)
    coded = frozenset.intersection(*(part.coded for part in parts))
    return frame, Origin(*about, coded, notes, min(sheets, default=None))


def _constant(frame: pd.DataFrame) -> frozenset[str]:
    columns = (frame.iloc[:, place] for place in range(frame.shape[1]))
    return frozenset(
        str(column.name)
        for column in columns
        if column.iloc[:: len(column) // 1000 + 1].astype("str").nunique(dropna=False) == 1
        and len(Distinct.of(column).text) == 1
    )


def _some(names: Sequence[str]) -> str:
    return ", ".join(names if len(names) <= 12 else (*names[:6], "...", names[-1]))


def _under(headers: dict[str, str], part: Part) -> pd.DataFrame:
    frame = part.frame.loc[:, part.frame.columns != ""].rename(columns=lambda h: headers[folded(h)])
    for header in frame.columns[frame.columns.duplicated()]:
        raise InputError(f"There are 2 columns called {header!r} in {part.name}. Keep one.")
    return frame.assign(**{header: "" for header in headers.values() if header not in frame})
