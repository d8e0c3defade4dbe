"""Which rows of an export are its data: not its titles, blank rows, totals or footers."""

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from unicodedata import normalize

import numpy as np
import pandas as pd
from jaxtyping import Bool

from dyndemand.panel.ids import tidy
from dyndemand.readers.tables.values import FLAGS

IN_MEMORY = "DataFrame"  # the kind of a part that was no file
WORKBOOK = "Excel"
HEAD_ROWS = 100  # the header lies among these
_NUMERIC = r"(?:[A-Z]{0,3}\W{0,3}[0-9]|$)"  # a number or a date, if anything
_TOTAL = (
    r"(?i)(?:(?:grand|sub)[ -]?)?(?:totals?|totaal|totale|sum|summe|somme|suma|gesamt\w*|Σ)\b.*"
    r"|.* (?:total|ergebnis)"
)


@dataclass(frozen=True, eq=False)
class Part:
    """One file or sheet. The frame's index holds the row numbers that a user would look up."""

    name: str
    kind: str  # such as "Parquet"
    frame: pd.DataFrame
    is_text: bool = False  # nothing says whether the id 7 was a number
    is_plain: bool = True  # 1.234 has a decimal point, unless the values say otherwise
    notes: tuple[str, ...] = ()
    lacks_sheet: str = ""  # what to say, if it is from a workbook without the sheet that was named
    coded: frozenset[str] = frozenset()  # columns that are categories, if at all, only to save room


def folded(header: object) -> str:
    """A column's name, as it is matched."""
    return _folded(str(header))


@lru_cache(4096)  # each look-up of a column asks for all headers
def _folded(header: str) -> str:
    return " ".join(tidy(header).casefold().split())


def squeezed(header: object) -> str:
    """The same for Price Factor, price-factor and PriceFactor."""
    return re.sub(r"^'|[ _-]", "", normalize("NFKC", folded(header)))


def words_of(header: str) -> list[str]:
    """The same for start_date, Start Date and startDate."""
    return [word.lower() for word in re.findall(r"[A-Z]+(?![a-zß-ÿ])|[^\W\d_][a-zß-ÿ]*", header)]


def known_names(row: Sequence[object], expected: Collection[str]) -> int:
    """How many of the expected names the row holds, whole or as in `price.NAME`."""
    cells = {folded(cell) for cell in row if isinstance(cell, str)}
    cells |= {cell.replace("_", ".").partition(".")[0] for cell in cells}
    return len(cells.intersection(expected))


def header_row(head: Sequence[Sequence[object]], expected: Collection[str]) -> int:
    """Of the rows that are more than half as full as most, the first with the most known names."""
    filled = np.array([sum(str(cell).strip() != "" for cell in row) for row in head])
    full = np.flatnonzero(filled > np.median(filled[filled > 0]) / 2)
    return int(max(full.tolist(), key=lambda n: (known_names(head[n], expected), filled[n] > 1)))


def data_rows(part: Part, header: int, titles: int) -> Part:
    """The part without the rows that are no data, and with notes on those.

    `header` is the number of the header's row, and `titles` counts the filled rows above it.
    """
    frame = part.frame
    skipped = f"Skipped rows above the header of {part.name}, which is row {header}: {titles}."
    notes = [skipped] if titles else []
    columns = [frame.iloc[:, n] for n in range(frame.shape[1])]
    blank = np.array([is_blank(column) for column in columns])
    filled = len(blank) - blank.sum(axis=0, dtype=np.int32)
    dropped = {
        "that repeat the header": _repeated_headers(frame),
        "of units under the header": _units(frame, blank, filled),
        "of totals or footers": _summaries(frame, blank, filled),
    }
    keep = filled > 0
    for what, rows in dropped.items():
        if len(rows):
            keep[rows] = False
            notes.append(
                f"Dropped rows {what} in {part.name}, such as row {frame.index[rows[0]]}: "
                f"{len(rows):,}."
            )
    named = [name != "" or not empty.all() for name, empty in zip(frame, blank, strict=True)]
    frame = frame.loc[:, named]
    return replace(part, frame=frame if keep.all() else frame[keep], notes=tuple(notes))


def is_blank(column: pd.Series) -> Bool[np.ndarray, "rows"]:
    return holds(column, lambda text: text.str.strip() == "")


