"""Where a table's rows came from, and what was made of its columns."""

from bisect import bisect_left
from dataclasses import dataclass, field
from itertools import accumulate

import pandas as pd

from dyndemand.data.table.rows import Part, folded, stacked
from dyndemand.errors import require


@dataclass(frozen=True, eq=False)
class Origin:
    """The files behind a table. Every view of the table shares it, and adds to its record."""

    kind: str
    rows: int
    names: tuple[str, ...]
    before: tuple[int, ...]  # what was added to each file's row numbers, to keep them apart
    is_plain: bool
    notes: list[str]
    read_as: dict[str, str] = field(default_factory=dict)  # by header

    def where(self, number: int) -> str:
        file = bisect_left(self.before, number) - 1
        return f"{self.names[file]}, row {number - self.before[file]}"

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)


def joined(name: str, parts: list[Part]) -> tuple[pd.DataFrame, Origin]:
    """One frame of all parts. A column that a part lacks is empty in its rows."""
    notes = [note for part in parts for note in part.notes]
    parts = [part for part in parts if len(part.frame)]
    require(parts, f"There are no rows in {name}. Give a table with data.")
    before = tuple(accumulate((part.frame.index[-1] for part in parts[:-1]), initial=0))
    frame, names = parts[0].frame, tuple(part.name for part in parts)
    if len(parts) > 1:
        listed = names if len(names) <= 12 else (*names[:3], "...", names[-1])
        notes.insert(0, f"Joined {len(parts):,} tables, in this order: {', '.join(listed)}.")
        headers = {folded(h): h for part in reversed(parts) for h in part.frame.columns if h}
        frames = [_under(headers, part) for part in parts]
        frame = stacked([f.set_axis(f.index + n) for f, n in zip(frames, before, strict=True)])
    kind = " and ".join(dict.fromkeys(part.kind for part in parts))
    return frame, Origin(kind, len(frame), names, before, all(p.is_plain for p in parts), notes)


def _under(headers: dict[str, str], part: Part) -> pd.DataFrame:
    frame = part.frame.loc[:, part.frame.columns != ""].rename(columns=lambda h: headers[folded(h)])
    for header in frame.columns[frame.columns.duplicated()]:
        require(False, f"There are 2 columns called {header!r} in {part.name}. Keep one.")
    return frame.assign(**{header: "" for header in headers.values() if header not in frame})
