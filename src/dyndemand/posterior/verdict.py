"""Reasons to doubt a fit that converged, each with what to do about it."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float
from scipy.special import ndtri

from dyndemand.inference.intervals import summarise
from dyndemand.inference.price_covariates import undeclared
from dyndemand.models import DynamicFactor, StaticFactor
from dyndemand.models.descent import plainest
from dyndemand.panel import Panel, Role
from dyndemand.panel.diagnosis import warnings_in
from dyndemand.panel.diagnosis.caveat import Caveat
from dyndemand.panel.diagnosis.overview import fewer_imputed, narrowed
from dyndemand.panel.rare import is_tail
from dyndemand.posterior.checks import Checks
from dyndemand.posterior.fitted_model import FittedModel

# Only the order of choices tells habit from taste: AABB against ABAB, which takes four trips.
_FEWEST_TRIPS = 4
_FEW_IMPUTED = 0.02
_PAPERS_MODELS = Caveat(
    "The paper's two factor models give no usable elasticity or interval: their priors are centred "
    "on no response to price, and pull the estimates towards that. Use them to reproduce the "
    "paper, and the default model to decide on prices.",
    "papers_model",
)
_UPWARD = (
    "Prices may vary too little, or rise when demand does. Add what moves both, such as displays "
    "or seasons, to data.covariates, and set no price from these elasticities."
)


def verdict(
    fitted: FittedModel,
    elasticity: Float[np.ndarray, "draws products"] | None,
    checks: Checks,
    categories: Sequence[int] | None = None,
) -> list[str]:
    """`elasticity` is of the kind `market`, or None if the model keeps it below zero.

    With `categories`, it leaves out what concerns only others.
    """
    panel, model, catalog = fitted.panel, fitted.model, fitted.panel.catalog
    places = range(len(catalog.categories)) if categories is None else categories
    names, scope = catalog.categories[list(places)], np.isin(catalog.category_of_product, places)
    stored = [*fitted.estimate.warnings, *warnings_in(panel.notes)]
    is_papers = type(plainest(model, fitted.design)) in (DynamicFactor, StaticFactor)
    made_from_price = () if panel.tills else undeclared(model, panel)
    found = [
        *(stored if scope.all() else (narrowed(each, names) for each in stored)),
        _PAPERS_MODELS if is_papers else None,
        imputed_prices(panel),
        _fixed_prices(panel, scope),
        *(Caveat(each, "price_covariate") for each in made_from_price),
        _upward_data(panel, checks, scope)
        if elasticity is None
        else _upward_demand(panel, elasticity, scope),
    ]
    if not panel.tills and any(term.nature == "habit" for term in fitted.design.terms):
        found.append(_short_histories(panel))
    return [warning for warning in (*found, *checks.doubts(names)) if warning]


def imputed_prices(panel: Panel) -> str | None:
    if panel.imputed < _FEW_IMPUTED:
        return None
    return Caveat(
        f"{panel.imputed:.0%} of the prices on offer are imputed, since no receipt shows them. "
        "That makes all effects of price less certain than their intervals say. "
        + fewer_imputed(panel),
        "imputed_prices",
    )


def _price_ranges(panel: Panel) -> pd.DataFrame:
    """Of each product over the training purchases. NaN if it was always alone, or free."""
    offered = panel.offers(panel.has_role(Role.TRAIN)) > 0
    offered &= panel.catalog.sizes[panel.catalog.category_of_product][panel.product_of_cell] > 1
    prices = pd.Series(panel.shelves.values[0, offered]).groupby(panel.product_of_cell[offered])
    return prices.agg(["min", "max"]).query("max > 0").reindex(range(len(panel.catalog.products)))


def _fixed_prices(panel: Panel, scope: np.ndarray) -> str | None:
    ranges = _price_ranges(panel)
    fixed = (ranges["max"] - ranges["min"] <= 1e-6 * ranges["max"].abs()).to_numpy()
    if not (fixed & scope).any():
        return None
    if fixed.sum() == ranges["max"].count():
        return Caveat(
            "No product's price ever moves in the training data, so the elasticities come from "
            "the prior alone. Do not use them. Add periods or stores with other prices.",
            "fixed_prices",
            "All products",
        )
    subject = _some(panel, fixed, scope)
    return Caveat(
        f"The price never moves in the training data for {subject}. Their "
        "elasticities are borrowed from other products or the prior. Add periods or stores with "
        "other prices before you act on them.",
        "fixed_prices",
        subject,
    )


def _upward_demand(
    panel: Panel, elasticity: Float[np.ndarray, "draws products"], scope: np.ndarray
) -> str | None:
    table = summarise(elasticity)
    upward = (table["mean"] > 0) & _price_ranges(panel)["max"].notna().to_numpy() & scope
    if not upward.any():
        return None
    clearly = upward & (table["lower"] > 0)
    subject, sure = _some(panel, upward, scope), ""
    if clearly.any():
        sure = f" The whole 95% interval is above zero for {_some(panel, clearly, scope)}."
    return Caveat(f"Demand slopes upward for {subject}.{sure} {_UPWARD}", "upward_demand", subject)


def _upward_data(panel: Panel, checks: Checks, scope: np.ndarray) -> str | None:
    """Chance would do this to some of many products whose demand is flat, but rarely to others."""
    elasticity, error = checks.elasticity
    upward = (elasticity > ndtri(0.975) * error) & scope & ~is_tail(panel.catalog)
    if not upward.any():
        return None
    subject = _some(panel, upward, scope)
    return Caveat(
        f"The data alone say that demand slopes upward for {subject}, with the whole 95% interval "
        f"above zero. The tables do not, since the model rules it out. {_UPWARD}",
        "upward_demand",
        subject,
    )


def _short_histories(panel: Panel) -> str | None:
    trained, first = panel.has_role(Role.TRAIN), panel.purchases.run_start[:-1]
    is_long = np.logical_or.reduceat(
        trained & (panel.purchases.trips_before >= _FEWEST_TRIPS - 1), first
    )
    own = np.add.reduceat(trained, first, dtype=np.int32)[is_long].sum(dtype=np.int64)
    share = panel.team.summed(own) / panel.by_role[Role.TRAIN]
    if share >= 0.5:
        return None
    return Caveat(
        f"Histories are too short to tell habit from taste: {share:.0%} of training purchases are "
        f"by consumers with {_FEWEST_TRIPS} or more trips in the category. Predictions still hold, "
        "but inertia and long-run effects may be far off. Use a longer period, or categories that "
        "are bought more often.",
        "short_histories",
    )


def _some(panel: Panel, marked: Bool[np.ndarray, "products"], scope: np.ndarray) -> str:
    """Their number and the first few, each with its category unless its description has that."""
    marked = marked & scope
    rows = panel.catalog.frame().assign(product=panel.product_names())[marked].head(3)
    names = "; ".join(
        name if f" {category}," in f"{name}," else f"{category}/{name}"
        for category, name in rows.itertuples(index=False)
    )
    more = "; …" if marked.sum() > 3 else ""
    return f"{marked.sum():,} of {scope.sum():,} products ({names}{more})"
