"""A plan as the page holds it: a list of rows, which go to and from a plan's table."""

from collections.abc import Collection, Sequence
from datetime import date
from typing import Any, Literal

import pandas as pd
from pydantic import BaseModel, ConfigDict, StrictInt, ValidationError, field_validator

from dyndemand.errors import InputError, require

MOST_ROWS = 5000
NUMBERS = ("price", "price_factor", "available", "funding", "fixed_cost")
_PINNED = "pinned"  # a plan's file has it in the column `note`, which the commands pass over

Time = StrictInt | date


class Row(BaseModel):
    """One row of a plan. Ids are text, since a browser would round a long number."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    category: str
    product: str
    store: str | None = None
    kind: Literal["deal", "regular"] = "deal"
    start: Time
    end: Time | None = None
    price: float | None = None
    price_factor: float | None = None
    available: float | None = None
    covariates: dict[str, float] = {}
    funding: float | None = None
    fixed_cost: float | None = None
    pinned: bool = False
    note: str = ""

    @field_validator("funding", "fixed_cost")
    @classmethod
    def _none_for_zero(cls, value: float | None) -> float | None:
        """A plan's reader fills in zeros. The row is still the same one."""
        return value or None

    def __hash__(self) -> int:
        return hash(self.model_dump_json())

    def without_remarks(self) -> "Row":
        """With only what moves a forecast, so that pinning a row computes nothing."""
        return self.model_copy(update={"pinned": False, "note": ""})


def parsed_rows(given: object) -> list[Row]:
    """Raises InputError unless they are rows as the page sends them."""
    if not isinstance(given, list):
        raise InputError("The plan must be a list of rows. Reload the page.")
    require(
        len(given) <= MOST_ROWS,
        f"The plan has {len(given):,} rows, and the page takes {MOST_ROWS:,}. Split it.",
    )
    rows = []
    for number, each in enumerate(given, 1):
        try:
            rows.append(Row.model_validate(each))
        except ValidationError as error:
            first = error.errors()[0]
            field = first["loc"][0] if first["loc"] else "content"
            raise InputError(
                f"In row {number} of the plan, the {field} cannot be used: {first['msg']}."
            ) from None
    return rows


def as_json(rows: Sequence[Row]) -> list[dict[str, Any]]:
    return [row.model_dump(mode="json") for row in rows]


def table_of(rows: Sequence[Row], counted_until: object = None) -> pd.DataFrame:
    """The plan as the commands take it, without the columns that no row fills.

    A file gets `counted_until`, so that a forecast of it counts the same weeks as the page.
    """
    columns: dict[str, Any] = {
        name: pd.Series([getattr(row, name) for row in rows], dtype="str")
        for name in ("category", "product", "store", "kind")
    }
    for name in ("start", "end"):
        times = [getattr(row, name) for row in rows]
        is_dated = any(isinstance(time, date) for time in times)
        columns[name] = pd.to_datetime(times) if is_dated else pd.array(times, dtype="Int64")
    for name in NUMBERS:
        columns[name] = pd.Series([getattr(row, name) for row in rows], dtype=float)
    for name in dict.fromkeys(name for row in rows for name in row.covariates):
        columns.setdefault(name, pd.Series([row.covariates.get(name) for row in rows], dtype=float))
    columns["note"] = pd.Series([_note(row) or None for row in rows], dtype="str")
    table = pd.DataFrame(columns).assign(counted_until=counted_until)
    if not rows:
        return table[["category", "product", "kind", "start", "end", "price_factor"]]
    return table.dropna(axis="columns", how="all")


def rows_of(table: pd.DataFrame, covariates: Collection[str]) -> list[Row]:
    """From a table like `Outcome.plan`, which may also have a `note`."""
    rows = []
    for record in table.to_dict("records"):
        cells = {name: value for name, value in record.items() if not pd.isna(value)}
        note = str(cells.get("note", "")).strip()
        first, _, rest = note.partition(";")
        row = {name: str(cells[name]) for name in ("category", "product", "store") if name in cells}
        times = {name: _time(cells[name]) for name in ("start", "end") if name in cells}
        numbers = {name: cells[name] for name in ("kind", *NUMBERS) if name in cells}
        remarks = {"pinned": True, "note": rest.strip()} if first == _PINNED else {"note": note}
        support = {name: cells[name] for name in covariates if name in cells}
        rows.append({**row, **times, **numbers, **remarks, "covariates": support})
    return parsed_rows(rows)


def _note(row: Row) -> str:
    if not row.pinned:
        return row.note
    return f"{_PINNED}; {row.note}" if row.note else _PINNED


def _time(value: Any) -> object:
    if isinstance(value, pd.Timestamp):
        return value.date()
    if isinstance(value, str):
        return int(value) if value.lstrip("-").isdecimal() else value
    return int(value)


def plain_time(value: Any) -> str | int:
    """A day as 2025-03-03, or the number of a week."""
    return f"{value:%Y-%m-%d}" if isinstance(value, date) else int(value)
