"""How far a manager may trust each product's response to price, and why.

Its deals and its regular price are rated apart. Most shelves show many deals and few lasting
changes, so the one may be well known where the other is not.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from dyndemand.api import Fit
from dyndemand.models import DynamicFactor, StaticFactor
from dyndemand.posterior.checks.probes import OWN
from dyndemand.report.formats import number

_WIDE, _VERY_WIDE = 0.25, 0.5  # half of the interval, as a share of the effect
_STILL = 0.03  # the range of its prices, as a share of the regular one
_FEW_LASTING_MOVES = 0.15  # likewise of its regular prices
_MANY_IMPUTED, _FEW_PURCHASES = 0.3, 100
_FEW_DEALS = 0.1  # of its shelves
_ERRORS, _MATTERS = 3, 0.3  # for a gap between the model and the product's own data
_RISE = 1.1  # the lasting change by which an elasticity is put into words


class _Case(NamedTuple):
    holds: pd.Series | np.ndarray | bool
    rating: str
    reason: pd.Series | str


def trust(fit: Fit, products: pd.DataFrame) -> pd.DataFrame:
    """`trust` and `reason` for the regular price, and `deal_trust` and `deal_reason`, which are
    empty without deals. The rows' index is their place in the catalog."""
    grave, slight = _of_the_data(fit, products)
    of_price = [*grave, *_of_the_regular_price(fit, products, slight)]
    no_deals = _Case(products["supported"].isna(), "", "")
    of_deals = [no_deals, *grave, *_of_the_deals(products, slight)]
    return _first(of_price, products.index).join(
        _first(of_deals, products.index).add_prefix("deal_")
    )


def _of_the_data(fit: Fit, products: pd.DataFrame) -> tuple[list[_Case], list[_Case]]:
    """What puts both figures in doubt, gravely and slightly."""
    own, error = fit._results.data_alone[:, products.index]
    checks, gap = fit.checks(), (own - products["switching"]).abs()
    failed = checks.loc[(checks["check"] == OWN) & ~checks["passed"].fillna(True), "category"]
    never = products["dearest"].isna() | (products["dearest"] <= products["cheapest"])
    is_papers = type(fit.model) in (DynamicFactor, StaticFactor)
    grave = [
        (not fit.converged, "The fit did not converge."),
        (is_papers, "The paper's models shrink elasticities towards zero."),
        (products["mean"].isna(), "It is on no shelf where the data end."),
        (products["is_pool"], "It stands for several products, whose deals average out."),
        (never, "Its price never moved, so the figure is borrowed from other products."),
        (own > 1.96 * error, "In its own data, it sold more at higher prices."),
    ]
    slight = [
        (
            products["category"].isin(failed) | failed.isna().any(),
            "In its category, past price changes moved sales by more or less than the model says.",
        ),
        (
            products["highest"] - products["lowest"] < _STILL,
            "Its price hardly moves, so the figure leans on other products.",
        ),
        (
            (gap > _ERRORS * error) & (gap > _MATTERS * products["switching"].abs()),
            "Its own price changes show a clearly different response.",
        ),
        (
            products["imputed"] > _MANY_IMPUTED,
            "Many of its shelf prices had to be estimated, since no receipt shows them.",
        ),
        (products["purchases"] < _FEW_PURCHASES, "It has few purchases."),
    ]
    return (
        [_Case(holds, "low", reason) for holds, reason in grave],
        [_Case(holds, "fair", reason) for holds, reason in slight],
    )


def _of_the_regular_price(fit: Fit, products: pd.DataFrame, slight: list[_Case]) -> list[_Case]:
    width = (products["upper"] - products["lower"]) / 2 / products["mean"].abs()
    least, most = (_change(_RISE ** products[end] - 1) for end in ("upper", "lower"))
    known = "At a price 10% higher, its sales would change by " + least + " to " + most + ". "
    learnt_apart = fit.panel.shelves.has_deal_terms
    cause = np.select(
        [
            learnt_apart & (products["regular_range"] < _FEW_LASTING_MOVES),
            products["purchases"] < _FEW_PURCHASES,
            learnt_apart,
        ],
        [
            "Its regular price has moved little, and deals do not show what a lasting change does. "
            "A price test would.",
            "It has too few purchases to say more.",
            "Its regular price has changed too seldom to say more. A price test would tell.",
        ],
        "Its price has not moved enough, for how much it sells, to say more.",
    )
    fine = "Its price has moved, and its own sales agree."
    return _by_width(width, known + cause, slight, known + fine)


def _of_the_deals(products: pd.DataFrame, slight: list[_Case]) -> list[_Case]:
    """They are judged as they were run, which is what the data show best."""
    lower, upper = products["supported_lower"], products["supported_upper"]
    width = (np.log1p(upper) - np.log1p(lower)) / 2 / np.log1p(products["supported"]).abs()
    known = "A typical deal changes its sales by " + _change(lower) + " to " + _change(upper) + ". "
    cause = np.select(
        [products["on_deal"] < _FEW_DEALS, products["purchases"] < _FEW_PURCHASES],
        ["It has been on deal too seldom to say more.", "It has too few purchases to say more."],
        "Its deals have been too much alike, for how much it sells, to say more.",
    )
    fine = "It has had deals enough, and its own sales agree."
    return _by_width(width, known + cause, slight, known + fine)


def _by_width(
    width: pd.Series, why_wide: pd.Series, slight: list[_Case], why_good: pd.Series
) -> list[_Case]:
    return [
        _Case(width > _VERY_WIDE, "low", why_wide),
        *slight,
        _Case(width > _WIDE, "fair", why_wide),
        _Case(True, "good", why_good),
    ]


def _first(cases: list[_Case], index: pd.Index) -> pd.DataFrame:
    holds = [np.broadcast_to(case.holds, len(index)) for case in cases]
    ratings = np.select(holds, [case.rating for case in cases], "")
    reasons = np.select(holds, [np.asarray(case.reason, dtype=object) for case in cases], "")
    return pd.DataFrame({"trust": ratings, "reason": reasons}, index)


def _change(shares: pd.Series) -> pd.Series:
    return shares.map(lambda share: f"{number(100 * share, signed=True)}%").astype(object)
