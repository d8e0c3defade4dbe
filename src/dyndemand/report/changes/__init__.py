"""What a refit changed, in plain sentences and as a page."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from dyndemand.api import Fit
from dyndemand.economics.moved import Changes
from dyndemand.report.formats import counted, number, percent, significant
from dyndemand.report.page import render

_MOST_LINES, _MOST_ROWS = 5, 100  # of each table. The CSV files have all.


def answer(changes: Changes) -> str:
    """One sentence on what moved, and one on the range."""
    plans = changes.plans.groupby("plan", sort=False)["moved"].any()
    marks = {
        "elasticity": changes.elasticities["moved"],
        "baseline": changes.baselines["moved"],
        "plan": plans,
    }
    marks = {noun: moved for noun, moved in marks.items() if len(moved)}
    if any(moved.any() for moved in marks.values()):
        parts = [f"{m.sum():,} of {counted(len(m), noun)}" for noun, m in marks.items()]
        text = f"{_listed(parts)} moved by more than noise."
    else:
        parts = [counted(len(moved), noun) for noun, moved in marks.items()]
        text = f"Nothing moved by more than noise, among {_listed(parts)}."
    came, went = ((changes.products["change"] == each).sum() for each in ("came", "went"))
    if came or went:
        text += f" {counted(came, 'product')} came, and {went:,} went."
    return text


def details(changes: Changes) -> Iterator[str]:
    """The clearest moves of each table."""
    for title, rows in _moves(changes).items():
        if rows:
            yield f"{title}:"
        for row in rows[:_MOST_LINES]:
            yield f"  {row['name']}, {row['what']}: from {row['before']} to {row['after']}"
        if len(rows) > _MOST_LINES:
            yield f"  And {len(rows) - _MOST_LINES:,} more."
    for change, own in changes.products.groupby("change"):
        names = [_name(row) for row in own.head(_MOST_LINES).to_dict("records")]
        more = f"; and {len(own) - len(names):,} more" if len(own) > len(names) else ""
        yield f"Products that {change}: {'; '.join(names)}{more}"


def changes_page(fit: Fit, changes: Changes) -> str:
    content = {
        "problem": answer(changes),
        "moves": _moves(changes),
        "products": changes.products.to_dict("records"),
        "most": _MOST_ROWS,
    }
    return render("changes.html", "What changed", fit, changes.notes, **content)


def _moves(changes: Changes) -> dict[str, list[dict[str, str]]]:
    def moved(table: pd.DataFrame) -> list[dict[str, Any]]:
        return table[table["moved"]].to_dict("records")

    elasticities = []
    for row in moved(changes.elasticities):
        what = f"deal of {percent(row['depth'])}" if row["kind"] == "deal" else "regular price"
        elasticities.append(_move(row, _name(row), what))
    baselines = []
    for row in moved(changes.baselines):
        what, prices = "units a week", [number(row[f"price_{e}"], 2) for e in ("before", "after")]
        if prices[0] != prices[1]:
            what += f", with the regular price moved from {prices[0]} to {prices[1]}"
        baselines.append(_move(row, _name(row), what))
    plans = [
        _move(row, str(row["plan"]), f"change in {row['measure']}") for row in moved(changes.plans)
    ]
    return {"Plans": plans, "Baselines": baselines, "Elasticities": elasticities}


def _move(row: dict[str, Any], name: str, what: str) -> dict[str, str]:
    figures = {key: significant(row[key]) for key in ("before", "after", "noise")}
    return {"name": name, "what": what, "change": significant(row["change"], True), **figures}


def _name(row: dict[str, Any]) -> str:
    if pd.isna(row["product"]):
        return f"All of {row['category']}"
    return f"{row['category']}/{row['description']}"


def _listed(parts: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))