def holds(column: pd.Series, test: Callable[[pd.Index], np.ndarray]) -> Bool[np.ndarray, "rows"]:
    """The rows whose text passes a test, which sees each of a compact column's values once."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return np.asarray(test(column.cat.categories), dtype=bool)[column.cat.codes]
    return np.asarray(test(pd.Index(column.astype("str").fillna(""))), dtype=bool)


def stacked(frames: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Frames with the same columns, one below the other. No value changes its type."""
    index = frames[0].index.append([frame.index for frame in frames[1:]])
    columns = {name: _stacked_column([frame[name] for frame in frames]).array for name in frames[0]}
    return pd.DataFrame(columns, copy=False).set_axis(index)


def _stacked_column(columns: list[pd.Series]) -> pd.Series:
    compact = [isinstance(column.dtype, pd.CategoricalDtype) for column in columns]
    types = {
        column.cat.categories.dtype if is_compact else column.dtype
        for column, is_compact in zip(columns, compact, strict=True)
    }
    is_signed = not any(compact) and all(isinstance(t, np.dtype) and t.kind == "i" for t in types)
    if len(types) > 1 and not is_signed:  # pandas would make floats of long integers
        return pd.concat([column.astype(object) for column in columns])
    if any(compact):
        parts = [column.astype("category") for column in columns]
        return pd.Series(pd.api.types.union_categoricals(parts, ignore_order=True))
    return pd.concat(columns)


def _repeated_headers(frame: pd.DataFrame) -> np.ndarray:
    """Files that were joined end to end have one each."""
    rows = np.arange(len(frame))
    for place, name in enumerate(frame.columns):
        column = frame.iloc[:, place] if len(rows) == len(frame) else frame.iloc[rows, place]
        rows = rows[holds(column, partial(_spell, name))]
    return rows


def _spell(name: str, text: pd.Index) -> np.ndarray:
    return text.str.strip(" \ufeff") == name


def _units(frame: pd.DataFrame, blank: np.ndarray, filled: np.ndarray) -> np.ndarray:
    """The first row, if it has only dashes, brackets, and words that stand above numbers."""
    rows = np.flatnonzero(filled > 0)[:HEAD_ROWS]
    head = frame.iloc[rows].astype("str").apply(lambda column: column.str.strip())
    if len(rows) < 2 or head.iloc[0].str.lower().isin(FLAGS).any():
        return rows[:0]
    first, given = head.iloc[0], ~blank[:, rows[0]]
    marked = first.str.fullmatch(r"[-–—]+|\[.*\]|\(\D.*\)").to_numpy(bool)
    numeric = head.iloc[1:].apply(lambda column: column.str.match(_NUMERIC).all()).to_numpy(bool)
    unit = numeric & ~first.str.match(_NUMERIC).to_numpy(bool)
    # A row of data with a slip in it has no gap where all others have a value.
    gaps = (~given | marked) & ~blank[:, rows[1:]].any(axis=1)
    return rows[: int((marked | unit)[given].all() and gaps.any())]


def _summaries(frame: pd.DataFrame, blank: np.ndarray, filled: np.ndarray) -> np.ndarray:
    """Rows that begin with a word for a total, and lines of text below the data.

    Total is also a brand. So such a row must lack values that every other row has, and but
    for its label have none that they all lack.
    """
    rows = np.flatnonzero((filled > 0) & (filled < len(blank)))
    if not len(rows):
        return rows
    first = blank[:, rows].argmin(axis=0)
    suspect = np.zeros(len(frame), dtype=bool)
    last = np.flatnonzero(filled > 1).max(initial=0)
    for place in np.unique(first):
        own = rows[first == place]
        column = frame.iloc[own, place]
        footer = (own > last) & holds(column, lambda text: text.str.contains(r"[^0-9.,:/ -]"))
        suspect[own] = footer | holds(column, lambda text: text.str.strip().str.fullmatch(_TOTAL))
    rows, ordinary = np.flatnonzero(suspect), (filled > 0) & ~suspect
    always = np.array([not (empty & ordinary).any() for empty in blank]) & ordinary.any()
    lacking = blank[:, rows][always].sum(axis=0)
    never = np.array([(empty | ~ordinary).all() for empty in blank])
    says_more = (~blank[:, rows][never]).sum(axis=0) > never[blank[:, rows].argmin(axis=0)]
    return rows[(lacking >= np.where(rows == last, 1, 2)) & ~says_more]
