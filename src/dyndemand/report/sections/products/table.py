"""A row for each product: its sales, its regular price, its elasticity and its typical deal."""

import numpy as np
import pandas as pd

from dyndemand.economics.curves import own_price_curves
from dyndemand.economics.substitution import interval
from dyndemand.panel import Panel, Role
from dyndemand.panel.diagnosis.history import deals
from dyndemand.panel.diagnosis.overview import weeks_of
from dyndemand.report.sections.base import Subject
from dyndemand.report.sections.products.trust import trust

_POINTS, _RANGE = 7, (0.5, 0.9, 1.1, 1.5)  # a curve spans at most the outer two, and the inner two
_CURVE_DRAWS = 4
_NOTICED = 0.03  # support that adds less than this share to a deal's units is not mentioned


def product_table(subject: Subject) -> pd.DataFrame:
    """Indexed by place in the catalog, with each category's best sellers first.

    `mean, lower, upper` are of the elasticity of the regular price. `lift` is what the typical
    deal's price cut adds alone, and `supported` what it adds with the displays and flyers that such
    deals had, where `has_support` says that those matter.
    """
    fit, panel = subject.fit, subject.fit.panel
    past = deals(panel)
    low, high = past["lowest"].fillna(1).clip(*_RANGE[:2]), past["highest"].fillna(1)
    factors = np.linspace(low, high.clip(*_RANGE[2:]), _POINTS)
    curves = own_price_curves(fit._fitted, factors, min(_CURVE_DRAWS, subject.draws), deal=True)
    past = past.assign(sold=_sold(panel), factors=list(factors.T), curve=list(curves.mean(0).T))
    past = past.join(_fitted_prices(panel)).join(_typical_deals(subject, past["depth"]))
    keys, ends = ["category", "product"], ["mean", "lower", "upper"]
    market = fit.elasticities().query("kind == 'market'").set_index(keys)
    table = subject.rivals.join(past).join(market, on=keys, how="inner")
    table = table.assign(switching=table.get("switching", table["mean"]))
    if subject.has_quantities:  # a forecast's answer takes the place of the next trip's
        lasting = fit.deal_elasticities().query("kind == 'regular'").set_index(keys)
        table = table.drop(columns=ends).join(lasting[ends], on=keys)
    order = np.lexsort((-table["sold"], table["is_pool"], table["category"].factorize()[0]))
    return table.join(trust(fit, table)).iloc[order]


def _sold(panel: Panel) -> np.ndarray:
    """In a week if the data have dates, and otherwise in all."""
    sold = np.bincount(panel.chosen_product, panel.purchases.units, len(panel.catalog.products))
    return panel.team.summed(sold) / (weeks_of(panel) or 1)


def _typical_deals(subject: Subject, depth: pd.Series) -> pd.DataFrame:
    alone, supported = subject.fit._results.typical_deals(subject.draws)
    cut, ends = alone.mean(axis=0), interval(supported)
    found = {
        "lift": np.expm1(cut),
        "of_deal": cut / np.log1p(-depth),
        "supported": np.expm1(ends["mean"]),
        "supported_lower": np.expm1(ends["lower"]),
        "supported_upper": np.expm1(ends["upper"]),
    }
    table = pd.DataFrame(found).where(depth.notna())
    return table.assign(has_support=depth.notna() & (np.abs(ends["mean"] - cut) > _NOTICED))


def _fitted_prices(panel: Panel) -> pd.DataFrame:
    """`cheapest, dearest` by place in the catalog, of the products on offer in training."""
    offered = panel.offers(panel.has_role(Role.TRAIN)) > 0
    prices = pd.Series(panel.shelves.by_name["price"][offered])
    return prices.groupby(panel.product_of_cell[offered]).agg(cheapest="min", dearest="max")
