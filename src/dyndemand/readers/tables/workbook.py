"""Excel and OpenDocument workbooks. Cells keep their types."""

import io
from collections.abc import Collection
from dataclasses import replace
from fnmatch import fnmatch

import pandas as pd
from python_calamine import CalamineError, CalamineWorkbook

from dyndemand.errors import InputError, require
from dyndemand.readers.tables.format import Format
from dyndemand.readers.tables.rows import (
    HEAD_ROWS,
    WORKBOOK,
    Part,
    data_rows,
    folded,
    header_row,
    known_names,
)

Cells = list[list[object]]


def read_workbook(
    name: str, content: bytes, what: str, format: Format, expected: Collection[str]
) -> list[Part]:
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        titles, named = book.sheet_names, _named(book.sheet_names, format.sheet)
        # One workbook may hold several tables, in sheets called `purchases`, `prices` and so on.
        own = [title for title in titles if folded(title) == what]
        sheets: dict[str, Cells] = {
            title: book.get_sheet_by_name(title).to_python(skip_empty_area=False)  # type: ignore[misc]
            for title in own or named or titles
        }
    except CalamineError as error:
        raise InputError(
            f"Cannot read the workbook {name}: {error}. Save it again, without a password."
        ) from error
    sheets = {
        title: cells
        for title, cells in sheets.items()
        if any(str(cell).strip() for row in cells[:HEAD_ROWS] for cell in row)
    }
    require(sheets, f"Cannot read {name}: it is empty. Export it again.")
    lacking = ""
    if format.sheet is not None and not named:
        lacking = (
            f"{name} has no sheet {format.sheet!r}. Set data.format.sheet to one of: {titles}."
        )
    if not named and len(sheets) > 1:
        tables = [
            title
            for title, cells in sheets.items()
            if any(known_names(row, expected) > 1 for row in cells[:HEAD_ROWS])
        ]
        require(len(tables) == 1, lacking or _several(name, sheets))
        sheets = {tables[0]: sheets[tables[0]]}
    parts = [_part(f"{name}, sheet {title!r}", cells, expected) for title, cells in sheets.items()]
    return [replace(part, lacks_sheet=lacking) for part in parts]


def _named(titles: list[str], option: str | None) -> list[str]:
    wanted = folded(option or "")
    return [t for t in titles if folded(t) == wanted or fnmatch(folded(t), wanted)]


def _several(name: str, titles: Collection[str]) -> str:
    return (
        f"{name} has several sheets: {', '.join(titles)}. Set data.format.sheet to the one with "
        "the data, or to a pattern such as '*' to join them."
    )


def _part(name: str, cells: Cells, expected: Collection[str]) -> Part:
    above = header_row(cells[:HEAD_ROWS], expected)
    header = [str(cell).strip() for cell in cells[above]]
    index = pd.RangeIndex(above + 2, len(cells) + 1)
    frame = pd.DataFrame(cells[above + 1 :], index=index, columns=header, dtype=object)
    titles = sum(any(cell != "" for cell in row) for row in cells[:above])
    return data_rows(Part(name, WORKBOOK, frame, is_text=True, is_plain=False), above + 1, titles)
