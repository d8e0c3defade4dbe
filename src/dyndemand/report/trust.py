"""How far a manager may trust each product's response to price, and why."""

import numpy as np
import pandas as pd

from dyndemand.api import Fit
from dyndemand.models import DynamicFactor, StaticFactor
from dyndemand.posterior.checks.probes import OWN

_WIDE, _VERY_WIDE = 0.25, 0.5  # half of the interval, as a share of the elasticity
_STILL = 0.03  # the range of its prices, as a share of the regular one
_MANY_IMPUTED, _FEW_PURCHASES = 0.3, 100
_ERRORS, _MATTERS = 3, 0.3  # for a gap between the model and the product's own data


def trust(fit: Fit, products: pd.DataFrame) -> pd.DataFrame:
    """`trust` and `reason`, for rows whose index is their place in the catalog."""
    own, error = fit._results.data_alone[:, products.index]
    checks, size = fit.checks(), products["mean"].abs()
    failed = checks.loc[(checks["check"] == OWN) & ~checks["passed"].fillna(True), "category"]
    half, gap = (products["upper"] - products["lower"]) / 2, (own - products["switching"]).abs()
    never = products["dearest"].isna() | (products["dearest"] <= products["cheapest"])
    cases = [
        (not fit.converged, "low", "The fit did not converge."),
        (
            type(fit.model) in (DynamicFactor, StaticFactor),
            "low",
            "The paper's models shrink elasticities towards zero.",
        ),
        (size.isna(), "low", "It is on no shelf where the data end."),
        (products["is_pool"], "low", "It stands for several products, whose deals average out."),
        (never, "low", "Its price never moved, so the figure is borrowed from other products."),
        (own > 1.96 * error, "low", "In its own data, it sold more at higher prices."),
        (half > _VERY_WIDE * size, "low", "The interval is very wide."),
        (
            products["category"].isin(failed) | failed.isna().any(),
            "fair",
            "The fit fails its check on the response to a product's own price.",
        ),
        (
            products["highest"] - products["lowest"] < _STILL,
            "fair",
            "Its price hardly moves, so the figure leans on other products.",
        ),
        (
            (gap > _ERRORS * error) & (gap > _MATTERS * size),
            "fair",
            "Its own price changes show a clearly different response.",
        ),
        (products["imputed"] > _MANY_IMPUTED, "fair", "Many of its prices are imputed."),
        (products["purchases"] < _FEW_PURCHASES, "fair", "It has few purchases."),
        (half > _WIDE * size, "fair", "The interval is wide."),
    ]
    marked = [np.broadcast_to(case[0], len(products)) for case in cases]
    fine = "Its price has moved, the interval is narrow, and its own data agree."
    return pd.DataFrame(
        {
            "trust": np.select(marked, [case[1] for case in cases], "good"),
            "reason": np.select(marked, [case[2] for case in cases], fine),
        },
        products.index,
    )
