"""Sentences that the calendar and the new prices have in common."""

import pandas as pd

from dyndemand.api import Fit, Outcome
from dyndemand.economics.guard import EXTREME_SALES
from dyndemand.report.formats import significant


def ranged(row: pd.Series, name: str) -> str:
    mean, lower, upper = (significant(row[name + end], True) for end in ("", "_lower", "_upper"))
    return f"{mean} [{lower}, {upper}]"


def verb(change: float) -> str:
    return "raises" if change >= 0 else "lowers"


def beyond_the_data(outcome: Outcome) -> str:
    """For the first lines. It is empty if the result lies within the data."""
    kinds = {each.kind for each in outcome.warnings}
    if EXTREME_SALES in kinds:
        return "It expects sales far beyond any in the data, so do not act on it: see the warnings."
    if "extrapolation" in kinds:
        return (
            "It rests in part on prices or a frequency of deals outside the data: see the warnings."
        )
    return ""


def buyers(fit: Fit, is_scaled: bool) -> str:
    if is_scaled:
        return "the retailer's customers, scaled from the panel"
    return "all shoppers in the stores" if fit._chain.panel.tills else "the panel's consumers"


def named(fit: Fit, table: pd.DataFrame) -> pd.DataFrame:
    """With each product's `name`."""
    panel = fit._chain.panel
    names = panel.catalog.frame().assign(name=panel.product_names())
    return table.merge(names, on=["category", "product"], how="left")
