"""Warnings and refusals as the page shows them: in a grocer's words, and with their place."""

import re
from typing import Any

from dyndemand.economics.guard import COSTS, EXTREME_SALES, Doubt
from dyndemand.report.plain_words import plain_words

_GRAVE = (EXTREME_SALES, COSTS, "not_converged", "poor_backtest", "poor_choices")
_ROW = re.compile(r"the changes table, row (\d+)")
_RANGE = re.compile(r": the (.+) \S+ lies outside those seen in training, (\S+) to (\S+)\. ")
# The rules of `Planner.calendar`, as the form of Suggest calls them.
_RULES = {
    r"most_at_once": "“most deals at once”",
    r"most_per_product": "“most deals for a product”",
    r"rest_weeks": "“weeks of rest”",
    r"at_least\.(\w+)": r"“floor on \1”",
    r"support\.(\S+)\.slots": r"“slots of \1”",
    r"entry (\d+) of forbidden": r"“never on deal” (\1)",
    r"entry (\d+) of together": r"“always on deal together” (\1)",
    r"entry \d+ of (depths|lengths)": r"one of the \1",
    r"\bfixed\b(?! cost)": "pinned",
    r"the changes table, row \d+": "a pinned row",
}
# What someone who uploads a file can do in place of a setting that its reader advises.
_INSTEAD_OF = {
    "data.columns.": "Name the columns as this form says.",
    "data.format.time": "Write dates as 2025-03-31.",
    "data.format.decimal": "Upload it as an Excel workbook, in which numbers are unambiguous.",
    "data.format.encoding": "Save it as an Excel workbook, or as CSV in UTF-8.",
    "data.format.separator": "Save it as an Excel workbook, or as CSV with commas.",
    "data.format.sheet": "Upload a workbook with only the sheet that you mean.",
}


def warning_of(warning: Doubt | str, *, by_kind: bool = True) -> dict[str, Any]:
    """`text` is for the page's reader, and `remedy` for an analyst. The page names the product.

    The meaning of a kind is written for a forecast. Other answers keep their own words.
    """
    message = warning.message if isinstance(warning, Doubt) else warning
    kind, text, remedy = plain_words(message)
    if not by_kind:
        _, text, remedy = plain_words(str(message))
        text = re.sub(r"The column \w+ marks them", "The list below marks them", text)
    place: dict[str, str | None] = {"category": None, "product": None}
    if isinstance(warning, Doubt) and warning.product is not None:
        place = {"category": str(warning.category), "product": str(warning.product)}
        if subject := getattr(message, "subject", ""):
            text = text.removeprefix(subject).partition(": ")[2] or text
        if seen := _RANGE.search(message):
            name, low, high = seen[1].replace("_", " "), float(seen[2]), float(seen[3])
            span = f"from {low:.2f} to {high:.2f}" if low < high else f"only {low:.2f}"
            text += f" So far its {name} has been {span}."
    text, remedy = (_ROW.sub("this row", each) for each in (text, remedy))
    text = text[:1].upper() + text[1:]
    return {"text": text, "remedy": remedy, "is_grave": kind in _GRAVE, **place}


def row_in(message: str) -> int | None:
    """The place of the row that a message of the planner names, among those that it was given."""
    where = _ROW.search(message)
    return None if where is None else int(where[1]) - 1


def about_this_row(message: str) -> str:
    """For a refusal that the page shows at its row."""
    message = _ROW.sub("this row", message)
    return re.sub(r"set by row \d+\..*", "set by another. Move or remove one of them.", message)


def without_settings(message: str) -> str:
    """For a refusal of an upload."""
    cause, *others = re.split(r"(?<=\.) (?=[A-Z])", message)
    for place, sentence in enumerate(others):
        for setting, remedy in _INSTEAD_OF.items():
            if setting in sentence:
                others[place] = remedy
    return " ".join([cause, *dict.fromkeys(others)])


def in_the_forms_words(message: str) -> str:
    for rule, words in _RULES.items():
        message = re.sub(rule, words, message)
    return message
