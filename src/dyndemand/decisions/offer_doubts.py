"""Reasons to doubt what is promised of a personal offer."""

from collections.abc import Iterator, Sequence

import numpy as np

from dyndemand.economics.forecast.doubts import doubts_of
from dyndemand.economics.forecast.forecast import Forecast
from dyndemand.economics.guard import EXTREME_SALES, Doubt
from dyndemand.panel.coupons import Coupons
from dyndemand.panel.deals.terms import depth_of

_FEW = 200  # offers in a category. Of so many, a few dozen meet a purchase there.
_ROUNDING = 0.01  # of a depth


def doubts_of_offers(forecasts: Sequence[Forecast], notes: list[str]) -> list[Doubt]:
    """`forecasts` give each offer to all, on the shelf. What they say of the range of the shelves'
    prices does not hold for a coupon, which has the range of the data's offers."""
    coupons, found = forecasts[0].planning.fitted.panel.coupons, []
    for forecast in forecasts:
        own = doubts_of(forecast, notes)
        if coupons and all(each.target == "price" for each in forecast.changes):
            own = [each for each in own if not _is_of_shelf_prices(each)]
        found += [*own, *(_of_coupons(forecast, coupons) if coupons else ())]
    return list(dict.fromkeys(found))


def _is_of_shelf_prices(doubt: Doubt) -> bool:
    is_of_range = doubt.kind == "extrapolation" and doubt.product is not None
    return is_of_range or doubt.kind in (EXTREME_SALES, "unsupported")


def _of_coupons(forecast: Forecast, coupons: Coupons) -> Iterator[Doubt]:
    catalog = forecast.planning.fitted.panel.catalog
    deepest = coupons.depth[coupons.given].max()
    counts = np.bincount(
        catalog.category_of_product[coupons.product], coupons.given, len(catalog.sizes)
    )
    for plan in forecast.plans:
        market, schedule = plan.market, plan.schedule
        after, before = (
            np.array([o.price for o in each]) for each in (schedule.offers, schedule.before)
        )
        factor = np.divide(after, before, np.ones_like(after), where=before > 0).min(axis=(0, 1))
        for place in np.flatnonzero(depth_of(factor) > deepest + _ROUNDING).tolist():
            text = (
                f"the offer takes {1 - factor[place]:.0%} off, and none in the data took more than "
                f"{-np.expm1(-deepest):.0%}. The result is an extrapolation."
            )
            yield Doubt.about(market, place, "extrapolation", text)
        if (count := counts[market.category]) < _FEW and factor.min() < 1:
            yield Doubt(
                "few_offers",
                f"The data have {count:,.0f} personal offers in category "
                f"'{catalog.categories[market.category]}', so their effect there is mostly "
                "borrowed from shelf prices and other categories. Hold out a control group.",
            )
