"""A targeted offer in plain sentences, and its page."""

from typing import Any

import numpy as np
import pandas as pd

from dyndemand.api import Campaign, Fit, Planner
from dyndemand.economics.forecast.deals import plan_table
from dyndemand.report.charts import Axis
from dyndemand.report.forecast_words import days_in_words, in_brief, price_in_words
from dyndemand.report.formats import counted, significant
from dyndemand.report.page import render

_MOST_ROWS, _POINTS = 10, 60
_MOST_NAMED = 5  # of an offer's rows


def answer(campaign: Campaign) -> str:
    listed, everyone, _ = campaign.totals().to_dict("records")
    change = f"{campaign.money}_change"
    if not listed["consumers"]:
        first = "The offer pays for nobody" + " within the budget" * (
            campaign.limits.budget is not None
        )
    else:
        first = (
            f"Giving the offer to {listed['consumers']:,} of "
            f"{counted(everyone['consumers'], 'consumer')} {_changes(listed[change], campaign)}"
        )
        if listed[f"{change}_lower"] < 0 < listed[f"{change}_upper"]:
            first += ", which cannot be told from no change"
    return f"{first}. Giving it to all {_changes(everyone[change], campaign)}."


def offer_in_words(campaign: Campaign) -> str:
    """What is offered and when, and the days that the figures count."""
    panel = campaign.planning.fitted.panel
    changes = [change for each in campaign.forecasts for change in each.changes]
    rows = panel.described(plan_table(panel, changes)).to_dict("records")
    offers = [f"{_offer(row)}, {in_brief(row['start'], row['end'])}" for row in rows]
    if len(offers) > _MOST_NAMED:
        offers = [*offers[:_MOST_NAMED], f"and {len(offers) - _MOST_NAMED:,} more"]
    opening = "Each consumer gets the best of" if campaign.limits.choose else "The offer is"
    return (
        f"{opening}: {'; '.join(offers)}. Figures are for the whole category, from "
        f"{campaign.planning.horizon.in_words()}."
    )


def details(campaign: Campaign) -> list[str]:
    lines = [offer_in_words(campaign)]
    for row in campaign.totals().to_dict("records")[:2]:
        if not row["consumers"]:
            continue
        mean, low, high = (
            significant(row[f"{campaign.money}_change{end}"]) for end in ("", "_lower", "_upper")
        )
        whom, cost = "all" if row["offer"] == "all" else "the list", significant(row["cost"])
        lines.append(f"  To {whom}: {mean} [{low}, {high}], after {cost} in discounts and contacts")
    return [
        *lines,
        *campaign.test_in_words(),
        "Brackets hold 95% intervals, from other draws than chose the list.",
    ]


def target_page(fit: Fit, planner: Planner, campaign: Campaign, doubts: list[str]) -> str:
    consumers, gain = campaign.consumers(), campaign.gain_by_rank()
    reached = np.unique(np.linspace(0, len(gain) - 1, _POINTS).astype(int))
    best = fit.panel.described(consumers.head(_MOST_ROWS)).to_dict("records")
    content = {
        "problem": answer(campaign),
        "offer": offer_in_words(campaign),
        "campaign": campaign,
        "days": days_in_words(planner),
        "totals": campaign.totals().to_dict("records"),
        "test": campaign.test_in_words(),
        "best": best,
        "chosen": [_offer(row) for row in best if campaign.limits.choose and "product" in row],
        "x": Axis.over(reached, steps=4),
        "y": Axis.over([0, *gain], steps=4),
        "points": list(zip(reached, gain[reached], strict=True)),
    }
    return render("target.html", "Whom to target", fit, doubts, **content)


def _offer(row: dict[str, Any]) -> str:
    """A row's product, and its price if it sets one."""
    name = row["description"] if pd.notna(row.get("description")) else row["product"]
    columns = (column for column in ("price", "price_factor") if pd.notna(row.get(column)))
    return ", ".join([str(name), *(price_in_words(column, row[column]) for column in columns)])


def _changes(amount: float, campaign: Campaign) -> str:
    verb = "raises" if amount >= 0 else "lowers"
    return f"{verb} the {campaign.money} by {significant(abs(amount))}"
