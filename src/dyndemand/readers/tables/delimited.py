"""Text files with a separator between fields. Every value stays text."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Collection
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from typing import NoReturn

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv as arrow_csv

from dyndemand.errors import InputError, require
from dyndemand.readers.tables.encoding import UnknownEncoding, encoding_of
from dyndemand.readers.tables.format import SEPARATORS, Format
from dyndemand.readers.tables.rows import (
    HEAD_ROWS,
    Part,
    data_rows,
    header_row,
    holds,
    is_blank,
    known_names,
    stacked,
)

_HEAD_BYTES = 2**20
_BLOCK_BYTES = 2**24
_LINE = re.compile(r"[^\r\n]*(?:\r\n?|\n)|[^\r\n]+")
_QUOTES = "Put a value that holds the separator in double quotes, and close every quote."


def read_delimited(name: str, content: bytes, format: Format, expected: Collection[str]) -> Part:
    encoding = encoding_of(content, format.encoding)
    if isinstance(encoding, UnknownEncoding):
        _refuse_encoding(name, content, encoding, format, expected)
    if encoding == "utf-8":
        return _parsed(name, content, "UTF-8", format, expected)
    try:
        content = content.decode(encoding).encode()
    except UnicodeError as error:
        row = content[: getattr(error, "start", 0)].count(b"\n") + 1
        raise InputError(
            f"In {name}, row {row} is not {encoding} text. Set data.format.encoding to the file's "
            "encoding, or save the file as UTF-8."
        ) from None
    part = _parsed(name, content, encoding, format, expected)
    if encoding.startswith("utf") or format.encoding:
        return part
    note = f"{name} is read as {encoding}. If names look wrong, set data.format.encoding."
    return replace(part, notes=(note, *part.notes))


def _refuse_encoding(
    name: str, content: bytes, doubt: UnknownEncoding, format: Format, expected: Collection[str]
) -> NoReturn:
    # Latin-1 takes any byte, so it shows where the example stands.
    frame = _parsed(name, content.decode("latin-1").encode(), "", format, expected).frame
    example, shown = doubt.example.decode("latin-1"), doubt.example.decode(errors="replace").strip()
    place = "the header or a row beside the data"
    for number, header in enumerate(frame.columns):
        found = holds(frame.iloc[:, number], lambda text: text.str.contains(example, regex=False))
        if found.any():
            place = f"row {frame.index[found.argmax()]}, column {header!r}"
            break
    raise InputError(f"In {name}, {place} holds '{shown}'. {doubt.remedy}")


def _parsed(
    name: str, content: bytes, encoding: str, format: Format, expected: Collection[str]
) -> Part:
    content = content.removeprefix(codecs.BOM_UTF8).removesuffix(b"\x1a")  # DOS ends files so
    lines = _LINE.findall(content[:_HEAD_BYTES].decode(errors="ignore"))[: 4 * HEAD_ROWS]
    require(
        not re.search(r"[\x01-\x08]", "".join(lines[:3])),
        f"Cannot read {name}: it is not text. Give CSV, Parquet, Excel or Stata.",
    )
    word = format.separator
    if word is None or not _fitness(lines, word, expected)[1]:  # it may be meant for another table
        word = max(SEPARATORS, key=lambda w: _fitness(lines, w, expected))
    separator = SEPARATORS[word]
    head, ends = _records(lines, separator)
    require(
        any(cell.strip() for row in head for cell in row),
        f"Cannot read {name}: it is empty. Export it again.",
    )
    above = header_row(head, expected)
    header = [cell.strip() for cell in head[above]]
    while not header[-1]:
        header.pop()
    start = len("".join(lines[: ends[above]]).encode())
    if f"{separator} " in lines[ends[above] - 1]:  # Arrow sees no quote after a space
        spaced, tight = f'{separator} "'.encode(), f'{separator}"'.encode()
        content = content[:start] + content[start:].replace(spaced, tight)
    widths = Counter(len(row) for row in head[above + 1 :] if len(row) >= len(header))
    width = max(widths, key=lambda w: widths[w], default=len(header))
    frame, odd = _body(name, pa.py_buffer(content)[start:], separator, width, above + 2)
    frame = _under_header(name, frame, odd, header, separator)
    part = Part(name, f"{encoding} text, separated by {word}s", frame, True, word == "comma")
    return data_rows(part, above + 1, titles=sum(any(map(str.strip, row)) for row in head[:above]))


def _records(lines: list[str], separator: str) -> tuple[list[list[str]], list[int]]:
    """The first rows, and how many lines have passed at the end of each."""
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    rows, ends = [], []
    with suppress(csv.Error):  # a quote that never ends, which Arrow will meet too
        for row in islice(reader, HEAD_ROWS):
            rows.append(row)
            ends.append(reader.line_num)
    return rows, ends


def _fitness(lines: list[str], word: str, expected: Collection[str]) -> tuple[int, int, int]:
    """A separator is right if it brings out known names, or else rows of one width."""
    rows = [row for row in _records(lines, SEPARATORS[word])[0] if len(row) > 1]
    width, count = (Counter(map(len, rows)).most_common(1) or [(0, 0)])[0]
    return max((known_names(row, expected) for row in rows), default=0), count, width


def _body(
    name: str, body: pa.Buffer, separator: str, width: int, first: int
) -> tuple[pd.DataFrame, dict[int, list[str]]]:
    """The rows that have `width` fields, and the others by their number."""
    odd: dict[int, str] = {}

    def set_aside(row: arrow_csv.InvalidRow) -> str:
        odd[first + row.number - 1] = row.text
        return "skip"

    names = [str(n) for n in range(width)]
    try:
        table = arrow_csv.read_csv(
            body if body.size else io.BytesIO(b"\n"),
            # With threads, Arrow does not know the numbers of rows.
            arrow_csv.ReadOptions(column_names=names, use_threads=False, block_size=_BLOCK_BYTES),
            arrow_csv.ParseOptions(
                delimiter=separator,
                newlines_in_values=True,
                ignore_empty_lines=False,
                invalid_row_handler=set_aside,
            ),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
        rows = {n: next(csv.reader([text], delimiter=separator), []) for n, text in odd.items()}
    except (pa.ArrowInvalid, csv.Error) as error:
        raise InputError(f"Cannot read {name}: {error}. {_QUOTES}") from error
    index = pd.RangeIndex(first, first + len(table) + len(odd))
    index = index.delete(np.array(list(odd), dtype=int) - first) if odd else index
    with ThreadPoolExecutor(pa.cpu_count()) as threads:
        columns = dict(zip(names, threads.map(_compact, table.columns), strict=True))
    return pd.DataFrame(columns, copy=False).set_axis(index), rows


def _compact(text: pa.ChunkedArray) -> pd.api.extensions.ExtensionArray:
    """Text that repeats is held once, which takes a tenth of the memory and is read once."""
    encoded = text.dictionary_encode().combine_chunks()
    if len(encoded.dictionary) > len(text) / 4:
        return pd.array(text, dtype="str")
    values = pd.Index(encoded.dictionary, dtype="str")
    return pd.Categorical.from_codes(encoded.indices.to_numpy(), values)


def _under_header(
    name: str, frame: pd.DataFrame, odd: dict[int, list[str]], header: list[str], separator: str
) -> pd.DataFrame:
    """All rows under the header. One that is too long is refused: it would turn 2,49 into 2."""
    width = len(header)
    long = [n for n, row in odd.items() if any(map(str.strip, row[width:]))]
    for extra in frame.columns[width:]:
        long += list(frame.index[~is_blank(frame[extra])][:1])
    if padded := [n for n, row in odd.items() if len(row) > frame.shape[1] and any(row)]:
        # Where the last value may be empty, a further separator may as well be a shift.
        gaps = is_blank(frame.iloc[:, width - 1]) & ~is_blank(frame.iloc[:, 0])
        long += padded if gaps.any() else []
    if long:
        cells = odd.get(min(long)) or frame.loc[min(long)]
        raise InputError(
            f"In {name}, row {min(long)} has more fields than the header's {width}: "
            f"'{separator.join(cells)[:200]}'. Name every column. {_QUOTES}"
        )
    frame = frame.iloc[:, :width]
    if odd:
        rows = [(row + [""] * width)[:width] for row in odd.values()]
        added = pd.DataFrame(rows, index=list(odd), columns=frame.columns, dtype="str")
        frame = stacked([frame, added]).sort_index()
    frame = frame.set_axis(header, axis="columns")
    _require_closed_quotes(name, frame, separator)
    return frame


def _require_closed_quotes(name: str, frame: pd.DataFrame, separator: str) -> None:
    """A stray quote takes the rows up to the next one into a single value."""
    pattern = rf"[\r\n](?:[^\r\n{separator}]*[{separator}]){{{min(frame.shape[1] - 1, 3)}}}"

    def swallows(text: pd.Index) -> np.ndarray:
        return text.str.contains(pattern) & (text.str.count(f"[{separator}]") >= frame.shape[1] - 1)

    for place, header in enumerate(frame.columns):
        column = frame.iloc[:, place]
        broken = column[holds(column, lambda text: text.str.contains("[\r\n]"))].astype("str")
        if (found := holds(broken, swallows)).any():
            raise InputError(
                f"In {name}, row {broken.index[found.argmax()]}, column {header!r} opens a quote "
                f"that runs on over further rows, at '{broken[found].iloc[0][:20]}'. {_QUOTES}"
            )
