"""A chosen calendar in plain sentences, and its page."""

from typing import Any

import pandas as pd

from dyndemand.api import Fit, Outcome
from dyndemand.api.decided import Calendar
from dyndemand.decisions.calendar.findings import NO_DEAL
from dyndemand.report.decisions.calendar_grid import grid, marks_of, supports_in
from dyndemand.report.decisions.search_words import buyers, cautions, verb
from dyndemand.report.forecast_words import days_in_words, in_brief, in_words, named
from dyndemand.report.formats import counted, percent, ranged, significant
from dyndemand.report.page import render

_MOST_CATEGORIES, _MOST_DEALS, _MOST_UNPAID = 30, 200, 15


def lead(calendar: Calendar) -> list[str]:
    """The answer, and whether it goes beyond the data."""
    planned, weeks, aim = calendar.totals.iloc[0], calendar.weeks, calendar.objective
    lines = [each.message for each in calendar.warnings if each.kind == NO_DEAL]
    if len(calendar.plan):
        change, before = planned[f"{aim}_change"], calendar.promotion[f"{aim}_before"].iloc[-1]
        lines.append(
            f"A calendar of {counted(len(calendar.plan), 'deal')} from "
            f"{in_words(weeks['start'].iloc[0], weeks['end'].iloc[-1])} {verb(change)} the {aim} "
            f"by {significant(abs(change))}, or {percent(abs(change / before), 1)}."
        )
        lines += cautions(calendar, aim)
        if calendar.totals[f"{aim}_change"].iloc[1] > change:
            lines.append("Last year's would do better, but was not held to these rules.")
    return lines


def summary(fit: Fit, calendar: Calendar, is_scaled: bool) -> list[str]:
    lines = lead(calendar)
    for name, row in calendar.totals.set_index("calendar").iloc[:2].iterrows():
        changes = [
            f"{each} {ranged(row, f'{each}_change', signed=True)}" for each in calendar.measures
        ]
        lines.append(
            f"  {name.capitalize()}, {counted(int(row['rows']), 'deal')}: {', '.join(changes)}"
        )
    return [*lines, _scope(fit, calendar, is_scaled)]


def calendar_page(fit: Fit, calendar: Calendar, doubts: list[str], is_scaled: bool) -> str:
    covariates = fit._chain.panel.covariates
    now, then = _deals(fit, calendar, calendar.deals), _deals(fit, calendar.last_year)
    categories = list(dict.fromkeys([*now["category"], *then["category"]]))
    grids = [
        (
            name,
            [grid(own[own["category"] == name], calendar.weeks, covariates) for own in (now, then)],
        )
        for name in categories[:_MOST_CATEGORIES]
    ]
    deals = now.sort_values(["start", "category"], kind="stable").head(_MOST_DEALS)
    unpaid = named(fit, calendar.break_even).query("funding_to_be_chosen > funding")
    used = {
        name
        for own in (now, then)
        for row in own.to_dict("records")
        for name in supports_in(row, covariates)
    }
    content: dict[str, Any] = {
        "problem": " ".join(lead(calendar)),
        "scope": _scope(fit, calendar, is_scaled),
        "aim": calendar.objective,
        "measures": calendar.measures,
        "totals": calendar.totals.to_dict("records"),
        "grids": grids,
        "all_categories": len(categories),
        "marks": {name: mark for name, mark in marks_of(covariates).items() if name in used},
        "deals": [row | _in_words(row, covariates) for row in deals.to_dict("records")],
        "all_deals": len(now),
        "unpaid": unpaid.head(_MOST_UNPAID).to_dict("records"),
    }
    return render("decisions/calendar.html", "Promotion calendar", fit, doubts, **content)


def _scope(fit: Fit, calendar: Calendar, is_scaled: bool) -> str:
    return (
        f"Changes are against no deals, for {buyers(fit, is_scaled)}, from "
        f"{days_in_words(calendar)}. They include the funding, "
        "and what deals take from other products and from later weeks. Intervals are of 95%."
    )


def _deals(fit: Fit, outcome: Outcome, rows: pd.DataFrame | None = None) -> pd.DataFrame:
    """The plan's deals, with each product's `name` and the `depth`."""
    rows = outcome.plan if rows is None else rows
    regular = outcome.regular_prices.rename(columns={"price": "regular"})
    rows = named(fit, rows[rows["kind"] == "deal"]).merge(regular, how="left")
    given = rows.reindex(columns=["price_factor", "price"]).astype(float)
    factor = given["price_factor"].fillna(given["price"] / rows["regular"]).fillna(1)
    return rows.assign(depth=1 - factor, deal_price=factor * rows["regular"])


def _in_words(row: dict[str, Any], covariates: tuple[str, ...]) -> dict[str, str]:
    days = in_brief(row["start"], row["end"])
    return {"days": days, "support": ", ".join(supports_in(row, covariates))}
