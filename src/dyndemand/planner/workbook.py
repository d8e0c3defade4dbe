"""A plan and its figures for Excel."""

import io
from collections.abc import Sequence

import pandas as pd

from dyndemand.planner.desk import Desk
from dyndemand.planner.rows import Row, plain_time, table_of

# Users' text stays text, even if it begins with = or looks like a link.
_OPTIONS = {"strings_to_formulas": False, "strings_to_urls": False, "in_memory": True}
_WIDEST = 60  # letters
_PLAN = "Changes"  # the commands take a workbook's plan from the sheet of this name


def workbook(desk: Desk, rows: Sequence[Row], command: str) -> bytes:
    """The tables are those that `command` writes."""
    counted, panel = desk.counted(rows), desk.fit._chain.panel
    plan, answer = table_of(counted), desk.answer(rows)
    outcome = desk.planner.evaluate(plan)
    sheets = {_PLAN: table_of(counted, desk.periods["end"].iloc[-1])}
    if counted:
        totals = outcome.promotion.fillna({"category": "All"})
        first = ["category", *totals.filter(regex="^(units|revenue|margin)_")]
        sheets["Totals"] = totals[[*first, *totals.columns.drop(first)]]
        deals = pd.DataFrame([deal for deal in desk.deals(rows) if deal is not None])
        sheets["Deals"] = plan.join(deals)
    sheets["Weeks"] = outcome.forecast
    about: list[tuple[str, object]] = [("The same figures", command)]
    about += [("Forecast from", plain_time(desk.periods["start"].iloc[0]))]
    about += [("Forecast to", plain_time(desk.periods["end"].iloc[-1]))]
    about += [("Intervals", "The columns that end in _lower and _upper hold 95% intervals.")]
    about += [("Warning", desk.in_words(warning)) for warning in answer["warnings"]]
    for row, why in zip(rows, answer["left_out"], strict=True):
        if why is not None:
            about.append(("Left out", f"{row.category}, {row.product}, from {row.start}. {why}"))
    sheets["About"] = pd.DataFrame(about, columns=["topic", "text"])

    content = io.BytesIO()
    days = {"date_format": "yyyy-mm-dd", "datetime_format": "yyyy-mm-dd"}
    with pd.ExcelWriter(content, "xlsxwriter", engine_kwargs={"options": _OPTIONS}, **days) as book:
        for title, table in sheets.items():
            table = panel.described(table)
            names = table.columns.intersection(["category", "product", "description"])
            _write(book, title, table[[*names, *table.columns.drop(names)]])
    return content.getvalue()


def _write(book: pd.ExcelWriter, title: str, table: pd.DataFrame) -> None:
    sheet = book.book.add_worksheet(title)
    # XlsxWriter would take {=...} for a formula whatever its options say.
    sheet.add_write_handler(str, lambda to, *cell: to.write_string(*cell) if cell[2] else 0)
    table.to_excel(book, sheet_name=title, index=False, freeze_panes=(1, 0))
    figure = book.book.add_format({"num_format": "#,##0.00"})
    sheet.set_row(0, None, book.book.add_format({"bold": True}))
    for place, (name, column) in enumerate(table.items()):
        is_figure = column.dtype.kind == "f"
        longest = 10 if is_figure else max((len(str(cell)) for cell in column), default=0)
        width = min(max(len(name), longest) + 2, _WIDEST)
        sheet.set_column(place, place, width, figure if is_figure else None)
