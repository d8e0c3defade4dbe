"""Sentences that the calendar and the new prices have in common."""

from dyndemand.api import Fit, Outcome
from dyndemand.economics.guard import EXTREME_SALES
from dyndemand.report.forecast_words import buyers_of


def verb(change: float) -> str:
    return "raises" if change >= 0 else "lowers"


def cautions(outcome: Outcome, objective: str) -> list[str]:
    """For the first lines."""
    kinds, total, found = {each.kind for each in outcome.warnings}, outcome.promotion.iloc[-1], []
    if total[f"{objective}_change_lower"] < 0 < total[f"{objective}_change"]:
        found.append("The gain is uncertain, and may be a loss.")
    if EXTREME_SALES in kinds:
        found.append("It expects sales far beyond any in the data, so do not act on it.")
    elif "extrapolation" in kinds:
        what = "prices or deals" if (outcome.plan["kind"] == "deal").any() else "prices"
        found.append(f"It rests in part on {what} that lie outside the data: see the warnings.")
    return found


def buyers(fit: Fit, is_scaled: bool) -> str:
    return "the retailer's customers, scaled from the panel" if is_scaled else buyers_of(fit)
