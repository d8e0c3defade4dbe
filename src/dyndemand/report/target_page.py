"""A targeted offer in plain sentences, and its page."""

import numpy as np
import pandas as pd

from dyndemand.api import Campaign, Fit, Planner
from dyndemand.report.charts import Axis
from dyndemand.report.forecast_words import days_in_words
from dyndemand.report.formats import counted, significant
from dyndemand.report.page import render

_MOST_ROWS, _POINTS = 10, 60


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


def details(campaign: Campaign) -> list[str]:
    lines = []
    for row in campaign.totals().to_dict("records")[:2]:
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
    content = {
        "problem": answer(campaign),
        "campaign": campaign,
        "days": days_in_words(planner),
        "totals": campaign.totals().to_dict("records"),
        "test": campaign.test_in_words(),
        "best": consumers.head(_MOST_ROWS).to_dict("records"),
        "chosen": _offers(consumers.head(_MOST_ROWS)) if campaign.limits.choose else [],
        "x": Axis.over(reached, steps=4),
        "y": Axis.over([0, *gain], steps=4),
        "points": list(zip(reached, gain[reached], strict=True)),
    }
    return render("target.html", "Whom to target", fit, doubts, **content)


def _offers(consumers: pd.DataFrame) -> list[str]:
    """Each row's product and price, if the table has them."""
    return [
        f"{row['product']} at {row['price']:g}"
        if pd.notna(row.get("price"))
        else f"{row['product']}, {1 - row['price_factor']:.0%} off"
        for row in consumers.to_dict("records")
        if "product" in row
    ]


def _changes(amount: float, campaign: Campaign) -> str:
    verb = "raises" if amount >= 0 else "lowers"
    return f"{verb} the {campaign.money} by {significant(abs(amount))}"
