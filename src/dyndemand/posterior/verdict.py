"""Reasons to doubt a fit that converged, each with what to do about it."""

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from dyndemand.engines.layout import run_of_purchase
from dyndemand.inference.intervals import summarise
from dyndemand.panel import Panel, Role
from dyndemand.posterior.fitted_model import FittedModel

# Only the order of choices tells habit from taste: AABB against ABAB, which takes four trips.
_FEWEST_TRIPS = 4


def verdict(fitted: FittedModel, slope: Float[np.ndarray, "draws products"]) -> list[str]:
    """`slope` has the sign of each product's response to its own price."""
    panel = fitted.panel
    found = [_fixed_prices(panel), _upward_demand(panel, summarise(slope))]
    if any(term.nature == "habit" for term in fitted.design.terms):
        found.append(_short_histories(panel))
    return [warning for warning in found if warning]


def _price_ranges(panel: Panel) -> pd.DataFrame:
    """Of each product over the training purchases. NaN if it never stood beside another."""
    offered = panel.offers(panel.has_role(Role.TRAIN)) > 0
    offered &= panel.catalog.sizes[panel.catalog.category_of_product][panel.product_of_cell] > 1
    prices = pd.Series(panel.shelves.values[0, offered]).groupby(panel.product_of_cell[offered])
    return prices.agg(["min", "max"]).reindex(range(len(panel.catalog.products)))


def _fixed_prices(panel: Panel) -> str | None:
    ranges = _price_ranges(panel)
    fixed = (ranges["max"] - ranges["min"] <= 1e-6 * ranges["max"].abs()).to_numpy()
    if not fixed.any():
        return None
    if fixed.sum() == ranges["max"].count():
        return (
            "No product's price ever moves in the training data, so the elasticities come from "
            "the prior alone. Do not use them. Add periods or stores with other prices."
        )
    return (
        f"The price never moves in the training data for {_some(panel, fixed)}. Their elasticities "
        "are borrowed from other products or the prior. Add periods or stores with other prices "
        "before you act on them."
    )


def _upward_demand(panel: Panel, slope: dict[str, np.ndarray]) -> str | None:
    upward = (slope["mean"] > 0) & _price_ranges(panel)["max"].notna().to_numpy()
    if not upward.any():
        return None
    return (
        f"Demand slopes upward for {_some(panel, upward)}, and for "
        f"{np.sum(upward & (slope['lower'] > 0)):,} of them the whole 95% interval is above zero. "
        "Prices may vary too little, or rise when demand does. Add what moves both, such as "
        "displays or seasons, to data.covariates, and set no price from these elasticities."
    )


def _short_histories(panel: Panel) -> str | None:
    trained, run = panel.has_role(Role.TRAIN), run_of_purchase(panel)
    trips = np.zeros(run[-1] + 1, dtype=int)
    np.maximum.at(trips, run[trained], panel.purchases.trips_before[trained] + 1)
    share = np.mean(trips[run[trained]] >= _FEWEST_TRIPS)
    if share >= 0.5:
        return None
    return (
        f"Histories are too short to tell habit from taste: {share:.0%} of training purchases are "
        f"by consumers with {_FEWEST_TRIPS} or more trips in the category. Predictions still hold, "
        "but inertia and long-run effects may be far off. Use a longer period, or categories that "
        "are bought more often."
    )


def _some(panel: Panel, marked: Bool[np.ndarray, "products"]) -> str:
    """Their number and the first few, each with its category unless its description has that."""
    rows = panel.catalog.frame().assign(product=panel.product_names())[marked].head(3)
    names = "; ".join(
        name if f" {category}," in f"{name}," else f"{category}/{name}"
        for category, name in rows.itertuples(index=False)
    )
    more = "; …" if marked.sum() > 3 else ""
    return f"{marked.sum():,} of {len(marked):,} products ({names}{more})"
