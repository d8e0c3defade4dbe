"""Tables with a column for each week, as a spreadsheet's pivot table has."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from dyndemand.errors import require
from dyndemand.panel.ragged import first_rows, ranks, repeats
from dyndemand.readers.layouts.sales.total_rows import TOTAL
from dyndemand.readers.tables import Table
from dyndemand.readers.tables.rows import squeezed, stacked
from dyndemand.readers.tables.times.headers import names_the_end

_MONTH = r"(?:jan|feb|m[aä]r|apr|ma[iy]|jun|jul|aug|sep|o[ck]t|nov|de[cz])[a-z]*\.?"
_TIME = re.compile(
    "|".join(
        (
            r"\d{4}[-/.]\d\d?[-/.]\d\d?(?:[ T]00:00(?::00)?)?|\d\d?[-/.]\d\d?[-/.]\d\d(?:\d\d)?",
            rf"\d\d?\.?[- ]?{_MONTH}[- ]?\d\d(?:\d\d)?|{_MONTH}[- ](?:\d\d?,? )?\d\d(?:\d\d)?",
            r"\d{4}[-_ /]?(?:w|kw|cw)?\d\d?(?!\d)|(?:w|kw|cw) ?\d\d?[-/ ]\d{4}|\d+$|^\d+",
        )
    ),
    re.IGNORECASE,
)
_UNIT = re.compile(
    r"(?i)(?:^|[ _.-])((?:1 )?w/?e|(?:week|wk)[ _]?end(?:ing|ed)?|week(?: of)?|wk|kw|cw|w|d|day|x)$"
)
_MEASURES = ("measure", "measures", "metric", "fact", "facts", "variable", "values", "kennzahl")
_FEWEST = 4  # weeks


class _Header(NamedTuple):
    place: int
    time: str
    unit: str  # such as "week ending"
    measure: str  # such as "price"


def with_weeks_as_rows(table: Table, measure: str) -> Table:
    """The table itself, unless it has weeks as columns. Cells hold the `measure`, unless their
    headers name another, as `price_2024-03-04` does, or a column names one for each row."""
    headers = [] if "time" in table or measure in table else _headers_of_weeks(table)
    if not headers:
        return table
    frame, times = table.frame, list(dict.fromkeys(header.time for header in headers))
    _require_order(table, headers, times)
    for header in frame.columns[[each.place for each in headers]]:
        table.origin.read_as[header] = header, "weeks"
    ids = frame.iloc[:, np.setdiff1d(np.arange(frame.shape[1]), [h.place for h in headers])]
    plain = table.renamed.get(measure, measure).split("|")[0]
    columns = {}
    for name in dict.fromkeys(header.measure for header in headers):
        own = {h.time: frame.iloc[:, h.place] for h in headers if h.measure == name}
        blank = pd.Series("", frame.index)
        cells = stacked([own.get(time, blank).to_frame("cell") for time in times])
        columns[name or plain] = cells["cell"].array
    rows = np.arange(len(frame))
    if list(columns) == [plain] and (named := _column_of_measures(table, ids, measure)):
        rows, of_measures = _rows_by_measure(table, ids, named)
        cells, ids = columns[plain], ids.drop(columns=named)
        shift = len(frame) * np.arange(len(times))[:, None]
        columns = {
            name: cells.take(np.where(own < 0, -1, own + shift).ravel(), allow_fill=True)
            for name, own in of_measures.items()
        }
    unit = headers[0].unit.removeprefix("1 ")
    time = "week_ending" if names_the_end(unit) else "day" if unit in ("d", "day") else "week"
    week = pd.Categorical.from_codes(np.arange(len(times)).repeat(len(rows)), times)
    long = ids.iloc[np.tile(rows, len(times))].assign(**{time: week}, **columns)
    table.origin.notes.append(
        f"The columns of {table.name} from {times[0]} to {times[-1]} are read as its times, with "
        f"{', '.join(columns)} in their cells."
    )
    return replace(table, frame=long, renamed={**table.renamed, "time": time})


def _headers_of_weeks(table: Table) -> list[_Header]:
    found = []
    for place, header in enumerate(table.frame.columns):
        if time := max(_TIME.finditer(header), key=lambda each: len(each[0]), default=None):
            before, after = header[: time.start()].strip(" _.-"), header[time.end() :]
            unit = _UNIT.search(before)
            measure = f"{before[: unit.start()] if unit else before} {after}".strip(" _.-:()")
            found.append(_Header(place, time[0], unit[1].lower() if unit else "", measure))
    measures = pd.Series([header.measure for header in found], dtype="str").value_counts()
    return [
        header
        for header in found
        if measures[header.measure] >= _FEWEST and header.measure != "Unnamed"
    ]


def _require_order(table: Table, headers: list[_Header], times: list[str]) -> None:
    numbers = np.diff([int(time) for time in times if time.isdigit()])
    restarts = (numbers < 0).any() and (numbers > 0).any()
    require(
        not restarts and len({(h.time, h.measure) for h in headers}) == len(headers),
        f"The weeks in the headers of {table.name} repeat, or start anew. Give each week one "
        "column, and write its date or its year, as in 2024-W05.",
    )


def _column_of_measures(table: Table, ids: pd.DataFrame, measure: str) -> str | None:
    own, names = replace(table, renamed={}), table.renamed.get(measure, measure).split("|")
    for header in filter(str.strip, ids.columns):
        values = own.distinct(header).text
        is_named = squeezed(header) in _MEASURES and len(values) > 1
        if is_named or (len(values) < 20 and {*map(squeezed, names)} & {*map(squeezed, values)}):
            own.record(header, "what the cells hold")
            return str(header)
    return None


def _rows_by_measure(
    table: Table, ids: pd.DataFrame, named: str
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The first row of each series, and its row of each measure or -1."""
    own = replace(table, renamed={})
    keys = [str(table[name].name) for name in ("store", "category", "product") if name in table]
    if "product" not in table:
        keys = [h for h in ids.columns if h.strip() and h != named and not re.match(TOTAL, h)]
    measures = own.distinct(named)
    series = ranks(np.zeros(len(table), int), *(own.distinct(key).codes for key in keys))
    spelling, _ = measures.text.map(lambda name: squeezed(name).strip(".:")).factorize()
    measure = spelling[measures.codes]
    own.check(
        named,
        ~repeats(series, measure),
        "An earlier row of the same product and store has this too. Keep one of them.",
    )
    rows = np.full((measure.max() + 1, series.max() + 1), -1)
    rows[measure, series] = np.arange(len(table))
    usual = pd.Series(np.bincount(measures.codes)).groupby(spelling).idxmax()
    return first_rows(series), dict(zip(measures.text[usual], rows, strict=True))
